"""Tables for pdflatex, with booktabs and siunitx and no other package."""

import re
import unicodedata
from typing import Any

from bench.report import cells
from bench.study.exhibits import Table

_WIDTH = 78  # characters across an article's page at \footnotesize
_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_SMALL += " phi chi psi omega"
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
GREEK = dict(zip(f"{_SMALL} {_CAPITAL}".split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"))
"""The letters that TeX has a command for, by its name."""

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


def table_file(table: Table, label: str) -> bytes:
    """Too wide a table becomes several blocks, one under another."""
    numeric = cells.numeric_columns(table)
    lines = [r"% Needs \usepackage{booktabs,siunitx}", r"\begin{table}[htbp]", r"\centering\footnotesize"]
    caption = _prose(f"{table.title}. {table.note}".strip())
    lines += [r"\setlength{\tabcolsep}{4pt}", f"\\caption{{{caption}}}", f"\\label{{tab:{label}}}"]
    for block in cells.blocks(table, _WIDTH, _width):
        long = [max((_width(row[j]) for row in table.rows), default=0) > 32 for j in block]
        kinds = [
            r"p{0.3\linewidth}" if wraps else "r" if numeric[j] else "l" for j, wraps in zip(block, long)
        ]
        lines += [rf"\par\medskip\begin{{tabular}}{{@{{}}{''.join(kinds)}@{{}}}}", r"\toprule"]
        lines += [" & ".join(_heading(table.columns[j], numeric[j]) for j in block) + r" \\", r"\midrule"]
        lines += [" & ".join(_cell(row[j]) for j in block) + r" \\" for row in table.rows]
        lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join([*lines, r"\end{table}", ""]).replace("\n(", "\n{}(").encode()
