"""Draws a `Figure` with matplotlib. Layout is fixed by hand, which is several times as quick."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from bench.report import shapes
from bench.report.cells import printable
from bench.study.exhibits import Figure, Line, Panel, Surface

# Okabe and Ito's colours. The three cycles differ in length, so no two solvers look alike, even in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P", "<", "h", ">", "p", "*")
DASHES = ((), (5, 1.5), (6, 1.5, 1.2, 1.5), (2.5, 1.2), (9, 2))
_DOTS_AN_INCH = 400  # of a cloud, which alone is not drawn as vectors
_LOST = "diverged or failed"
_RED, _GREY = "#B2182B", "#888888"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.handlelength": 2.8,
    "legend.labelspacing": 0.3,
    "text.parse_math": False,  # a user's $ stays a $
    "svg.fonttype": "none",
    "svg.hashsalt": "stepbench",
    "pdf.fonttype": 42,
}
_PANEL, _LEFT, _RIGHT, _BELOW, _ABOVE, _LEGEND_LINE = 2.0, 0.78, 0.16, 0.46, 0.28, 0.148  # inches


def draw(figure: Figure, solvers: Sequence[str]) -> dict[str, bytes]:
    """The figure as SVG and as PDF."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # such as a glyph that the font lacks
        canvas, files = _canvas(figure, solvers), {}
        for kind, metadata in (("svg", {"Date": None, "Creator": None}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            canvas.savefig(buffer, format=kind, metadata=metadata, dpi=_DOTS_AN_INCH)
            files[kind] = buffer.getvalue()
    return files


def _canvas(figure: Figure, solvers: Sequence[str]) -> Canvas:
    count = len(figure.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows, cell = math.ceil(count / columns), {1: 5.0, 2: 4.0, 3: 3.0}[columns]
    labels = list(
        dict.fromkeys(
            line.label for panel in figure.panels for line in panel.lines if line.role != "reference"
        )
    )
    if figure.shared_axes:
        under, footer = _LEGEND_LINE * max(len(panel.lines) for panel in figure.panels) + 0.08, 0.0
    else:
        across = max(
            1, min(4, int(columns * cell / (0.6 + 0.062 * min(60, max(map(len, [*labels, "reference"]))))))
        )
        under, footer = 0.0, (_LEGEND_LINE * math.ceil((len(labels) + 2) / across) + 0.1) * bool(labels)
    tall = _ABOVE + _PANEL + _BELOW + under
    width, height = columns * cell, rows * tall + footer
    canvas = Canvas(figsize=(width, height))
    legend: dict[str, Any] = {}
    for index, panel in enumerate(figure.panels):
        left, top = index % columns * cell + _LEFT, height - index // columns * tall - _ABOVE
        room = cell - _LEFT - _RIGHT - 0.62 * bool(panel.surface)
        axes = canvas.add_axes((left / width, (top - _PANEL) / height, room / width, _PANEL / height))
        peers = figure.panels if figure.shared_axes else [panel]
        handles = _panel(axes, panel, peers, lambda line: _look(line, solvers, labels))
        if figure.shared_axes:
            handles.pop(_LOST, None)  # the caption explains the crosses
            anchor = (-0.12, -_BELOW / _PANEL)
            axes.legend(
                handles.values(),
                map(_short, handles),
                loc="upper left",
                bbox_to_anchor=anchor,
                borderaxespad=0,
            )
        legend = legend | handles if panel.view else handles | legend
    if footer:
        canvas.legend(legend.values(), map(_short, legend), loc="lower center", ncols=across)
    return canvas


def _short(text: str, most: int = 60) -> str:
    text = printable(text)
    text = text if len(text) <= most else text[: most - 1] + "…"
    return f" {text}" if text.startswith("_") else text  # matplotlib hides such labels


def _look(line: Line, solvers: Sequence[str], labels: Sequence[str]) -> dict[str, Any]:
    if line.role == "reference":
        return {"color": "black", "linewidth": 1.0, "zorder": 3}
    index = solvers.index(line.solver) if line.solver in solvers else labels.index(line.label)
    colour = COLOURS[(index if line.colour is None else line.colour) % len(COLOURS)]
    look = {"color": colour, "marker": MARKERS[index % len(MARKERS)], "markersize": 4, "linewidth": 1.1}
    look |= {"markerfacecolor": "white" if line.hollow else colour, "dashes": DASHES[index % len(DASHES)]}
    if line.role == "data":
        return look | {"linewidth": 0, "markersize": 3.2, "zorder": 4}
    if line.role == "curve":
        spacing = max(1, len(line.x) // 7)
        look["markevery"] = (index * spacing // 6 % spacing, spacing)
    return look | {"dashes": (1, 1.5), "alpha": 0.6, "markerfacecolor": "white"} if line.dashed else look


def _values(values: Any, log: bool) -> np.ndarray:
    array = np.array(values, dtype=float)
    return np.where(np.isfinite(array) & ((array > 0) | (not log)), array, np.nan)


def _limits(
    arrays: list[np.ndarray], log: bool, within: tuple[float, float] | None = None
) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *arrays])
    values = np.clip(values[~np.isnan(values)], *(within or (1e-200 if log else -1e200, 1e200)))
    if not len(values):
        return (0.1, 10) if log else (0, 1)
    low, high = np.log10([values.min(), values.max()]) if log else (values.min(), values.max())
    margin = 0.05 * (high - low) if high - low > 1e-12 * abs(high) else 1 if log else 0.05 * abs(high) or 1
    return (10 ** (low - margin), 10 ** (high + margin)) if log else (low - margin, high + margin)


def _panel(axes: Any, panel: Panel, peers: Sequence[Panel], look: Any) -> dict[str, Any]:
    """Returns the legend's entries."""
    axes.set_xlabel(_short(panel.x_label, 40))
    axes.set_ylabel(_short(panel.y_label, 36))
    if panel.title:
        axes.set_title(_short(panel.title, 40), y=1)
    if panel.surface:
        _surface(axes, panel.surface)
        return {}
    x_log, y_log = "x" in panel.log, "y" in panel.log
    lines, rule = (
        [line for peer in peers for line in peer.lines],
        [] if panel.threshold is None else [panel.threshold],
    )
    x_limits = _limits([_values([*line.x, *line.lost], x_log) for line in lines], x_log)
    low, high = _limits([_values([*line.y, *rule], y_log) for line in lines], y_log, panel.y_range)
    if panel.view:
        x_limits, (low, high) = panel.view[:2], panel.view[2:]
    for name, log, limits in (("x", x_log, x_limits), ("y", y_log, (low, high))):
        _axis(axes, name, log, limits)
    if panel.equal:
        axes.set_aspect("equal")

    handles: dict[str, Any] = {}
    extras = {}
    for order, line in enumerate(panel.lines):
        x, y, style = _values(line.x, x_log), _values(line.y, y_log), look(line)
        if line.role in shapes.ROLES:
            handle = shapes.draw(axes, line, x, y, style["color"])
            handles |= {line.label: handle} if line.label else {}
            continue
        if line.role == "reference" and any(other.role == "curve" for other in panel.lines):
            style |= {"color": "#BDBDBD", "linewidth": 2.8, "zorder": 1.8}  # a band for the others to lie on
        if line.role == "data" and any(other.role == "curve" for other in panel.lines):
            style |= {"color": "black", "marker": "o", "markerfacecolor": "white"}  # like no solver
        inside, shown = (y >= low) & (y <= high), np.ones(len(y), bool)
        if line.role == "curve":  # of a stretch outside the view, only where it leaves and returns
            shown = inside | np.r_[False, inside[:-1]] | np.r_[inside[1:], False]
        y = np.where(shown, y, np.nan)
        (drawn,) = axes.plot(x, np.clip(y, low, high), **style)
        if line.label and not line.dashed:
            handles[line.label] = drawn
        marks = {"linestyle": "", "clip_on": False, "color": style["color"], "markersize": 5, "zorder": 5}
        for outside, edge, arrow in ((y > high, high, 10), (y < low, low, 11)):  # carets
            if outside.any():
                axes.plot(x[outside], np.full(outside.sum(), edge), marker=arrow, **marks)
        if len(line.lost):
            row = np.full(len(line.lost), 1.02 + 0.018 * (order % 6))
            axes.plot(line.lost, row, marker="x", transform=axes.get_xaxis_transform(), **marks)
            extras[_LOST] = mpl.lines.Line2D([], [], marker="x", linestyle="", color="black")
        if panel.mark_negative and (y < 0).any():
            ring = {"marker": "o", "markerfacecolor": "none", "color": _RED, "markersize": 7}
            rings = np.flatnonzero(y < 0)[:: 1 + (y < 0).sum() // 12]
            (extras["negative"],) = axes.plot(x[rings], np.maximum(y[rings], low), **marks | ring)
    if "negative" in extras:
        axes.axhspan(low, 0, color=_RED, alpha=0.08, linewidth=0)
    if panel.threshold is not None:
        axes.axhline(panel.threshold, color="black", linewidth=0.9, linestyle=":")
    _slopes(axes, panel)
    return handles | extras


def _axis(axes: Any, name: str, log: bool, limits: tuple[float, float]) -> None:
    axis = getattr(axes, f"{name}axis")
    if log:
        getattr(axes, f"set_{name}scale")("log")
        low, high = np.log10(limits)
        stride = max(1, math.ceil((high - low) / (6 if name == "y" else 5)))
        parts = (1,) if high - low > 2.3 else (1, 2, 5) if high - low > 0.7 else (1, 1.5, 2, 3, 4, 5, 6, 8)
        decades = range(math.floor(low / stride) * stride, math.ceil(high) + 1, stride)
        ticks = [
            tick for d in decades for part in parts if limits[0] <= (tick := part * 10.0**d) <= limits[1]
        ]
        axis.set_major_locator(FixedLocator(ticks or list(limits)))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(5 if name == "y" else 4, steps=[1, 2, 2.5, 5, 10]))
    plain = max(map(abs, limits)) < 1e5 and (limits[0] > 4e-4 if log else max(map(abs, limits)) > 2e-3)
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, plain, limits, log)))
    getattr(axes, f"set_{name}lim")(limits)


