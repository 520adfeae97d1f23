"""Draws one panel of a figure on matplotlib's axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWNBASE, CARETUPBASE
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from bench.report import shapes
from bench.report.axes import FRONT_COLOUR, Limits, Look, drawable, log_ticks, tick_text, view_limits
from bench.report.cells import printable
from bench.study.exhibits import Line, Panel, Surface

FAILED_LABEL = "diverged or failed"

Legend = dict[str, Artist]
"""The symbol for each label."""

_Properties = dict[str, Any]
"""Keyword arguments of matplotlib's `plot`."""

_RED, _GREY = "#B2182B", "#888888"
_FAINT_ALPHA = 0.3
_MARKERS_PER_CURVE = 7
_STAGGERS = 6  # the markers of successive curves are offset in so many steps, so that they do not overlap
_MAX_NEGATIVE_RINGS = 12
_ORDER_TOLERANCE = 0.25  # how near to an order the slope of a line must be for it to get a guide
_FLOOR_MARGIN = 3  # times the panel's threshold, which is the reference's error: a smaller error has no order
_LINEAR_LEVELS = 10


def draw_panel(axes: Axes, panel: Panel, peers: Sequence[Panel], look_of: Callable[[Line], Look]) -> Legend:
    """Draws a panel, and returns its legend's entries. `peers` are the panels that share its axes."""
    axes.set_xlabel(shorten(panel.x_label, 40))
    axes.set_ylabel(shorten(panel.y_label, 36))
    if panel.title:
        has_crosses = any(len(line.lost) for peer in peers for line in peer.lines)
        axes.set_title(shorten(panel.title, 40), y=1.09 if has_crosses else 1)
    if panel.surface:
        _draw_surface(axes, panel.surface)
        return {}

    x_log, y_log = "x" in panel.log, "y" in panel.log
    x_limits, y_limits = view_limits(panel, peers)
    _set_up_axis(axes, "x", x_log, x_limits)
    _set_up_axis(axes, "y", y_log, y_limits)
    if panel.equal:
        axes.set_aspect("equal")

    line_entries: Legend = {}
    mark_entries: Legend = {}
    has_curves = any(line.role == "curve" for line in panel.lines)
    for index, line in enumerate(panel.lines):
        x, y = drawable(line.x, x_log), drawable(line.y, y_log)
        if line.role in shapes.ROLES:
            symbol = shapes.draw(axes, line, x, y, look_of(line).colour)
            if line.label:
                line_entries[line.label] = symbol
            continue
        properties = _line_properties(line, look_of, has_curves)
        if line.role == "curve":
            y = _without_hidden_stretches(y, y_limits)
        (symbol,) = axes.plot(x, np.clip(y, *y_limits), **properties)
        if line.label and not line.dashed:
            line_entries[line.label] = symbol
        colour = properties["color"]
        _mark_outside(axes, x, y, y_limits, colour)
        if len(line.lost):
            mark_entries[FAILED_LABEL] = _mark_failures(axes, line.lost, index, colour)
        if panel.mark_negative and (y < 0).any():
            mark_entries["negative"] = _mark_negative(axes, x, y, y_limits)

    if "negative" in mark_entries:
        axes.axhspan(y_limits[0], 0, color=_RED, alpha=0.08, linewidth=0)
    if panel.threshold is not None:
        axes.axhline(panel.threshold, color="black", linewidth=0.9, linestyle=":")
    if panel.slopes:
        _draw_order_guides(axes, panel)
    return line_entries | mark_entries


def shorten(text: str, max_length: int) -> str:
    """Returns a user's text as a label of limited length."""
    text = printable(text)
    if len(text) > max_length:
        text = text[: max_length - 1] + "…"
    return f" {text}" if text.startswith("_") else text  # matplotlib hides a label that starts so


def _set_up_axis(axes: Axes, name: str, log: bool, limits: Limits) -> None:
    axis, intervals = (axes.xaxis, 4) if name == "x" else (axes.yaxis, 5)
    if log:
        axes.set(**{f"{name}scale": "log"})
        axis.set_major_locator(FixedLocator(log_ticks(limits, intervals + 1)))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value, limits, log)))
    axes.set(**{f"{name}lim": limits})


