"""Draws a `Figure` with matplotlib: the grid of panels, and the legends.

The layout is computed here, which is several times as quick as matplotlib's own layout engines.
"""

import io
import math
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from bench.report.axes import look_of
from bench.report.cells import printable
from bench.report.panels import FAILED_LABEL, Legend, draw_panel, shorten
from bench.report.style import Style
from bench.study.exhibits import Figure

_DPI = 400  # for a dense cloud of dots, which alone is not drawn as vectors
_METADATA = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}  # none that would vary
_RC_PARAMS: Any = {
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

# Lengths are in inches at this font size. Another size scales them all.
_BASE_FONT_SIZE = 8
_WIDTH_BY_COLUMNS = {1: 5.0, 2: 8.0, 3: 9.0}
_MIN_CELL_WIDTH = 2.3  # a cell is a panel with its margins
_PANEL_HEIGHT, _PARETO_PANEL_HEIGHT, _MAX_HEIGHT_RATIO = 2.0, 2.9, 0.7
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.78, 0.16, 0.46, 0.41  # the margins of a panel
_Y_LABEL_WIDTH, _COLOUR_BAR_WIDTH = 0.3, 0.62
_LETTER_WIDTH, _LEGEND_LETTER_WIDTH = 0.066, 0.062
_LEGEND_LINE_HEIGHT, _LEGEND_SYMBOL_WIDTH, _LEGEND_MARGIN = 0.148, 0.6, 0.9
_MIN_LABEL_LENGTH, _MAX_LABEL_LENGTH, _MAX_LEGEND_COLUMNS = 12, 60, 5


def draw(figure: Figure, style: Style) -> dict[str, bytes]:
    """Returns the figure as SVG and as PDF, by extension."""
    fonts = {"font.size": style.font_size, "legend.fontsize": style.font_size * 15 / 16}
    with mpl.rc_context(_RC_PARAMS | fonts), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # such as of a glyph that the font lacks
        canvas, files = _draw_canvas(figure, style), {}
        for extension, metadata in _METADATA.items():
            buffer = io.BytesIO()
            canvas.savefig(buffer, format=extension, metadata=metadata, dpi=_DPI)
            files[extension] = buffer.getvalue()
    return files


class _Grid:
    """The sizes of a figure's parts. With shared axes each panel has a legend; otherwise all share one."""

    def __init__(self, figure: Figure, style: Style, labels: list[str]) -> None:
        self.zoom = style.font_size / _BASE_FONT_SIZE
        count = len(figure.panels)
        self.columns = 2 if count == 4 else min(count, 3)
        self.width = _WIDTH_BY_COLUMNS[self.columns]
        if style.figure_width:
            self.width = style.figure_width / self.zoom
            self.columns = max(1, min(self.columns, int(self.width / _MIN_CELL_WIDTH)))
        self.cell_width = self.width / self.columns

        has_front = any(line.role == "front" for panel in figure.panels for line in panel.lines)
        full_height = _PARETO_PANEL_HEIGHT if has_front else _PANEL_HEIGHT
        self.panel_height = min(full_height, _MAX_HEIGHT_RATIO * self.cell_width)
        self.cell_height = _ABOVE + self.panel_height + _BELOW

        legend_width = self.cell_width if figure.shared_axes else self.width
        letters = int((legend_width - _LEGEND_MARGIN) / _LETTER_WIDTH)
        self.max_label_length = min(_MAX_LABEL_LENGTH, max(_MIN_LABEL_LENGTH, letters))
        self.footer_columns, footer_height = 0, 0.0
        if figure.shared_axes:
            self.cell_height += _LEGEND_LINE_HEIGHT * max(len(panel.lines) for panel in figure.panels) + 0.08
        elif labels:
            longest = min(self.max_label_length, max(map(len, [*labels, "reference"])))
            entry_width = _LEGEND_SYMBOL_WIDTH + _LEGEND_LETTER_WIDTH * longest
            self.footer_columns = max(1, min(_MAX_LEGEND_COLUMNS, int(self.width / entry_width)))
            entries = len(labels) + 2  # with room for the reference and one kind of mark
            footer_height = _LEGEND_LINE_HEIGHT * math.ceil(entries / self.footer_columns) + 0.1
        self.height = math.ceil(count / self.columns) * self.cell_height + footer_height

    def place(self, axes: Axes, index: int, has_colour_bar: bool) -> None:
        """Moves a panel that has been drawn into its cell, with room on the left for its tick labels."""
        tick_labels = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
        margin = max(_LEFT, _Y_LABEL_WIDTH + _LETTER_WIDTH * max(map(len, tick_labels), default=0))
        row, column = divmod(index, self.columns)
        left = column * self.cell_width + margin
        bottom = self.height - row * self.cell_height - _ABOVE - self.panel_height
        width = self.cell_width - margin - _RIGHT
        if has_colour_bar:
            width -= _COLOUR_BAR_WIDTH
        width = max(width, self.cell_width / 4)
        axes.set_position(
            (left / self.width, bottom / self.height, width / self.width, self.panel_height / self.height)
        )


def _draw_canvas(figure: Figure, style: Style) -> Canvas:
    lines = [line for panel in figure.panels for line in panel.lines]
    labels = list(dict.fromkeys(line.label for line in lines if line.role != "reference"))
    grid = _Grid(figure, style, labels)
    canvas = Canvas(figsize=(grid.width * grid.zoom, grid.height * grid.zoom))
    footer: Legend = {}
    for index, panel in enumerate(figure.panels):
        axes = canvas.add_axes((0, 0, 1, 1))
        peers = figure.panels if figure.shared_axes else [panel]
        legend = draw_panel(axes, panel, peers, lambda line: look_of(line, style.solvers, labels))
        grid.place(axes, index, has_colour_bar=bool(panel.surface))
        if figure.shared_axes:
            legend.pop(FAILED_LABEL, None)  # the caption explains the crosses
            anchor = (-0.12, -_BELOW / grid.panel_height)
            _draw_legend(axes, legend, style, grid, loc="upper left", bbox_to_anchor=anchor, borderaxespad=0)
        footer = footer | legend if panel.view else legend | footer
    if grid.footer_columns:
        _draw_legend(canvas, footer, style, grid, loc="lower center", ncols=grid.footer_columns)
    return canvas


def _draw_legend(owner: Axes | Canvas, entries: Legend, style: Style, grid: _Grid, **placement: Any) -> None:
    """Draws a legend, with each solver's `label_math` in place of its label."""
    short_labels = [shorten(label, grid.max_label_length) for label in entries]
    legend = owner.legend(list(entries.values()), short_labels, **placement)
    for text, label in zip(legend.get_texts(), entries):
        pieces = style.pieces(label)
        if any(piece.tex for piece in pieces):
            parts = [
                f"${piece.tex}$" if piece.tex else printable(piece.text).replace("$", r"\$")
                for piece in pieces
            ]
            text.set(text="".join(parts), parse_math=True)
