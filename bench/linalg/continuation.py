"""Solves the stage equations of a fixed step to round-off, at the root that continues from step size 0.

The equations may have several roots, and only that one belongs to the method. It is followed in the
*fraction* of the step, from the initial state at 0 to the stages at 1. Each *stride* runs Newton's method
from the last root found, the *anchor*, and the first stride is the whole step.

If the root ends in a fold before the fraction 1, the fractions start again from the fold, which carries the
state over it as the flow would. If that reaches no root either, damped iterations take any that they find.
Both cases are counted in `lost_roots`, which the run reports.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import ONE, ZERO, Expr, where
from bench.algebra.rounding import EPSILON, ROUND_OFF
from bench.codegen.code import Vector, all_of, any_of, below, choose, is_not, larger, smaller
from bench.linalg.factors import Factors
from bench.linalg.newton import NOT_CONVERGED, StageEquations, linear_combination
from bench.linalg.reuse import JacobianReuse

_NO_ROOT = (
    f"{NOT_CONVERGED}. The root that continues from step size 0 could not be followed to the full step, and "
    "no other was found; try a shorter step"
)

_NOISE = 1e-8  # a change this small that does not shrink is round-off or a kink, not a sign of another root
_SLOW_CONTRACTION = 0.5  # an iteration that shrinks more slowly may be on its way to another root
_MAX_GROWTH = 2  # of a damped iteration's increment, beyond which the last one is halved
_MAX_HIDDEN = 0.5  # of a state's move: a hidden change as large as the move itself could make another root
_STILL = 1e-12  # of a state: a smaller move is round-off, and has no direction
_MIN_STRIDE = 1e-12  # of the fraction reached: a root that allows no longer stride ends in a fold there
_MIN_STRIDE_WHEN_LOST = 1e-3  # once the root is lost, a sharp turn need not be told from a fold
_NEAR_MIN_STRIDE = 16  # within this many shortest strides, a pivot that changes sign is a bifurcation
_MIN_PIVOT = 1e-14  # pivots vanish at a fold, and the iteration repairs the digits that a small one costs
_MAX_ITERATIONS, _LAST_ITERATIONS = 100, 10
_MAX_STRIDES = 1500  # which lets a root cross the whole range of floats
_MAX_STRIDES_WHEN_LOST = 400
_MAX_GUESSES = 16  # for damped iterations on coupled stages, which can have roots far from each other
_UNDERFLOW = 1e-100  # of a state's usual size: below this, a term that underflows can hide the residual
_TINY = 1e-300  # stands for the size of a state at zero


def solve_to_round_off(equations: StageEquations, reuse: JacobianReuse) -> list[Vector]:
    """Returns the stages, or NaN if no root is found."""
    _Continuation(equations, reuse).follow()
    return equations.x


def flush_underflow(new: Vector, old: Vector) -> Vector:
    """Returns the new states, with zero for each that has decayed into the range where floats underflow.

    Rounding there is absolute, and would leave such a state stuck at a subnormal value of either sign.
    """
    return choose(below(abs(new), _TINY), choose(below(new / old, 1), 0, new), new)


class _Path(NamedTuple):
    """The variables that say how far the root has been followed."""

    reached: Expr  # the fraction of the step at the anchors
    stride: Expr
    strides_left: Expr
    careful: Expr  # true until continuation gives way to damped iterations
    lost: Expr  # whether the branch from step size 0 has ended
    anchor_pivots: Expr  # how many pivots were negative at the anchors
    guesses: Expr  # how many damped iterations have been started
    anchors: list[Vector]  # the last root, a vector for each stage
    origins: list[Vector]  # the root at the fraction 0
    earlier_anchors: list[Vector]  # the root before the last

    @property
    def min_stride(self) -> Expr:
        return where(self.lost, _MIN_STRIDE_WHEN_LOST, _MIN_STRIDE) * self.reached


class _Continuation:
    def __init__(self, equations: StageEquations, reuse: JacobianReuse) -> None:
        self.equations, self.reuse = equations, reuse
        self.system, self.code, self.x = equations.system, equations.code, equations.x
        self.factors = Factors(self.system, stages=len(self.x), min_pivot=_MIN_PIVOT)
        self.jacobians = [self.code.vector(len(self.system.pattern)) for _ in self.x]

    def follow(self) -> None:
        """Leaves the root in the stages, or NaN if none is found."""
        code, equations = self.code, self.equations
        if self.system.is_linear:  # its one root needs no following
            converged = self._iterate(ONE, self.x, [equations.start] * len(self.x), careful=ZERO)
            with code.when(is_not(converged)):
                equations.give_up(NOT_CONVERGED)
            return
        initial = {"stride": 1, "strides_left": _MAX_STRIDES, "careful": 1}  # and the other numbers are 0
        numbers = code.let(*(initial.get(name, 0) for name in _Path._fields[:-3]))
        path = _Path._make([*numbers, *(code.let(*self.x) for _ in range(3))])
        with code.loop():
            (fraction,) = code.let(smaller(path.reached + path.stride, 1))
            found = self._iterate(fraction, path.origins, path.anchors, path.careful)
            with code.when(all_of(found, path.careful)):
                self._refuse_another_branch(found, fraction, path)
            with code.when(all_of(found, fraction == 1)):
                with code.when(path.lost):
                    code.count(self.system.counters["lost_roots"])
                code.leave()
            with code.when(path.guesses >= (_MAX_GUESSES if len(self.x) > 1 else 1)):
                equations.give_up(_NO_ROOT)
                code.leave()
            self._choose_stride(found, fraction, path)
            with code.when(path.stride < path.min_stride):
                self._restart_from_fold(path)
            code.assign((path.strides_left, path.strides_left - 1))
            with code.when(any_of(path.strides_left < 0, path.stride == 0)):
                self._take_next_guess(path)

    def _choose_stride(self, found: Expr, fraction: Expr, path: _Path) -> None:
        """Doubles the stride after a success, and quarters it after a failure."""
        code = self.code
        with code.when(found):
            code.assign(*zip(path.earlier_anchors, path.anchors))
            code.assign(*zip(path.anchors, self.x), (path.anchor_pivots, self.factors.negative_pivots))
            code.assign((path.reached, fraction), (path.stride, 2 * (fraction - path.reached)))
        with code.otherwise():
            code.assign(*zip(self.x, path.anchors), (path.stride, (fraction - path.reached) / 4))

    def _restart_from_fold(self, path: _Path) -> None:
        """Starts the fractions again from the last root, where the branch ends."""
        code = self.code
        code.assign(*zip(path.origins, path.anchors), *zip(path.earlier_anchors, path.anchors))
        code.assign((path.reached, 0), (path.stride, path.reached), (path.lost, 1), (path.anchor_pivots, 0))
        code.assign((path.strides_left, smaller(path.strides_left, _MAX_STRIDES_WHEN_LOST)))

    def _take_next_guess(self, path: _Path) -> None:
        """Gives up on continuation, and prepares a damped iteration on the whole step."""
        code, start = self.code, self.equations.start
        for stage, (x, anchor) in enumerate(zip(self.x, path.anchors)):
            code.assign((x, _scatter(path.guesses, stage) * start), (anchor, start))
        code.assign((path.careful, 0), (path.lost, 1), (path.guesses, path.guesses + 1))
        code.assign((path.reached, 0), (path.stride, 1), (path.strides_left, 0))

    def _refuse_another_branch(self, found: Expr, fraction: Expr, path: _Path) -> None:
        """Clears `found` if the root may not be on the anchor's branch."""
        self._refuse_a_leap(found, fraction, path.anchors)
        with self.code.when(all_of(found, self.factors.negative_pivots != path.anchor_pivots)):
            pairs = (self.factors.negative_pivots - path.anchor_pivots) / 2
            may_cross = any_of(pairs == pairs.floor(), path.stride < _NEAR_MIN_STRIDE * path.min_stride)
            self._refuse_a_reversal(found, may_cross, path.anchors, path.earlier_anchors)

    def _refuse_a_leap(self, found: Expr, fraction: Expr, anchors: Sequence[Vector]) -> None:
        """Clears `found` if the equations may hide another root between the anchor and this one."""
        code, equations = self.code, self.equations
        changes = [self.system.hidden_change(*each) for each in zip(equations.times, anchors, self.x)]
        stored = [code.stored(change) for change in changes if change is not None]
        if not stored:
            return
        leaps = 0
        for row, anchor, x in zip(np.abs(equations.a), anchors, self.x):
            allowed = _MAX_HIDDEN * abs(x - anchor) + _STILL * abs(x) + _TINY
            hidden = fraction * abs(equations.h) * linear_combination(row, stored)
            leaps += choose(below(allowed, hidden), 1, 0)
        code.assign((found, code.total(leaps) == 0))

    def _refuse_a_reversal(
        self, found: Expr, may_cross: Expr, anchors: Sequence[Vector], earlier_anchors: Sequence[Vector]
    ) -> None:
        """Clears `found` unless the root has kept its course while pivots changed sign.

        Two pivots can change sign with the matrix regular, and one does where the root passes through
        a bifurcation, as when an empty state could grow. But past a growth rate of 1/h, Newton's method
        finds a root on the wrong side of the equilibrium, and then some state has turned round.
        """
        code = self.code
        moving, turning = 0, 0
        for earlier, anchor, x in zip(earlier_anchors, anchors, self.x):
            moves = below(_STILL * abs(x) + _TINY, abs(x - anchor))
            keeps_course = below(0, (anchor - earlier) / (x - anchor))
            moving += choose(moves, 1, 0)
            turning += choose(moves, choose(keeps_course, 0, 1), 0)
        code.assign((found, any_of(code.total(moving) == 0, all_of(may_cross, code.total(turning) == 0))))

    def _factorise(self, fraction: Expr) -> None:
        """Factorises with a Jacobian for each stage, since no single one serves stages that lie far apart."""
        code, equations, entries = self.code, self.equations, len(self.system.pattern)
        for jacobian, t, x in zip(self.jacobians, equations.times, self.x):
            code.assign((jacobian, self.system.finite_jacobian(t, x)))
        if len(self.x) == 1:
            self.factors.factorise(self.jacobians[0], fraction * equations.h * equations.a.item())
            return
        blocks = code.vector(equations.a.size * entries)
        for block, ((_, stage), weight) in enumerate(np.ndenumerate(equations.a) if entries else ()):
            code.assign((code.part(blocks, block * entries, entries), float(weight) * self.jacobians[stage]))
        self.factors.factorise(blocks, fraction * equations.h)

    def _iterate(
        self, fraction: Expr, origins: Sequence[Vector], anchors: Sequence[Vector], careful: Expr
    ) -> Expr:
        """Runs Newton's method, and returns whether it converged.

        If `careful`, it must head straight for a root, and stops as soon as it does not. Otherwise it is
        damped. An increment has two norms. Convergence is judged by the `relative` one, in each state's
        present size, and progress by the `scaled` one, in its usual size.
        """
        code, equations = self.code, self.equations
        last_increments = [code.vector() for _ in self.x]
        found, iterations, stale, last_scaled, last_relative = code.let(0, 0, 1, np.inf, np.inf)
        usual_sizes = [abs(equations.start) + abs(anchor) + code.constant("sizes") for anchor in anchors]
        scales = code.let(*(choose(below(0, size), size, np.inf) for size in usual_sizes))
        with code.loop():
            with code.when(stale):
                self._factorise(fraction)
            residuals = equations.residuals(fraction, origins)
            increments = code.let(*self.factors.solve(*residuals))
            present_sizes = [
                abs(x + increment) + fraction * abs(known) + _TINY
                for x, increment, known in zip(self.x, increments, equations.known)
            ]
            relative, scaled = code.let(
                equations.norm(increments, present_sizes), equations.norm(increments, scales)
            )
            (contraction,) = code.let(larger(relative / last_relative, scaled / last_scaled))
            error_left = relative * where(iterations > 0, smaller(contraction, 1), 1)
            code.assign((found, error_left <= EPSILON), (iterations, iterations + 1))
            with code.when(all_of(is_not(found), contraction > _SLOW_CONTRACTION)):
                # In extreme units a term underflows sooner, so at the last the usual size alone decides.
                floor = where(iterations < _MAX_ITERATIONS - _LAST_ITERATIONS, _UNDERFLOW, 1)
                sizes = [present + floor * usual for present, usual in zip(present_sizes, usual_sizes)]
                code.assign((found, self._is_round_off(residuals, fraction, sizes)))
            progresses = scaled <= larger(
                _NOISE, where(careful, _SLOW_CONTRACTION, _MAX_GROWTH) * last_scaled
            )
            with code.when(is_not(any_of(found, progresses))):
                code.leave(any_of(careful, iterations == 1))
                code.assign(
                    *((x, x - last / 2) for x, last in zip(self.x, last_increments)),
                    *((last, last / 2) for last in last_increments),
                )
            with code.otherwise():
                code.assign(
                    *((x, x + increment) for x, increment in zip(self.x, increments)),
                    *zip(last_increments, increments),
                    (last_scaled, scaled),
                    (last_relative, relative),
                )
            code.leave(any_of(found, iterations >= _MAX_ITERATIONS))
            code.assign((stale, self.reuse.is_stale(contraction, is_damped=is_not(careful))))
        return found

    def _is_round_off(self, residuals: Sequence[Vector], fraction: Expr, sizes: Sequence[Vector]) -> Expr:
        """Returns whether the residuals are only the rounding of their terms and of such states."""
        equations = self.equations
        terms = [self.system.term_sizes(*each) for each in zip(equations.times, self.x, self.jacobians)]
        h = fraction * abs(equations.h)
        totals = [h * linear_combination(row, terms) + size for row, size in zip(np.abs(equations.a), sizes)]
        return equations.norm(residuals, totals) < ROUND_OFF


def _scatter(guess: Expr, stage: int) -> Expr:
    """Returns the multiple of the initial state that a guess uses: 1 at first, then of either sign."""
    return where(guess == 0, 1, (guess * (stage + 2) ** 0.5).tan())
