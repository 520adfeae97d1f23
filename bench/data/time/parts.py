"""Which part of a time a column could be, by its cells or its heading."""

import json
from collections.abc import Mapping, Sequence

from bench.data.cells.dates import month_named, weekday_named
from bench.data.cells.periods import SCHOOL_YEARS, periods
from bench.data.columns import Column
from bench.data.headings import Part, part_named, words

_LETTERS = {"y": Part.YEAR, "q": Part.QUARTER, "m": Part.MONTH, "mm": Part.MONTH, "w": Part.WEEK}
_LETTERS |= {"d": Part.DAY, "h": Part.HOUR, "s": Part.SECOND}
_SEASONS = {"season", "semester", "half", "term", "period"}
# Hours and minutes under these words are something measured, and not when it was.
_NO_CLOCK = {"sunshine", "sun", "sunrise", "sunset", "daylight", "daylength", "photoperiod", "sleep"}
_NO_CLOCK |= {"duration", "length", "runtime", "exposure", "delay", "wait", "pace"}
_TIMES_OF_DAY = {"am", "pm", "a.m.", "p.m.", "morning", "noon", "midday", "afternoon", "evening", "night"}


def parts_of(every: Sequence[Column], all_are_parts: bool = False) -> dict[Column, Part]:
    """Return the part that each column could be. Letters count only in a set such as Y, M and D.

    The first column is the one that is known or most likely to be time.
    """
    headings = {each.heading.casefold() for each in every}
    has_year = not headings.isdisjoint({"y", "yr", "year"})
    has_letters = all_are_parts or {"mm", "dd"} <= headings or (has_year and {"m", "d"} <= headings)
    has_letters = has_letters or every[0].heading in ("d", "h", "min")
    found: dict[Column, Part] = {}
    for column in (each for each in every if each.kind != "empty"):
        said = words(column.heading)
        if column.kind == "clock" and not (all_are_parts or _NO_CLOCK.isdisjoint(said)):
            continue
        part = _by_cells(column) or part_named(column.heading)
        if part is None and len(said) == 1 and said[0] in _SEASONS:
            part = Part.SEASON
        if part is None and has_letters and column.kind == "numbers":
            part = _LETTERS.get(column.heading.casefold())
            if part is Part.MONTH and Part.HOUR in found.values():
                part = Part.MINUTE
        if part:
            found[column] = part
    return found


def has_month_names(column: Column) -> bool:
    """Tell whether the column holds months and nothing else, not even their year."""
    return column.kind == "periods" and all(map(month_named, set(column.filled)))


def _by_cells(column: Column) -> Part | None:
    if column.kind == "numbers":
        return None
    if column.kind in ("dates", "clock"):
        return Part.DATE if column.kind == "dates" else Part.CLOCK
    if has_month_names(column):
        return Part.MONTH
    if all(SCHOOL_YEARS in periods(cell) for cell in column.filled):
        return Part.YEAR
    if all(map(weekday_named, column.filled)):
        return Part.WEEKDAY
    return Part.AM_PM if all(str(cell).casefold() in _TIMES_OF_DAY for cell in column.filled) else None


def key_for(parts: Mapping[Column, Part]) -> str:
    """Write the key that names these columns as the time, the coarsest first."""
    headings = [each.heading for each in sorted(parts, key=parts.__getitem__)]
    return f"time = {json.dumps(headings, ensure_ascii=False)}"
