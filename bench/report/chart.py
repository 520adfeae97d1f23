"""Lays out a figure of named points for report.html. Places are percentages, so it fits any width."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bench.report import axes
from bench.study.exhibits import Figure

_RADIUS = 5.0  # pixels
# By matplotlib's code: the corners, the angle of the first, and the radius of those in between.
_SHAPES = {
    "o": (24, 0, 1),
    "s": (4, 45, 1),
    "^": (3, -90, 1),
    "D": (4, 0, 1),
    "v": (3, 90, 1),
    "P": (8, 0, 0.4),
}
_SHAPES |= {"<": (3, 180, 1), "h": (6, 90, 1), ">": (3, 0, 1), "p": (5, -90, 1), "*": (10, -90, 0.45)}


def interactive(figure: Figure) -> bool:
    return len(figure.panels) == 1 and any(len(line.names) for line in figure.panels[0].lines)


def laid_out(figure: Figure, solvers: Sequence[str]) -> dict[str, Any]:
    (panel,) = figure.panels
    limits = dict(zip("xy", axes.view(panel, [panel])))

    def places(values: Any, axis: str) -> list[float]:
        log = axis in panel.log
        at, (low, high) = (
            (np.log10 if log else np.array)(each) for each in (axes.drawable(values, log), limits[axis])
        )
        shares = np.clip((at - low) / (high - low), 0, 1)
        return list(np.round(100 * (shares if axis == "x" else 1 - shares), 2).tolist())

    def ticks(axis: str) -> list[tuple[float, str]]:
        log = axis in panel.log
        values = axes.log_ticks(limits[axis], 6 if axis == "x" else 8) if log else _even_ticks(*limits[axis])
        return list(zip(places(values, axis), (axes.tick_text(each, limits[axis], log) for each in values)))

    series, labels = [], [line.label for line in panel.lines]
    for line in sorted(panel.lines, key=lambda line: (line.role != "front", not line.faint)):
        _, colour, marker = axes.look(line, solvers, labels)
        points = list(zip(places(line.x, "x"), places(line.y, "y"), [*line.names] or [""] * len(line.x)))
        points = [point for point in points if not math.isnan(point[0] + point[1])]
        segments = list(pairwise(points)) or [(point, point) for point in points]
        colour, shape = (axes.FRONT, "") if line.role == "front" else (colour, _outline(marker))
        series.append(
            {"line": line, "colour": colour, "shape": shape, "points": points, "segments": segments}
        )
    rules = [] if panel.threshold is None else places([panel.threshold], "y")
    return {"panel": panel, "x_ticks": ticks("x"), "y_ticks": ticks("y"), "series": series, "rules": rules}


def _even_ticks(low: float, high: float) -> list[float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if (high - low) / (unit * factor) <= 6)
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _outline(marker: str) -> str:
    corners, first, inner = _SHAPES[marker]
    angles = np.radians(first + 360 * np.arange(corners) / corners)
    radii = _RADIUS * np.where(np.arange(corners) % 2, inner, 1) * (1 if corners > 4 and inner == 1 else 1.25)
    return " ".join(f"{r * math.cos(angle):.1f},{r * math.sin(angle):.1f}" for r, angle in zip(radii, angles))
