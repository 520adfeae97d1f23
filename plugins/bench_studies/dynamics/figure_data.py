"""Computes what the figures of a dynamics study need, thinned to what can be seen."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

import bench
from bench_studies.dynamics.settings import SCAN_POINTS
from bench_studies.outlines import outline

LongRun: TypeAlias = Any
"""What `Dynamics.long_run` returns. `bench` does not export its class."""

PAST_LIMIT = 1.6  # by default, a bifurcation diagram goes to this many times the solver's limit
RESOLUTION = 600  # points that can be told apart along an axis
PATH_POINTS = 500  # the aim for a trajectory in the phase plane
MAX_PATH_POINTS = 4 * PATH_POINTS  # a longer one is cut short,
MAX_PATH_SPACING = 10 / RESOLUTION  # rather than spaced more widely than this fraction of the view
SAME_LIMIT_SET = 10  # two limit sets are one if their ranges differ by less than one part in this many
SMOOTHING = (
    0.8  # in grid cells, which takes the stairs out of a true basin's edge. A solver's may be fractal.
)


def true_dynamics(case: bench.Case, dynamics: bench.Dynamics) -> dict[str, Any]:
    """Returns what the figures show of the model itself.

    `levels` has the heights of its equilibria and periodic orbits in the bifurcation diagram, by kind. If
    just two states are free, the result also describes the model's phase plane.
    """
    model, ranges = case.model, dynamics.ranges
    name, expression = _diagram_quantity(case, dynamics)
    equilibria = []
    with suppress(bench.Skip):
        equilibria = [point for point in case.truth.equilibria() if point.isolated]
    attractors = dynamics.attractors

    def level(y: np.ndarray) -> np.ndarray:
        return model.evaluate([expression], model.t_start, y)[..., 0]

    levels: dict[str, list[float]] = {"stable": [], "unstable": [], "cycle": [], "orbit": []}
    for point in equilibria:
        levels["stable" if point.stable else "unstable"].append(float(level(point.state)))
    for attractor in attractors:
        if attractor.kind == "cycle":
            points = np.tile(attractor.state, (len(attractor.points), 1))  # for the accumulators' values
            points[:, dynamics.states] = attractor.points
            levels["cycle"] += [level(points).min(), level(points).max()]
        elif attractor.kind == "orbit":
            levels["orbit"].append(float(level(attractor.state)))
        elif attractor.kind == "line":
            levels["stable"].append(float(level(attractor.state)))
    data: dict[str, Any] = {"shown": name, "levels": levels}
    if len(ranges) != 2:
        return data

    axes = list(ranges)
    data["axes"] = [model.states[index] for index in axes]
    data["view"] = [end for interval in ranges.values() for end in interval]
    data["equilibria"] = [{"at": point.state[axes], "stable": point.stable} for point in equilibria]
    data["paths"] = _trajectories(dynamics, None)
    if attractors:
        data["basins"] = _basin_outlines(dynamics, None, SMOOTHING)
    columns = [dynamics.states.index(index) for index in axes]
    data["cycles"] = [
        _thinned(attractor.points[:, columns], ranges) for attractor in attractors if attractor.cycle
    ]
    return data


def phase_plane(
    dynamics: bench.Dynamics, h: float, long_runs: list[LongRun], with_basins: bool
) -> dict[str, Any]:
    """Returns a solver's trajectories, the limit set of the first long run, and perhaps its basins."""
    data: dict[str, Any] = {"paths": _trajectories(dynamics, h), "end": np.zeros((2, 0))}
    if long_runs and long_runs[0].word:
        data["end"] = long_runs[0].points[:, list(dynamics.ranges)].T.copy()
    if with_basins:
        data["basins"] = _basin_outlines(dynamics, h, smoothing=0)
    return data


