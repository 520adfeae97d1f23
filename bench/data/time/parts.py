"""Which part of a time a column could be, by its cells or its heading."""

import json
from collections.abc import Mapping, Sequence

from bench.data.cells.dates import month_named, weekday_named
from bench.data.cells.periods import SCHOOL_YEARS, period_readings
from bench.data.columns import Column
from bench.data.headings import Part, part_named, words

_LETTERS = {"y": Part.YEAR, "q": Part.QUARTER, "m": Part.MONTH, "mm": Part.MONTH, "w": Part.WEEK}
_LETTERS |= {"d": Part.DAY, "h": Part.HOUR, "s": Part.SECOND}
_SEASONS = {"season", "semester", "half", "term", "period"}
# Hours and minutes under these words are something measured, and not when it was.
_DURATIONS = {"sunshine", "sun", "sunrise", "sunset", "daylight", "daylength", "photoperiod", "sleep"}
_DURATIONS |= {"duration", "length", "runtime", "exposure", "delay", "wait", "pace"}
_TIMES_OF_DAY = {"am", "pm", "a.m.", "p.m.", "morning", "noon", "midday", "afternoon", "evening", "night"}


def parts_of(columns: Sequence[Column], all_are_parts: bool = False) -> dict[Column, Part]:
    """Return the part that each column could be, for those that could be one.

    The first column is the one that is known or most likely to be time. With `all_are_parts`, the user has
    named every column in the key `time`.
    """
    letters_count = all_are_parts or _has_letter_headings(columns)
    parts: dict[Column, Part] = {}
    for column in columns:
        heading_words = words(column.heading)
        is_duration = column.kind == "clock" and not _DURATIONS.isdisjoint(heading_words)
        if column.kind == "empty" or (is_duration and not all_are_parts):
            continue
        part = _part_by_cells(column) or part_named(column.heading)
        if part is None and len(heading_words) == 1 and heading_words[0] in _SEASONS:
            part = Part.SEASON
        if part is None and letters_count and column.kind == "numbers":
            part = _LETTERS.get(column.heading.casefold())
            if part is Part.MONTH and Part.HOUR in parts.values():  # m after h
                part = Part.MINUTE
        if part:
            parts[column] = part
    return parts


def _has_letter_headings(columns: Sequence[Column]) -> bool:
    """Tell whether single letters stand for parts of a time here, as they do in a set such as Y, M and D."""
    headings = {column.heading.casefold() for column in columns}
    has_year = not headings.isdisjoint({"y", "yr", "year"})
    is_date = {"mm", "dd"} <= headings or (has_year and {"m", "d"} <= headings)
    return is_date or columns[0].heading in ("d", "h", "min")


def has_month_names(column: Column) -> bool:
    """Tell whether the column holds months and nothing else, not even their year."""
    return column.kind == "periods" and all(map(month_named, set(column.filled)))


def _part_by_cells(column: Column) -> Part | None:
    if column.kind == "numbers":
        return None
    if column.kind in ("dates", "clock"):
        return Part.DATE if column.kind == "dates" else Part.CLOCK
    if has_month_names(column):
        return Part.MONTH
    if all(SCHOOL_YEARS in period_readings(cell) for cell in column.filled):
        return Part.YEAR
    if all(map(weekday_named, column.filled)):
        return Part.WEEKDAY
    return Part.AM_PM if all(str(cell).casefold() in _TIMES_OF_DAY for cell in column.filled) else None


def key_for(parts: Mapping[Column, Part]) -> str:
    """Write the key that names these columns as the time, the coarsest first."""
    headings = [column.heading for column in sorted(parts, key=parts.__getitem__)]
    return f"time = {json.dumps(headings, ensure_ascii=False)}"


def key_for_one(column: Column) -> str:
    """Write the key that names this column alone as the time."""
    return key_for({column: Part.DATE})
