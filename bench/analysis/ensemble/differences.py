"""Derivatives of a map for every member of an ensemble at once, by one-sided differences of second order.

Each array has a row for each member. Directions and derivatives are in scaled states.
"""

from collections.abc import Callable

import numpy as np

from bench.analysis.stability.linearisation import off_the_boundary
from bench.analysis.tolerances import FD_STEP

BatchMap = Callable[[np.ndarray], np.ndarray]
"""Maps a full state of each member to another."""


def scaled_sizes(y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Returns the sizes that set the difference steps: a little above each state's own, or 1 for a zero."""
    return np.where(y != 0, np.abs(y) / scale + np.sqrt(FD_STEP), 1.0)


def map_jacobians(function: BatchMap, y: np.ndarray, scale: np.ndarray, active: list[int]) -> np.ndarray:
    """Returns each member's Jacobian of the `active` states."""
    base, sizes = function(off_the_boundary(y, scale)), scaled_sizes(y, scale)
    axes = np.eye(y.shape[1])[active]
    columns = [directional_derivative(function, y, scale, base, sizes * axis) for axis in axes]
    return np.stack(columns, axis=-1)[:, active] / sizes[:, None, active]


def directional_derivative(
    function: BatchMap, y: np.ndarray, scale: np.ndarray, base: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """Returns the derivative along a direction. `base` is the function's value at y, off the boundary."""
    y = off_the_boundary(y, scale)
    near, far = (function(y + k * FD_STEP * direction * scale) - base for k in (1, 2))
    return (2 * near - far / 2) / (FD_STEP * scale)
