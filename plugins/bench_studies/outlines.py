"""Traces the outline of a region of the plane, for a figure's `Line` with the role `area`."""

from typing import Any

import contourpy
import numpy as np


def outline(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, Any]:
    """Returns the `x` and `y` of the polygons around the region z < 0, with NaN between polygons.

    `z` has a row for each y. The grid is extended by one cell on every side, so that where the region runs
    off the grid, the edge that closes it lies out of view.
    """
    generator = contourpy.contour_generator(
        _extended(x), _extended(y), np.pad(z, 1, "edge"), fill_type="ChunkCombinedOffset"
    )
    polygons: Any = generator.filled(-np.inf, 0)  # its type depends on `fill_type`
    (points,), (offsets,) = polygons
    points = np.zeros((0, 2)) if points is None else np.insert(points, offsets[1:-1].astype(int), np.nan, 0)
    return {"x": points[:, 0].copy(), "y": points[:, 1].copy()}


def _extended(axis: np.ndarray) -> np.ndarray:
    return np.r_[2 * axis[0] - axis[1], axis, 2 * axis[-1] - axis[-2]]
