"""Draws the lines of a figure that show a plane rather than a function: areas, clouds, paths and marks."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from bench.study.exhibits import Line

ROLES = ("path", "cloud", "mark", "cross", "area")

_FAR = 1000  # views; a renderer cannot take a line to anywhere
_DENSE = 1500  # dots, from which a cloud's are small and drawn as an image


def draw(axes: Any, line: Line, x: np.ndarray, y: np.ndarray, colour: str) -> Any:
    """Returns what stands for it in a legend."""
    colour = "black" if line.colour is None and line.solver is None and line.role != "area" else colour
    if line.role == "area":
        return _area(axes, line, x, y, colour)
    for values, (low, high) in ((x, axes.get_xlim()), (y, axes.get_ylim())):
        values[np.abs(values - low) > _FAR * (high - low)] = np.nan
    look: dict[str, Any] = {"color": colour, "linestyle": "", "alpha": 0.35 if line.faint else 1}
    if line.role == "path":
        look |= {"linestyle": (0, (4, 2)) if line.dashed else "-", "linewidth": 0.6 if line.faint else 0.9}
        return axes.plot(x, y, zorder=2.5 - line.faint / 2, **look)[0]
    if line.role == "cloud":
        look |= {"marker": "o", "markeredgewidth": 0, "zorder": 3 - line.faint / 4}
        axes.plot(x, y, markersize=1.1 if len(x) > _DENSE else 2.0, rasterized=len(x) > _DENSE, **look)
        return Line2D([], [], markersize=3.5, **look)
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    shown = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
    look |= {"marker": "o" if line.role == "mark" else "x", "markersize": 5, "markeredgewidth": 1.1}
    fill = "white" if line.hollow else colour
    return axes.plot(x[shown], y[shown], markerfacecolor=fill, clip_on=False, zorder=6, **look)[0]


def _area(axes: Any, line: Line, x: np.ndarray, y: np.ndarray, colour: str) -> Patch:
    points = np.column_stack([x, y])
    rings = (ring[np.isfinite(ring).all(axis=1)] for ring in np.split(points, np.flatnonzero(np.isnan(x))))
    outline = Path.make_compound_path(
        *(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings if len(ring))
    )
    look: dict[str, Any] = {"facecolor": to_rgba(colour, 0.14 if line.faint else 0.32), "edgecolor": colour}
    look["linewidth"] = 0.9 if line.solver else 0
    axes.add_artist(PathPatch(outline, zorder=1.6, **look)).set_clip_path(axes.patch)
    return Patch(**look)
