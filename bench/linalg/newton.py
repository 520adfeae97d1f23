"""The one nonlinear solve: X_i = known_i + h·Σ a_ij·f(t_j, X_j), as statements of a procedure.

An adaptive method solves it to a tolerance by the simplified Newton iteration (Hairer and Wanner, IV.8),
and shortens its step if that fails. A fixed step cannot be shortened, so its root is found by continuation.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.algebra.expr import NAN, ONE, ZERO, Expr, where
from bench.algebra.rounding import EPSILON, ROUND_OFF
from bench.codegen.code import Vector, below, choose, larger, smaller
from bench.linalg.error_weights import RTOL
from bench.linalg.factors import Factors
from bench.linalg.steepness import hidden_change, is_linear

if TYPE_CHECKING:
    from bench.problem.generated import GeneratedOde

FAILED = "Newton's method did not converge on the equations of the next step"

_NO_ROOT = (
    f"{FAILED}. The root that continues from step size 0 could not be followed to the full step, and no "
    "other was found; try a shorter step"
)

_EXACT = EPSILON  # what is left of each state's error, with a fixed step
_NOISE = 1e-8  # a change this small that does not shrink is round-off or a kink, not a sign of another root
_CONTRACTS = 0.5  # an iteration that shrinks more slowly may be on its way to another root
_QUICK = 0.02  # one that shrinks faster keeps its Jacobian
_HIDDEN = 0.5  # of a state's move: a hidden change as large as the move itself could make another root
_STILL = 1e-12  # of a state: a smaller move is round-off, and has no direction
_FOLD = 1e-12  # of the share reached: a root that allows no longer stride ends there
_STALLED = 1e-3  # the same once the root is lost, when a sharp turn need not be told from a fold
_LEAST_PIVOT = 1e-14  # pivots vanish at a fold, and the iteration repairs the digits that a small one costs
_ITERATIONS = 100
_STRIDES, _STRIDES_WHEN_LOST = 1500, 400  # the first allows a root to cross the whole range of floats
_GUESSES = 16  # for damped iterations on coupled stages, which can have roots far from each other
_UNDERFLOW = 1e-100  # of a state's usual size: below this, a term that underflows can hide the residual
_WITHIN = 0.03  # of an adaptive solver's tolerance, at most
_ADAPTIVE_ITERATIONS = 10  # with more, a shorter step is cheaper
_EMPTY = 1e-300  # the size of a state at zero
_DEFECTIVE = 1e6  # the condition of eigenvectors beyond which a nearby matrix serves for the iteration


def _modes(a: np.ndarray) -> list[tuple[complex, np.ndarray, np.ndarray]]:
    """Each real eigenvalue or conjugate pair, with the row that projects on it and the column back."""
    values, vectors = np.linalg.eig(a)
    if np.linalg.cond(vectors) > _DEFECTIVE:
        values, vectors = np.linalg.eig(a + np.diag(np.arange(len(a))) * np.abs(a).max() / 1000)
    rows = np.linalg.inv(vectors)
    return [
        (z, rows[k], vectors[:, k] * (2 if z.imag else 1))
        for k, z in enumerate(values.tolist())
        if z.imag >= 0
    ]


def _mixed(weights: Any, vectors: Sequence[Vector]) -> Vector:
    return sum(float(weight) * vector for weight, vector in zip(weights, vectors))


class Newton:
    def __init__(
        self,
        ode: GeneratedOde,
        a: np.ndarray,
        times: Sequence[Any],
        known: Sequence[Vector],
        h: Any,
        start: Vector,
    ) -> None:
        code = self.code = ode.code
        self.ode, self.a, self.modes = ode, a, _modes(a)
        self.h, self.start = code.stored(h), code.stored(start)
        self.times, self.known = code.let(*times), [code.stored(each) for each in known]
        self.x = code.let(*[self.start] * len(a))

    def residuals(self, share: Expr | float, origins: Sequence[Vector]) -> list[Vector]:
        """Of X = origin + share·(known + h·Σ a·f(X) - origin), which is the step itself at a share of 1."""
        self.code.count(self.ode.counters["newton_iterations"])
        slopes = [self.ode.slope(t, x) for t, x in zip(self.times, self.x)]
        targets = [known + self.h * _mixed(row, slopes) for known, row in zip(self.known, self.a)]
        return self.code.let(
            *(
                (1 - share) * origin + share * target - x
                for origin, target, x in zip(origins, targets, self.x)
            )
        )

    def _simplified_change(self, factors: Sequence[Factors]) -> list[Vector]:
        """Coupled stages are solved in the eigenvectors of `a`, so each system is the size of the model."""
        residuals = self.residuals(1, self.x)
        parts: list[Vector] = []
        columns: list[np.ndarray] = []
        for (z, row, column), matrix in zip(self.modes, factors):
            parts += matrix.solve(
                *(_mixed(each, residuals) for each in (row.real, row.imag)[: 1 + bool(z.imag)])
            )
            columns += [column.real, -column.imag][: 1 + bool(z.imag)]
        return self.code.let(*(_mixed(weights, parts) for weights in np.transpose(columns)))

    def norm(self, changes: Sequence[Vector], sizes: Sequence[Vector]) -> Expr:
        """The sum, over all stages and states, of each change relative to its size."""
        return self.code.total(sum(abs(change) / size for change, size in zip(changes, sizes)))

    def give_up(self, reason: str) -> None:
        """Makes the stages NaN, and records why."""
        self.code.assign(*((x, NAN) for x in self.x))
        self.ode.fail(reason)

    def within(self, t: Any, allowed: Vector) -> list[Vector]:
        """To a part of the `allowed` error, with the start's Jacobian. NaN asks for a shorter step."""
        code, count = self.code, len(self.a) * self.code.size
        factors = [
            self.ode.factors(t, self.start, self.h * z.real, *[self.h * z.imag] * bool(z.imag))
            for z, _, _ in self.modes
        ]
        previous, iterations = code.let(0, 0)
        # As in Hairer's RADAU5: the tighter the tolerance, the further a step's true error is below it.
        within = larger(10 * _EXACT / RTOL, smaller(_WITHIN, RTOL.sqrt()))
        with code.loop():
            changes = self._simplified_change(factors)
            (size,) = code.let(
                self.norm(changes, [allowed] * len(changes)) / count + sum(each.poison() for each in factors)
            )
            code.assign(
                *((x, x + change) for x, change in zip(self.x, changes)), (iterations, iterations + 1)
            )
            rate = size / previous
            code.leave((size < within) + (rate < 1) * (size * rate < within * (1 - rate)))
            with code.when((iterations > 1) * (1 - (rate < 1)) + (iterations >= _ADAPTIVE_ITERATIONS)):
                self.give_up(FAILED)
                code.leave()
            code.assign((previous, size))
        return self.x

    def exactly(self) -> list[Vector]:
        """To round-off, at the root that continues from the start as the step grows from zero."""
        _Continuation(self).follow()
        return self.x


