"""Generates the code that finds the first root of the event functions in a step, on its dense output.

The event functions are the *margins* of `Switches`. Each is positive for as long as its mode keeps its value.
The search moves the left end of a bracket through the step, over intervals that are known to have no root.
An interval in which a margin might dip below zero and come back is halved. Once a mode has changed at some
time, that time is the right end, and the Illinois variant of regula falsi closes the bracket to rounding.

Start reading at `RootFinder.search`. `RootFinder.resume` detects solutions that cannot be continued.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bench.algebra.calculus import gradients
from bench.algebra.expr import ONE, TIME, ZERO, Expr, substitute, symbol, total, where
from bench.algebra.rounding import magnitudes
from bench.codegen.code import Code, Vector, all_of, any_of, is_not, larger, smaller, unrolled
from bench.codegen.layout import Layout
from bench.integrate.events.variables import SLIDING, ZENO, EventVariables
from bench.linalg.error_weights import RTOL

_MAX_SECANT_STEPS = 24  # for one root; after these, bisection is the surer way
_LEFT, _NEITHER, _RIGHT = -1, 0, 1  # which end of the bracket a trial time has replaced

# The solution chatters if this many roots in a row, plus two for each margin, make no progress.
_MAX_STALLED_ROOTS = 32
_MIN_PROGRESS = 1000  # instants from one root to the next

# Events accumulate if the intervals between them have shrunk this many times in a row, and the last is this
# fraction of their sum.
_MIN_SHRINKING_INTERVALS, _ZENO_FRACTION = 3, 1e-6
# They also do if a margin moves by this fraction of its terms between them, which will soon be round-off.
_MIN_EXCURSION = 1e-10
_SAME_ROOT = 8  # instants within which two roots of one margin count as one


class _Sample(NamedTuple):
    """The margins at one time. Each field is a vector with an element for each margin."""

    values: Vector
    slopes: Vector  # the derivatives in time
    curvatures: Vector  # the magnitudes of the second derivatives
    noise: Vector  # how far the solver's own error may move the values


def _new_sample(code: Code, count: int) -> tuple[Vector, _Sample]:
    """Returns a new vector that holds a sample of `count` margins, and its fields."""
    layout = Layout(**dict.fromkeys(_Sample._fields, count))
    vector = code.vector(layout.size)
    return vector, _Sample(*layout.variables(code, vector))


def _sample_formulas(
    margins: Sequence[Expr], y: Sequence[Expr], rhs: Sequence[Expr], atol: Vector
) -> list[Expr]:
    """Returns the expressions for the fields of a `_Sample`, one field after the other.

    `rhs` are symbols for the right-hand side, so the curvature is taken along a straight line. The solver's
    own steps resolve the curvature of the states, which in a stiff model would be mostly noise.
    """
    variables, direction = (*y, TIME), [*rhs, ONE]

    def time_derivatives(functions: Sequence[Expr]) -> list[Expr]:
        rows = gradients(tuple(functions), variables)
        return [total(partial * direction[i] for i, partial in row.items()) for row in rows]

    slopes = time_derivatives(margins)
    curvatures = map(abs, time_derivatives(slopes))
    errors = [*(absolute + RTOL * abs(state) for absolute, state in zip(unrolled(atol), y)), ZERO]
    noise = [
        total(abs(partial) * errors[i] for i, partial in row.items())
        for row in gradients(tuple(margins), variables)
    ]
    return [*margins, *slopes, *curvatures, *noise]


class _RightEnd(NamedTuple):
    """The earliest time found so far at which a mode has changed, and what was there."""

    t: Expr  # infinite while no change has been found
    point: Vector
    values: Vector
    slopes: Vector


class RootFinder:
    """Locates the roots of the margins, one at a time and in order.

    Attributes:
        crossing_speeds: How fast each margin was falling through zero at the last root, or 0 if it was not.
        min_fraction: The fraction of a step below which an interval is assumed to hide no pair of roots.
            The caller of the kernel sets it.
    """

    def __init__(self, now: EventVariables, y: Sequence[Expr], rhs: Callable[[], Vector] | None) -> None:
        """`rhs` generates a call of the right-hand side, and is given only if the model has no equations."""
        code = self._code = now.code
        self._now, self._call_rhs = now, rhs
        margins = tuple(margin for margin, _ in now.switches.margins)
        self._count = len(margins)

        rhs_symbols = [symbol(f"#slope{i}") for i in range(len(y))]
        self._formulas = _sample_formulas(margins, y, rhs_symbols, code.elements(code.constant("atol")))
        if rhs:
            self._rhs_values = now.vector_of(rhs_symbols)
        else:
            self._formulas = substitute(self._formulas, dict(zip(rhs_symbols, now.switches.rates)))

        self._current_vector, self._current = _new_sample(code, self._count)
        self._left_vector, self._left = _new_sample(code, self._count)
        self._t_left = code.scalar()  # there is no root up to this time
        self._t_resumed = code.scalar()  # of the last root or stop time
        self._stalled_roots = code.scalar()
        self.crossing_speeds = code.vector(self._count, shared=True)
        self.min_fraction = code.scalar(shared=True)
        self._zeno = _ZenoDetector(now, margins)

    def _sample(self) -> None:
        """Evaluates the margins at the current point."""
        if self._call_rhs:
            self._code.assign((self._rhs_values, self._call_rhs()))
        self._now.evaluate(self._formulas, into=self._current_vector)

    def _advance_left_end(self) -> None:
        self._code.assign((self._t_left, self._now.t), (self._left_vector, self._current_vector))

    def search(self, start: Expr, end: Expr, move_to: Callable[[Expr], None]) -> Expr:
        """Moves the current point to just past the next root in a step, or to its end if there is none.

        Args:
            start: The time at which the step starts. The search goes on from where the last one ended.
            end: The time at which the step ends.
            move_to: Generates the code that moves the current point to a time inside the step.

        Returns:
            Whether a root was found.
        """
        code, now, current = self._code, self._now, self._current
        trial, t_right, last_moved, weight, secant_steps = code.let(end, np.inf, _NEITHER, 1, 0)
        right = _RightEnd(t_right, *map(code.like, (now.point, current.values, current.slopes)))
        is_bracketed = right.t < np.inf
        with code.loop():
            move_to(trial)
            code.leave(now.failure)
            length, moved = self._narrow_bracket(right, end - start)
            resolution = now.instant(now.t) / 4  # one or two spacings of the floats near t
            has_converged = right.t - self._t_left <= 2 * resolution
            code.leave(any_of(self._t_left >= end, has_converged))

            # The Illinois rule: each time that the same end moves again, the other's value counts half.
            same_end_again = moved * last_moved > 0
            factor = where(moved == _RIGHT, 0.5, 2)
            code.assign((weight, where(same_end_again, weight * factor, 1)), (last_moved, moved))
            has_moved = moved != _NEITHER
            with code.when(all_of(has_moved, is_bracketed)):
                guess = self._regula_falsi(right, weight, secant_steps)
                inside = smaller(larger(guess, self._t_left + resolution), right.t - resolution)
                code.assign((trial, inside), (secant_steps, secant_steps + 1))
            with code.otherwise():
                # Try twice as far after an interval with no root, and half as far after a doubtful one.
                next_length = where(has_moved, 2 * length + 2 * resolution, length / 2)
                code.assign((trial, smaller(self._t_left + next_length, end)))

        (has_root,) = code.let(all_of(is_bracketed, is_not(now.failure)))
        with code.when(has_root):
            is_falling = all_of(right.values <= 0, right.slopes < 0)
            code.assign((now.point, right.point), (self.crossing_speeds, where(is_falling, -right.slopes, 0)))
        return has_root

    def _narrow_bracket(self, right: _RightEnd, step_size: Expr) -> tuple[Expr, Expr]:
        """Makes the current point the right end if a mode has changed, or the left end if it is safe to.

        Returns:
            The distance of the point from the old left end, and which end has moved.
        """
        code, now, current = self._code, self._now, self._current
        self._sample()
        length, moved = code.let(now.t - self._t_left, _NEITHER)
        with code.when(now.differ(now.evaluate(now.switches.modes.values()), now.modes)):
            code.assign(
                (right.point, now.point), (right.values, current.values), (right.slopes, current.slopes)
            )
            code.assign((right.t, now.t), (moved, _RIGHT))
        with code.otherwise(), code.when(is_not(self._may_hide_roots(length, step_size))):
            self._advance_left_end()
            code.assign((moved, _LEFT))
        return length, moved

    def _regula_falsi(self, right: _RightEnd, weight: Expr, secant_steps: Expr) -> Expr:
        """Returns the next trial time: the secant's root, averaged over the margins that have crossed zero.

        The values at the left end are multiplied by `weight`. If the secant fails, this bisects.
        """
        code, left = self._code, self._left
        has_crossed = all_of(right.values <= 0, right.values < left.values)
        fractions = where(has_crossed, left.values / (left.values - right.values), 0)
        secant = code.total(fractions) / code.total(has_crossed)
        fraction = weight * secant / (weight * secant + 1 - secant)
        is_usable = all_of(secant_steps < _MAX_SECANT_STEPS, fraction == fraction)
        return self._t_left + where(is_usable, fraction, 0.5) * (right.t - self._t_left)

    def _may_hide_roots(self, length: Expr, step_size: Expr) -> Expr:
        """Returns whether a margin could cross zero and come back between the left end and the current point.

        The test is on how far the cubic Hermite interpolant of the margin departs from its chord.
        """
        code, now, left, current = self._code, self._now, self._left, self._current
        rise = current.values - left.values
        departure = abs(length * left.slopes - rise) + abs(length * current.slopes - rise)
        # The slopes alone would miss a whole wave between the two ends.
        departure += length * length * (left.curvatures + current.curvatures) / 8
        clearance = 2 * smaller(left.values, current.values)
        allowed = larger(larger(abs(rise), clearance), current.noise)
        too_curved = all_of(code.total(departure > allowed), length > self.min_fraction * step_size)
        # A ball that has just bounced must be seen to leave the ground, however low its flight.
        tangent_crosses = code.total(left.values + length * left.slopes < 0)
        just_turned = all_of(tangent_crosses, self._t_left == self._t_resumed)
        return all_of(any_of(too_curved, just_turned), length > now.instant(now.t))

    def resume(self, at_root: Expr, executed: Expr) -> None:
        """Restarts the search from the current point, after the event queue has settled there.

        It stops the event loop if the solution slides along a switching surface, or if roots accumulate.

        Args:
            at_root: Whether the point is a root, and not only a stop time.
            executed: How many events were executed there.
        """
        code, now = self._code, self._now
        self._sample()
        with code.when(at_root):
            # A margin changes sign with its mode. If it is still falling, the solution heads straight back.
            still_falling = code.total(self.crossing_speeds * (self._current.slopes < 0)) > 0
            (turned_back,) = code.let(all_of(still_falling, is_not(executed)))
            no_progress = now.t - self._t_resumed <= _MIN_PROGRESS * now.instant(now.t)
            stalled = any_of(turned_back, no_progress)
            code.assign((self._stalled_roots, where(stalled, self._stalled_roots + 1, 0)))
            with code.when(self._stalled_roots > _MAX_STALLED_ROOTS + 2 * self._count):
                code.assign((now.failure, where(turned_back, SLIDING, ZENO)))
            with code.when(executed):
                self._zeno.record_event(self.crossing_speeds)
        self._advance_left_end()
        code.assign((self._t_resumed, now.t))


class _ZenoDetector:
    """Detects events that accumulate at a finite time, as the bounces of a ball do.

    It follows each margin on its own, since events on different margins may come close together by chance.
    """

    def __init__(self, now: EventVariables, margins: tuple[Expr, ...]) -> None:
        self._now, self._term_sizes = now, magnitudes(margins)
        code, count = now.code, len(margins)
        self._last_time = code.vector(count)  # of the margin's last event
        self._last_interval = code.vector(count)  # between its last two
        self._streak = code.vector(count)  # how many intervals in a row were shorter than the one before
        self._streak_start = code.vector(count)

    def record_event(self, speeds: Vector) -> None:
        """Notes an event at the current time, at which the margins fell through zero at these speeds."""
        code, now = self._now.code, self._now
        interval = now.t - self._last_time
        # A margin that is exactly 0 at another's root has its own root a rounding later. That counts once.
        is_new_root = abs(interval) > _SAME_ROOT * now.instant(now.t)
        (crossed,) = code.let(all_of(speeds > 0, is_new_root))
        is_shorter = interval < self._last_interval
        updates = [
            (self._streak, where(is_shorter, self._streak + 1, 0)),
            (self._streak_start, where(is_shorter, self._streak_start, now.t)),
            (self._last_interval, interval),
            (self._last_time, now.t),
        ]
        code.assign(*((variable, where(crossed, value, variable)) for variable, value in updates))

        with code.when(code.total(all_of(crossed, self._streak))):
            excursion = speeds * self._last_interval
            near_round_off = all_of(
                self._streak > 1, excursion < _MIN_EXCURSION * now.evaluate(self._term_sizes)
            )
            has_shrunk = all_of(
                self._streak >= _MIN_SHRINKING_INTERVALS,
                self._last_interval < _ZENO_FRACTION * (now.t - self._streak_start),
            )
            with code.when(code.total(all_of(crossed, any_of(near_round_off, has_shrunk)))):
                code.assign((now.failure, ZENO))
