"""Asks whether the main time column is all of the time, or needs another, as a day needs its clock.

A column that could be such a part, and would change the time if it were, is called a suspect.
"""

import re
from collections.abc import Mapping, Sequence
from datetime import time, timedelta
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells.clocks import is_hhmm, parse_clock
from bench.data.cells.dates import YEARS, is_monotonic, possible_dates
from bench.data.cells.numbers import is_missing, parse_number
from bench.data.columns import Column
from bench.data.headings import DAYS, LENGTHS, Part, is_label, part_named, words
from bench.data.time.context import TimeContext
from bench.data.time.parts import has_month_names, key_for, key_for_one, parts_of

_CYCLES = {
    Part.QUARTER: 4,
    Part.MONTH: 12,
    Part.WEEK: 53,
    Part.DAY_OF_YEAR: 366,
    Part.DAY: 31,
    Part.WEEKDAY: 7,
    Part.CLOCK: 24,
    Part.HOUR: 24,
    Part.MINUTE: 60,
    Part.SECOND: 60,
}
"""The largest value of each part within the next coarser one."""

_COUNT_WITHIN_YEAR = re.compile(r"[qmwth]?(\d{1,3})(?:\.0)?", re.IGNORECASE)  # 3, Q3 or W12
_DAILY_PARTS = (Part.DATE, Part.DAY_OF_YEAR, Part.DAY, Part.WEEKDAY)
_WRAP_MARGIN = 0.25  # of a cycle: a count that falls from this near its end to as near its start wraps round
_MAX_LATENESS = 0.25  # hours by which a sample may miss its nominal time
_MAX_REPLICATES = 6  # that are usually numbered within one time
_REPEATS_BY_CHANCE = 2  # of a time, in which any column may happen to rise


def complete_time(
    main: Column, others: Sequence[Column], context: TimeContext
) -> tuple[list[Column], list[str]]:
    """Return the columns of the time, which are `main` and perhaps its time of day, and any warning.

    Any other suspect stops the run. It only gives a warning if the user has named `main`.
    """
    if main.kind in ("text", "empty"):
        return [main], []
    parts = parts_of([main, *others])
    main_part = parts.pop(main, None)
    groupings = [
        column
        for column in others
        if is_label(column.heading) and 1 < len(set(column.cells)) < len(column.cells)
    ]
    if main.kind in ("dates", "periods"):
        suspects = _suspects_beside_dates(main, parts, context)
    else:
        suspects = _suspects_beside_counts(main, main_part, parts, groupings, context)
    if main.kind == "dates" and len(suspects) == 1 and _is_time_of_day(main, suspects[0]):
        return [main, *suspects], []
    if suspects:
        doubt = _describe_doubt(main, main_part, suspects, parts)
        if context.keys.time is None:
            raise InputError(doubt)
        return [main], [f"Warning: {doubt}"]
    if groupings or context.keys.time is not None:  # the time may well start again for each subject
        return [main], []
    _refuse_a_restart(main, main_part, context)
    return [main], _unnamed_part_warning(main, others, context)


def _describe_doubt(
    main: Column, main_part: Part | None, suspects: Sequence[Column], parts: Mapping[Column, Part]
) -> str:
    """Say what could be a part of the time, with the key for either reading."""
    by_part = {parts[column]: column for column in reversed(suspects)}
    # The key that is offered must make a date, even if some of its parts are constant.
    if not {Part.MONTH, Part.WEEK}.isdisjoint({main_part, *by_part}) or main_part is Part.YEAR:
        by_part |= {part: column for column, part in parts.items() if part is Part.YEAR}
    if Part.MONTH in by_part and main_part is Part.YEAR:
        by_part |= {part: column for column, part in parts.items() if part is Part.DAY}
    if main_part is None or (main_part is Part.CLOCK and min(by_part) >= Part.CLOCK):
        main_part = Part.DAY
    together = {column: part for part, column in by_part.items()} | {main: main_part}
    names = " and ".join(f"'{column.heading}'" for column in suspects)
    return (
        f"the time is not clear: {names} could be a part of it, beside '{main.heading}'. "
        f"Set {key_for(together)} to combine them, or {key_for_one(main)} if that is the whole time."
    )


