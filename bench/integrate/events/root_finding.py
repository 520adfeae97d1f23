"""Finds the first time in a step at which a switch on the states changes, on the step's dense output."""

import operator
from collections.abc import Callable, Sequence

import numpy as np

from bench.algebra.calculus import gradients
from bench.algebra.expr import TIME, ZERO, Expr, number, substitute, symbol, total, where
from bench.algebra.rounding import magnitudes
from bench.codegen.code import Vector, larger, smaller
from bench.integrate.events.variables import CROWDED, SLIDING, EventVariables
from bench.linalg.error_weights import RTOL

_SECANTS = 24  # probes of one crossing, after which bisection is surer
_CHATTER = 32  # crossings in a row that get nowhere, beyond two for each switch
_NOWHERE = 1000  # instants
_AGAIN = 8  # instants
# Events pile up once a run of ever shorter intervals, so many at least, ends in so small a part of their sum.
_STREAK, _SHRUNK = 3, 1e-6
_FAINT = 1e-10  # or once a margin moves by this share of its terms between them, and would soon be round-off


def _readings(
    margins: tuple[Expr, ...], y: Sequence[Expr], rates: Sequence[Expr], atol: Vector
) -> list[Expr]:
    """Each margin, its slope in time, the size of its curvature, and how far the solver's error may move it.

    The curvature is along a straight path. The solver's own steps resolve that of the states, which in a
    stiff model would be mostly noise.
    """

    def along(
        roots: Sequence[Expr], moves: Sequence[Expr], part: Callable[[Expr], Expr] = operator.pos
    ) -> list[Expr]:
        return [
            total(part(d) * moves[i] for i, d in row.items()) for row in gradients(tuple(roots), (*y, TIME))
        ]

    slopes = along(margins, [*rates, number(1)])
    errors = [*(least + RTOL * abs(state) for least, state in zip(atol, y)), ZERO]
    return [*margins, *slopes, *map(abs, along(slopes, [*rates, number(1)])), *along(margins, errors, abs)]


