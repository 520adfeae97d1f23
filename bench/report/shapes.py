"""Draws the lines of a figure that show a plane rather than a function: areas, clouds, paths and marks."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from bench.study.exhibits import Line

ROLES = ("path", "cloud", "mark", "cross", "area")

_MAX_DISTANCE = 1000  # in widths of the view; a renderer cannot draw a line to a point much further away
_MAX_VECTOR_DOTS = 1500  # a cloud with more has smaller dots, and is drawn as an image


def draw(axes: Axes, line: Line, x: np.ndarray, y: np.ndarray, colour: str) -> Artist:
    """Draws a line whose role is one of `ROLES`, and returns its symbol for a legend."""
    if line.role == "area":
        return _draw_area(axes, line, x, y, colour)
    if line.colour is None and line.solver is None:
        colour = "black"
    for values, (low, high) in ((x, axes.get_xlim()), (y, axes.get_ylim())):
        values[np.abs(values - low) > _MAX_DISTANCE * (high - low)] = np.nan
    style: dict[str, Any] = {"color": colour, "linestyle": "", "alpha": 0.35 if line.faint else 1}
    if line.role == "path":
        style |= {"linestyle": (0, (4, 2)) if line.dashed else "-", "linewidth": 0.6 if line.faint else 0.9}
        return axes.plot(x, y, zorder=2 if line.faint else 2.5, **style)[0]
    if line.role == "cloud":
        style |= {"marker": "o", "markeredgewidth": 0, "zorder": 2.75 if line.faint else 3}
        is_dense = len(x) > _MAX_VECTOR_DOTS
        axes.plot(x, y, markersize=1.1 if is_dense else 2.0, rasterized=is_dense, **style)
        return Line2D([], [], markersize=3.5, **style)
    # A mark on the edge of the view is drawn whole, so those outside it are left out instead of clipped.
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    inside = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
    style |= {"marker": "o" if line.role == "mark" else "x", "markersize": 5, "markeredgewidth": 1.1}
    fill = "white" if line.hollow else colour
    return axes.plot(x[inside], y[inside], markerfacecolor=fill, clip_on=False, zorder=6, **style)[0]


def _draw_area(axes: Axes, line: Line, x: np.ndarray, y: np.ndarray, colour: str) -> Patch:
    """Fills the closed outlines that NaN separates."""
    outlines = []
    for part in np.split(np.column_stack([x, y]), np.flatnonzero(np.isnan(x))):
        corners = part[np.isfinite(part).all(axis=1)]
        if len(corners):
            outlines.append(Path(np.vstack([corners, corners[:1]]), closed=True))
    style: dict[str, Any] = {
        "facecolor": to_rgba(colour, 0.14 if line.faint else 0.32),
        "edgecolor": colour,
        "linewidth": 0.9 if line.solver else 0,
    }
    patch = PathPatch(Path.make_compound_path(*outlines), zorder=1.6, **style)
    axes.add_artist(patch).set_clip_path(axes.patch)
    return Patch(**style)