def _suspects_beside_dates(main: Column, parts: Mapping[Column, Part], context: TimeContext) -> list[Column]:
    """Return the columns that could be a finer part of the time than its dates or periods."""
    plausible = {
        column: part
        for column, part in parts.items()
        if part is Part.YEAR or _is_in_range(column, part, context)
    }
    if main.kind == "periods":
        has_dates = {Part.MONTH, Part.DAY} <= set(plausible.values())
        finer = [
            column
            for column, part in plausible.items()
            if Part.DATE < part < Part.ZONE and (column.varies or (part is Part.DAY and has_dates))
        ]
        years = [column for column, part in plausible.items() if part is Part.YEAR and has_month_names(main)]
        return finer + years
    within_day = {column: part for column, part in plausible.items() if part >= Part.CLOCK}
    if not within_day:
        return []
    ways = possible_dates(list(set(main.filled)), context.keys.dates)
    own_times = {date.time() for date in ways[0]} if ways else set()
    if len(own_times) > 1:  # the dates have their time of day
        return [column for column, part in within_day.items() if part is Part.ZONE and column.varies]
    has_hours = not {Part.CLOCK, Part.HOUR}.isdisjoint(within_day.values())  # a lone "min" is a minimum
    if varying := [
        column for column, part in within_day.items() if column.varies and (has_hours or part is Part.AM_PM)
    ]:
        return varying
    # A clock that never changes leaves the intervals as they are, but counts against an epoch.
    clocks = [column for column in within_day if column.kind == "clock"]
    return clocks if len(clocks) == 1 and own_times == {time()} else []


def _is_time_of_day(main: Column, clock: Column) -> bool:
    """Tell whether the heading says so, or some dates repeat and the clock rises wherever they do."""
    if clock.kind != "clock":
        return False
    is_headed = part_named(clock.heading) is Part.CLOCK or words(clock.heading) in (["hour"], ["hr"])
    if is_headed or not clock.varies:
        return True
    rows = zip(main.cells, map(parse_clock, clock.cells))
    steps = [(a, b) for (day, a), (next_day, b) in pairwise(rows) if day == next_day]
    return bool(steps) and all(a is not None and b is not None and a < b for a, b in steps)


def _suspects_beside_counts(
    main: Column,
    main_part: Part | None,
    parts: Mapping[Column, Part],
    groupings: Sequence[Column],
    context: TimeContext,
) -> list[Column]:
    """Return the suspects beside a column of numbers or a clock. `groupings` label subjects or sites."""
    # What is fixed for each subject, such as the year of enrolment, is no part of the time since then.
    free = {
        column: part
        for column, part in parts.items()
        if not any(_determines(grouping, column) for grouping in groupings)
    }
    varying = [
        column
        for column, part in free.items()
        if column.varies and _could_complete(main, main_part, column, part, context)
    ]
    return varying + _constant_calendar(main_part, free, context)


def _constant_calendar(
    main_part: Part | None, parts: Mapping[Column, Part], context: TimeContext
) -> list[Column]:
    """Return the constant columns that would place a count of weeks, say, against an epoch that is a date."""
    if not context.has_date_epoch:
        return []
    needed = set()
    if main_part in (Part.QUARTER, Part.MONTH, Part.WEEK, Part.DAY_OF_YEAR):
        needed = {Part.YEAR}
    elif main_part is Part.DAY and Part.MONTH in parts.values():
        needed = {Part.YEAR, Part.MONTH}
    elif main_part in (Part.CLOCK, Part.HOUR):
        needed = {Part.DATE}
    return [column for column, part in parts.items() if part in needed and not column.varies]


def _could_complete(
    main: Column, main_part: Part | None, other: Column, part: Part, context: TimeContext
) -> bool:
    """Tell whether a column of numbers or a clock could need `other`, which varies, to be all of the time."""
    if part is Part.SEASON:
        return main_part is Part.YEAR and not _determines(main, other)
    if main.kind == "clock":
        is_within_a_day = max(_readable(main, context)) <= _CYCLES[Part.CLOCK]
        return is_within_a_day and (part < Part.CLOCK or part is Part.AM_PM)
    unit = LENGTHS.get(main_part) if main_part else None
    if _is_coarser(part, unit):
        return _counts_within(main, unit, other, part, context)
    # A finer part makes sense only beside integers.
    if not (
        all(value.is_integer() for value in _readable(main, context)) and _is_in_range(other, part, context)
    ):
        return False
    if part in (Part.MINUTE, Part.SECOND):  # beside any unit but the next coarser one, "min" is a minimum
        return unit == LENGTHS[Part(part - 1)]
    if part is Part.AM_PM and unit == DAYS["hour"]:
        return max(_readable(main, context)) <= 12
    if part >= Part.CLOCK:
        counts_days = (unit or context.unit or 1) >= 1
        return counts_days and part is not Part.ZONE and not _keeps_pace_with_clock(main, other, context)
    return LENGTHS.get(part, 1) != unit


