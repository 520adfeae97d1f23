"""Times of day and elapsed times in cells."""

import functools
import re
from collections.abc import Sequence
from datetime import timedelta

from bench.data.cells.numbers import plain_signs

TIME_OF_DAY = (
    r"(\d{1,2})(?:[:h]([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))?|(?:\.([0-5]\d))?(?= ?[ap]\.?m))"
    r" ?(?:([ap])\.?m\.?)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
"""A pattern for text in lower case, such as 20:30, 20h30, 8.30 pm, 8 pm and 20:30:15+01:00."""

_TIME_OF_DAY = re.compile(TIME_OF_DAY)
_ELAPSED = re.compile(r"(?:(-?\d{1,6}) days?,? \+?)?(-?)(\d{1,7}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_DAYS_ONLY = re.compile(r"(-?\d{1,6}) days?")
_TWO_PARTS = re.compile(r"-?\d+:\d\d")


@functools.lru_cache(maxsize=2048)
def _time_of_day(text: str) -> timedelta | None:
    """Read a time of day as the time since midnight, in UTC if the text names a zone."""
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        return None
    hours, minutes, seconds, dotted_minutes, half, zone = match.groups()
    hour = int(hours)
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    minute = int(minutes or dotted_minutes or 0)
    since_midnight = timedelta(0, 3600 * hour + 60 * minute + float((seconds or "0").replace(",", ".")))
    if zone and zone[0] in "+-":
        ahead = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
        return since_midnight - ahead if zone[0] == "+" else since_midnight + ahead
    return since_midnight


def parse_clock(cell: object) -> timedelta | None:
    """Read a time of day, as the time since midnight, or an elapsed time such as 36:00 or "2 days 04:00:00".

    Two parts are hours and minutes, unless the second has decimals.
    """
    if not isinstance(cell, str):
        return cell if isinstance(cell, timedelta) else None
    text = plain_signs(cell).casefold()
    if (since_midnight := _time_of_day(text)) is not None:
        return since_midnight
    if days_only := _DAYS_ONLY.fullmatch(text):
        return timedelta(int(days_only[1]))
    if not (elapsed := _ELAPSED.fullmatch(text)):
        return None
    days, sign, first, second, third, decimals = elapsed.groups()
    if decimals and not third:
        hours, minutes, seconds = "0", first, second
    else:
        hours, minutes, seconds = first, second, third or "0"
    length = 3600 * int(hours) + 60 * int(minutes) + float(seconds + (decimals or "").replace(",", "."))
    return timedelta(int(days or 0), -length if sign else length)


def has_two_parts(cell: object) -> bool:
    """Tell whether the cell is such as 1:30, which may be hours and minutes or minutes and seconds."""
    return isinstance(cell, str) and bool(_TWO_PARTS.fullmatch(plain_signs(cell)))


def is_hhmm(value: float) -> bool:
    """Tell whether a number could be a time of day without its colon, as 830 is."""
    return value.is_integer() and 0 <= value <= 2400 and value % 100 < 60


def is_padded(cells: Sequence[object]) -> bool:
    """Tell whether the cells are all written with four digits, as 0830 is."""
    return all(isinstance(cell, str) and len(cell) == 4 and cell.isdecimal() for cell in cells)
