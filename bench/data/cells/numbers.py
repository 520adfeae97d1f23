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


def parse_number(cell: object, mark: str) -> float | None:
    """Read a cell with this decimal mark. A missing value gives None."""
    if isinstance(cell, float):
        return cell
    if isinstance(cell, str) and _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
    if is_missing(cell):
        return None
    text = plain_signs(str(cell))
    separator = "[,' ]" if mark == "." else "[.' ]"  # between groups of three digits
    integer_part = rf"(\d*|[1-9]\d{{0,2}}({separator}\d{{3}})+)"
    exponent = r"[eE]([+-]?0?\d{1,2}|-\d{3})"  # which cannot overflow
    if not (re.fullmatch(rf"[+-]?{integer_part}([{mark}]\d*)?({exponent})?", text) and is_number(text)):
        raise InputError(f"'{str(cell)[:40]}' is not a number. Correct it, or leave the cell empty.")
    return float(re.sub(separator, "", text).replace(",", "."))


def decimal_mark(columns: Sequence[Cells], delimiter: str) -> str | None:
    """Return the decimal mark that these columns show, or None if they show none and a point will do."""

    def numbers_with(mark: str) -> Iterator[tuple[str, str]]:
        for places, cells in columns:
            for place, cell in zip(places, cells):
                if isinstance(cell, str) and mark in cell and is_number(cell):
                    yield place, cell

    evidence = {}
    for mark in ".,":
        decimals = (f"{place} has {cell}" for place, cell in numbers_with(mark) if _is_decimal(mark, cell))
        if example := next(decimals, None):
            evidence[mark] = example
    if len(evidence) > 1:
        raise InputError(f"{' and '.join(evidence.values())}. Use one decimal mark throughout.")
    if evidence:
        return next(iter(evidence))
    # Semicolons are the habit of countries in which a point groups thousands.
    for mark in ",." if delimiter == ";" else ",":
        for place, cell in numbers_with(mark):
            if _GROUPED.fullmatch(plain_signs(cell)):
                raise _unclear_mark(place, cell)
    return None


def _is_decimal(mark: str, cell: str) -> bool:
    """Tell whether the mark in this cell can only be a decimal one."""
    is_last = cell.rfind(mark) == max(cell.rfind("."), cell.rfind(","))
    return is_last and cell.count(mark) == 1 and not _GROUPED.fullmatch(plain_signs(cell))


def _unclear_mark(place: str, cell: object) -> InputError:
    return InputError(f"{place}: {cell} could have a decimal mark or a thousands separator. {_WHICH_MARK}")


def doubtful_point(column: Cells) -> str | None:
    """Return a cell such as 1.247, of a file in which nothing shows that its point is a decimal one.

    Raises `InputError` if the whole numbers beside such cells suggest thousands, as in 570, 1.247, 980.
    """
    places, cells = column
    if not any(isinstance(cell, str) and "." in cell for cell in cells):
        return None
    log_sizes: list[tuple[float, bool]] = []  # of each number as a decimal, and whether its point is in doubt
    first_in_doubt = None
    for place, cell in zip(places, cells):
        text = plain_signs(cell) if isinstance(cell, str) else ""
        if text.count(".") > 1 and _MILLIONS.fullmatch(text):
            raise _unclear_mark(place, cell)
        is_in_doubt = bool(_GROUPED.fullmatch(text))
        if is_in_doubt and not first_in_doubt:
            first_in_doubt = place, text
        is_certain = isinstance(cell, float) or text.lstrip("+-").isdecimal()
        if (is_in_doubt or is_certain) and (value := parse_number(cell, ".")):
            log_sizes.append((math.log(abs(value)), is_in_doubt))
    if not first_in_doubt:
        return None
    # Which reading makes the smaller steps between the numbers in doubt and their neighbours?
    steps = [
        a - b if a_in_doubt else b - a
        for (a, a_in_doubt), (b, b_in_doubt) in pairwise(log_sizes)
        if a_in_doubt != b_in_doubt
    ]
    if sum(abs(step + math.log(1000)) for step in steps) < sum(map(abs, steps)):
        raise _unclear_mark(*first_in_doubt)
    return first_in_doubt[1]