def _is_coarser(part: Part, unit: float | None) -> bool:
    """Tell whether the part is longer than a unit in days. Without one, `time` may be a time of day."""
    if unit is None:
        return part < Part.CLOCK
    length = 1.0 if part is Part.DATE else LENGTHS.get(part, 0.0)
    return length > unit


def _keeps_pace_with_clock(main: Column, clock: Column, context: TimeContext) -> bool:
    """Tell whether `main` counts hours, minutes or seconds along a time of day, which then adds nothing."""
    rows = [
        (count, hour)
        for count, hour in zip(_values(main, context), _values(clock, context))
        if count is not None and hour is not None
    ]
    for hours_per_count in (1, 1 / 60, 1 / 3600) if rows else ():
        lags = [count * hours_per_count - hour for count, hour in rows]
        drifts = (abs((lag - lags[0] + 12) % 24 - 12) for lag in lags)  # the short way round the clock
        if all(drift <= min(hours_per_count, _MAX_LATENESS) for drift in drifts):
            return True
    return False


def _counts_within(
    main: Column, unit: float | None, coarser: Column, part: Part, context: TimeContext
) -> bool:
    """Tell whether `main` could count only within each value of a coarser column, as hours do in a day."""
    values, readable = _values(main, context), _readable(main, context)
    if part in _DAILY_PARTS and unit in (None, DAYS["hour"]):
        fits = _is_in_range(main, Part.CLOCK, context)
    else:
        fits = all(0 <= value * (unit or 1) <= LENGTHS.get(part, 1) + (unit or 1) for value in readable)
    if not fits:
        return False
    steps = pairwise((value, cell) for value, cell in zip(values, coarser.cells) if value is not None)
    changes_at_falls = [
        cell != next_cell for (value, cell), (next_value, next_cell) in steps if next_value < value
    ]
    restarts_with_coarser = bool(changes_at_falls) and all(changes_at_falls) and not is_monotonic(readable)
    if restarts_with_coarser or not _determines(main, coarser):
        return True
    # It rises throughout, which may be luck if it has both the heading and the values of a part.
    if part is Part.MONTH and unit == 1:
        return min(readable) >= 1
    is_like_a_clock = part in _DAILY_PARTS and "t" not in words(main.heading) and max(readable) != 24
    return is_like_a_clock and not _keeps_pace_with_days(values, unit, coarser, context)


def _keeps_pace_with_days(
    values: Sequence[float | None], unit: float | None, days: Column, context: TimeContext
) -> bool:
    """Tell whether the values keep pace with a column of days or dates, in their unit or else in any."""
    rows = [row for row, cell in enumerate(days.cells) if values[row] is not None and not is_missing(cell)]
    counts = [values[row] or 0 for row in rows]
    if days.kind == "numbers":
        day_numbers = _values(days, context)
        ways = [[day_numbers[row] or 0 for row in rows]]
    else:
        dated_ways = possible_dates([days.cells[row] for row in rows], context.keys.dates)
        ways = [[date.toordinal() for date in way] for way in dated_ways]
    if not (rows and ways):
        return True
    for length in [unit] if unit else set(DAYS.values()):
        if length < 1 and max(counts) * length < 1:  # hours below a day would keep pace with any two days
            continue
        for way in ways:
            lags = [count * length - day for count, day in zip(counts, way)]
            if max(lags) - min(lags) < max(1, length / 7):  # months differ by some days
                return True
    return False


def _refuse_a_restart(main: Column, main_part: Part | None, context: TimeContext) -> None:
    """Stop if the time runs to the end of a year, month or day and begins again, and no column says so."""
    is_cyclic_count = main.kind == "numbers" and main_part in LENGTHS and main_part in _CYCLES
    if main.kind != "clock" and not is_cyclic_count:
        return
    cycle = _CYCLES[main_part or Part.CLOCK]
    rows = [(row, value) for row, value in enumerate(_values(main, context)) if value is not None]
    values = [value for _, value in rows]
    if is_monotonic(values) or max(values) > cycle:
        return
    for (_, before), (row, after) in pairwise(rows):
        wraps = main.kind == "clock" or max(cycle - before, after) <= _WRAP_MARGIN * cycle
        if wraps and after < min(before, values[0]):
            raise InputError(
                f"{main.place(row)}: the time starts again here, so a part of it may be missing. "
                "Add a column for the year, month or day, and name both in `time`. "
                f"If the rows are only out of order, set {key_for_one(main)}."
            )