def _both(*conditions: Expr) -> Expr:
    return functools.reduce(lambda a, b: where(a, b, 0), conditions)


def _either(*conditions: Expr) -> Expr:
    return functools.reduce(lambda a, b: where(a, 1, b), conditions)


def _not(condition: Expr) -> Expr:
    return where(condition, 0, 1)


def _scatter(guess: Expr, stage: int) -> Expr:
    """A multiple of the start: 1 at first, then of either sign. It is the same for every state."""
    return where(guess == 0, 1, (guess * (stage + 2) ** 0.5).tan())


class _Continuation:
    """Follows the root in the share of the step, from the start at 0 to the stages at 1.

    Each stride runs Newton's method from the last root, the anchor, and the first is the whole step. If the
    root ends before 1, the shares start again from its end, which carries the state over a fold as the
    flow would. If that reaches no root, damped iterations take any that they find. Both are counted in
    `lost_roots`, which the run reports.
    """

    def __init__(self, newton: Newton) -> None:
        self.newton, self.ode, self.code, self.x = newton, newton.ode, newton.code, newton.x
        self.factors = Factors(self.ode, stages=len(self.x), least_pivot=_LEAST_PIVOT)
        self.linear = is_linear(self.ode)
        self.jacobians = [self.code.vector(len(self.ode.pattern)) for _ in self.x]

    def follow(self) -> None:
        """Leaves the root in the stages, or NaN if none is found."""
        code, newton = self.code, self.newton
        if self.linear:  # its one root needs no following
            with code.when(_not(self._iterate(ONE, self.x, [newton.start] * len(self.x), ZERO))):
                newton.give_up(FAILED)
            return
        reached, stride, strides_left, careful, lost, anchor_pivots = code.let(0, 1, _STRIDES, 1, 0, 0)
        (guesses,) = code.let(0)
        anchors, origins, earlier = (code.let(*self.x) for _ in range(3))
        with code.loop():
            (share,) = code.let(smaller(reached + stride, 1))
            found = self._iterate(share, origins, anchors, careful)
            shortest = where(lost, _STALLED, _FOLD) * reached
            with code.when(_both(found, careful)):
                self._refuse_a_leap(found, share, anchors)
                with code.when(_both(found, self.factors.negative_pivots != anchor_pivots)):
                    turned = (self.factors.negative_pivots - anchor_pivots) / 2
                    may_cross = _either(turned == turned.floor(), stride < 16 * shortest)
                    self._refuse_a_reversal(found, may_cross, anchors, earlier)
            with code.when(_both(found, share == 1)):
                with code.when(lost):
                    code.count(self.ode.counters["lost_roots"])
                code.leave()
            with code.when(guesses >= (_GUESSES if len(self.x) > 1 else 1)):
                newton.give_up(_NO_ROOT)
                code.leave()
            with code.when(found):
                code.assign(*zip(earlier, anchors))
                code.assign(*zip(anchors, self.x), (anchor_pivots, self.factors.negative_pivots))
                code.assign((reached, share), (stride, 2 * (share - reached)))
            with code.otherwise():
                code.assign(*zip(self.x, anchors), (stride, (share - reached) / 4))
            with code.when(stride < shortest):
                code.assign(*zip(origins, anchors), *zip(earlier, anchors), (reached, 0), (stride, reached))
                code.assign((lost, 1), (anchor_pivots, 0))
                code.assign((strides_left, smaller(strides_left, _STRIDES_WHEN_LOST)))
            code.assign((strides_left, strides_left - 1))
            with code.when(_either(strides_left < 0, stride == 0)):
                for stage, (x, anchor) in enumerate(zip(self.x, anchors)):
                    code.assign((x, _scatter(guesses, stage) * newton.start), (anchor, newton.start))
                code.assign((careful, 0), (lost, 1), (reached, 0), (stride, 1), (strides_left, 0))
                code.assign((guesses, guesses + 1))

    def _refuse_a_leap(self, found: Expr, share: Expr, anchors: Sequence[Vector]) -> None:
        """Clears `found` if the equations may hide another root between the anchor and this one."""
        code, newton = self.code, self.newton
        hidden = [hidden_change(self.ode, *each) for each in zip(newton.times, anchors, self.x)]
        if hidden[0] is None:
            return
        hidden = list(map(code.stored, hidden))
        leaps = 0
        for row, anchor, x in zip(np.abs(newton.a), anchors, self.x):
            allowed = _HIDDEN * abs(x - anchor) + _STILL * abs(x) + _EMPTY
            leaps += choose(below(allowed, share * abs(newton.h) * _mixed(row, hidden)), 1, 0)
        code.assign((found, code.total(leaps) == 0))

    def _refuse_a_reversal(
        self, found: Expr, may_cross: Expr, anchors: Sequence[Vector], earlier: Sequence[Vector]
    ) -> None:
        """Clears `found` unless the root has kept its course while pivots changed sign.

        Two pivots can change sign with the matrix regular, and one does where the root passes through
        a bifurcation, as when an empty state could grow. But past a growth rate of 1/h, Newton's method
        finds a root on the wrong side of the equilibrium, and then some state has turned round.
        """
        code = self.code
        moving, turning = 0, 0
        for before, anchor, x in zip(earlier, anchors, self.x):
            moves = below(_STILL * abs(x) + _EMPTY, abs(x - anchor))
            moving += choose(moves, 1, 0)
            turning += choose(moves, choose(below(0, (anchor - before) / (x - anchor)), 0, 1), 0)
        code.assign((found, _either(code.total(moving) == 0, _both(may_cross, code.total(turning) == 0))))

    def _factorise(self, share: Expr) -> None:
        """Each stage has its own Jacobian, since no single one serves stages that lie far apart."""
        code, newton, count = self.code, self.newton, len(self.ode.pattern)
        for jacobian, t, x in zip(self.jacobians, newton.times, self.x):
            code.assign((jacobian, self.ode.entries(t, x)))
        if len(self.x) == 1:
            self.factors.factorise(self.jacobians[0], share * newton.h * newton.a.item())
            return
        blocks = code.vector(newton.a.size * count)
        for block, ((_, stage), weight) in enumerate(np.ndenumerate(newton.a) if count else ()):
            code.assign((code.part(blocks, block * count, count), float(weight) * self.jacobians[stage]))
        self.factors.factorise(blocks, share * newton.h)

    def _iterate(
        self, share: Expr, origins: Sequence[Vector], anchors: Sequence[Vector], careful: Expr
    ) -> Expr:
        """Returns 1 if it converged. It must head straight for a root if `careful`, or else is damped."""
        code, newton = self.code, self.newton
        steps = [code.vector() for _ in self.x]
        found, iterations, stale, last_loose, last_tight = code.let(0, 0, 1, np.inf, np.inf)
        # Convergence is judged in each state's present size, and progress in its usual one, if it has one.
        usual = [abs(newton.start) + abs(anchor) + code.constant("sizes") for anchor in anchors]
        known_usual = code.let(*(choose(below(0, size), size, np.inf) for size in usual))
        with code.loop():
            with code.when(stale):
                self._factorise(share)
            residuals = newton.residuals(share, origins)
            changes = code.let(*self.factors.solve(*residuals))
            own = [
                abs(x + change) + share * abs(known) + _EMPTY
                for x, change, known in zip(self.x, changes, newton.known)
            ]
            tight, loose = code.let(newton.norm(changes, own), newton.norm(changes, known_usual))
            (rate,) = code.let(larger(tight / last_tight, loose / last_loose))
            code.assign(
                (found, tight * where(iterations > 0, smaller(rate, 1), 1) <= _EXACT),
                (iterations, iterations + 1),
            )
            with code.when(_both(_not(found), rate > _CONTRACTS)):
                # In extreme units a term underflows sooner, so at the last the usual size alone decides.
                floor = where(iterations < _ITERATIONS - 10, _UNDERFLOW, 1)
                sizes = [size + floor * each for size, each in zip(own, usual)]
                code.assign((found, self._is_round_off(residuals, share, sizes)))
            progresses = loose <= larger(_NOISE, where(careful, _CONTRACTS, 2) * last_loose)
            with code.when(_not(_either(found, progresses))):
                code.leave(_either(careful, iterations == 1))
                code.assign(
                    *((x, x - step / 2) for x, step in zip(self.x, steps)),
                    *((step, step / 2) for step in steps),
                )
            with code.otherwise():
                moved = ((x, x + change) for x, change in zip(self.x, changes))
                code.assign(*moved, *zip(steps, changes), (last_loose, loose), (last_tight, tight))
            code.leave(_either(found, iterations >= _ITERATIONS))
            code.assign((stale, 0 if self.linear else _not(_both(careful, rate <= _QUICK))))
        return found

    def _is_round_off(self, residuals: Sequence[Vector], share: Expr, sizes: Sequence[Vector]) -> Expr:
        """Whether the residuals are no more than the rounding of their terms and of states of these sizes."""
        newton = self.newton
        terms = [self.ode.terms(*each) for each in zip(newton.times, self.x, self.jacobians)]
        step = share * abs(newton.h)
        totals = [step * _mixed(row, terms) + size for row, size in zip(np.abs(newton.a), sizes)]
        return newton.norm(residuals, totals) < ROUND_OFF


def flushed(new: Vector, old: Vector) -> Vector:
    """The new states, with zero for each that has decayed into the range where floats underflow.

    Rounding there is absolute, and would leave such a state stuck at a subnormal value of either sign.
    """
    return choose(below(abs(new), _EMPTY), choose(below(new / old, 1), 0, new), new)
