"""Numbers in cells, with either decimal mark and with grouped digits."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from bench.base.errors import InputError

Cells = tuple[Sequence[str], Sequence[object]]
"""The places of a column's cells, such as "line 3", and the cells."""

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?")
_PLAIN = {mark: re.compile(rf"-?\d+(?:[{mark}]\d*)?(?:[eE][+-]?\d\d?)?") for mark in ".,"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or so, or about one
_MILLIONS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3}){2,}")
_MISSING = {"", ".", "..", "-", "--", "na", "n/a", "n.a.", "nan", "nat", "null", "#n/a", "<na>"}
_LONGEST_MISSING = max(map(len, _MISSING))
_SIGNS = str.maketrans("−–—－．，", "----.,")
_WHICH_MARK = 'Say which mark is the decimal one, with decimal = "," or decimal = ".".'


def plain_signs(text: str) -> str:
    """Replace minus signs, long dashes and full-width marks by those of ASCII."""
    return text if text.isascii() else text.translate(_SIGNS)


def is_missing(cell: object) -> bool:
    """Tell whether the cell is empty or holds a sign for "no value", such as NA."""
    return (
        isinstance(cell, str) and len(cell) <= _LONGEST_MISSING and plain_signs(cell).casefold() in _MISSING
    )


def is_number(cell: object) -> bool:
    """Tell whether the cell looks like a number, with either decimal mark."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(plain_signs(cell)))
    return isinstance(cell, float)


def number(cell: object, mark: str) -> float | None:
    """Read a cell with this decimal mark. A missing value gives None."""
    if isinstance(cell, float):
        return cell
    if isinstance(cell, str) and _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
    if is_missing(cell):
        return None
    plain, group = plain_signs(str(cell)), re.escape("," if mark == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)"
    shape = rf"[+-]?{whole}({re.escape(mark)}\d*)?([eE]([+-]?0?\d{{1,2}}|-\d{{3}}))?"
    if not (re.fullmatch(shape, plain) and is_number(plain)):
        raise InputError(f"'{str(cell)[:40]}' is not a number. Correct it, or leave the cell empty.")
    return float(re.sub(rf"[{group}' ]", "", plain).replace(",", "."))


def decimal_mark(columns: Sequence[Cells], delimiter: str) -> str | None:
    """Return the decimal mark that these columns show, or None if they show none and a point will do."""

    def numbers_with(mark: str) -> Iterator[tuple[str, str]]:
        for places, cells in columns:
            for place, cell in zip(places, cells):
                if isinstance(cell, str) and mark in cell and is_number(cell):
                    yield place, cell

    clear = {}
    for mark in ".,":
        if found := next((each for each in numbers_with(mark) if _is_decimal(mark, each[1])), None):
            clear[mark] = found
    if len(clear) > 1:
        places = " and ".join(f"{place} has {cell}" for place, cell in clear.values())
        raise InputError(f"{places}. Use one decimal mark throughout.")
    if clear:
        return next(iter(clear))
    for mark in ",." if delimiter == ";" else ",":
        for place, cell in numbers_with(mark):
            if _GROUPED.fullmatch(plain_signs(cell)):
                raise _unclear_mark(place, cell)
    return None


def _is_decimal(mark: str, cell: str) -> bool:
    is_last = cell.rfind(mark) == max(cell.rfind("."), cell.rfind(","))
    return is_last and cell.count(mark) == 1 and not _GROUPED.fullmatch(plain_signs(cell))


def _unclear_mark(place: str, cell: object) -> InputError:
    return InputError(f"{place}: {cell} could have a decimal mark or a thousands separator. {_WHICH_MARK}")


def doubtful_point(column: Cells) -> str | None:
    """Return a cell such as 1.247, of a file in which nothing shows that its point is a decimal one.

    Raises `InputError` if the whole numbers beside such cells suggest thousands, as in 570, 1.247, 980.
    """
    if not any(isinstance(cell, str) and "." in cell for cell in column[1]):
        return None
    sizes: list[tuple[float, bool]] = []  # the logarithm of each as a decimal, and whether it has a point
    first = None
    for place, cell in zip(*column):
        text = plain_signs(cell) if isinstance(cell, str) else ""
        if text.count(".") > 1 and _MILLIONS.fullmatch(text):
            raise _unclear_mark(place, cell)
        dotted = bool(_GROUPED.fullmatch(text))
        if dotted and not first:
            first = place, text
        if (dotted or isinstance(cell, float) or text.lstrip("+-").isdecimal()) and (
            size := number(cell, ".")
        ):
            sizes.append((math.log(abs(size)), dotted))
    if not first:
        return None
    # Which reading makes the smaller steps between the numbers with a point and their whole neighbours?
    jumps = [
        (a - b if a_dotted else b - a)
        for (a, a_dotted), (b, b_dotted) in pairwise(sizes)
        if a_dotted != b_dotted
    ]
    if sum(abs(jump + math.log(1000)) for jump in jumps) < sum(map(abs, jumps)):
        raise _unclear_mark(*first)
    return first[1]
