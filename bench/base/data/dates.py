"""Dates in cells. The order of day and month comes from the whole column, and is never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Literal

from bench.base.errors import InputError

Order = Literal["dmy", "mdy", "ymd"]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_YEARS = range(1800, 2200)  # of a date that could also be a plain number
_CENTURY = 69  # as in POSIX, a year of two digits from here on is in the 1900s
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
_WITH_CLOCK = re.compile(rf"(.+?)(?:t|,? +){_CLOCK}")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DIGITS = re.compile(r"(\d{1,4}) ?([-/.]) ?(\d{1,2}) ?\2 ?(\d{1,4})")
_WORDED = (
    re.compile(r"(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d\d|\d{4})"),
    re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*(?:(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/, ]+)?(?P<y>\d{4})"),
    re.compile(r"(?P<y>\d{4})[-/ ](?P<m>[a-z]{3,9}|\d\d)(?:[-/ ](?P<d>\d{1,2}))?"),
    re.compile(r"(?P<m>\d{1,2})[-/](?P<y>\d{4})"),
)


def readings(cell: object) -> dict[str, datetime]:
    """By the order of the parts, or under "" if the cell leaves no doubt. Empty if it is no date."""
    if isinstance(cell, datetime):
        return {"": cell.astimezone(UTC).replace(tzinfo=None) if cell.tzinfo else cell}
    if isinstance(cell, float):
        cell = f"{cell:.0f}" if cell.is_integer() else ""
    text, since_midnight = _WEEKDAY.sub("", str(cell).casefold().replace("−", "-")), timedelta()
    if len(text) > 60:
        return {}
    if found := _WITH_CLOCK.fullmatch(text):
        text, since_midnight = found[1], _clock(*found.groups()[1:])
    days = {}
    for order, (year, month, day) in _parts(text).items():
        with suppress(ValueError, OverflowError):
            full = int(year) + (0 if len(year) > 2 else 1900 if int(year) >= _CENTURY else 2000)
            if len(year) in (2, 4) and (full in _YEARS or not text.isdigit()):
                days[order] = datetime(full, _month(month), int(day)) + since_midnight
    return days


def _parts(text: str) -> dict[str, tuple[str, str, str]]:
    """The year, the month and the day."""
    if found := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?(\d))?", text):
        with suppress(ValueError):
            day = datetime.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
            return {"": (str(day.year), str(day.month), str(day.day))}
    if re.fullmatch(r"[0-9]{8}", text):
        first, second, year = text[:2], text[2:4], text[4:]
        return {
            "ymd": (text[:4], text[4:6], text[6:]),
            "dmy": (year, second, first),
            "mdy": (year, first, second),
        }
    if found := _DIGITS.fullmatch(text):
        first, sign, second, third = found.groups()
        if len(first) > 2:
            return {"": (first, second, third)}
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
        return orders | ({"ymd": (first, second, third)} if sign == "-" and len(third) == 2 else {})
    for pattern in _WORDED:
        if found := pattern.fullmatch(text):
            return {"": (found["y"], found["m"], found.groupdict().get("d") or "1")}
    return {}


def _month(text: str) -> int:
    return int(text) if text.isdigit() else [name[: len(text)] for name in _MONTHS].index(text) + 1


def _clock(hours: str, minutes: str, seconds: str | None, half: str | None, zone: str | None) -> timedelta:
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    found = timedelta(hours=hour, minutes=int(minutes), seconds=float((seconds or "0").replace(",", ".")))
    if zone and zone[0] in "+-":
        ahead = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
        return found - ahead if zone[0] == "+" else found + ahead
    return found


def time_of_day(cell: object) -> timedelta | None:
    found = re.fullmatch(_CLOCK, str(cell).casefold())
    return found and _clock(*found.groups())


def dates(cells: Sequence[tuple[str, object]], order: Order | None) -> list[datetime]:
    """Of cells, each with its place."""
    every = [readings(cell) for _, cell in cells]
    orders: list[str] = [order] if order else ["dmy", "mdy", "ymd"]
    for (place, cell), found in zip(cells, every):
        if not (orders := [each for each in orders if each in found or "" in found]):
            unlike = f" in the order {order}" if order else " like those above it" * bool(found)
            raise InputError(f"{place}: '{str(cell)[:40]}' is not a date{unlike}")
    for (place, cell), found in zip(cells, every):
        if "" not in found and len({found[each] for each in orders}) > 1:
            choices = " or ".join(f'dates = "{each}" for {found[each]:%d %B %Y}' for each in orders)
            raise InputError(f"{place}: the order of day and month in '{cell}' is not clear. Set {choices}.")
    return [found.get("") or found[orders[0]] for found in every]
