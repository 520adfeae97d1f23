"""Maps of the basins of attraction, over a box with two free states.

A coarse grid of starts is followed first. It is then refined twice, but only where neighbours disagree.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.long_run.box import Box
from bench.analysis.long_run.classification import format_state
from bench.analysis.system import System
from bench.integrate.iteration import Iteration

_CELLS = {"lanes": 128, "compiled": 64, "python": 24}  # along each side, by how fast the solver runs
_STRIDES = (4, 2, 1)  # cells between the starts in each round

Outcome = LimitSet | str | None
"""The true attractor that a start reaches, or a word for what happens instead, or None if unknown."""


class Basins(NamedTuple):
    """A grid of initial conditions, and what becomes of each.

    Attributes:
        x: The values of the first free state, one for each column.
        y: The values of the second free state, one for each row.
        codes: An index into `names` for each row and column, or -1 where the states are not admissible.
        names: A label for each outcome.
    """

    x: np.ndarray
    y: np.ndarray
    codes: np.ndarray
    names: list[str]


def solver_cells(iteration: Iteration) -> int:
    """Returns how many cells along each side a map of this solver's basins can afford."""
    return _CELLS["lanes" if iteration.lanes else iteration.run.backend]


def map_basins(box: Box, cells: int, follow: Callable[[np.ndarray], Sequence[Outcome]]) -> Basins:
    """Maps the box. `follow` is called with rows of active states, and returns the outcome of each."""
    side = 1 + (cells // 2 if box.system.model.period else cells)  # whole periods are costly
    x, y = (box.low[axis] + box.width[axis] * (np.arange(side) + 0.5) / side for axis in box.axes)
    coordinates = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    starts = box.from_coordinates(coordinates).reshape(side, side, -1)
    admissible = np.all((starts >= 0) | (box.low < 0), axis=-1) & box.is_feasible(starts)

    codes, labels = np.full((side, side), -1), dict[str, int]()
    for stride in _STRIDES:
        subgrid, needed = codes[::stride, ::stride], admissible[::stride, ::stride].copy()
        if stride != _STRIDES[0]:
            needed &= _interpolate(subgrid)
        if needed.any():
            outcomes = follow(starts[::stride, ::stride][needed])
            code_of = {
                outcome: labels.setdefault(_label(box.system, outcome), len(labels))
                for outcome in dict.fromkeys(outcomes)
            }
            subgrid[needed] = [code_of[outcome] for outcome in outcomes]
    return Basins(x, y, np.where(admissible, codes, -1), list(labels))


def _interpolate(codes: np.ndarray) -> np.ndarray:
    """Fills a grid from its even rows and columns. Returns a mask of the cells where those disagree."""
    indices = np.arange(len(codes))
    sides = indices // 2 * 2, (indices + 1) // 2 * 2  # the even index at or below each, and at or above
    corners = np.array([codes[np.ix_(rows, columns)] for rows in sides for columns in sides])
    codes[:] = corners[0]
    return np.ptp(corners, axis=0) > 0


def _label(system: System, outcome: Outcome) -> str:
    if not isinstance(outcome, LimitSet):
        return outcome or "not told"
    if outcome.cycle:
        return f"to the cycle of period {outcome.cycle.period:.3g}"
    if outcome.kind == "line":
        return "to the line of equilibria"
    place = format_state(system, outcome.state, digits=3)
    return f"to the orbit through {place}" if outcome.kind == "orbit" else f"to {place}"