def _unnamed_part_warning(main: Column, others: Sequence[Column], context: TimeContext) -> list[str]:
    """Warn of a column under any heading that counts up within each time, as hours do within a day."""
    repeats = [row for row, (a, b) in enumerate(pairwise(main.cells)) if a == b]
    if not repeats:
        return []
    are_years = main.kind == "numbers" and all(value in YEARS for value in _readable(main, context))
    may_be_chance = main.varies and len(repeats) <= _REPEATS_BY_CHANCE
    for column in others:
        if is_label(column.heading):
            continue
        divides_years = are_years and _divides_years(column, repeats)
        if divides_years or (not may_be_chance and _counts_up(main, column, repeats, context)):
            return [
                f"Warning: the times in '{main.heading}' repeat while '{column.heading}' counts up, so that "
                "may be a part of the time. If it is, head it with its unit, such as "
                f"{'month' if are_years else 'hour'}, and name both in `time`. "
                f"If not, set {key_for_one(main)}."
            ]
    return []


def _counts_up(main: Column, column: Column, repeats: Sequence[int], context: TimeContext) -> bool:
    """Tell whether a column could be weeks or times of day, and rises after each of these rows."""
    if column.kind != "numbers":
        return False
    values = _readable(column, context)
    if (
        len(values) < len(main.cells)
        or max(values) <= _MAX_REPLICATES
        or (main.varies and is_monotonic(values))
    ):
        return False
    if all(value.is_integer() for value in values):
        fits = _is_in_range(column, Part.WEEK, context) or _is_in_range(column, Part.HOUR, context)
    else:  # 8.30 for half past eight
        fits = main.kind == "dates" and all(
            re.fullmatch(r"[0-2]?\d[.,][0-5]\d", str(cell)) for cell in column.cells
        )
    return fits and all(values[row] < values[row + 1] for row in repeats)


def _divides_years(column: Column, repeats: Sequence[int]) -> bool:
    """Tell whether a column goes up by one within each year, as quarters, dekads and biweeks do.

    It may fall back to 1, as the months of a fiscal year do.
    """
    matches = [_COUNT_WITHIN_YEAR.fullmatch(str(cell)) for cell in column.cells]
    counts = [int(match[1]) for match in matches if match]
    if len(counts) < len(matches):
        return False
    steps = [(counts[row], counts[row + 1]) for row in repeats]
    return all(after == before + 1 or (before, after) == (12, 1) for before, after in steps)


def _determines(column: Column, other: Column) -> bool:
    """Tell whether rows that agree in `column` agree in `other`."""
    pairs = {pair for pair in zip(column.cells, other.cells) if not is_missing(pair[1])}
    return len(pairs) == len({cell for cell, _ in pairs})


def _is_in_range(column: Column, part: Part, context: TimeContext) -> bool:
    """Tell whether a column's values are those of a part that starts again within a coarser one."""
    if column.kind != "numbers":
        return True
    values = _readable(column, context)
    if part in (Part.CLOCK, Part.HOUR) and all(map(is_hhmm, values)) and max(values, default=0) >= 100:
        return True
    if part in (Part.MONTH, Part.WEEK) and all(value // 100 in YEARS for value in values):  # 202103
        return True
    return all(0 <= value <= _CYCLES.get(part, 0) for value in values)


def _values(column: Column, context: TimeContext) -> list[float | None]:
    """Read numbers, or a clock in hours. The column may go unused, so a cell that is neither gives None."""
    if column.kind == "clock":
        return [
            None if clock is None else clock / timedelta(hours=1) for clock in map(parse_clock, column.cells)
        ]
    values: list[float | None] = []
    for cell in column.cells:
        try:
            values.append(parse_number(cell, context.mark))
        except InputError:
            values.append(None)
    return values


def _readable(column: Column, context: TimeContext) -> list[float]:
    return [value for value in _values(column, context) if value is not None]
