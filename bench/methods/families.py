"""Methods: each makes one attempt at a step, and holds its mathematics and nothing else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bench.algebra.expr import where
from bench.codegen.code import Vector
from bench.linalg.error_weights import allowed_error
from bench.linalg.newton import Newton, flushed
from bench.methods.attempt import Attempt
from bench.methods.coefficients import Multistep, Rosenbrock, Tableau, combined, square
from bench.methods.order_conditions import order_of
from bench.problem.generated import GeneratedOde


@dataclass(frozen=True)
class RungeKutta:
    tableau: Tableau
    adaptive: bool

    def _carries_slope(self) -> bool:
        """Whether the last stage of one step is the first of the next."""
        a, times = square(self.tableau.a), self.tableau.times
        ends_there = np.array_equal(a[-1], self.tableau.b) and math.isclose(times[-1], 1)
        return self.adaptive and self.tableau.explicit and ends_there and times[0] == 0

    def start(self, ode: GeneratedOde, t: Any, y: Vector, h: Any) -> Sequence[Any]:
        return [ode.slope(t, y)] if self._carries_slope() else []

    def attempt(self, ode: GeneratedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any]) -> Attempt:
        tableau, a, b = self.tableau, square(self.tableau.a), np.array(self.tableau.b, float)
        others = [each for each in (tableau.embedded, tableau.coarse) if each is not None and self.adaptive]
        times = [t + h * (1 if math.isclose(time, 1, rel_tol=1e-14) else time) for time in tableau.times]
        needed = np.count_nonzero(np.vstack([a, b, *map(np.array, others)]), axis=0)
        slopes, stage, filter_by = list(memory), y, 0.0
        for block in _blocks(a)[len(memory) :]:
            known, own = [combined(y, h, row, slopes) for row in a[block]], a[block, block]
            if not own.any():
                stage = known[0] if ode.code.inline else ode.code.stored(known[0])
                slopes.append(ode.slope(times[block][0], stage) if needed[block].any() or memory else None)
                continue
            newton = Newton(ode, own, times[block], known, h, y)
            stages = newton.within(t, allowed_error(ode.code, y, y)) if self.adaptive else newton.exactly()
            stage = stages[-1]
            filter_by = max([filter_by, *(z.real for z, _, _ in newton.modes if not z.imag)])
            if np.linalg.matrix_rank(own) < len(own):
                slopes += map(ode.slope, times[block], stages)
            else:  # from the stages, as f would multiply their round-off by the stiffness
                rises = [x - start for x, start in zip(stages, newton.known)]
                slopes += [combined(0, 1 / h, row, rises) for row in np.linalg.inv(own)]
        new = stage if np.array_equal(a[-1], b) else combined(y, h, b, slopes)
        if not (self.adaptive or tableau.explicit):
            new = flushed(ode.code.stored(new), y)
        errors = [combined(0 * y if ode.code.inline else 0, h, b - weights, slopes) for weights in others]
        if filter_by and errors:  # or the estimate would grow with the stiffness, though the error does not
            errors = [ode.linear_solve(t, y, h * filter_by, error) for error in errors]
        return Attempt(new, errors, slopes[-1:] if memory else [])


def _blocks(a: np.ndarray) -> list[slice]:
    """Runs of stages that must be solved together."""
    ends = [0, *(k for k in range(1, len(a) + 1) if not a[:k, k:].any())]
    return [slice(first, last) for first, last in pairwise(ends)]


@dataclass(frozen=True)
class LinearlyImplicit:
    method: Rosenbrock
    adaptive: bool

    def start(self, ode: GeneratedOde, t: Any, y: Vector, h: Any) -> Sequence[Any]:
        return []

    def attempt(self, ode: GeneratedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any]) -> Attempt:
        method, gammas, drift = self.method, self.method.gammas, ode.time_derivative(t, y)
        shift = method.gamma * h
        stages: list[Vector] = []
        slopes: dict[tuple[float, ...], Vector] = {}
        for a, c, gamma in zip(square(method.a), square(method.c), gammas.sum(axis=1)):
            if tuple(a) not in slopes:
                slopes[tuple(a)] = ode.slope(t + float((a @ gammas).sum()) * h, combined(y, 1, a, stages))
            supply = combined(
                shift * slopes[tuple(a)] + (shift * float(gamma) * h) * drift, method.gamma, c, stages
            )
            stages.append(ode.linear_solve(t, y, shift, supply))
        new = combined(y, 1, method.b, stages)
        if not self.adaptive or method.embedded is None:
            return Attempt(new)
        return Attempt(new, [combined(0, 1, np.subtract(method.b, method.embedded), stages)])


@dataclass(frozen=True)
class LinearMultistep:
    """Its memory is the number of steps so far, then earlier states and earlier slopes, the latest first."""

    method: Multistep

    def _weights(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Of the states and the slopes from the present one back, and of the new slope."""
        alpha, beta = (
            np.array(each[::-1], float) / self.method.alpha[-1]
            for each in (self.method.alpha, self.method.beta)
        )
        return np.trim_zeros(-alpha[1:], "b"), np.trim_zeros(beta[1:], "b"), float(beta[0])

    def start(self, ode: GeneratedOde, t: Any, y: Vector, h: Any) -> Sequence[Any]:
        return [0, *[y] * sum(len(weights[1:]) for weights in self._weights()[:2])]

    def attempt(self, ode: GeneratedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any]) -> Attempt:
        code, (of_states, of_slopes, implicit) = ode.code, self._weights()
        done, *earlier = memory
        states = [y, *earlier[: len(of_states[1:])]]
        slopes = [code.stored(ode.slope(t, y)), *earlier[len(states) - 1 :]] if len(of_slopes) else []
        new = code.vector()
        with code.when(done < len(self.method.alpha) - 2):
            code.assign((new, _extrapolated(ode, t, y, h, max(1, order_of(self.method)), bool(implicit))))
        with code.otherwise():
            known = combined(combined(0 * y, 1, of_states, states), h, of_slopes, slopes)
            code.assign((new, ode.implicit_stage(t + h, known, h * implicit, y) if implicit else known))
        return Attempt(flushed(new, y) if implicit else new, memory=[done + 1, *states[:-1], *slopes[:-1]])


def _extrapolated(ode: GeneratedOde, t: Any, y: Vector, h: Any, order: int, implicit: bool) -> Vector:
    """A step of any order: Euler's method in 1, 2, … `order` parts, extrapolated to parts of no length."""
    code, counts = ode.code, range(1, order + 1)
    result, parts = code.let(y, 1)
    with code.loop():
        x, taken = code.let(y, 0)
        with code.loop():
            part = h / parts
            if implicit:
                code.assign((x, ode.implicit_stage(t + (taken + 1) * part, x, part, x)), (taken, taken + 1))
            else:
                code.assign((x, x + part * ode.slope(t + taken * part, x)), (taken, taken + 1))
            code.leave(taken >= parts)
        weight = sum(where(parts == j, math.prod(j / (j - m) for m in counts if m != j), 0) for j in counts)
        code.assign((result, result + weight * (x - y)), (parts, parts + 1))
        code.leave(parts > order)
    return result
