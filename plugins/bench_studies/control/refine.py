"""The optimum that costs are measured against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import bench
from bench_studies.control.check import Refuted, checked
from bench_studies.control.law import Law
from bench_studies.control.perturb import Trials
from bench_studies.control.sweep import Optimum, Sweep, Unsettled

GRIDS = [2**power for power in range(8, 15)]  # steps
SETTLED = 1e-9  # of the cost: the change between grids at which refining stops
FLOOR = 1e-11  # of the cost: two grids may agree by chance, but a sweep is no more exact than this
SCOUTING = 60  # iterations from each distant start: enough to reach another valley, if not its bottom
MOST_UNSETTLED = 3  # grids on which the sweep does not converge, after which finer ones are not tried


@dataclass(frozen=True, eq=False)
class Refined:
    t: np.ndarray
    u: np.ndarray
    cost: float
    uncertainty: float
    lowest: float  # of any state


def refine(law: Law, solver: bench.Solver, most: int) -> Refined | str | None:
    """The checked optimum on ever finer grids; why it was refuted; or None if it does not converge."""
    try:
        return _refine(law, solver, most)
    except Refuted as reason:
        return f"on a refined grid, {reason}"


def _refine(law: Law, solver: bench.Solver, most: int) -> Refined | None:
    last: tuple[Sweep, Optimum] | None = None
    change, uncertainty, unsettled = 0.0, None, 0
    for steps in GRIDS:
        sweep = Sweep.even(law, solver, steps)
        try:
            found = sweep.optimum(most, sweep.regridded(last[1].t, last[1].u) if last else None)
        except bench.GaveUp as reason:
            unsettled += isinstance(reason, Unsettled)
            if unsettled == MOST_UNSETTLED:
                break
            continue
        if last is None:
            last = sweep, checked(sweep, found, solver, most, _scouted(sweep, found, most))
            continue
        before, change = change, abs(found.cost - last[1].cost)
        # A switch moves from one grid point to another, so its error falls unevenly.
        uncertainty = max(change if found.smooth else max(2 * change, before), FLOOR * abs(found.cost))
        last = sweep, found
        if uncertainty <= SETTLED * abs(found.cost):
            break
    if last is None or uncertainty is None:
        return None
    found = checked(*last, solver, most, restarts=0)
    return Refined(found.t, found.u, found.cost, max(uncertainty, found.gain), float(found.y.min()))


def _scouted(sweep: Sweep, found: Optimum, most: int) -> list[np.ndarray]:
    """Where sweeps from far away end up."""
    ends = []
    for start in Trials(sweep, found).distant_starts():
        try:
            ends.append(sweep.optimum(min(most, SCOUTING), start).u)
        except Unsettled as reason:
            ends.append(reason.u)
        except bench.GaveUp:
            continue
    return ends
