"""Lays out the interactive figure of report.html, which templates/chart.html draws as SVG.

Positions are percentages of the plot's width and height, so that it fits any window.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bench.report import axes
from bench.study.exhibits import Figure, Line, Panel

_MARKER_RADIUS = 5.0  # pixels
_POINTED_MARKER_ZOOM = 1.25  # so that a triangle, a square or a star looks as large as a disc
# For each of matplotlib's markers: the number of corners, the angle of the first in degrees, and the relative
# radius of every second one.
_POLYGONS = {
    "o": (24, 0, 1),
    "s": (4, 45, 1),
    "^": (3, -90, 1),
    "D": (4, 0, 1),
    "v": (3, 90, 1),
    "P": (8, 0, 0.4),
    "<": (3, 180, 1),
    "h": (6, 90, 1),
    ">": (3, 0, 1),
    "p": (5, -90, 1),
    "*": (10, -90, 0.45),
}

Point = tuple[float, float, str]
"""A position, and the name that shows when the pointer is over it."""


class Series(NamedTuple):
    """A line as it is drawn."""

    line: Line
    colour: str
    shape: str  # the corners of its marker; the Pareto front has none
    points: list[Point]
    segments: list[tuple[Point, Point]]


class Chart(NamedTuple):
    """A panel as it is drawn. A tick is a position and a label."""

    panel: Panel
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    series: list[Series]
    rules: list[float]  # the heights of horizontal lines


class _Axis(NamedTuple):
    limits: axes.Limits
    log: bool
    downwards: bool  # as y is in SVG

    def positions(self, values: ArrayLike) -> list[float]:
        """Returns where values are along the axis. One beyond the limits is put at the edge."""
        data, limits = axes.drawable(values, self.log), np.array(self.limits)
        data, (low, high) = (np.log10(data), np.log10(limits)) if self.log else (data, limits)
        fractions = np.clip((data - low) / (high - low), 0, 1)
        return list(np.round(100 * (1 - fractions if self.downwards else fractions), 2).tolist())

    def ticks(self, max_log_intervals: int) -> list[tuple[float, str]]:
        values = axes.log_ticks(self.limits, max_log_intervals) if self.log else _linear_ticks(*self.limits)
        labels = [axes.tick_text(value, self.limits, self.log) for value in values]
        return list(zip(self.positions(values), labels))


def is_interactive(figure: Figure) -> bool:
    """Returns whether the figure is a single panel whose points have names."""
    return len(figure.panels) == 1 and any(len(line.names) for line in figure.panels[0].lines)


def layout(figure: Figure, solvers: Sequence[str]) -> Chart:
    """Returns the positions of everything in an interactive figure. `solvers` fixes the colours."""
    (panel,) = figure.panels
    x_limits, y_limits = axes.view_limits(panel, [panel])
    x_axis = _Axis(x_limits, "x" in panel.log, downwards=False)
    y_axis = _Axis(y_limits, "y" in panel.log, downwards=True)
    labels = [line.label for line in panel.lines]
    series = []
    # What is drawn first lies behind: the Pareto front, and then the faint lines.
    for line in sorted(panel.lines, key=lambda line: (line.role != "front", not line.faint)):
        names = list(line.names) or [""] * len(line.x)
        all_points = zip(x_axis.positions(line.x), y_axis.positions(line.y), names)
        points = [(x, y, name) for x, y, name in all_points if not math.isnan(x + y)]
        segments = list(pairwise(points)) or [(point, point) for point in points]
        look = axes.look_of(line, solvers, labels)
        colour, shape = (
            (axes.FRONT_COLOUR, "") if line.role == "front" else (look.colour, _polygon(look.marker))
        )
        series.append(Series(line, colour, shape, points, segments))
    rules = [] if panel.threshold is None else y_axis.positions([panel.threshold])
    return Chart(panel, x_axis.ticks(max_log_intervals=6), y_axis.ticks(max_log_intervals=8), series, rules)


def _linear_ticks(low: float, high: float) -> list[float]:
    """Returns ticks that are 1, 2 or 5 times a power of ten apart, with at most six intervals."""
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if (high - low) / (unit * factor) <= 6)
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _polygon(marker: str) -> str:
    """Returns a marker as the `points` of an SVG polygon."""
    corners, first_angle, inner_radius = _POLYGONS[marker]
    angles = np.radians(first_angle + 360 * np.arange(corners) / corners)
    radii = _MARKER_RADIUS * np.where(np.arange(corners) % 2, inner_radius, 1)
    if corners <= 4 or inner_radius < 1:
        radii = radii * _POINTED_MARKER_ZOOM
    return " ".join(f"{r * math.cos(angle):.1f},{r * math.sin(angle):.1f}" for r, angle in zip(radii, angles))
