"""The data of a bifurcation diagram, a phase plane and a map of basins."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bench.analysis.limit_sets.attractor import Destination
from bench.analysis.long_run.classification import LongRun, Namer
from bench.analysis.long_run.landscape import Landscape
from bench.analysis.long_run.starts import Box
from bench.analysis.stability.iterates import End, ends
from bench.analysis.tolerances import FOLLOWED, TRACE
from bench.base.errors import GaveUp, Skip
from bench.integrate.high_accuracy.solvers import switching
from bench.integrate.high_accuracy.trajectory import Accuracy, integrate, over
from bench.integrate.iteration import Iteration
from bench.integrate.stepper import Diverged

_SCANNED, _DRAWN = 3, 7  # other starts, in a diagram and in a phase plane
_MEMBERS = 1024  # of a scan at a time, over the number of states
_STRIDE = 64  # steps between two points on a closed curve, at most
_SCAN_WORK = 20  # moments' work, beyond which a scan is thinned
_E_FOLDS, _TURNS, _LEAST_STEPS, _MOST_STEPS = 6, 6, 40, 20_000  # the length of a path
_CELLS = {
    "lanes": 128,
    "compiled": 64,
    "python": 24,
}  # along a grid of starts, by how quickly they are followed
_STRIDES = (4, 2, 1)  # cells between the starts of each round, which looks only where the last saw an edge


class Basins(NamedTuple):
    """A grid of starts, and what becomes of each: `names[codes[row, column]]`. -1 is no start."""

    x: np.ndarray
    y: np.ndarray
    codes: np.ndarray
    names: list[str]


def _starts(land: Landscape, others: int) -> np.ndarray:
    return np.vstack([land.system.whole.initial, land.system.with_starts(land.box.spread(others))])


def scan(
    iteration: Iteration, land: Landscape, steps: np.ndarray, iterations: int
) -> Iterator[tuple[float, bool, LongRun]]:
    with np.errstate(all="ignore"):
        starts = _starts(land, _SCANNED if iteration.lanes else 1)
    if iteration.period:  # whose members cannot have steps of their own
        steps = iteration.period / np.unique(np.maximum(1, np.round(iteration.period / steps)))
        parts = np.array_split(steps, len(steps))
    else:
        if iteration.run.backend == "python":
            steps = steps[:: 1 + len(steps) * iterations // (_SCAN_WORK * iteration.affordable(steps[0]))]
            starts = starts[:1]
        parts = np.array_split(steps, 1 + len(steps) * len(starts) * iteration.size // _MEMBERS)
    for part in filter(len, parts):
        h, y = np.repeat(part, len(starts)), np.tile(starts, (len(part), 1))
        y[0] = iteration.once_events_repeat(h[0])
        most = min(iterations, iteration.affordable(h[0]) // _SCAN_WORK) if iteration.period else iterations
        with np.errstate(all="ignore"):
            found = ends(iteration, land.system, iteration.fresh(y), h, 2 * most)
            found = _all_round(iteration, found, h)
        for member, end in enumerate(found):
            lost = end.kind in ("lost", "diverged")
            run = LongRun(
                "diverged" if lost and not end.failure else None,
                "",
                end.points[:0] if lost else end.points,
                end.kind != "unsettled",
            )
            yield h.item(member), not member % len(starts), run


def _all_round(iteration: Iteration, found: list[End], h: np.ndarray) -> list[End]:
    """The last few short steps cover only a part of a closed curve, so points are taken further apart."""
    members = [member for member, end in enumerate(found) if end.kind == "curve"]
    if members and not iteration.period:
        z, points = np.array([found[member].z for member in members]), []
        for stride in np.random.default_rng(0).integers(1, _STRIDE, len(found[members[0]].points)):
            z = iteration.march(z, h[members], stride, 1).z
            points.append(z[:, : iteration.size])
        for member, own in zip(members, np.stack(points, axis=1)):
            found[member] = dataclasses.replace(found[member], points=own)
    return found


def paths(iteration: Iteration, land: Landscape, h: float | None) -> list[np.ndarray]:
    system, length = land.system, land.system.horizon
    with suppress(Skip):
        true = land.truth.destination
        turn = true.cycle.period if true.cycle else iteration.period or 0
        length = max(_E_FOLDS / true.slowest if true.slowest else 0, _TURNS * turn) or length
    if h is None:
        accuracy = Accuracy(FOLLOWED, TRACE, system.whole_scale)
        models = (over(system.whole, start, length) for start in _starts(land, _DRAWN))
        return [integrate(switching(system.ode), model, accuracy, _MOST_STEPS).y for model in models]
    count, found = min(max(math.ceil(length / h), _LEAST_STEPS), _MOST_STEPS), []
    for z in iteration.fresh(_starts(land, _DRAWN)):
        parts = [z[None, : iteration.size].copy()]
        with suppress(Diverged, GaveUp):
            for _ in range(math.ceil(count * h / iteration.period) if iteration.period else 1):
                parts += (y[1:] for _, y in iteration.chunks(z, h, count))
                z[: iteration.size] = parts[-1][-1]
        found.append(np.vstack(parts))
    return found


def basins(
    namer: Namer,
    box: Box,
    h: float | None,
    follow: Callable[[np.ndarray], Sequence[Destination | str | None]],
) -> Basins:
    """`follow` gives the true attractor that each start reaches, or a word for what happens instead."""
    iteration, system = namer.iteration, namer.system
    quickly = iteration.run.backend if h else "python" if system.model.opaque else "lanes"
    side = 1 + _CELLS["lanes" if h and iteration.lanes else quickly] // (2 if iteration.period else 1)
    x, y = (box.low[k] + (box.high - box.low)[k] * (np.arange(side) + 0.5) / side for k in box.axes)
    points = box.completed(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)).reshape(side, side, -1)
    inside = np.all((points >= 0) | (box.low < 0), axis=-1) & box.leaves_enough(points)

    def title(end: Destination | str | None) -> str:
        if not isinstance(end, Destination):
            return end or "not told"
        if end.cycle:
            return f"to the cycle of period {end.cycle.period:.3g}"
        place = "the line of equilibria" if end.kind == "line" else namer.values(end.state, 3)
        return f"to the orbit through {place}" if end.kind == "orbit" else f"to {place}"

    codes, names = np.full((side, side), -1), dict[str, int]()
    for stride in _STRIDES:
        part, asked = codes[::stride, ::stride], inside[::stride, ::stride].copy()
        if stride != _STRIDES[0]:
            asked &= _fill_between(part)
        found = follow(points[::stride, ::stride][asked]) if asked.any() else []
        numbers = {each: names.setdefault(title(each), len(names)) for each in dict.fromkeys(found)}
        part[asked] = [numbers[each] for each in found]
    return Basins(x, y, np.where(inside, codes, -1), list(names))


def _fill_between(codes: np.ndarray) -> np.ndarray:
    """From every second row and column, where the neighbours agree. Returns the places where they do not."""
    before, after = ((np.arange(len(codes)) + k) // 2 * 2 for k in (0, 1))
    corners = np.array(
        [codes[np.ix_(rows, columns)] for rows in (before, after) for columns in (before, after)]
    )
    codes[:] = corners[0]
    return np.ptp(corners, axis=0) > 0