def _tick(value: float, plain: bool, limits: tuple[float, float], log: bool) -> str:
    if not log and abs(value) < 1e-9 * (limits[1] - limits[0]):
        return "0"
    if plain:
        return f"{value:.8g}".replace("-", "−")
    digits, exponent = f"{value:.5e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×".replace("-", "−")
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}"


def _slopes(axes: Any, panel: Panel) -> None:
    """A short guide under the finest end of a line, for each order that one shows there."""
    guides: dict[int, tuple[float, float, float]] = {}
    for line in panel.lines if panel.slopes else ():
        x, y = _values(line.x, True), _values(line.y, True)
        usable = np.flatnonzero(y > 3 * (panel.threshold or 0))[:2]
        if len(usable) == 2:
            (x0, x1), (y0, y1) = x[usable], y[usable]
            slope = math.log(y1 / y0) / math.log(x1 / x0)
            order = round(slope)
            if (
                order in panel.slopes
                and abs(slope - order) < 0.25
                and y0 < guides.get(order, (0, 0, np.inf))[2]
            ):
                guides[order] = x0, x1, y0
    low, high = axes.get_ylim()
    for order, (x0, x1, y0) in guides.items():
        start = y0 / (high / low) ** 0.04
        end = start * (x1 / x0) ** order
        axes.plot([x0, x1, x1, x0], [start, end, start, start], color=_GREY, linewidth=0.6)
        axes.text(
            x1 * 1.06,
            math.sqrt(start * end),
            str(abs(order)),
            color="#555555",
            va="center",
            size=7,
            clip_on=True,
        )


def _surface(axes: Any, surface: Surface) -> None:
    z = np.ma.masked_invalid(np.array(surface.z, dtype=float))
    axes.grid(False)
    for name, values in (("x", surface.x), ("y", surface.y)):
        _axis(axes, name, False, (min(values), max(values)))
    if not z.count():
        return
    # A few huge values would leave one colour for all the rest.
    low, usual, high = np.quantile(z.compressed(), [0, 0.9, 1])
    levels: Any = 10
    if low > 0 and high > 30 * usual - 29 * low > 0 and high > 100 * low:
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        levels = [part * 10.0**d for d in decades for part in (1, 3)]
    norm = None if levels == 10 else mpl.colors.BoundaryNorm(levels, 256)
    filled = axes.contourf(surface.x, surface.y, z, levels, cmap="cividis", norm=norm)
    if surface.level is not None and low < surface.level < high:
        axes.contour(surface.x, surface.y, z, [surface.level], colors="#FF6E6E", linewidths=2)
    bar = axes.figure.colorbar(filled, cax=axes.inset_axes((1.04, 0, 0.05, 1)), format="%g")
    bar.ax.grid(False)
    bar.ax.set_title(_short(surface.label, 12), size=8, y=1)
