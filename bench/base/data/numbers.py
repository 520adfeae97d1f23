"""Numbers in cells, with either decimal mark and with grouped digits."""

import re
from collections.abc import Iterable

from bench.base.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or so, or about one
_MISSING = ("", ".", "..", "-", "--", "na", "n/a", "n.a.", "nan", "nat", "null", "#n/a", "<na>")
_DASHES = str.maketrans("−–—", "---")


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.translate(_DASHES).casefold() in _MISSING


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell.translate(_DASHES)))
    return isinstance(cell, float)


def decimal_mark(cells: Iterable[tuple[str, object]], delimiter: str) -> str:
    """From these cells, each with its place."""
    numbers = [(place, cell) for place, cell in cells if isinstance(cell, str) and is_number(cell)]
    clear = {cell[_last_mark(cell)]: (place, cell) for place, cell in numbers if _is_clear(cell)}
    if len(clear) > 1:
        places = " and ".join(f"{place} has {cell}" for place, cell in clear.values())
        raise InputError(f"{places}. Use one decimal mark throughout.")
    if clear:
        return next(iter(clear))
    for place, cell in numbers:
        if _GROUPED.fullmatch(cell.translate(_DASHES)) and ("," in cell or delimiter == ";"):
            raise InputError(
                f"{place}: {cell} could have a decimal mark or a thousands separator. "
                'Say which mark is the decimal one, with decimal = "," or decimal = ".".'
            )
    return "."


def _last_mark(cell: str) -> int:
    return max(cell.rfind("."), cell.rfind(","))


def _is_clear(cell: str) -> bool:
    last = _last_mark(cell)
    return last >= 0 and cell.count(cell[last]) == 1 and not _GROUPED.fullmatch(cell.translate(_DASHES))


def number(cell: object, mark: str) -> float | None:
    """None for a missing value."""
    if isinstance(cell, float):
        return cell
    if is_missing(cell):
        return None
    plain, group = str(cell).translate(_DASHES), re.escape("," if mark == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)"
    shape = rf"[+-]?{whole}({re.escape(mark)}\d*)?([eE]([+-]?0?\d{{1,2}}|-\d{{3}}))?"
    if not (re.fullmatch(shape, plain) and is_number(plain)):
        raise InputError(f"'{str(cell)[:40]}' is not a number. Correct it, or leave the cell empty.")
    return float(re.sub(rf"[{group}' ]", "", plain).replace(",", "."))
