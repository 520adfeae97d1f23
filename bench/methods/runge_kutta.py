"""A step of a Runge-Kutta method, explicit or implicit."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bench.codegen.code import Scalar, Vector
from bench.linalg.continuation import flush_underflow, solve_to_round_off
from bench.linalg.error_weights import allowed_error
from bench.linalg.newton import StageEquations, solve_to_tolerance
from bench.methods.attempt import Attempt, Interpolant
from bench.methods.coefficients import Tableau, combined, square
from bench.problem.generated import GeneratedOde

_SUMMED_NODE = 1e-14  # the rounding of a row's sum; a node this near 1 is the end of the step
_GENERIC_THETA = 1 / math.e  # transcendental, so a polynomial weight vanishes here only if it is zero
_DEFECT_FRACTION = (
    0.2  # of h: about the time over which an explicit interpolant's defect adds up to its error
)


@dataclass(frozen=True)
class RungeKutta:
    """If the last stage of a step is the first of the next (FSAL), the memory holds it."""

    tableau: Tableau
    adaptive: bool

    def start(self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar) -> Sequence[Vector]:
        a, nodes = square(self.tableau.a), self.tableau.times
        first_same_as_last = np.array_equal(a[-1], self.tableau.b) and math.isclose(nodes[-1], 1)
        if self.adaptive and self.tableau.explicit and first_same_as_last and nodes[0] == 0:
            return [ode.rhs(t, y)]
        return []

    def attempt(
        self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, memory: Sequence[Vector]
    ) -> Attempt:
        tableau, a, b = self.tableau, square(self.tableau.a), np.array(self.tableau.b, float)
        embedded = [each for each in (tableau.embedded, tableau.coarse) if each is not None and self.adaptive]
        times = [_time(t, h, node) for node in tableau.times]
        weights = np.vstack([a, b, *map(np.array, embedded)])  # a stage with none of these is not evaluated
        uses_every_stage = bool(memory or tableau.dense)
        k, state = list(memory), y  # the stages' derivatives so far, and the last stage's state
        gamma = 0.0  # the largest real eigenvalue of the implicit blocks, whose factors are at hand
        for block in _blocks(a)[len(memory) :]:
            known, coupling = [combined(y, h, row, k) for row in a[block]], a[block, block]
            if not coupling.any():
                state = known[0] if ode.code.inline else ode.code.stored(known[0])
                is_used = uses_every_stage or weights[:, block].any()
                k.append(ode.rhs(times[block][0], state) if is_used else 0)
                continue
            equations = StageEquations(ode, coupling, times[block], known, h, y)
            if self.adaptive:
                states = solve_to_tolerance(equations, ode.reuse, t, allowed_error(ode.code, y, y))
            else:
                states = solve_to_round_off(equations, ode.reuse)
            k += _derivatives(ode, equations, times[block], h)
            state = states[-1]
            gamma = max([gamma, *(z.real for z, _, _ in equations.modes if not z.imag)])

        new = state if np.array_equal(a[-1], b) else combined(y, h, b, k)
        if not (self.adaptive or tableau.explicit):
            new = flush_underflow(ode.code.stored(new), y)
        errors = [combined(0 * y if ode.code.inline else 0, h, b - other, k) for other in embedded]
        if gamma:  # unfiltered, the estimate would grow with the stiffness, though the error does not
            errors = [ode.linear_solve(t, y, h * gamma, error) for error in errors]
        interpolant = self._interpolant(ode, t, y, h, k, gamma)
        return Attempt(new, errors, k[-1:] if memory else [], interpolant=interpolant)

    def _interpolant(
        self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, k: Sequence[Vector], gamma: float
    ) -> Interpolant | None:
        dense, extra_rows = self.tableau.dense, self.tableau.dense_stages
        if dense is None:
            return None
        used = np.flatnonzero(np.array(dense(_GENERIC_THETA), float)).tolist()

        def weights(theta: Scalar) -> list[Scalar]:
            of_every_stage = dense(theta)
            return [of_every_stage[i] for i in used]

        def increments(new: Vector, stages: Sequence[Vector]) -> list[Vector]:
            k = list(stages)
            for row in extra_rows:
                state = (
                    new if np.array_equal(row, self.tableau.b) else ode.code.stored(combined(y, h, row, k))
                )
                k.append(ode.code.stored(ode.rhs(_time(t, h, sum(row)), state)))
            return [h * k[i] for i in used]

        estimate = None
        if self.adaptive and not self.tableau.explicit:
            estimate = defect_filter(ode, t, y, h, gamma)
        elif self.adaptive and extra_rows:  # which no error estimate sees, and stiffness can make unstable
            estimate = functools.partial(operator.mul, _DEFECT_FRACTION * h)
        return Interpolant(weights, k, increments, len(extra_rows), estimate)


def defect_filter(
    ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, gamma: float
) -> Callable[[Vector], Vector]:
    """Returns the function that estimates an interpolant's error from its defect d, as (I - γ·h·J)⁻¹·γ·h·d.

    That is about γ·h·d in a slow component and -J⁻¹·d in a stiff one, as the error is. With no real
    eigenvalue γ there are no factors at hand, and h·d errs on the safe side.
    """
    if not gamma:
        return lambda defect: h * defect
    factors = ode.reuse.factors(t, y, h * gamma)
    return lambda defect: factors.solve((h * gamma) * defect)[0]


def _time(t: Scalar, h: Scalar, node: float) -> Scalar:
    return t + h * (1 if math.isclose(node, 1, rel_tol=_SUMMED_NODE) else node)


def _derivatives(
    ode: GeneratedOde, equations: StageEquations, times: Sequence[Scalar], h: Scalar
) -> list[Vector]:
    """Returns f at solved stages: from their equations if possible, as f would magnify their round-off."""
    if np.linalg.matrix_rank(equations.a) < len(equations.a):
        return list(map(ode.rhs, times, equations.x))
    increments = [x - known for x, known in zip(equations.x, equations.known)]
    return [combined(0, 1 / h, row, increments) for row in np.linalg.inv(equations.a)]


def _blocks(a: np.ndarray) -> list[slice]:
    """Returns the runs of stages that must be solved together."""
    ends = [0, *(k for k in range(1, len(a) + 1) if not a[:k, k:].any())]
    return [slice(first, last) for first, last in pairwise(ends)]
