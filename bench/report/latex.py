"""Tables for pdflatex, with booktabs and siunitx and no other package."""

import math
import re
import unicodedata
from typing import Any

from bench.algebra.typeset import GREEK
from bench.report import cells
from bench.study.exhibits import Table

_WIDTH = 78  # characters across an article's page at \footnotesize
_HEIGHT = 52  # lines down it

_MATH = {letter: f"\\{name}" for name, letter in GREEK.items()}
_MATH |= {"<": "<", ">": ">", "|": "|", "×": r"\times", "−": "-", "·": r"\cdot", "±": r"\pm"}
_MATH |= {"≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "→": r"\to", "∞": r"\infty", "°": r"^\circ"}
_TEXT = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*`-"}
_TEXT |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''"}
_TEXT |= {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}"}
_TEXT |= {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}", "Ł": r"\L{}"}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc")
)
_SCIENTIFIC = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?e[+-]\d{1,3})(?![\w.])")


def escape(text: str) -> str:
    """Any character that pdflatex has no glyph for is written as its code."""
    out: list[str] = []
    for each in unicodedata.normalize("NFKD", cells.printable(text).replace("…", "\0")).replace("\0", "…"):
        if each in _ACCENTS and out and out[-1].isalpha():
            out[-1] = f"\\{_ACCENTS[each]}{{{out[-1]}}}"
        elif each in _MATH:
            out.append(f"\\ensuremath{{{_MATH[each]}}}")
        else:
            out.append(_TEXT.get(each) or (each if each.isascii() else f"{{[}}U+{ord(each):04X}{{]}}"))
    return re.sub(r"(?<!\{-\})\{-\}(?!\{-\})", "-", "".join(out))


def _prose(text: str) -> str:
    parts = _SCIENTIFIC.split(text)
    return "".join(f"\\num{{{part}}}" if index % 2 else escape(part) for index, part in enumerate(parts))


def _cell(value: Any) -> str:
    cell = cells.as_cell(value)
    shown = cells.value_text(cell)
    main = f"\\num{{{shown.removesuffix('.')}}}" if cells.is_number(cell) else _prose(shown)
    return r"\ensuremath{<}\," * cell.below + main + (f" ({_prose(cell.aside)})" if cell.aside else "")


def _width(value: Any) -> int:
    shown = cells.text(value)
    return len(shown) + 3 * len(_SCIENTIFIC.findall(shown))


def _heading(text: str, numeric: bool) -> str:
    words = text.split(" ", 1)
    if len(text) <= 14 or len(words) == 1 or not numeric:
        return _prose(text)
    return r"\shortstack[r]{" + r"\\".join(rf"\strut {_prose(word)}" for word in words) + "}"


def _columns(table: Table, block: list[int], numeric: list[bool]) -> tuple[str, int]:
    """The column types, with text wrapped if the block is too wide; and about how many lines a row takes."""
    widths = {j: 2 + max((_width(row[j]) for row in table.rows), default=0) for j in block}
    wrapped = [j for j in block if not numeric[j] and widths[j] > 16 and sum(widths.values()) > _WIDTH]
    room = max(_WIDTH - sum(max(widths[j], 10) for j in block if j not in wrapped), 12 * len(wrapped))
    shares = {j: room * widths[j] ** 0.5 / sum(widths[k] ** 0.5 for k in wrapped) - 2 for j in wrapped}
    kinds = [
        rf"p{{{shares[j] / _WIDTH:.2f}\linewidth}}" if j in shares else "r" if numeric[j] else "l"
        for j in block
    ]
    return "".join(kinds), math.ceil(max((widths[j] / shares[j] for j in wrapped), default=1))


def table_file(table: Table, label: str) -> bytes:
    """Too wide a table becomes several blocks, one under another, and too long a one several floats."""
    numeric, room = cells.numeric_columns(table), 0
    floats: list[list[str]] = []
    for block in cells.blocks(table, _WIDTH, _width):
        kinds, depth = _columns(table, block, numeric)
        most = max(1, (_HEIGHT - 4) // depth)
        for first in range(0, len(table.rows) or 1, most):
            rows = table.rows[first : first + most]
            if len(rows) * depth + 4 > room:
                floats.append([])
                room = _HEIGHT
            room -= len(rows) * depth + 4
            floats[-1] += [
                rf"\par\medskip\begin{{tabular}}{{@{{}}{kinds}@{{}}}}",
                r"\toprule",
                " & ".join(_heading(table.columns[j], numeric[j]) for j in block) + r" \\",
                r"\midrule",
                *(" & ".join(_cell(row[j]) for j in block) + r" \\" for row in rows),
                r"\bottomrule",
                r"\end{tabular}",
            ]
    lines = [r"% Needs \usepackage{booktabs,siunitx}"]
    for index, content in enumerate(floats):
        caption = _prose(f"{table.title}, continued." if index else f"{table.title}. {table.note}".strip())
        lines += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        lines += [
            f"\\caption{{{caption}}}" + f"\\label{{tab:{label}}}" * (not index),
            *content,
            r"\end{table}",
        ]
    # booktabs would read a bracket at the start of a row as an argument of the rule above it.
    return "\n".join([*lines, ""]).replace("\n(", "\n{}(").encode()
