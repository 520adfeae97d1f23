"""What a solver makes of each true equilibrium, and the fixed points that it adds."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bench.analysis.limit_sets.attractor import Destination
from bench.analysis.long_run.classification import Namer
from bench.analysis.long_run.starts import Box
from bench.analysis.matrices import solve_each
from bench.analysis.stability.linearisation import Unusable
from bench.analysis.stability.radius import is_stable, require_a_map
from bench.analysis.tolerances import NEAR, SETTLED, SHIFT, SMOOTH
from bench.base.errors import GaveUp, Skip

_STARTS, _FEW = 128, 12  # of a search, and of a brief one with a costly step
_WORK = 3_000_000  # starts times the cube of the states, which thins the search of a large model
_NEWTON_STEPS = 40
_WIDENED = 3  # boxes, over which the search starts and within which it counts

Change = Literal["kept", "moved", "lost", "destabilised", "stabilised"]


@dataclass(frozen=True, eq=False)
class Fate:
    """`change` is None if it cannot be told, and then `detail` says why."""

    state: np.ndarray  # the true equilibrium
    kind: str  # as `bench inspect` gives it
    change: Change | None
    radius: float | None = None  # at the solver's own fixed point
    shift: float | None = None
    detail: str = ""
    usable: bool = True  # false if the step overflows or fails there


@dataclass(frozen=True, eq=False)
class Spurious:
    state: np.ndarray
    radius: float | None


def fate(namer: Namer, true: Destination, h: float) -> Fate:
    assert true.equilibrium
    state, kind, branch = true.equilibrium.state, true.equilibrium.kind, namer.branch(true)
    shift = None
    try:
        chart = branch.at(h)
        shift = branch.shift(chart)
        require_a_map(namer.iteration, namer.system)
        if kind == "no derivative":
            raise Skip("the equations have no derivative there")
        radius = chart.radius(true.neutral)
    except GaveUp as reason:
        return Fate(state, kind, "lost", detail=str(reason))
    except Skip as reason:
        return Fate(
            state,
            kind,
            "moved" if shift else None,
            None,
            shift,
            str(reason),
            not isinstance(reason, Unusable),
        )
    stable, across = is_stable(radius), true.eigenvalues[true.eigenvalues != 0].real
    wanted = None if not len(across) or across.max() == 0 else bool(across.max() < 0)
    if not len(across):
        return Fate(state, kind, "moved" if shift else "kept", None, shift)
    if stable is not wanted and stable is not None:
        return Fate(state, kind, "stabilised" if stable else "destabilised", radius, shift)
    if shift or stable is wanted:
        return Fate(state, kind, "moved" if shift else "kept", radius, shift)
    return Fate(state, kind, None, radius, shift, "the radius cannot be told from 1")


def elementary(fates: list[Fate]) -> bool | None:
    changes = {each.change for each in fates}
    return False if changes - {"kept", None} else True if changes == {"kept"} else None


def spurious(
    namer: Namer, box: Box, h: float, seen: list[np.ndarray], briefly: bool = False
) -> list[Spurious]:
    """Those that Newton's method finds in and around the box, and those `seen` at the end of a long run."""
    system, iteration = namer.system, namer.iteration
    found: list[Spurious] = []
    tried: list[np.ndarray] = []
    starts = _FEW if briefly and not iteration.lanes else _STARTS
    # A multistep method has none. A memory of another kind, or a period, leaves only those that are seen.
    searched: Any = _search(namer, box, h, starts) if iteration.run.one_step and not iteration.period else []
    for y in (*seen, *searched):
        part = y[system.kept]
        if any(np.all(np.abs(part - old) <= SMOOTH * np.maximum(np.abs(old), system.scale)) for old in tried):
            continue
        tried.append(part)
        if not namer.counterpart(y, h):
            radius = namer.radius_at(y, h, 0)
            found.append(Spurious(y, None if np.isnan(radius) else radius))
    return sorted(found, key=lambda each: tuple(each.state[system.kept]))


def _search(namer: Namer, box: Box, h: float, starts: int) -> np.ndarray:
    system, n = namer.system, len(namer.system.kept)
    y, width = box.spread(max(2, min(starts, _WORK // n**3)), 1, _WIDENED), box.high - box.low
    weights, dependent, found = system.invariants, system.dependent, [y[:0]]
    for _ in range(_NEWTON_STEPS):
        shifts = SHIFT / 10 * np.maximum(np.abs(y), NEAR * width)
        points = y[:, None] + np.eye(n + 1, n, -1) * shifts[:, None]
        images = namer.iteration.once(system.with_starts(points.reshape(-1, n)), h)[:, system.kept]
        gaps = images.reshape(points.shape) - points
        matrices = (gaps[:, 1:] - gaps[:, :1]).swapaxes(1, 2) / shifts[:, None]
        residuals = gaps[:, 0].copy()
        residuals[:, dependent], matrices[:, dependent] = 0, weights
        step = -solve_each(matrices, residuals, np.broadcast_to(width, y.shape))
        settled = np.all(np.maximum(np.abs(step), np.abs(gaps[:, 0])) <= SETTLED * width, axis=1)
        found.append((y + step)[settled])
        y = y + step / np.maximum(1, 2 * np.abs(step / width).max(axis=1, keepdims=True))
        y = y[~settled & np.all(np.abs(y - box.low) <= 2 * _WIDENED * width, axis=1)]
        if not len(y):
            break
    y = np.vstack(found)
    y[np.abs(y) < SETTLED * width] = 0
    inside = np.all(
        (y >= box.low - (_WIDENED - 1) / 2 * width * (box.low != 0)) & (y <= box.low + _WIDENED * width),
        axis=1,
    )
    y = y[inside]
    # Where the true slope is zero there is nothing spurious, and on a line of equilibria no two starts agree.
    return system.with_starts(y[np.any(h * np.abs(system.slopes(y)) > SMOOTH * width, axis=1)])
