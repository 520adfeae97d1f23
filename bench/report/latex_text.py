"""Text and numbers as pdflatex takes them, and how wide they come out."""

import re
import unicodedata
from typing import Any

from bench.algebra.typeset import GREEK
from bench.report import cells
from bench.report.style import Style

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


_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[+-]\d+)?")  # siunitx would misread or change any other
_LONGEST_WORD = 12  # characters, past which one that does not fit may be broken anywhere

# Points, in Computer Modern at \footnotesize, rounded up. Any other character is taken as the widest.
_WIDTHS = {
    2.4: "il.,:;'![]`|",
    2.9: " fj-",
    3.4: "rst()I",
    3.8: "cez",
    4.3: "0123456789ago/*$_{}\\^~",
    4.8: "bdhkpnuqvxySJ",
}
_WIDTHS |= {6.7: "wABCDEFGHKLNOPQRTUVXYZ=+<>&", 7.1: "m%#"}
_POINTS = {character: points for points, characters in _WIDTHS.items() for character in characters}
_WIDEST, _EXPONENT = 8.8, 17.0  # the second is what "× 10" adds to an "e"


def _characters(text: str) -> list[str]:
    """Any character that pdflatex has no glyph for is written as its code."""
    out: list[str] = []
    for each in unicodedata.normalize("NFKD", cells.printable(text).replace("…", "\0")).replace("\0", "…"):
        if each in _ACCENTS and out and out[-1].isalpha():
            out[-1] = f"\\{_ACCENTS[each]}{{{out[-1]}}}"
        elif each in _MATH:
            out.append(f"\\ensuremath{{{_MATH[each]}}}")
        elif each in _TEXT or each.isascii():
            out.append(_TEXT.get(each, each))
        else:
            out += ["{[}", *f"U+{ord(each):04X}", "{]}"]
    return out


def escape(text: str, breaks: bool) -> str:
    """With `breaks`, a line may end inside a long word."""
    out, length = [], 0
    for each in _characters(text):
        length = 0 if each == " " else length + 1
        out.append(each + r"\allowbreak{}" * (breaks and length >= _LONGEST_WORD and length % 4 == 0))
    return re.sub(r"(?<!\{-\})\{-\}(?!\{-\})", "-", "".join(out))


def prose(text: str, style: Style, breaks: bool = False) -> str:
    out = []
    for piece in style.pieces(text):
        parts = _SCIENTIFIC.split(piece.text)
        out += [f"\\num{{{part}}}" if index % 2 else escape(part, breaks) for index, part in enumerate(parts)]
        out += [f"\\({piece.tex}\\)"] * bool(piece.tex)
    return "".join(out)


def cell(value: Any, style: Style, breaks: bool = False) -> str:
    found = cells.as_cell(value)
    shown = cells.value_text(found)
    if not cells.is_number(found):
        main = prose(shown, style, breaks)
    elif _NUMBER.fullmatch(plain := shown.removesuffix(".")):
        main = f"\\num{{{plain}}}"
    else:
        main = escape(re.sub("^-", "−", shown), breaks)
    return (
        r"\ensuremath{<}\," * found.below
        + main
        + (f" ({prose(found.aside, style, breaks)})" if found.aside else "")
    )


def width(text: str, style: Style) -> float:
    """In points, and rather too much than too little."""
    total = 0.0
    for piece in style.pieces(text):
        total += _WIDEST * len(re.sub(r"[{}^_ ]", "", re.sub(r"\\[a-z]+", "x", piece.tex)))
        for each in unicodedata.normalize("NFKD", cells.printable(piece.text)):
            known = each.isascii() or each in _MATH or each in _TEXT
            total += 0 if each in _ACCENTS else _POINTS.get(each, _WIDEST) if known else 5 * _WIDEST
        total += _EXPONENT * len(_SCIENTIFIC.findall(piece.text))
        total += 0.5 * sum(map(len, re.findall(r"\d{5,}", piece.text)))  # digits stand in groups
        total += 3.8 * len(re.findall(r"(?<![\w.])-\d|[.!?:] ", piece.text))  # a minus, or a wide space
    return total


def narrowest(text: str, style: Style) -> float:
    """The width of the longest stretch that no line can end in."""
    pieces = style.pieces(text)
    if any(piece.tex for piece in pieces):
        return max(width(each, style) for each in ([text] if text in style.math else text.split(", ")))
    return min(widest_word(text), (_LONGEST_WORD + 1) * _WIDEST)


def widest_word(text: str) -> float:
    return max((width(word, Style()) for word in text.split()), default=0)
