"""The attractor of each member: its true solution is followed until it has arrived."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bench.algebra.calculus import derivatives
from bench.algebra.rounding import ROUND_OFF
from bench.analysis.ensemble.members import Rows
from bench.analysis.ensemble.reference import MOST_STEPS, TrueMembers
from bench.analysis.equilibria.equilibrium import STRETCHES, nearly_linear
from bench.analysis.matrices import largest_modulus, solve_each
from bench.analysis.stability.linearisation import off_the_boundary
from bench.analysis.system import System
from bench.analysis.tolerances import FOLLOWED, NEAR, SETTLED, SHIFT, SMOOTH
from bench.analysis.truth import Truth
from bench.base.arrays import finite_or_zero
from bench.base.errors import Skip

_NEWTON_STEPS = 6  # from so near, a simple root needs three
_Arrival = tuple[np.ndarray, np.ndarray]  # a state for each member, and whether it is stable and found


def attractors(true: TrueMembers, truth: Truth) -> np.ndarray:
    """NaN for a member that has none. Raises `Skip` if no member has one."""
    members, typical = true.members, Truth(true.members.typical)
    if not members.model.period:
        typical.require_autonomous()
    found = np.full(members.initial.shape, np.nan)
    if typical.system.kept and (pace := true.pace(truth)):
        with np.errstate(all="ignore"):
            _LongRun(true, typical.system, pace).settle(found)
    try:
        truth.attractor  # noqa: B018
    except Skip:  # then the rest are likely to cycle too, which takes long to see for each
        if np.isnan(found).all():
            raise
        return found
    for row, member in members.models(members.all[np.isnan(found).any(axis=1)]):
        with suppress(Skip):
            found[row] = Truth(member).attractor
    return found


class _LongRun:
    def __init__(self, true: TrueMembers, system: System, pace: float) -> None:
        self.true, self.members, self.system, self.pace = true, true.members, system, pace
        self.kept, self.neutral = system.kept, len(system.invariants)

    def settle(self, found: np.ndarray) -> None:
        model, rows, y = self.members.model, self.members.all, self.members.initial
        reach, pace = np.abs(y), self.pace
        length = model.period * np.ceil(model.duration / model.period) if model.period else model.duration
        for _ in range(STRETCHES):
            paths = self.true.follow(
                rows, y, np.array([model.t_start + length]), pace, 10 * FOLLOWED, MOST_STEPS
            )
            known = ~paths.missing
            rows, y, reach = rows[known], paths.states[0, known], np.maximum(reach, paths.size)[known]
            if not len(rows):
                return
            y[:, self.system.counters] = self.members.initial[rows][:, self.system.counters]
            scale = self.true.scales(reach)
            state, stable = (self._orbits if model.period else self._equilibria)(rows, y, scale)
            arrived = stable & np.all(np.abs(state - y) <= NEAR * scale, axis=1)
            found[rows[arrived]] = np.where(np.abs(state) < ROUND_OFF * scale, 0.0, state)[arrived]
            rows, y, reach = rows[~arrived], y[~arrived], reach[~arrived]
            # What is left moves slowly, so may need no more steps for twice the time.
            length, pace = 2 * length, pace if model.period else pace / 2

    def _equilibria(self, rows: Rows, y: np.ndarray, scale: np.ndarray) -> _Arrival:
        """By implicit steps so long that they are Newton's method, which keep each member's invariants."""
        system, kept, state = self.system, self.kept, y.copy()
        rates, scale = [self.members.model.rates[i] for i in kept], scale[:, kept]
        entries = [entry for rate in rates for entry in derivatives(rate, system.model.y)]
        slope = self.members.evaluate(rates, rows, y)
        for _ in range(_NEWTON_STEPS):
            matrices = self.members.evaluate(entries, rows, state).reshape(len(rows), len(kept), -1)
            matrices = finite_or_zero(matrices)
            fastest = np.sqrt(np.abs(matrices * matrices.swapaxes(1, 2))).max(axis=(1, 2))
            shifted = np.eye(len(kept)) * (SMOOTH / 10 * fastest)[:, None, None] - matrices
            change = solve_each(shifted, self.members.evaluate(rates, rows, state), scale)
            state[:, kept] += change
        every = np.linalg.eigvals(finite_or_zero(matrices * scale[:, None] / scale[..., None]))
        values = np.take_along_axis(every, np.argsort(np.abs(every))[:, self.neutral :], -1)
        stable = np.all(values.real < -SMOOTH * fastest[:, None], axis=1)  # a slower one is judged on its own
        settled = np.all(np.abs(change) <= SETTLED * scale, axis=1)
        return state, stable & settled & nearly_linear(slope, matrices, y[:, kept], state[:, kept])

    def _orbits(self, rows: Rows, y: np.ndarray, scale: np.ndarray) -> _Arrival:
        model, kept, state = self.members.model, self.kept, y.copy()
        end, values = np.array([model.t_start + (model.period or 0)]), self.members.values(rows)

        def period(start: np.ndarray) -> np.ndarray:
            return self.true.march(values, start, end, self.pace, 2)[0][0]

        matrices = finite_or_zero(jacobians(period, state, scale, kept))
        shifted = (1 + SMOOTH) * np.eye(len(kept)) - matrices
        for _ in range(_NEWTON_STEPS):
            change = solve_each(
                shifted, ((period(state) - state) / scale)[:, kept], np.ones((len(y), len(kept)))
            )
            state[:, kept] += change * scale[:, kept]
        stable = largest_modulus(matrices, self.neutral) < 1 - NEAR
        return state, stable & np.all(np.abs(change) <= 10 * SETTLED, axis=1)


def jacobians(
    function: Callable[[np.ndarray], np.ndarray], y: np.ndarray, scale: np.ndarray, kept: list[int]
) -> np.ndarray:
    """Of the scaled states `kept`, for every member at once."""
    base = function(off_the_boundary(y, scale))
    columns = [
        slope_along(function, y, scale, base, moves(y, scale) * (np.arange(y.shape[1]) == j)) for j in kept
    ]
    return np.stack(columns, axis=-1)[:, kept] / moves(y, scale)[:, None, kept]


def moves(y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """In scales: a small state is moved by little more than its own size, and an empty one by its scale."""
    return np.where(y != 0, np.abs(y) / scale + np.sqrt(SHIFT), 1.0)


def slope_along(
    function: Callable[[np.ndarray], np.ndarray],
    y: np.ndarray,
    scale: np.ndarray,
    base: np.ndarray,
    move: np.ndarray,
) -> np.ndarray:
    """In scaled states, by a one-sided difference of second order."""
    near, far = (function(off_the_boundary(y, scale) + k * SHIFT * move * scale) - base for k in (1, 2))
    return (2 * near - far / 2) / (SHIFT * scale)
