"""Writes tables for pdflatex, with booktabs and siunitx and no other package.

Without further packages LaTeX neither wraps a column nor breaks a table. So the widths of the cells are
estimated here: long text is put in boxes, a wide table becomes several blocks, one under another, and a
long one becomes several floats.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bench.report import cells, latex_text
from bench.report.style import Style
from bench.study.exhibits import Table

# Widths are in points, and heights in lines at \footnotesize.
_POINTS_PER_INCH = 72.27
_PAGE_WIDTH, _PAGE_LINES = 345.0, 52  # of the standard article class
_CONTINUED_LINES = _PAGE_LINES - 3  # left under the caption of a continued table
_RULE_LINES = 3  # taken by a block's rules and the space above it
_COLUMN_GAP = 8.0
_WIDTH_TOLERANCE = 1e-6
# A column of text wraps at this width rather than start another block, unless it needs more lines than this.
_PROSE_WIDTH, _MAX_PROSE_LINES = 70.0, 6
_RAGGED_FACTOR = 1.25  # a wrapped line is not filled to its end
_CAPTION_FACTOR = 1.25 * 12 / 9.5  # a caption's letters are larger, and its lines further apart
_MAX_PENDING_FLOATS = 12  # LaTeX stops if too many are waiting for a page


@dataclass(frozen=True)
class _Column:
    """The widths that a column could take."""

    index: int
    numeric: bool
    min_width: float  # to which it can be wrapped
    preferred_width: float  # with its heading and any long text wrapped
    full_width: float  # with nothing wrapped


class _Row(NamedTuple):
    """The LaTeX source of a row or of a block's head, and about how many lines it takes on the page."""

    source: str
    height: int


def table_file(table: Table, style: Style) -> bytes:
    """Returns the source of a table, as one or more floats."""
    inches = style.table_width or min(style.figure_width or math.inf, _PAGE_WIDTH / _POINTS_PER_INCH)
    page_width = inches * _POINTS_PER_INCH
    caption = f"{table.title}. {table.note}".strip()
    caption_lines = math.ceil(
        _CAPTION_FACTOR * _RAGGED_FACTOR * latex_text.width(caption, style) / page_width
    )
    floats = _fill_floats(_blocks(table, style, page_width), _PAGE_LINES - caption_lines)

    lines = [r"% Needs \usepackage{booktabs,siunitx}"]
    for number, content in enumerate(floats, 1):
        if number == 1:
            heading = _caption(caption) + rf"\label{{tab:{table.name}}}"
        else:
            heading = _caption(f"{table.title}, continued.")
        lines += [r"\begin{table}[htbp]", r"\sloppy", heading]
        lines += [r"\centering\footnotesize\setlength{\tabcolsep}{4pt}", *content, r"\end{table}"]
        if number % _MAX_PENDING_FLOATS == 0:
            lines.append(r"\clearpage")
    return "\n".join([*lines, ""]).encode()


def _caption(text: str) -> str:
    return rf"\caption{{{latex_text.prose(text, Style(), breaks=True)}}}"


def _measure_columns(table: Table, style: Style) -> Iterator[_Column]:
    for j, numeric in enumerate(cells.numeric_columns(table)):
        heading, texts = table.columns[j], {cells.text(row[j]) for row in table.rows}
        widest = max((latex_text.width(text, style) for text in texts), default=0)
        min_width = max(1, *(latex_text.min_width(text, style) for text in (*texts, heading)))
        wrapped = widest if numeric else min(widest, max(_PROSE_WIDTH, widest / _MAX_PROSE_LINES))
        full_width = max(widest, latex_text.width(heading, style))
        yield _Column(j, numeric, min_width, max(min_width, wrapped), full_width)


def _share_width(columns: list[_Column], page_width: float) -> list[float]:
    """Returns the widths of a block's columns: first the minimum, then the preferred, then the full width."""
    available = page_width - _COLUMN_GAP * (len(columns) - 1)
    widths = [0.0] * len(columns)
    for targets in zip(
        *((column.min_width, column.preferred_width, column.full_width) for column in columns)
    ):
        shortfalls = [max(target - width, 0) for target, width in zip(targets, widths)]
        fraction = min(1, (available - sum(widths)) / (sum(shortfalls) or 1))
        widths = [width + fraction * shortfall for width, shortfall in zip(widths, shortfalls)]
    return widths


def _row(
    values: Sequence[cells.CellValue], columns: list[_Column], widths: list[float], style: Style
) -> _Row:
    """Returns the part of a table's row that is in these columns. A cell that is too wide becomes a box."""
    sources, height = [], 1
    for column, width in zip(columns, widths):
        value = values[column.index]
        needed = latex_text.width(cells.text(value), style)
        if needed <= width + _WIDTH_TOLERANCE:
            sources.append(latex_text.cell(value, style))
            continue
        breaks = latex_text.widest_word(cells.text(value)) > width + _WIDTH_TOLERANCE
        alignment = r"\raggedleft" if column.numeric else r"\raggedright"
        content = latex_text.cell(value, style, breaks)
        sources.append(rf"\parbox[t]{{{width:.1f}pt}}{{{alignment}\strut {content}\strut}}")
        height = max(height, math.ceil(_RAGGED_FACTOR * needed / width))
    if sources[0].startswith("("):  # which booktabs would read as an argument of the rule above it
        sources[0] = "{}" + sources[0]
    return _Row(" & ".join(sources) + r" \\", height)


def _blocks(table: Table, style: Style, page_width: float) -> Iterator[tuple[_Row, list[_Row]]]:
    """Yields the head and the rows of each block of columns that fits the page's width."""
    all_columns = list(_measure_columns(table, style))
    preferred = [column.preferred_width + _COLUMN_GAP for column in all_columns]
    for indices in cells.even_blocks(preferred, table.keys, page_width + _COLUMN_GAP):
        columns = [all_columns[j] for j in indices]
        widths = _share_width(columns, page_width)
        alignments = "".join("r" if column.numeric else "l" for column in columns)
        headings = _row(table.columns, columns, widths, style)
        begin = rf"\par\medskip\begin{{tabular}}{{@{{}}{alignments}@{{}}}}"
        head = _Row(
            "\n".join([begin, r"\toprule", headings.source, r"\midrule"]), headings.height + _RULE_LINES
        )
        yield head, [_row(row, columns, widths, style) for row in table.rows]


def _fill_floats(blocks: Iterator[tuple[_Row, list[_Row]]], lines_left: int) -> list[list[str]]:
    """Returns the source of each float. `lines_left` is the room in the first, under its caption."""
    foot = [r"\bottomrule", r"\end{tabular}"]
    floats: list[list[str]] = [[]]
    for head, rows in blocks:
        # A block starts a new float rather than be cut. Straight under a caption, only one row must fit.
        must_fit = rows if floats[-1] else rows[:1]
        if head.height + sum(row.height for row in must_fit) > lines_left:
            floats.append([])
            lines_left = _CONTINUED_LINES
        floats[-1].append(head.source)
        lines_left -= head.height
        for index, row in enumerate(rows):
            if index and row.height > lines_left:
                floats[-1] += foot
                floats.append([head.source])
                lines_left = _CONTINUED_LINES - head.height
            floats[-1].append(row.source)
            lines_left -= row.height
        floats[-1] += foot
    return floats
