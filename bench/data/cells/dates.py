"""Dates in cells. The order of day and month comes from the whole column, and is never guessed."""

import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells.clocks import TIME_OF_DAY, parse_clock
from bench.data.cells.numbers import plain_signs

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
YEARS = range(1800, 2200)  # of a date that could also be a plain number
MAX_DATE_LENGTH = 60  # characters, past which a cell is no date

LETTERS = r"[^\W\d_]{3,10}"  # a pattern for the name of a month

# In English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTH_NAMES = (
    "january januar jänner janvier enero janeiro gennaio januari",
    "february februar février fevrier febrero fevereiro febbraio februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dezembro dicembre",
)
_NO_MONTHS = {"jui", "set", "out", "gen"}  # June or July, and words that are more often labels
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_PIVOT_YEAR = 69  # as in POSIX, a year of two digits from here on is in the 1900s
_MAX_SPAN_RATIO = 2  # dates that span this many times as long with the year first were not written that way
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?")
_WITH_CLOCK = re.compile(rf"(.+?)(?:t|,? +|(?<=[a-z]\d{{4}}):)({TIME_OF_DAY})")  # SAS writes 01MAR2021:08:00
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DIGITS = re.compile(r"(\d{1,4}) ?([-/.]) ?(\d{1,2}) ?\2 ?(\d{1,4})")
_SHORT = re.compile(r"\d\d ?[/.] ?\d\d? ?[/.] ?\d\d(?!\d)")  # 21/03/01, in which the year is seldom first
_WORDED = (
    re.compile(rf"(?P<d>\d\d?)(?:st|nd|rd|th|er)?[-/. ]*(?P<m>{LETTERS})[-/., ]*(?P<y>\d\d|\d{{4}})"),
    re.compile(rf"(?P<m>{LETTERS})[-/. ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{{4}})"),
    re.compile(rf"(?P<y>\d{{4}})[-/ ](?P<m>{LETTERS}|\d\d)[-/ ](?P<d>\d\d?)"),
    re.compile(rf"(?P<d>\d\d?) de (?P<m>{LETTERS})\.? de (?P<y>\d{{4}})"),
    re.compile(r"(?P<y>\d{4}) ?[年년] ?(?P<m>\d\d?) ?[月월] ?(?P<d>\d\d?) ?[日일]"),
    re.compile(r"(?P<y>\d{4})\. ?(?P<m>\d\d?)\. ?(?P<d>\d\d?)\."),
)


def _by_abbreviation(names: Sequence[str]) -> dict[str, int]:
    """Number the names from 1, each in full and by any three or more of its first letters."""
    return {
        name[:length]: number
        for number, spellings in enumerate(names, 1)
        for name in spellings.split()
        for length in range(3, len(name) + 1)
    }


_MONTH_NUMBERS = {
    name: number for name, number in _by_abbreviation(_MONTH_NAMES).items() if name not in _NO_MONTHS
}
_WEEKDAY_NUMBERS = _by_abbreviation(_WEEKDAYS)


def month_named(cell: object) -> int | None:
    """Return the number of a month that is written in full, or by three or more letters."""
    return _MONTH_NUMBERS.get(str(cell).casefold().rstrip("."))


def weekday_named(cell: object) -> int | None:
    """Return the number of an English day of the week, from 1 for Monday."""
    return _WEEKDAY_NUMBERS.get(str(cell).casefold().rstrip("."))


def full_year(text: str) -> int:
    """Read a year of two digits or four."""
    if len(text) > 2:
        return int(text)
    return int(text) + (1900 if int(text) >= _PIVOT_YEAR else 2000)


def shown(moment: datetime) -> str:
    """Write a date as in ISO 8601, with its time of day unless that is midnight."""
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def date_readings(cell: object) -> dict[str, datetime]:
    """Return what a cell means in each of the `ORDERS` that fits it, or under "" if it leaves no doubt.

    The result is empty if the cell is no date. A time with a zone is converted to UTC.
    """
    if isinstance(cell, str) and _ISO.fullmatch(cell):
        with suppress(ValueError):
            cell = datetime.fromisoformat(cell)
    if isinstance(cell, datetime):
        with suppress(OverflowError):
            return {"": cell.astimezone(UTC).replace(tzinfo=None) if cell.tzinfo else cell}
    if isinstance(cell, float):
        cell = f"{cell:.0f}" if cell.is_integer() else ""
    return _text_readings(cell) if isinstance(cell, str) and len(cell) <= MAX_DATE_LENGTH else {}


