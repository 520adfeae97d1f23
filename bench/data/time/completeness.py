"""Whether a column is the whole time, or another could be a part of it, as a clock beside a day is."""

from collections.abc import Mapping, Sequence
from datetime import time, timedelta
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells.clocks import clock, is_hhmm
from bench.data.cells.dates import YEARS, in_order, possible_dates
from bench.data.cells.numbers import is_missing, number
from bench.data.columns import Column
from bench.data.headings import DAYS, LENGTHS, Part, is_label, part_named, words
from bench.data.time.context import Reading
from bench.data.time.parts import has_month_names, key_for, parts_of

# The largest value of each part within the next coarser one.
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
_DAILY = (Part.DATE, Part.DAY_OF_YEAR, Part.DAY, Part.WEEKDAY)
_NEAR_THE_END = 0.25  # of a cycle: a count that falls from this near its end to as near its start wraps round
_LATE = 0.25  # hours by which a sample may miss its nominal time
_REPLICATES = 6  # the most that are usually numbered within one time
_BY_CHANCE = 2  # repeats of a time in which any column may happen to rise


def whole_time(main: Column, others: Sequence[Column], reading: Reading) -> tuple[list[Column], list[str]]:
    """Return the columns of the time, which are `main` and perhaps its time of day, and any warning.

    Another column that could be a part of the time, and would change it, stops the run. It only warns
    if the user has named `main`.
    """
    if main.kind in ("text", "empty"):
        return [main], []
    parts = parts_of([main, *others])
    own = parts.pop(main, None)
    labels = [
        each for each in others if is_label(each.heading) and 1 < len(set(each.cells)) < len(each.cells)
    ]
    if main.kind in ("dates", "periods"):
        suspects = _beside_dates(main, parts, reading)
    else:
        # What is fixed for each subject, such as the year of enrolment, is no part of the time since then.
        free = {each: part for each, part in parts.items() if not any(_determines(by, each) for by in labels)}
        suspects = [
            each for each, part in free.items() if each.varies and _changes(main, own, each, part, reading)
        ]
        suspects += _calendar_of(own, free, reading)
    if main.kind == "dates" and len(suspects) == 1 and _is_time_of_day(main, suspects[0]):
        return [main, *suspects], []
    if not suspects:
        if labels or reading.keys.time is not None:
            return [main], []
        _refuse_a_restart(main, own, reading)
        return [main], _unnamed_part(main, others, reading)
    doubt = _doubt(main, own, suspects, parts)
    if reading.keys.time is None:
        raise InputError(doubt)
    return [main], [f"Warning: {doubt}"]


def _doubt(main: Column, own: Part | None, suspects: Sequence[Column], parts: Mapping[Column, Part]) -> str:
    """Say what could be a part of the time, with the key for either reading."""
    by_part = {parts[each]: each for each in reversed(suspects)}
    if not {Part.MONTH, Part.WEEK}.isdisjoint({own, *by_part}) or own is Part.YEAR:
        by_part |= {part: each for each, part in parts.items() if part is Part.YEAR}
    if Part.MONTH in by_part and own is Part.YEAR:
        by_part |= {part: each for each, part in parts.items() if part is Part.DAY}
    if own is None or (own is Part.CLOCK and min(by_part) >= Part.CLOCK):
        own = Part.DAY
    together = {each: part for part, each in by_part.items()} | {main: own}
    names = " and ".join(f"'{each.heading}'" for each in suspects)
    return (
        f"the time is not clear: {names} could be a part of it, beside '{main.heading}'. "
        f"Set {key_for(together)} to combine them, or {key_for({main: own})} if that is the whole time."
    )


def _determines(column: Column, other: Column) -> bool:
    """Tell whether rows that agree in `column` agree in `other`."""
    pairs = {pair for pair in zip(column.cells, other.cells) if not is_missing(pair[1])}
    return len(pairs) == len({cell for cell, _ in pairs})


def _values(column: Column, reading: Reading) -> list[float | None]:
    """Read numbers, or a clock in hours. The column may not be used, so what is neither gives None."""
    if column.kind == "clock":
        return [None if each is None else each / timedelta(hours=1) for each in map(clock, column.cells)]
    found: list[float | None] = []
    for cell in column.cells:
        try:
            found.append(number(cell, reading.mark))
        except InputError:
            found.append(None)
    return found


def _known(column: Column, reading: Reading) -> list[float]:
    return [each for each in _values(column, reading) if each is not None]