class RootFinder:
    """`slope` gives f(t, y) as a vector, for a model that has no equations."""

    def __init__(self, now: EventVariables, y: Sequence[Expr], slope: Callable[[], Vector] | None) -> None:
        code = self.code = now.code
        self.now, self._slope = now, slope
        margins = tuple(margin for margin, _ in now.held.margins)
        rates = [symbol(f"#slope{i}") for i in range(len(y))]
        self._rates = now.named(rates) if slope else None
        readings = _readings(margins, y, rates, code.elements(code.constant("atol")))
        self._readings = readings if slope else substitute(readings, dict(zip(rates, now.held.rates)))
        self._sizes = magnitudes(margins)
        self.count = count = len(margins)
        self._read, self._clear = code.vector(4 * count), code.vector(4 * count)
        self.margins, self.slopes, self.curves, self.noise = (
            code.part(self._read, k * count, count) for k in range(4)
        )
        self.clear_margins, self.clear_slopes, self.clear_curves = (
            code.part(self._clear, k * count, count) for k in range(3)
        )
        self.leaving = code.vector(count, shared=True)  # how fast each went through zero, when one last did
        self.finest = code.scalar(shared=True)  # the share of a step below which it is taken to hide nothing
        self.clear_to, self.since, self.chatter = (code.scalar() for _ in range(3))
        # For each margin on its own, since events on different switches may come together by chance.
        self.fired_at, self.interval, self.streak, self.streak_from = (code.vector(count) for _ in range(4))

    def _gauge(self) -> None:
        if self._slope:
            self.code.assign((self._rates, self._slope()))
        self.now.at_present(self._readings, into=self._read)

    def _mark_clear(self) -> None:
        self.code.assign((self.clear_to, self.now.t), (self._clear, self._read))

    def search(self, start: Expr, end: Expr, move_to: Callable[[Expr], None]) -> Expr:
        """Moves the situation to just past the first crossing and returns 1, or else to the end."""
        code, now = self.code, self.now
        trial, beyond, side, weight, probes = code.let(end, np.inf, 0, 1, 0)
        # As they are `beyond`.
        point, margins, slopes = map(code.like, (now.point, self.margins, self.slopes))
        with code.loop():
            move_to(trial)
            code.leave(now.trouble)
            self._gauge()
            length, moved = code.let(now.t - self.clear_to, 0)
            with code.when(now.differ(now.at_present(now.held.modes.values()), now.modes)):
                code.assign((point, now.point), (margins, self.margins), (slopes, self.slopes))
                code.assign((beyond, now.t), (moved, 1))
            with code.otherwise(), code.when(1 - self._may_hide_one(length, end - start)):
                self._mark_clear()
                code.assign((moved, -1))
            grain = now.instant(now.t) / 4
            code.leave((self.clear_to >= end) + (beyond - self.clear_to <= 2 * grain))
            # The Illinois method: an end that stays put twice counts for half as much.
            code.assign(
                (weight, where(moved * side > 0, weight * where(moved > 0, 0.5, 2), 1)), (side, moved)
            )
            with code.when(moved * (beyond < np.inf)):
                crossed = (margins <= 0) * (margins < self.clear_margins)
                shares = where(crossed, self.clear_margins / (self.clear_margins - margins), 0)
                secant = code.total(shares) / code.total(crossed)
                share = weight * secant / (weight * secant + 1 - secant)
                share = where((probes < _SECANTS) * (share == share), share, 0.5)
                guess = self.clear_to + share * (beyond - self.clear_to)
                code.assign(
                    (trial, smaller(larger(guess, self.clear_to + grain), beyond - grain)),
                    (probes, probes + 1),
                )
            with code.otherwise():
                code.assign(
                    (trial, smaller(self.clear_to + where(moved, 2 * length + 2 * grain, length / 2), end))
                )
        (found,) = code.let((beyond < np.inf) * (now.trouble == 0))
        with code.when(found):
            code.assign((now.point, point), (self.leaving, where((margins <= 0) * (slopes < 0), -slopes, 0)))
        return found

    def _may_hide_one(self, length: Expr, step: Expr) -> Expr:
        """Whether a margin could have crossed zero and come back, judged by the cubic through both ends."""
        before, rise = self.clear_margins, self.margins - self.clear_margins
        bend = abs(length * self.clear_slopes - rise) + abs(length * self.slopes - rise)
        bend += length * length * (self.clear_curves + self.curves) / 8  # the ends may be a whole wave apart
        allowed = larger(larger(abs(rise), 2 * smaller(before, self.margins)), self.noise)
        curved = self.code.total(bend > allowed) * (length > self.finest * step)
        # A ball that has just bounced must be seen to leave the ground, however low its flight.
        turning = self.code.total(before + length * self.clear_slopes < 0) * (self.clear_to == self.since)
        return (curved + turning > 0) * (length > self.now.instant(self.now.t))

    def resume(self, crossed: Expr, fired: Expr) -> None:
        """After the switches have settled. Sets the trouble if crossings no longer let time move on."""
        code, now = self.code, self.now
        self._gauge()
        with code.when(crossed):
            (turned,) = code.let((code.total(self.leaving * (self.slopes < 0)) > 0) * (fired == 0))
            stalled = turned + (now.t - self.since <= _NOWHERE * now.instant(now.t))
            code.assign((self.chatter, where(stalled, self.chatter + 1, 0)))
            with code.when(self.chatter > _CHATTER + 2 * self.count):
                code.assign((now.trouble, where(turned, SLIDING, CROWDED)))
            with code.when(fired):
                self._follow_intervals()
        self._mark_clear()
        code.assign((self.since, now.t))

    def _follow_intervals(self) -> None:
        code, now = self.code, self.now
        interval = now.t - self.fired_at
        # A margin that is exactly 0 at another's crossing is met again a rounding later. That counts once.
        (crossed,) = code.let((self.leaving > 0) * (abs(interval) > _AGAIN * now.instant(now.t)))
        shorter = interval < self.interval
        code.assign(
            (self.streak, where(crossed, where(shorter, self.streak + 1, 0), self.streak)),
            (self.streak_from, where(crossed, where(shorter, self.streak_from, now.t), self.streak_from)),
            (self.interval, where(crossed, interval, self.interval)),
            (self.fired_at, where(crossed, now.t, self.fired_at)),
        )
        with code.when(code.total(crossed * self.streak)):
            faint = (self.streak > 1) * (self.leaving * self.interval < _FAINT * now.at_present(self._sizes))
            shrunk = (self.streak >= _STREAK) * (self.interval < _SHRUNK * (now.t - self.streak_from))
            code.assign((now.trouble, where(code.total(crossed * (faint + shrunk)), CROWDED, now.trouble)))