@functools.lru_cache(maxsize=256)
def _text_readings(cell: str) -> dict[str, datetime]:
    """Read a date that may have a weekday before it and a time of day after it."""
    text = _WEEKDAY.sub("", plain_signs(cell).casefold())
    if not (match := _WITH_CLOCK.fullmatch(text)):
        return _day_readings(text)
    since_midnight = parse_clock(match[2]) or timedelta()
    try:
        return {order: day + since_midnight for order, day in _day_readings(match[1]).items()}
    except OverflowError:
        return {}


@functools.lru_cache(maxsize=256)  # in a long file, row after row has the same day
def _day_readings(text: str) -> dict[str, datetime]:
    if week_date := re.fullmatch(r"(\d{4})-?w(\d\d)-?(\d)", text):
        with suppress(ValueError):
            return {"": datetime.fromisocalendar(*map(int, week_date.groups()))}
    readings = {}
    for order, (year, month, day) in _split_date(text).items():
        if len(year) in (2, 4) and (full_year(year) in YEARS or not text.isdigit()):
            with suppress(ValueError):
                readings[order] = datetime(full_year(year), month_named(month) or int(month), int(day))
    return readings


def _split_date(text: str) -> dict[str, tuple[str, str, str]]:
    """Return the year, the month and the day in each order."""
    if re.fullmatch(r"[0-9]{8}", text):
        first, second, year = text[:2], text[2:4], text[4:]
        return {
            "ymd": (text[:4], text[4:6], text[6:]),
            "dmy": (year, second, first),
            "mdy": (year, first, second),
        }
    if match := _DIGITS.fullmatch(text):
        first, _, second, third = match.groups()
        if len(first) > 2:
            return {"": (first, second, third)}
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(third) <= 2:
            orders["ymd"] = first, second, third
        return orders
    for pattern in _WORDED:
        if match := pattern.fullmatch(text):
            return {"": (match["y"], match["m"], match["d"])}
    return {}


def is_monotonic(values: Sequence[datetime] | Sequence[float]) -> bool:
    """Tell whether the values never fall, or never rise."""
    return list(values) in (sorted(values), sorted(values, reverse=True))


def possible_dates(cells: Sequence[object], order: str | None) -> list[list[datetime]]:
    """Return the cells as dates, once for each order of the parts that reads them all."""
    readings = list(map(date_readings, cells))
    return [
        _in_order(readings, candidate)
        for candidate in ([order] if order in ORDERS else ORDERS)
        if all("" in reading or candidate in reading for reading in readings)
    ]


def _in_order(readings: Sequence[dict[str, datetime]], order: str) -> list[datetime]:
    return [reading.get("") or reading[order] for reading in readings]


def parse_dates(
    places: Sequence[str], cells: Sequence[object], key: str | None
) -> tuple[list[datetime], str]:
    """Read a column of dates, in the order that the key `dates` gives or the only one that fits.

    Also returns a note on how they were read, which is empty if no cell left any doubt.
    """
    readings = list(map(date_readings, cells))
    unclear_rows = [row for row, reading in enumerate(readings) if "" not in reading]
    if not unclear_rows:
        return _in_order(readings, ""), ""
    stated_order = key if key in ORDERS else None
    order = _only_order(places, cells, readings, unclear_rows, stated_order)
    dates = _in_order(readings, order)
    note = f"A date such as {cells[unclear_rows[0]]} is read as {ORDERS[order]}."
    if _may_be_swapped(cells, unclear_rows):
        return _swapped_back(places, cells, dates, order, bool(stated_order), note)
    return dates, note


