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
from bench.report.axes import DASHES, FRONT, MUTED, Limits, drawable, log_ticks, look, tick_text, view
from bench.report.cells import printable
from bench.report.style import Style
from bench.study.exhibits import Figure, Line, Panel, Surface

_DOTS_AN_INCH = 400  # of a cloud, which alone is not drawn as vectors
_LOST = "diverged or failed"
_RED, _GREY = "#B2182B", "#888888"
_STYLE: Any = {
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.labelspacing": 0.3,
    "text.parse_math": False,  # a user's $ stays a $
    "svg.fonttype": "none",
    "svg.hashsalt": "stepbench",
    "pdf.fonttype": 42,
}
# Inches, at a font of 8 points. Another font scales them all.
_PANEL, _TALL_PANEL, _LEFT, _RIGHT, _BELOW, _ABOVE, _LEGEND_LINE = 2.0, 2.9, 0.78, 0.16, 0.46, 0.41, 0.148
_LETTER, _NARROWEST = 0.066, 2.3


def draw(figure: Figure, style: Style) -> dict[str, bytes]:
    """The figure as SVG and as PDF."""
    fonts = {"font.size": style.font_size, "legend.fontsize": style.font_size * 15 / 16}
    with mpl.rc_context(_STYLE | fonts), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # such as a glyph that the font lacks
        canvas, files = _canvas(figure, style), {}
        for kind, metadata in (("svg", {"Date": None, "Creator": None}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            canvas.savefig(buffer, format=kind, metadata=metadata, dpi=_DOTS_AN_INCH)
            files[kind] = buffer.getvalue()
    return files


def _canvas(figure: Figure, style: Style) -> Canvas:
    count, zoom = len(figure.panels), style.font_size / 8
    columns = 2 if count == 4 else min(count, 3)
    width = {1: 5.0, 2: 8.0, 3: 9.0}[columns]
    if style.figure_width:
        width = style.figure_width / zoom
        columns = max(1, min(columns, int(width / _NARROWEST)))
    rows, cell = math.ceil(count / columns), width / columns
    lines = [line for panel in figure.panels for line in panel.lines]
    labels = list(dict.fromkeys(line.label for line in lines if line.role != "reference"))
    high = min(_TALL_PANEL if any(line.role == "front" for line in lines) else _PANEL, 0.7 * cell)
    letters = min(60, max(12, int(((cell if figure.shared_axes else width) - 0.9) / _LETTER)))
    if figure.shared_axes:
        under, footer = _LEGEND_LINE * max(len(panel.lines) for panel in figure.panels) + 0.08, 0.0
    else:
        longest = min(letters, max(map(len, [*labels, "reference"])))
        across = max(1, min(5, int(width / (0.6 + 0.062 * longest))))
        under, footer = 0.0, (_LEGEND_LINE * math.ceil((len(labels) + 2) / across) + 0.1) * bool(labels)
    tall = _ABOVE + high + _BELOW + under
    height = rows * tall + footer
    canvas = Canvas(figsize=(width * zoom, height * zoom))
    legend: dict[str, Any] = {}
    for index, panel in enumerate(figure.panels):
        axes = canvas.add_axes((0, 0, 1, 1))
        peers = figure.panels if figure.shared_axes else [panel]
        handles = _panel(axes, panel, peers, lambda line: _look(line, style.solvers, labels))
        ticks = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
        margin = max(_LEFT, 0.3 + _LETTER * max(map(len, ticks), default=0))
        left, top = index % columns * cell + margin, height - index // columns * tall - _ABOVE
        room = max(cell - margin - _RIGHT - 0.62 * bool(panel.surface), cell / 4)
        axes.set_position((left / width, (top - high) / height, room / width, high / height))
        if figure.shared_axes:
            handles.pop(_LOST, None)  # the caption explains the crosses
            anchor = (-0.12, -_BELOW / high)
            _legend(axes, handles, style, letters, loc="upper left", bbox_to_anchor=anchor, borderaxespad=0)
        legend = legend | handles if panel.view else handles | legend
    if footer:
        _legend(canvas, legend, style, letters, loc="lower center", ncols=across)
    return canvas


def _legend(owner: Any, handles: dict[str, Any], style: Style, letters: int, **place: Any) -> None:
    legend = owner.legend(handles.values(), [_short(label, letters) for label in handles], **place)
    for text, label in zip(legend.get_texts(), handles):
        pieces = style.pieces(label)
        if any(each.tex for each in pieces):
            parts = (
                f"${each.tex}$" if each.tex else printable(each.text).replace("$", r"\$") for each in pieces
            )
            text.set(text="".join(parts), parse_math=True)


def _short(text: str, most: int) -> str:
    text = printable(text)
    text = text if len(text) <= most else text[: most - 1] + "…"
    return f" {text}" if text.startswith("_") else text  # matplotlib hides such labels


def _look(line: Line, solvers: Sequence[str], labels: Sequence[str]) -> dict[str, Any]:
    if line.role == "reference":
        return {"color": "black", "linewidth": 1.0, "zorder": 3}
    if line.role == "front":
        return {"color": FRONT, "linewidth": 7, "marker": "o", "markersize": 7, "zorder": 1.7}
    index, colour, marker = look(line, solvers, labels)
    found = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.1}
    found["markerfacecolor"] = "white" if line.hollow else colour
    if line.role == "data":
        return found | {"linestyle": "", "markersize": 3.2, "zorder": 4}
    found |= {"dashes": DASHES[index % len(DASHES)]} | ({"alpha": MUTED, "zorder": 1.9} if line.faint else {})
    if line.role == "curve":
        spacing = max(1, len(line.x) // 7)
        found["markevery"] = (index * spacing // 6 % spacing, spacing)
    return found | {"dashes": (1, 1.5), "alpha": 0.6, "markerfacecolor": "white"} if line.dashed else found


def _panel(axes: Any, panel: Panel, peers: Sequence[Panel], styled: Any) -> dict[str, Any]:
    """Returns the legend's entries."""
    axes.set_xlabel(_short(panel.x_label, 40))
    axes.set_ylabel(_short(panel.y_label, 36))
    if panel.title:
        axes.set_title(
            _short(panel.title, 40),
            y=1.09 if any(len(line.lost) for peer in peers for line in peer.lines) else 1,
        )
    if panel.surface:
        _surface(axes, panel.surface)
        return {}
    x_log, y_log = "x" in panel.log, "y" in panel.log
    x_limits, (low, high) = view(panel, peers)
    for name, log, limits in (("x", x_log, x_limits), ("y", y_log, (low, high))):
        _axis(axes, name, log, limits)
    if panel.equal:
        axes.set_aspect("equal")

    handles: dict[str, Any] = {}
    extras = {}
    for order, line in enumerate(panel.lines):
        x, y, style = drawable(line.x, x_log), drawable(line.y, y_log), styled(line)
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


def _axis(axes: Any, name: str, log: bool, limits: Limits) -> None:
    axis = getattr(axes, f"{name}axis")
    if log:
        getattr(axes, f"set_{name}scale")("log")
        axis.set_major_locator(FixedLocator(log_ticks(limits, 6 if name == "y" else 5)))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(5 if name == "y" else 4, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value, limits, log)))
    getattr(axes, f"set_{name}lim")(limits)


def _slopes(axes: Any, panel: Panel) -> None:
    """A short guide under the finest end of a line, for each order that one shows there."""
    guides: dict[int, tuple[float, float, float]] = {}
    for line in panel.lines if panel.slopes else ():
        x, y = drawable(line.x, True), drawable(line.y, True)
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
            size="small",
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
    bar.ax.set_title(_short(surface.label, 12), y=1)
