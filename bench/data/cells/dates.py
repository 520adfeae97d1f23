"""Dates in cells. The order of day and month comes from the whole column, and is never guessed."""

import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells.clocks import TIME_OF_DAY, clock
from bench.data.cells.numbers import plain_signs

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
YEARS = range(1800, 2200)  # of a date that could also be a plain number
LONGEST = 60  # characters, past which a cell is no date

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CENTURY = 69  # as in POSIX, a year of two digits from here on is in the 1900s
_WIDER = 2  # dates that span this many times as long with the year first were not written that way
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?")
_WITH_CLOCK = re.compile(rf"(.+?)(?:t|,? +)({TIME_OF_DAY})")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DIGITS = re.compile(r"(\d{1,4}) ?([-/.]) ?(\d{1,2}) ?\2 ?(\d{1,4})")
_SHORT = re.compile(r"\d\d ?[/.] ?\d\d? ?[/.] ?\d\d(?!\d)")  # 21/03/01, in which the year is seldom first
_WORDED = (
    re.compile(r"(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d\d|\d{4})"),
    re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{4})"),
    re.compile(r"(?P<y>\d{4})[-/ ](?P<m>[a-z]{3,9}|\d\d)[-/ ](?P<d>\d{1,2})"),
)


def month_named(cell: object) -> int | None:
    """Return the number of an English month, written in full or by three or more letters."""
    return _named(cell, _MONTHS)


def weekday_named(cell: object) -> int | None:
    """Return the number of an English day of the week, from 1 for Monday."""
    return _named(cell, _WEEKDAYS)


def _named(cell: object, names: Sequence[str]) -> int | None:
    text = str(cell).casefold().rstrip(".")
    return next((k for k, name in enumerate(names, 1) if len(text) > 2 and name.startswith(text)), None)


def full_year(text: str) -> int:
    """Read a year of two digits or four."""
    if len(text) > 2:
        return int(text)
    return int(text) + (1900 if int(text) >= _CENTURY else 2000)


def shown(moment: datetime) -> str:
    """Write a date as in ISO 8601, with its time of day unless that is midnight."""
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def readings(cell: object) -> dict[str, datetime]:
    """Return what a cell means in each order of its parts, or under "" if it leaves no doubt.

    The result is empty if the cell is no date.
    """
    if isinstance(cell, str) and _ISO.fullmatch(cell):
        with suppress(ValueError):
            cell = datetime.fromisoformat(cell)
    if isinstance(cell, datetime):
        with suppress(OverflowError):
            return {"": cell.astimezone(UTC).replace(tzinfo=None) if cell.tzinfo else cell}
    if isinstance(cell, float):
        cell = f"{cell:.0f}" if cell.is_integer() else ""
    return _written(cell) if isinstance(cell, str) and len(cell) <= LONGEST else {}


@functools.lru_cache(maxsize=256)
def _written(cell: str) -> dict[str, datetime]:
    text = _WEEKDAY.sub("", plain_signs(cell).casefold())
    if not (found := _WITH_CLOCK.fullmatch(text)):
        return _days(text)
    since_midnight = clock(found[2]) or timedelta()
    try:
        return {order: day + since_midnight for order, day in _days(found[1]).items()}
    except OverflowError:
        return {}


@functools.lru_cache(maxsize=256)  # in a long file, row after row has the same day
def _days(text: str) -> dict[str, datetime]:
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)-?(\d)", text):
        with suppress(ValueError):
            return {"": datetime.fromisocalendar(*map(int, week.groups()))}
    found = {}
    for order, (year, month, day) in _parts(text).items():
        if len(year) in (2, 4) and (full_year(year) in YEARS or not text.isdigit()):
            with suppress(ValueError):
                found[order] = datetime(full_year(year), month_named(month) or int(month), int(day))
    return found


def _parts(text: str) -> dict[str, tuple[str, str, str]]:
    """Return the year, the month and the day in each order."""
    if re.fullmatch(r"[0-9]{8}", text):
        first, second, year = text[:2], text[2:4], text[4:]
        return {
            "ymd": (text[:4], text[4:6], text[6:]),
            "dmy": (year, second, first),
            "mdy": (year, first, second),
        }
    if found := _DIGITS.fullmatch(text):
        first, _, second, third = found.groups()
        if len(first) > 2:
            return {"": (first, second, third)}
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
        return orders | ({"ymd": (first, second, third)} if len(third) <= 2 else {})
    for pattern in _WORDED:
        if found := pattern.fullmatch(text):
            return {"": (found["y"], found["m"], found["d"])}
    return {}


def in_order(values: Sequence[datetime] | Sequence[float]) -> bool:
    """Tell whether the values never fall, or never rise."""
    return list(values) in (sorted(values), sorted(values, reverse=True))


