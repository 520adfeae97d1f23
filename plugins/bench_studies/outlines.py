"""The outline of a part of a plane, as an `area` of a figure takes it."""

from typing import Any

import contourpy
import numpy as np


def outline(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, Any]:
    """Of where z, with a row for each y, is below 0. It is carried one cell beyond the grid's edges."""
    x, y = (np.r_[2 * each[0] - each[1], each, 2 * each[-1] - each[-2]] for each in (x, y))
    generator = contourpy.contour_generator(x, y, np.pad(z, 1, "edge"), fill_type="ChunkCombinedOffset")
    filled: Any = generator.filled(-np.inf, 0)
    (points,), (offsets,) = filled
    points = np.zeros((0, 2)) if points is None else np.insert(points, offsets[1:-1].astype(int), np.nan, 0)
    return {"x": points[:, 0].copy(), "y": points[:, 1].copy()}