def _only_order(
    places: Sequence[str],
    cells: Sequence[object],
    readings: Sequence[dict[str, datetime]],
    unclear_rows: Sequence[int],
    stated_order: str | None,
) -> str:
    """Return the order that reads every row. Raises `InputError` if none does, or several do and differ."""
    orders = [stated_order] if stated_order else list(ORDERS)
    # With slashes or points, the year is first only if the user says so or no row reads otherwise.
    has_short_years = not stated_order and all(_SHORT.search(str(cells[row])) for row in unclear_rows)
    if has_short_years and not all("ymd" in readings[row] for row in unclear_rows):
        orders.remove("ymd")
    for row in unclear_rows:
        orders = [order for order in orders if order in readings[row]]
        if not orders:
            message = f"{places[row]}: '{str(cells[row])[:40]}' is not a date"
            if stated_order:
                raise InputError(f"{message} in the order {stated_order}")
            raise InputError(f"{message} like those above it" if readings[row] else message)
    if has_short_years and orders == ["ymd"] and any(len(readings[row]) > 1 for row in unclear_rows):
        row = next(row for row in unclear_rows if len(readings[row]) == 1)
        raise InputError(
            f"{places[row]}: '{cells[row]}' is a date only if the year comes first. "
            'If it does in every row, set dates = "ymd".'
        )
    may_have_year_first = has_short_years and "ymd" in orders[1:]
    if may_have_year_first and not _is_rival(_in_order(readings, "ymd"), _in_order(readings, orders[0])):
        orders.remove("ymd")
    for row in unclear_rows if len(orders) > 1 else ():
        if len({readings[row][order] for order in orders}) > 1:
            choices = " or ".join(
                f'dates = "{order}" for {readings[row][order]:%d %B %Y}' for order in orders
            )
            raise InputError(
                f"{places[row]}: the order of day, month and year in '{cells[row]}' is not clear. "
                f"Set {choices}."
            )
    return orders[0]


def _is_rival(year_first: list[datetime], year_last: list[datetime]) -> bool:
    """Tell whether dates such as 21/03/01 make as much sense with the year first, and give other times."""
    if all(b - a == d - c for (a, b), (c, d) in zip(pairwise(year_first), pairwise(year_last))):
        return False
    if is_monotonic(year_first) and not is_monotonic(year_last):
        return True
    return max(year_first) - min(year_first) < _MAX_SPAN_RATIO * (max(year_last) - min(year_last))


def _may_be_swapped(cells: Sequence[object], unclear_rows: Sequence[int]) -> bool:
    """Tell whether a spreadsheet of another country may have turned some of the text into dates.

    It converts the dates that are valid with day and month exchanged, and leaves the others as text.
    """
    converted = [cell for cell in cells if isinstance(cell, datetime)]
    return (
        any(date.day != date.month for date in converted)
        and all(date.day <= 12 for date in converted)
        and not any({"dmy", "mdy"} <= date_readings(cells[row]).keys() for row in unclear_rows)
    )


def _swapped_back(
    places: Sequence[str],
    cells: Sequence[object],
    dates: list[datetime],
    order: str,
    is_stated: bool,
    note: str,
) -> tuple[list[datetime], str]:
    """Choose between date cells as they stand and with day and month exchanged, by the order of the rows."""
    swapped = [
        date.replace(month=date.day, day=date.month) if isinstance(cell, datetime) else date
        for cell, date in zip(cells, dates)
    ]
    if is_monotonic(dates) and not is_monotonic(swapped):
        return dates, note
    row = next(row for row, (one, other) in enumerate(zip(dates, swapped)) if one != other)
    doubt = (
        "date cells are mixed with dates as text, so a spreadsheet may have exchanged day and month: "
        f"{dates[row]:%d %B %Y} may be {swapped[row]:%d %B %Y}."
    )
    if not is_monotonic(swapped):
        raise InputError(f"{places[row]}: {doubt} Write all the dates in one way.")
    if not is_stated:
        remedy = "take the cells as they stand" if is_monotonic(dates) else "exchange them back"
        raise InputError(
            f'{places[row]}: {doubt} Write all the dates in one way, or set dates = "{order}" to {remedy}.'
        )
    if is_monotonic(dates):
        return dates, f"Warning: {doubt} They are taken as they stand."
    note += " Day and month are exchanged back in the date cells, which puts the rows in order."
    return swapped, note
