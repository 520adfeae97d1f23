"""Escapes text and numbers for pdflatex, and estimates how wide they are when typeset."""

import re
import unicodedata

from bench.algebra.notation import GREEK
from bench.report import cells
from bench.report.style import Style

# The LaTeX for characters that need mathematics mode, for those that do not, and for combining accents.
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
_LONE_HYPHEN = re.compile(r"(?<!\{-\})\{-\}(?!\{-\})")  # only a run of hyphens needs braces, to stay no dash
# A word that does not fit may be broken after so many characters, and then at these intervals.
_MAX_UNBROKEN_LENGTH, _BREAK_INTERVAL = 12, 4

# Widths in points, in Computer Modern at \footnotesize, rounded up.
_CHARACTERS_BY_WIDTH = {
    2.4: "il.,:;'![]`|",
    2.9: " fj-",
    3.4: "rst()I",
    3.8: "cez",
    4.3: "0123456789ago/*$_{}\\^~",
    4.8: "bdhkpnuqvxySJ",
    6.7: "wABCDEFGHKLNOPQRTUVXYZ=+<>&",
    7.1: "m%#",
}
_WIDTHS = {character: width for width, characters in _CHARACTERS_BY_WIDTH.items() for character in characters}
_MAX_CHARACTER_WIDTH = 8.8  # taken for any other
_CODE_POINT_WIDTH = 5 * _MAX_CHARACTER_WIDTH  # of "[U+4E2D]"
_EXPONENT_WIDTH = 17.0  # what "× 10" adds to an "e"
_DIGIT_GROUP_WIDTH = 0.5  # for each digit of a long number, which siunitx sets in groups
_WIDE_SIGN_WIDTH = 3.8  # what a minus sign adds to a hyphen, or the space after a sentence to a plain one


def _escape_characters(text: str) -> list[str]:
    """Returns the LaTeX for each character. One that pdflatex has no glyph for is written as its code."""
    # Accents are split from their letters, but the ellipsis is kept from becoming three full stops.
    decomposed = "…".join(unicodedata.normalize("NFKD", part) for part in cells.printable(text).split("…"))
    escaped: list[str] = []
    for character in decomposed:
        if character in _ACCENTS and escaped and escaped[-1].isalpha():
            escaped[-1] = f"\\{_ACCENTS[character]}{{{escaped[-1]}}}"
        elif character in _MATH:
            escaped.append(f"\\ensuremath{{{_MATH[character]}}}")
        elif character in _TEXT or character.isascii():
            escaped.append(_TEXT.get(character, character))
        else:
            escaped += ["{[}", *f"U+{ord(character):04X}", "{]}"]
    return escaped


def escape(text: str, breaks: bool) -> str:
    """Returns LaTeX that prints the text as it is. With `breaks`, a line may end inside a long word."""
    parts, word_length = [], 0
    for character in _escape_characters(text):
        parts.append(character)
        word_length = 0 if character == " " else word_length + 1
        if breaks and word_length >= _MAX_UNBROKEN_LENGTH and word_length % _BREAK_INTERVAL == 0:
            parts.append(r"\allowbreak{}")
    return _LONE_HYPHEN.sub("-", "".join(parts))


def prose(text: str, style: Style, breaks: bool = False) -> str:
    """Returns escaped text, with numbers such as 1e-06 set by siunitx and labels as their `label_math`."""
    parts = []
    for piece in style.pieces(text):
        for index, part in enumerate(_SCIENTIFIC.split(piece.text)):  # which alternates text and numbers
            parts.append(f"\\num{{{part}}}" if index % 2 else escape(part, breaks))
        if piece.tex:
            parts.append(f"\\({piece.tex}\\)")
    return "".join(parts)


def cell(value: cells.CellValue, style: Style, breaks: bool = False) -> str:
    """Returns the LaTeX for a table's cell."""
    content = cells.as_cell(value)
    text = cells.value_text(content)
    if not cells.is_number(content):
        source = prose(text, style, breaks)
    elif _NUMBER.fullmatch(number := text.removesuffix(".")):
        source = f"\\num{{{number}}}"
    else:
        source = escape(re.sub("^-", "−", text), breaks)
    bound = r"\ensuremath{<}\," if content.below else ""
    aside = f" ({prose(content.aside, style, breaks)})" if content.aside else ""
    return bound + source + aside


def width(text: str, style: Style) -> float:
    """Returns the width of the typeset text in points. It errs on the wide side."""
    total = 0.0
    for piece in style.pieces(text):
        math_symbols = re.sub(r"[{}^_ ]", "", re.sub(r"\\[a-z]+", "x", piece.tex))
        total += _MAX_CHARACTER_WIDTH * len(math_symbols)
        for character in unicodedata.normalize("NFKD", cells.printable(piece.text)):
            total += _character_width(character)
        total += _EXPONENT_WIDTH * len(_SCIENTIFIC.findall(piece.text))
        total += _DIGIT_GROUP_WIDTH * sum(map(len, re.findall(r"\d{5,}", piece.text)))
        total += _WIDE_SIGN_WIDTH * len(re.findall(r"(?<![\w.])-\d|[.!?:] ", piece.text))
    return total


def _character_width(character: str) -> float:
    if character in _ACCENTS:
        return 0
    has_glyph = character.isascii() or character in _MATH or character in _TEXT
    return _WIDTHS.get(character, _MAX_CHARACTER_WIDTH) if has_glyph else _CODE_POINT_WIDTH


def min_width(text: str, style: Style) -> float:
    """Returns the width of the longest part of the text in which no line can end."""
    if any(piece.tex for piece in style.pieces(text)):
        labels = [text] if text in style.math else text.split(", ")
        return max(width(label, style) for label in labels)
    return min(widest_word(text), (_MAX_UNBROKEN_LENGTH + 1) * _MAX_CHARACTER_WIDTH)


def widest_word(text: str) -> float:
    """Returns the width of the text's widest word in points."""
    return max((width(word, Style()) for word in text.split()), default=0)