def bifurcation_diagram(case: bench.Case, dynamics: bench.Dynamics, limit: float) -> dict[str, Any]:
    """Returns the solver's limit sets over a range of step sizes. `limit` is 0 if the solver has none.

    The points are in three clouds, each with a row of step sizes and a row of values: `own` and `unsettled`
    from the model's initial condition, and `others`. `lost` says at which of the `steps` the solver diverges.
    """
    model, time_scale = case.model, case.settings.time_scale
    low, high, count, log = _scan_range(case, dynamics, limit)
    if log:
        steps = np.geomspace(low, high, count)
    elif low:
        steps = np.linspace(low, high, count)
    else:
        steps = np.linspace(0, high, count + 1)[1:]

    _, expression = _diagram_quantity(case, dynamics)
    clouds: dict[str, list[np.ndarray]] = {"own": [], "others": [], "unsettled": []}
    scanned, diverged = [], []
    ranges_drawn: list[np.ndarray] = []  # at the present step size
    for h, is_own, run in dynamics.scan(steps, case.settings.iterations):
        values = model.evaluate([expression], model.t_start, run.points)[:, 0]
        if is_own:  # this comes first at each step size
            scanned.append(h / time_scale)
            diverged.append(run.word == "diverged")
            ranges_drawn = []
        if not len(values) or not (is_own or run.settled):
            continue
        # Another initial condition adds something only if it ends somewhere else.
        value_range = np.array([values.min(), values.max()])
        if any(_is_same_range(value_range, other) for other in ranges_drawn):
            continue
        ranges_drawn.append(value_range)
        values = values[np.unique(values // (np.ptp(values) / RESOLUTION or 1), return_index=True)[1]]
        own_cloud = "own" if run.settled else "unsettled"
        clouds[own_cloud if is_own else "others"].append(np.c_[0 * values + h / time_scale, values])
    data = {name: np.vstack([np.zeros((0, 2)), *parts]).T.copy() for name, parts in clouds.items()}
    return data | {
        "steps": scanned,
        "lost": diverged,
        "log": log,
        "span": [low / time_scale, high / time_scale],
    }


def _diagram_quantity(case: bench.Case, dynamics: bench.Dynamics) -> tuple[str, bench.Expr]:
    """Returns the diagram's quantity: by default the first state that the invariants leave free."""
    name = case.settings.show or case.model.states[next(iter(dynamics.ranges))]
    return name, case.model.parse(name)


def _scan_range(case: bench.Case, dynamics: bench.Dynamics, limit: float) -> tuple[float, float, int, bool]:
    """Returns the smallest and largest step size, their number, and whether the axis is logarithmic."""
    scan, time_scale = case.settings.scan, case.settings.time_scale
    if scan:
        return scan.min * time_scale, scan.max * time_scale, scan.points, scan.log
    if limit:
        return 0, PAST_LIMIT * limit, SCAN_POINTS, False
    return *dynamics.steps_that_matter, SCAN_POINTS, True


def _is_same_range(first: np.ndarray, second: np.ndarray) -> bool:
    tolerance = np.ptp(second) / SAME_LIMIT_SET + np.abs(second).max() / RESOLUTION
    return bool(np.abs(first - second).max() <= tolerance)


def _trajectories(dynamics: bench.Dynamics, h: float | None) -> list[np.ndarray]:
    """Returns trajectories in the phase plane: the solver's at step size h, or the true ones for None."""
    ranges = dynamics.ranges
    return [_thinned(path[:, list(ranges)], ranges) for path in dynamics.paths(h)]


def _thinned(points: np.ndarray, ranges: dict[int, tuple[float, float]]) -> np.ndarray:
    """Returns a trajectory's points at about equal arc lengths, with a row for each axis."""
    widths = np.ptp(list(ranges.values()), axis=1)
    distances = np.minimum(np.abs(np.diff(points, axis=0) / widths).max(axis=1), 1)
    arc_length = np.r_[0, np.cumsum(distances)]
    spacing = max(1 / RESOLUTION, min(arc_length[-1] / PATH_POINTS, MAX_PATH_SPACING))
    _, indices = np.unique(arc_length // spacing, return_index=True)
    return points[indices[:MAX_PATH_POINTS]].T.copy()


def _basin_outlines(dynamics: bench.Dynamics, h: float | None, smoothing: float) -> dict[str, Any]:
    """Returns the outline of each basin by name: the solver's at step size h, or the true ones for None."""
    from scipy.ndimage import gaussian_filter

    basins, outlines = dynamics.basins(h), {}
    for code, name in enumerate(basins.names):
        indicator = gaussian_filter((basins.codes == code).astype(float), smoothing, mode="nearest")
        outlines[name] = outline(basins.x, basins.y, 0.5 - indicator)
    return outlines
