"""Tables for pdflatex, with booktabs and siunitx and no other package."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bench.report import cells, latex_text
from bench.report.style import Style
from bench.study.exhibits import Table

_PAGE_WIDTH, _POINTS_AN_INCH = 345.0, 72.27  # of the standard article
_PAGE_LINES = 52  # down it, at \footnotesize
_MOST_WAITING = 12  # floats; LaTeX stops if too many wait for a page
_GAP = 8.0  # points between two columns
_PROSE = 70.0  # points: a column of text that is wider would rather wrap than start another block
_PROSE_LINES = 6  # and no more lines than this, if another block would spare them
_RAGGED = 1.25  # a wrapped line is not filled to its end
_CAPTION = 1.25 * 12 / 9.5  # its letters are larger, and its lines further apart


@dataclass(frozen=True)
class _Column:
    index: int
    numeric: bool
    cells: float  # the width of the widest, in points
    heading: float
    least: float  # to which it can be wrapped

    @property
    def full(self) -> float:
        return max(self.cells, self.heading)

    @property
    def usual(self) -> float:
        wrapped = min(self.cells, max(_PROSE, self.cells / _PROSE_LINES))
        return max(self.least, self.cells if self.numeric else wrapped)


def _measured(table: Table, style: Style) -> Iterator[_Column]:
    for j, numeric in enumerate(cells.numeric_columns(table)):
        texts = {cells.text(row[j]) for row in table.rows}
        widest = max((latex_text.width(text, style) for text in texts), default=0)
        least = max(latex_text.narrowest(text, style) for text in (*texts, table.columns[j]))
        yield _Column(j, numeric, widest, latex_text.width(table.columns[j], style), max(least, 1))


def _widths(block: list[_Column], page: float) -> list[float]:
    """Each column gets the least that it needs, then its usual width, and then all that it could use."""
    room, widths = page - _GAP * (len(block) - 1), [0.0] * len(block)
    for wanted in ("least", "usual", "full"):
        wishes = [max(getattr(column, wanted) - width, 0) for column, width in zip(block, widths)]
        share = min(1, (room - sum(widths)) / (sum(wishes) or 1))
        widths = [width + share * wish for width, wish in zip(widths, wishes)]
    return widths


def _row(values: list[object], block: list[_Column], widths: list[float], style: Style) -> tuple[str, int]:
    """Its source, and about how many lines it takes. A cell that is too wide becomes a box."""
    shown, lines = [], 1
    for value, column, width in zip(values, block, widths):
        needed = latex_text.width(cells.text(value), style)
        if needed <= width + 1e-6:
            shown.append(latex_text.cell(value, style))
            continue
        breaks = latex_text.widest_word(cells.text(value)) > width + 1e-6
        side = r"\raggedleft" if column.numeric else r"\raggedright"
        shown.append(
            rf"\parbox[t]{{{width:.1f}pt}}{{{side}\strut {latex_text.cell(value, style, breaks)}\strut}}"
        )
        lines = max(lines, math.ceil(_RAGGED * needed / width))
    # booktabs would read a bracket at the start of a row as an argument of the rule above it.
    return "{}" * shown[0].startswith("(") + " & ".join(shown) + r" \\", lines


def _floats(table: Table, style: Style, page: float, first_room: int) -> list[list[str]]:
    floats: list[list[str]] = [[]]
    room, columns = first_room, list(_measured(table, style))
    for group in cells.even_groups([each.usual + _GAP for each in columns], table.keys, page + _GAP):
        block = [columns[j] for j in group]
        widths, kinds = _widths(block, page), "".join("r" if each.numeric else "l" for each in block)
        heading, tall = _row([table.columns[each.index] for each in block], block, widths, style)
        opening = [rf"\par\medskip\begin{{tabular}}{{@{{}}{kinds}@{{}}}}", r"\toprule", heading, r"\midrule"]
        closing, tall = [r"\bottomrule", r"\end{tabular}"], tall + 3
        rows = [_row([row[each.index] for each in block], block, widths, style) for row in table.rows]
        # A block starts a float rather than be cut. Under the caption, only its first row must fit.
        if tall + sum(lines for _, lines in rows[: None if floats[-1] else 1]) > room:
            floats.append([])
            room = _PAGE_LINES - 3
        floats[-1] += opening
        room -= tall
        for index, (source, lines) in enumerate(rows):
            if index and lines > room:
                floats[-1] += closing
                floats.append([*opening])
                room = _PAGE_LINES - 3 - tall
            floats[-1].append(source)
            room -= lines
        floats[-1] += closing
    return floats


def table_file(table: Table, style: Style) -> bytes:
    """Too wide a table becomes several blocks, one under another, and too long a one several floats."""
    inches = style.table_width or min(style.figure_width or math.inf, _PAGE_WIDTH / _POINTS_AN_INCH)
    page = inches * _POINTS_AN_INCH
    first = f"{table.title}. {table.note}".strip()
    taken = math.ceil(_CAPTION * _RAGGED * latex_text.width(first, style) / page)
    lines = [r"% Needs \usepackage{booktabs,siunitx}"]
    for index, content in enumerate(_floats(table, style, page, _PAGE_LINES - taken)):
        caption = latex_text.prose(f"{table.title}, continued." if index else first, Style(), breaks=True)
        lines += [
            r"\begin{table}[htbp]",
            r"\sloppy",
            f"\\caption{{{caption}}}" + f"\\label{{tab:{table.name}}}" * (not index),
        ]
        lines += [r"\centering\footnotesize\setlength{\tabcolsep}{4pt}", *content, r"\end{table}"]
        lines += [r"\clearpage"] * (index % _MOST_WAITING == _MOST_WAITING - 1)
    return "\n".join([*lines, ""]).encode()
