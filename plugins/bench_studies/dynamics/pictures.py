"""What the figures of a dynamics study need, small enough to store."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

import bench
from bench_studies.outlines import outline

BEYOND = 1.6  # times the largest consistent step, to which a diagram goes unless it is told
DOTS = 600  # that can be told apart along an axis
PATH_POINTS = 500
SMOOTHING = 0.8  # cells, which takes the stairs out of a true basin's edge. A solver's may be fractal.


def shown(case: bench.Case, dynamics: bench.Dynamics) -> tuple[str, bench.Expr]:
    """The expression on a diagram's axis: by default the first state that the invariants leave free."""
    name = case.settings.show or case.model.states[next(iter(dynamics.ranges))]
    return name, case.model.parse(name)


def true_side(case: bench.Case, dynamics: bench.Dynamics) -> dict[str, Any]:
    model, (name, expression), ranges = case.model, shown(case, dynamics), dynamics.ranges
    equilibria = []
    with suppress(bench.Skip):
        equilibria = case.truth.equilibria()
    attractors = dynamics.attractors

    def level(y: np.ndarray) -> np.ndarray:
        return model.evaluate([expression], model.t_start, y)[..., 0]

    levels: dict[str, list[float]] = {"stable": [], "unstable": [], "cycle": [], "orbit": []}
    for point in equilibria:
        levels["stable" if point.stable else "unstable"] += [float(level(point.state))] * point.isolated
    for each in attractors:
        points = np.tile(each.state, (len(each.points), 1))
        points[:, dynamics.states] = each.points
        if each.kind == "cycle":
            levels["cycle"] += [level(points).min(), level(points).max()]
        elif each.kind in ("orbit", "line"):
            levels["orbit" if each.kind == "orbit" else "stable"].append(float(level(each.state)))
    found: dict[str, Any] = {"shown": name, "levels": levels}
    if len(ranges) == 2:
        axes = list(ranges)
        found |= {
            "axes": [model.states[k] for k in axes],
            "view": [end for pair in ranges.values() for end in pair],
        }
        found["equilibria"] = [
            {"at": each.state[axes], "stable": each.stable} for each in equilibria if each.isolated
        ]
        found["paths"] = [thinned(path[:, axes], ranges) for path in dynamics.paths(None)]
        if attractors:
            found["basins"] = areas(dynamics.basins(None), SMOOTHING)
        places = [dynamics.states.index(k) for k in axes]
        found["cycles"] = [thinned(each.points[:, places], ranges) for each in attractors if each.cycle]
    return found


def thinned(points: np.ndarray, ranges: Any) -> np.ndarray:
    """A row for each axis. Points that are too close to be told apart along the path are left out."""
    widths = np.ptp(list(ranges.values()), axis=1)
    lengths = np.r_[0, np.cumsum(np.minimum(np.abs(np.diff(points, axis=0) / widths).max(axis=1), 1))]
    grain = max(1 / DOTS, min(lengths[-1] / PATH_POINTS, 10 / DOTS))
    return points[np.unique(lengths // grain, return_index=True)[1][: 4 * PATH_POINTS]].T.copy()


def areas(basins: Any, smoothing: float = 0) -> dict[str, Any]:
    from scipy.ndimage import gaussian_filter

    shares = (
        gaussian_filter(1.0 * (basins.codes == k), smoothing, mode="nearest")
        for k in range(len(basins.names))
    )
    return {name: outline(basins.x, basins.y, 0.5 - share) for name, share in zip(basins.names, shares)}


def plane(dynamics: bench.Dynamics, h: float, runs: list[Any], with_basins: bool) -> dict[str, Any]:
    ranges, axes = dynamics.ranges, list(dynamics.ranges)
    found: dict[str, Any] = {"paths": [thinned(path[:, axes], ranges) for path in dynamics.paths(h)]}
    found["end"] = runs[0].points[:, axes].T.copy() if runs and runs[0].word else np.zeros((2, 0))
    return found | ({"basins": areas(dynamics.basins(h))} if with_basins else {})


def diagram(case: bench.Case, dynamics: bench.Dynamics, limit: float) -> dict[str, Any]:
    return case.shared("diagram", lambda: _diagram(case, dynamics, limit), per_solver=True)


def _diagram(case: bench.Case, dynamics: bench.Dynamics, limit: float) -> dict[str, Any]:
    model, scan, scale = case.model, case.settings.scan, case.settings.time_scale
    if scan:
        low, high, count, log = scan.min * scale, scan.max * scale, scan.points, scan.log
    else:
        (low, high), count, log = (0, BEYOND * limit) if limit else dynamics.steps_that_matter, 400, not limit
    steps = (
        np.geomspace(low, high, count) if log else np.linspace(low, high, count + (not low))[int(not low) :]
    )
    expression = shown(case, dynamics)[1]
    clouds: dict[str, list[np.ndarray]] = {"own": [], "others": [], "unsettled": []}
    tried, lost, seen = [], [], list[np.ndarray]()
    for h, own, run in dynamics.scan(steps, case.settings.iterations):
        values = model.evaluate([expression], model.t_start, run.points)[:, 0]
        if own:
            tried.append(h / scale)
            lost.append(run.word == "diverged")
            seen = []
        if not len(values) or not (own or run.settled):
            continue
        # Another start adds something only where it ends somewhere else.
        ends = np.array([values.min(), values.max()])
        if any(np.abs(ends - old).max() <= np.ptp(old) / 10 + np.abs(old).max() / DOTS for old in seen):
            continue
        seen.append(ends)
        values = values[np.unique(values // (np.ptp(values) / DOTS or 1), return_index=True)[1]]
        clouds["others" if not own else "own" if run.settled else "unsettled"].append(
            np.c_[0 * values + h / scale, values]
        )
    found = {name: np.vstack([np.zeros((0, 2)), *parts]).T.copy() for name, parts in clouds.items()}
    return found | {"steps": tried, "lost": lost, "log": log, "span": [low / scale, high / scale]}