def possible_dates(cells: Sequence[object], order: str | None) -> list[list[datetime]]:
    """Return the cells as dates, once for each order of the parts that reads them all."""
    every = [readings(cell) for cell in cells]
    return [
        [found.get("") or found[each] for found in every]
        for each in ([order] if order in ORDERS else ORDERS)
        if all("" in found or each in found for found in every)
    ]


def dates(places: Sequence[str], cells: Sequence[object], order: str | None) -> tuple[list[datetime], str]:
    """Read a column of dates, in the given `order` or the only one that fits. Also returns any note on it."""
    every = [readings(cell) for cell in cells]
    unclear = [row for row, found in enumerate(every) if "" not in found]
    if not unclear:
        return [found[""] for found in every], ""
    given = order if order in ORDERS else None
    orders = [given] if given else list(ORDERS)
    # With slashes or points, the year is first only if the user says so or no row reads otherwise.
    is_short = not given and all(_SHORT.search(str(cells[row])) for row in unclear)
    if is_short and not all("ymd" in every[row] for row in unclear):
        orders.remove("ymd")
    for row in unclear:
        if not (orders := [each for each in orders if each in every[row]]):
            unlike = f" in the order {given}" if given else " like those above it" if every[row] else ""
            raise InputError(f"{places[row]}: '{str(cells[row])[:40]}' is not a date{unlike}")
    read = {each: [found.get("") or found[each] for found in every] for each in orders}
    if is_short and orders == ["ymd"] and any(len(every[row]) > 1 for row in unclear):
        row = next(row for row in unclear if len(every[row]) == 1)
        raise InputError(
            f"{places[row]}: '{cells[row]}' is a date only if the year comes first. "
            'If it does in every row, set dates = "ymd".'
        )
    if is_short and "ymd" in orders[1:] and not _is_rival(read["ymd"], read[orders[0]]):
        orders.remove("ymd")
    for row in unclear if len(orders) > 1 else ():
        if len({every[row][each] for each in orders}) > 1:
            choices = " or ".join(f'dates = "{each}" for {every[row][each]:%d %B %Y}' for each in orders)
            raise InputError(
                f"{places[row]}: the order of day, month and year in '{cells[row]}' is not clear. "
                f"Set {choices}."
            )
    note = f"A date such as {cells[unclear[0]]} is read as {ORDERS[orders[0]]}."
    if _may_be_swapped(cells, unclear):
        return _unswapped(places, cells, read[orders[0]], orders[0], bool(given), note)
    return read[orders[0]], note


def _is_rival(year_first: list[datetime], usual: list[datetime]) -> bool:
    """Tell whether dates such as 21/03/01 make as much sense with the year first, and give other times."""
    if all(b - a == d - c for (a, b), (c, d) in zip(pairwise(year_first), pairwise(usual))):
        return False
    if in_order(year_first) and not in_order(usual):
        return True
    return max(year_first) - min(year_first) < _WIDER * (max(usual) - min(usual))


def _may_be_swapped(cells: Sequence[object], unclear: Sequence[int]) -> bool:
    """Tell whether a spreadsheet of another country may have turned some of the text into dates.

    It converts the dates that are valid with day and month exchanged, and leaves the others as text.
    """
    converted = [cell for cell in cells if isinstance(cell, datetime)]
    return (
        any(each.day != each.month for each in converted)
        and all(each.day <= 12 for each in converted)
        and not any({"dmy", "mdy"} <= readings(cells[row]).keys() for row in unclear)
    )


def _unswapped(
    places: Sequence[str], cells: Sequence[object], found: list[datetime], order: str, given: bool, note: str
) -> tuple[list[datetime], str]:
    """Choose between date cells as they stand and with day and month exchanged, by the order of the rows."""
    swapped = [
        day.replace(month=day.day, day=day.month) if isinstance(cell, datetime) else day
        for cell, day in zip(cells, found)
    ]
    if in_order(found) and not in_order(swapped):
        return found, note
    row = next(row for row, (one, other) in enumerate(zip(found, swapped)) if one != other)
    doubt = (
        "date cells are mixed with dates as text, so a spreadsheet may have exchanged day and month: "
        f"{found[row]:%d %B %Y} may be {swapped[row]:%d %B %Y}."
    )
    if not in_order(swapped):
        raise InputError(f"{places[row]}: {doubt} Write all the dates in one way.")
    remedy = "take the cells as they stand" if in_order(found) else "exchange them back"
    if not given:
        raise InputError(
            f'{places[row]}: {doubt} Write all the dates in one way, or set dates = "{order}" to {remedy}.'
        )
    if in_order(found):
        return found, f"Warning: {doubt} They are taken as they stand."
    return (
        swapped,
        f"{note} Day and month are exchanged back in the date cells, which puts the rows in order.",
    )
