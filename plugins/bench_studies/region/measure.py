"""Measures one solver's region of absolute stability, and where the model's eigenvalues lie in it."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

import bench
from bench_studies.outlines import outline

TEST_EQUATION = {
    "name": "the test equation",
    "parameters": {"lambda": -1},
    "initial": {"y": 1},
    "equations": {"y": "lambda*y"},
}
PROPERTIES = ("real_interval", "imaginary_interval", "a_stable", "l_stable")  # attributes of `bench.Region`
ORDERS = ("classical_order", "stage_order", "ssp_coefficient")  # keys of its `orders`
COLUMNS = [*PROPERTIES, *ORDERS, "linear", "max_region_step", "in_region"]

INSIDE, OUTSIDE, NOT_DECAYING = 0, 1, 2  # the stored `kind` of an eigenvalue
ROUND_OFF = 1e-9  # an amplification factor this close to 1 does not amplify
GRID_POINTS = 141  # along the real axis, for a region's outline
MIN_RADIUS = 3.0  # in |h·λ|, of the search for a region's boundary
MAX_RADIUS_GROWTH = 4  # beyond this many times its first radius, the search takes the boundary as unbounded
MAX_EIGENVALUE_IN_VIEW = 1e3  # in |h·λ|: a view that held larger ones would not show the region
ALWAYS_IN_VIEW = (-1.5, 0.5)
VIEW_MARGIN = 1.25
NONLINEAR_NOTE = (
    "As for any positive scheme, a step on y' = λ·y is not a multiplication by one function R(h·λ). So the "
    "method has no region in the plane, and neither A- nor L-stability applies. Its real interval holds both "
    "for a decay to zero and for a small departure from a positive steady state."
)


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the solver's stability intervals, A- and L-stability and orders, and its region's outline."""
    assert case.solver
    region = bench.Region(case.solver, case.options)
    outcome = bench.Outcome({"linear": region.linear, **region.orders}, curves={"unbounded": []})
    if not region.linear:
        _measure_nonlinear(outcome, region)
        return outcome
    for name in PROPERTIES:
        _add_property(outcome, region, name)
    has_model = case.model.name != TEST_EQUATION["name"]
    z = _place_eigenvalues(outcome, case, region) if has_model else np.zeros(0)
    real_interval = outcome.columns.get("real_interval") or 0
    imaginary_interval = outcome.columns.get("imaginary_interval") or 0
    outcome.curves["region"] = _picture(region, z, real_interval, imaginary_interval)
    return outcome


def _measure_nonlinear(outcome: bench.Outcome, region: bench.Region) -> None:
    """Records the amplification factors along the negative real axis, which is all that such a method has."""
    z = np.geomspace(0.01, 1000, 120)
    try:
        outcome.curves["factors"] = {"z": z, "y": region.factors(-z)}
    except bench.Skip as reason:
        outcome.notes.append(f"No region, interval, A- or L-stability: {reason}.")
        return
    outcome.notes.append(NONLINEAR_NOTE)
    _add_property(outcome, region, "real_interval")


def _add_property(outcome: bench.Outcome, region: bench.Region, name: str) -> None:
    """Records one of the `PROPERTIES`. An infinite interval is left empty, and listed as unbounded."""
    try:
        value = getattr(region, name)
    except bench.Skip as reason:
        outcome.notes.append(f"No {name}: {reason}.")
        return
    if value == math.inf:
        outcome.curves["unbounded"].append(name)
        value = None
    outcome.columns[name] = value


def _place_eigenvalues(outcome: bench.Outcome, case: bench.Case, region: bench.Region) -> np.ndarray:
    """Records whether h times each of the model's eigenvalues is in the region, and returns those products.

    For a case without a step size, h is the largest at which all the decaying eigenvalues are in the region.
    """
    eigenvalues, where = case.shared("eigenvalues", case.truth.eigenvalues)
    time_scale, h = case.settings.time_scale, case.h
    decaying = np.unique(eigenvalues[(eigenvalues.real < 0) & (eigenvalues.imag >= 0)])  # one of each pair
    with suppress(bench.Skip):
        limit = min(map(region.longest_step, decaying), default=math.inf)
        if 0 < limit < math.inf:
            outcome.columns["max_region_step"] = limit / time_scale
            h = h or limit
    outcome.notes.append(
        f"The eigenvalues are the Jacobian's, {where}. Only those that decay need be in a region."
    )
    if not h:
        return np.zeros(0)
    kinds = np.where(_is_stable(region, h * eigenvalues), INSIDE, OUTSIDE)
    kinds[eigenvalues.real >= 0] = NOT_DECAYING
    if case.h:
        outcome.columns["in_region"] = OUTSIDE not in kinds
    outcome.curves["eigenvalues"] = {
        "h": h / time_scale,
        "x": h * eigenvalues.real,
        "y": h * eigenvalues.imag,
        "kind": kinds.tolist(),
    }
    return h * eigenvalues


def _picture(
    region: bench.Region, z: np.ndarray, real_interval: float, imaginary_interval: float
) -> dict[str, Any]:
    """Returns the region's outline in a square view that holds the points z and, if it can, the boundary."""
    enclosed, is_bounded = _enclosed_by_boundary(region, max(MIN_RADIUS, real_interval, imaginary_interval))
    near = z[np.abs(z) < MAX_EIGENVALUE_IN_VIEW]
    points = np.r_[enclosed, near, -real_interval, 1j * imaginary_interval, ALWAYS_IN_VIEW]
    left, right = points.real.min(), points.real.max()
    centre = (left + right) / 2
    half_side = VIEW_MARGIN * max((right - left) / 2, np.abs(points.imag).max())

    # The region is symmetric about the real axis. The logarithm is clipped, so that a pole bends no contour.
    x = centre + half_side * np.linspace(-1, 1, GRID_POINTS)
    y = half_side * np.linspace(0, 1, GRID_POINTS // 2 + 1)
    growth = np.log(np.nan_to_num(region.modulus(x + 1j * y[:, None]), nan=np.inf)).clip(-1, 1)
    shape = outline(x, np.r_[-y[:0:-1], y], np.vstack([growth[:0:-1], growth]) - ROUND_OFF)
    view = [centre - half_side, centre + half_side, -half_side, half_side]
    return shape | {"view": view, "bounded": is_bounded}


def _enclosed_by_boundary(region: bench.Region, first_radius: float) -> tuple[np.ndarray, bool]:
    """Returns points that span what the region's boundary encloses, and whether the region is bounded.

    A coarse grid over the upper half-plane grows until its rim is all stable or all unstable. If that never
    happens, as for the trapezoidal rule, the points only give the view a default size.
    """
    radius = first_radius
    while True:
        x, y = np.meshgrid(np.linspace(-2 * radius, 2 * radius, 40), np.linspace(0, 2 * radius, 21)[1:])
        grid = x + 1j * y
        stable = _is_stable(region, grid)
        rim = np.r_[stable[-1], stable[:, 0], stable[:, -1]]
        if rim.all() or not rim.any():
            return grid[stable != rim[0]], not rim.any()
        if radius > MAX_RADIUS_GROWTH * first_radius:
            return MIN_RADIUS * np.array([-1, 1, 1j]), False
        radius *= 2


def _is_stable(region: bench.Region, z: np.ndarray) -> np.ndarray:
    return region.modulus(z) <= 1 + ROUND_OFF