def _fits(column: Column, part: Part, reading: Reading) -> bool:
    """Tell whether a column's values are those of a part that starts again within a coarser one."""
    if column.kind != "numbers":
        return True
    values = _known(column, reading)
    if part in (Part.CLOCK, Part.HOUR) and all(map(is_hhmm, values)) and max(values, default=0) >= 100:
        return True
    if part in (Part.MONTH, Part.WEEK) and all(each // 100 in YEARS for each in values):  # 202103
        return True
    return all(0 <= each <= _CYCLES.get(part, 0) for each in values)


def _beside_dates(main: Column, parts: Mapping[Column, Part], reading: Reading) -> list[Column]:
    """Return the columns that could be a finer part of the time than its dates or periods."""
    fitting = {each: part for each, part in parts.items() if part is Part.YEAR or _fits(each, part, reading)}
    if main.kind == "periods":
        has_dates = {Part.MONTH, Part.DAY} <= set(fitting.values())
        finer = [
            each
            for each, part in fitting.items()
            if Part.DATE < part < Part.ZONE and (each.varies or (part is Part.DAY and has_dates))
        ]
        return finer + [each for each, part in fitting.items() if part is Part.YEAR and has_month_names(main)]
    within_a_day = {each: part for each, part in fitting.items() if part >= Part.CLOCK}
    if not within_a_day:
        return []
    times = {
        day.time() for way in possible_dates(list(set(main.filled)), reading.keys.dates)[:1] for day in way
    }
    if len(times) > 1:  # the dates have their time of day
        return [each for each, part in within_a_day.items() if part is Part.ZONE and each.varies]
    has_hours = not {Part.CLOCK, Part.HOUR}.isdisjoint(within_a_day.values())
    found = [
        each
        for each, part in within_a_day.items()
        if each.varies and (has_hours or part is Part.AM_PM)  # a lone "min" is a minimum
    ]
    # One that never changes leaves the intervals as they are, but counts against an epoch.
    clocks = [each for each in within_a_day if each.kind == "clock"]
    return found or (clocks if len(clocks) == 1 and times == {time()} else [])


def _is_time_of_day(main: Column, clocks: Column) -> bool:
    """Tell whether the heading says so, or some times repeat and the clock rises wherever they do."""
    if clocks.kind != "clock":
        return False
    is_headed = part_named(clocks.heading) is Part.CLOCK or words(clocks.heading) in (["hour"], ["hr"])
    if is_headed or not clocks.varies:
        return True
    rows = zip(main.cells, map(clock, clocks.cells))
    steps = [(a, b) for (day, a), (next_day, b) in pairwise(rows) if day == next_day]
    return bool(steps) and all(a is not None and b is not None and a < b for a, b in steps)


def _calendar_of(own: Part | None, parts: Mapping[Column, Part], reading: Reading) -> list[Column]:
    """Return the constant columns that would place a count of weeks, say, against an epoch that is a date."""
    if not reading.has_date_epoch:
        return []
    needed = set()
    if own in (Part.QUARTER, Part.MONTH, Part.WEEK, Part.DAY_OF_YEAR):
        needed = {Part.YEAR}
    elif own is Part.DAY and Part.MONTH in parts.values():
        needed = {Part.YEAR, Part.MONTH}
    elif own in (Part.CLOCK, Part.HOUR):
        needed = {Part.DATE}
    return [each for each, part in parts.items() if part in needed and not each.varies]


def _changes(main: Column, own: Part | None, other: Column, part: Part, reading: Reading) -> bool:
    """Tell whether a column of numbers or a clock could need `other`, which varies, to be the whole time."""
    if part is Part.SEASON:
        return own is Part.YEAR and not _determines(main, other)
    if main.kind == "clock":
        within_a_day = max(_known(main, reading)) <= _CYCLES[Part.CLOCK]
        return within_a_day and (part < Part.CLOCK or part is Part.AM_PM)
    unit = LENGTHS.get(own) if own else None
    if _is_coarser(part, unit):
        return _starts_again(main, unit, other, part, reading)
    if not (all(each.is_integer() for each in _known(main, reading)) and _fits(other, part, reading)):
        return False
    if part in (Part.MINUTE, Part.SECOND):  # beside any other unit, "min" is a minimum
        return unit == LENGTHS[Part(part - 1)]
    if part is Part.AM_PM and unit == DAYS["hour"]:
        return max(_known(main, reading)) <= 12
    if part >= Part.CLOCK:
        counts_days = (unit or reading.unit or 1) >= 1
        return counts_days and part is not Part.ZONE and not _counts_the_clock(main, other, reading)
    return LENGTHS.get(part, 1) != unit


def _is_coarser(part: Part, unit: float | None) -> bool:
    """Tell whether the part is longer than the unit. Without one, `time` may be a time of day."""
    return part < Part.CLOCK if unit is None else LENGTHS.get(part, float(part is Part.DATE)) > unit


def _counts_the_clock(main: Column, other: Column, reading: Reading) -> bool:
    """Tell whether `main` counts hours, minutes or seconds along a time of day, which then adds nothing."""
    rows = [pair for pair in zip(_values(main, reading), _values(other, reading)) if None not in pair]
    for hours in (1, 1 / 60, 1 / 3600) if rows else ():
        lags = [(count or 0) * hours - (of_day or 0) for count, of_day in rows]
        if all(abs((lag - lags[0] + 12) % 24 - 12) <= min(hours, _LATE) for lag in lags):
            return True
    return False


def _starts_again(main: Column, unit: float | None, other: Column, part: Part, reading: Reading) -> bool:
    """Tell whether `main` could count only within each value of a coarser column, as hours do in a day."""
    values, known, length = _values(main, reading), _known(main, reading), LENGTHS.get(part, 1)
    if part in _DAILY and unit in (None, DAYS["hour"]):
        fits = _fits(main, Part.CLOCK, reading)
    else:
        fits = all(0 <= each * (unit or 1) <= length + (unit or 1) for each in known)
    if not fits:
        return False
    steps = pairwise((value, cell) for value, cell in zip(values, other.cells) if value is not None)
    falls = [one != another for (a, one), (b, another) in steps if b < a]
    if not _determines(main, other) or (falls and all(falls) and not in_order(known)):
        return True
    # It rises throughout, which may be luck if it has both the heading and the values of a part.
    if part is Part.MONTH and unit == 1:
        return min(known) >= 1
    is_like_a_clock = part in _DAILY and "t" not in words(main.heading) and max(known) != 24
    return is_like_a_clock and not _counts_the_days(values, unit, other, reading)


def _counts_the_days(
    values: Sequence[float | None], unit: float | None, other: Column, reading: Reading
) -> bool:
    """Tell whether the values keep pace with a column of days or dates, in their unit or else in any."""
    rows = [row for row, cell in enumerate(other.cells) if values[row] is not None and not is_missing(cell)]
    counts = [values[row] or 0 for row in rows]
    if other.kind == "numbers":
        days = _values(other, reading)
        ways = [[days[row] or 0 for row in rows]]
    else:
        dated = possible_dates([other.cells[row] for row in rows], reading.keys.dates)
        ways = [[day.toordinal() for day in way] for way in dated]
    if not (rows and ways):
        return True
    for length in [unit] if unit else set(DAYS.values()):
        # Hours that stay below a day would keep pace with any two days.
        for way in ways if length >= 1 or max(counts) * length >= 1 else ():
            lags = [count * length - day for count, day in zip(counts, way)]
            if max(lags) - min(lags) < max(1, length / 7):  # months differ by some days
                return True
    return False


def _refuse_a_restart(main: Column, own: Part | None, reading: Reading) -> None:
    """Stop if the time runs to the end of a year, month or day and begins again, and no column says so."""
    if main.kind != "clock" and not (main.kind == "numbers" and own in LENGTHS and own in _CYCLES):
        return
    cycle = _CYCLES[own or Part.CLOCK]
    rows = [(row, each) for row, each in enumerate(_values(main, reading)) if each is not None]
    if in_order(known := [each for _, each in rows]) or max(known) > cycle:
        return
    for (_, before), (row, after) in pairwise(rows):
        wraps = main.kind == "clock" or max(cycle - before, after) <= _NEAR_THE_END * cycle
        if wraps and after < min(before, known[0]):
            raise InputError(
                f"{main.place(row)}: the time starts again here, so a part of it may be missing. "
                "Add a column for the year, month or day, and name both in `time`. "
                f"If the rows are only out of order, set {key_for({main: Part.DAY})}."
            )


def _unnamed_part(main: Column, others: Sequence[Column], reading: Reading) -> list[str]:
    """Warn of a column under any heading that counts up within each time, as hours do within a day."""
    repeats = [row for row, (a, b) in enumerate(pairwise(main.cells)) if a == b]
    for column in others if len(repeats) > _BY_CHANCE or not main.varies else ():
        if column.kind != "numbers" or is_label(column.heading) or not repeats:
            continue
        values = _known(column, reading)
        is_count = len(values) == len(main.cells) and all(each.is_integer() for each in values)
        if not is_count or max(values) <= _REPLICATES or (main.varies and in_order(values)):
            continue
        if all(values[row] < values[row + 1] for row in repeats) and (
            _fits(column, Part.WEEK, reading) or _fits(column, Part.HOUR, reading)
        ):
            return [
                f"Warning: the times in '{main.heading}' repeat while '{column.heading}' counts up, so that "
                "may be a part of the time. If it is, head it with its unit, such as hour, and name both in "
                f"`time`. If not, set {key_for({main: Part.DAY})}."
            ]
    return []