def _line_properties(line: Line, look_of: Callable[[Line], Look], among_curves: bool) -> _Properties:
    if line.role == "reference":
        if among_curves:  # a band for them to lie on
            return {"color": "#BDBDBD", "linewidth": 2.8, "zorder": 1.8}
        return {"color": "black", "linewidth": 1.0, "zorder": 3}
    if line.role == "front":
        return {"color": FRONT_COLOUR, "linewidth": 7, "marker": "o", "markersize": 7, "zorder": 1.7}

    look = look_of(line)
    properties: _Properties = {"color": look.colour, "marker": look.marker, "markersize": 4, "linewidth": 1.1}
    properties["markerfacecolor"] = "white" if line.hollow else look.colour
    if line.role == "data":
        properties |= {"linestyle": "", "markersize": 3.2, "zorder": 4}
        if among_curves:  # unlike any solver
            properties |= {"color": "black", "marker": "o", "markerfacecolor": "white"}
        return properties
    properties["dashes"] = look.dashes
    if line.faint:
        properties |= {"alpha": _FAINT_ALPHA, "zorder": 1.9}
    if line.role == "curve":
        spacing = max(1, len(line.x) // _MARKERS_PER_CURVE)
        properties["markevery"] = (look.position * spacing // _STAGGERS % spacing, spacing)
    if line.dashed:
        properties |= {"dashes": (1, 1.5), "alpha": 0.6, "markerfacecolor": "white"}
    return properties


def _without_hidden_stretches(y: np.ndarray, limits: Limits) -> np.ndarray:
    """Returns a curve with NaN where it is outside the view, except where it leaves and where it returns."""
    inside = (y >= limits[0]) & (y <= limits[1])
    next_to_inside = np.r_[False, inside[:-1]] | np.r_[inside[1:], False]
    return np.where(inside | next_to_inside, y, np.nan)


def _mark_properties(colour: str) -> _Properties:
    return {"linestyle": "", "clip_on": False, "color": colour, "markersize": 5, "zorder": 5}


def _mark_outside(axes: Axes, x: np.ndarray, y: np.ndarray, limits: Limits, colour: str) -> None:
    """Puts an arrowhead on the edge of the view for each point that is beyond it."""
    low, high = limits
    for outside, edge, arrowhead in ((y > high, high, CARETUPBASE), (y < low, low, CARETDOWNBASE)):
        if outside.any():
            axes.plot(x[outside], np.full(outside.sum(), edge), marker=arrowhead, **_mark_properties(colour))


def _mark_failures(axes: Axes, x: Sequence[float], line_index: int, colour: str) -> Artist:
    """Puts a cross above the panel for each case that failed, and returns the symbol for the legend."""
    heights = np.full(len(x), 1.02 + 0.018 * (line_index % _STAGGERS))
    axes.plot(x, heights, marker="x", transform=axes.get_xaxis_transform(), **_mark_properties(colour))
    return Line2D([], [], marker="x", linestyle="", color="black")


def _mark_negative(axes: Axes, x: np.ndarray, y: np.ndarray, limits: Limits) -> Artist:
    """Puts rings round some of the negative points, and returns the symbol for the legend."""
    negative = np.flatnonzero(y < 0)
    points = negative[:: 1 + len(negative) // _MAX_NEGATIVE_RINGS]
    ring: _Properties = _mark_properties(_RED) | {"marker": "o", "markerfacecolor": "none", "markersize": 7}
    return axes.plot(x[points], np.maximum(y[points], limits[0]), **ring)[0]


def _draw_order_guides(axes: Axes, panel: Panel) -> None:
    """Draws a slope triangle for each order, under the lowest line that shows it at its finest steps."""
    guides: dict[int, tuple[float, float, float]] = {}
    for line in panel.lines:
        x, y = drawable(line.x, log=True), drawable(line.y, log=True)
        finest = np.flatnonzero(y > _FLOOR_MARGIN * (panel.threshold or 0))[:2]
        if len(finest) < 2:
            continue
        (x0, x1), (y0, y1) = x[finest], y[finest]
        slope = math.log(y1 / y0) / math.log(x1 / x0)
        order = round(slope)
        is_lowest = order not in guides or y0 < guides[order][2]
        if order in panel.slopes and abs(slope - order) < _ORDER_TOLERANCE and is_lowest:
            guides[order] = x0, x1, y0

    low, high = axes.get_ylim()
    for order, (x0, x1, y0) in guides.items():
        start = y0 / (high / low) ** 0.04  # 4% of the panel's height below the line
        end = start * (x1 / x0) ** order
        axes.plot([x0, x1, x1, x0], [start, end, start, start], color=_GREY, linewidth=0.6)
        middle = math.sqrt(start * end)
        axes.text(
            x1 * 1.06, middle, str(abs(order)), color="#555555", va="center", size="small", clip_on=True
        )


def _draw_surface(axes: Axes, surface: Surface) -> None:
    """Draws filled contours with a colour bar."""
    z = np.ma.masked_invalid(np.array(surface.z, dtype=float))
    axes.grid(False)
    _set_up_axis(axes, "x", False, (min(surface.x), max(surface.x)))
    _set_up_axis(axes, "y", False, (min(surface.y), max(surface.y)))
    if not z.count():
        return
    low, ninth_decile, high = np.quantile(z.compressed(), [0, 0.9, 1])
    # With even levels, a few huge values would leave one colour for all the rest.
    has_outliers = high - low > 30 * (ninth_decile - low)
    if has_outliers and low > 0 and high > 100 * low:
        exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        levels = [mantissa * 10.0**exponent for exponent in exponents for mantissa in (1, 3)]
        filled = axes.contourf(
            surface.x, surface.y, z, levels, cmap="cividis", norm=BoundaryNorm(levels, 256)
        )
    else:
        filled = axes.contourf(surface.x, surface.y, z, _LINEAR_LEVELS, cmap="cividis")
    if surface.level is not None and low < surface.level < high:
        axes.contour(surface.x, surface.y, z, [surface.level], colors="#FF6E6E", linewidths=2)
    bar = axes.figure.colorbar(filled, cax=axes.inset_axes((1.04, 0, 0.05, 1)), format="%g")
    bar.ax.grid(False)
    bar.ax.set_title(shorten(surface.label, 12), y=1)
