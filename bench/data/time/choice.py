"""Which column is time. That is never a guess between two."""

import datetime
from collections.abc import Sequence
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells.clocks import clock
from bench.data.cells.dates import possible_dates
from bench.data.cells.numbers import is_missing
from bench.data.cells.periods import MONTHS, YEARLESS, form_named, periods
from bench.data.columns import Column
from bench.data.headings import Part, is_label, part_named, says_time
from bench.data.rows import is_flag
from bench.data.sheet import SAMPLE
from bench.data.time.context import Reading
from bench.data.time.parts import has_month_names, key_for, parts_of

_PLAIN = ("t", "time", "Time", "TIME")
_ROUND_OFF = 1e-9
_OF_A_DATE = (Part.YEAR, Part.MONTH, Part.WEEK, Part.DAY_OF_YEAR, Part.WEEKDAY)


def time_column(every: Sequence[Column], reading: Reading) -> Column:
    """Choose among the columns that are not measured.

    Of dates and the days since the first, the dates are taken only if t = 0 is given as a date.
    """
    usable = [each for each in every if each.kind in ("numbers", "dates", "periods", "clock")]
    unreadable = [each for each in every if each.kind == "text" and says_time(each.heading)]
    found = (
        _dates_or_headed_numbers(usable, reading)
        or _headed_clocks_or_periods(usable, reading)
        or unreadable[:1]  # so that the message is about its cells
        or _unheaded(usable, reading)
    )
    if len(found) == 2:
        counted, dated = sorted(found, key=lambda each: each.kind != "numbers")
        if origin(dated, counted, reading, from_first=True):
            return dated if reading.has_date_epoch else counted
    if len(found) != 1:
        raise _unclear(found or usable, every)
    return found[0]


def _unclear(found: Sequence[Column], every: Sequence[Column]) -> InputError:
    if not found:
        return InputError("no column holds times, as numbers or as dates")
    choices = " or ".join(f'time = "{each.heading}"' for each in found[:6])
    parts = {each: part for each, part in parts_of(every).items() if each.varies or part is Part.YEAR}
    if len(set(parts.values())) == len(parts) > 1:
        choices += f". If the time is spread over several columns, name them, as in {key_for(parts)}"
    return InputError(f"it is not clear which column is time. Set {choices}.")


def _dates_or_headed_numbers(usable: Sequence[Column], reading: Reading) -> list[Column]:
    dated = [each for each in usable if each.kind == "dates"]
    if not any(each.varies for each in dated):
        dated += [each for each in usable if each.kind == "periods" and _is_calendar(each)]
    found = [each for each in usable if each in dated or (each.kind == "numbers" and says_time(each.heading))]
    found = [each for each in found if len(set(each.cells)) > 1] or found
    if any(each.heading == "t" for each in found):
        found = [each for each in found if each.heading != "T"]
    if plain := [each for each in found if each.heading in _PLAIN]:
        # A time that starts again with each date is only a part of the time.
        others = [each for each in found if each in dated and each not in plain]
        found = plain + [each for each in others if not _move_together(each, plain[0], reading)]
        return others if reading.has_date_epoch and others and len(found) == 1 else found
    if len(dated) == 1 and any(_is_year_of(dated[0], each, reading) for each in usable):
        # The year, month and week are written out beside each date.
        return [each for each in found if each in dated or part_named(each.heading) not in _OF_A_DATE]
    return found


def _is_calendar(column: Column) -> bool:
    """Tell periods from labels that look like them, such as sample 2021-15."""
    sample = [periods(cell) for cell in column.filled[:SAMPLE]]
    if _is_headed(column):
        return not any(each.keys() == {YEARLESS} for each in sample)
    return all(MONTHS in each and YEARLESS not in each for each in sample)


def _is_headed(column: Column) -> bool:
    heading = column.heading
    return says_time(heading) or part_named(heading) is not None or heading in ("", "index")


def _headed_clocks_or_periods(usable: Sequence[Column], reading: Reading) -> list[Column]:
    found = [each for each in usable if each.kind != "numbers" and _is_headed(each)]
    rising = [each for each in found if _rises(each, reading)]
    has_rival = any(each.kind == "numbers" and _rises(each, reading) for each in _unheaded(usable, reading))
    return rising if rising or has_rival else found


def _unheaded(usable: Sequence[Column], reading: Reading) -> list[Column]:
    """Return the only column that is no label, or else those that rise. Periods are likely to be labels."""
    found = [
        each
        for each in usable
        if (_is_index(each) or not (is_label(each.heading) or is_flag(each))) and not has_month_names(each)
    ]
    found = [each for each in found if _rises(each, reading)] if len(found) > 1 else found
    return [each for each in found if each.kind != "periods"] or found


def _is_index(column: Column) -> bool:
    """Tell whether the column is a DataFrame's index that does not just number the rows that were kept."""
    values = sorted(cell for cell in column.cells if isinstance(cell, float))
    if column.heading != "index" or len(values) < len(column.cells):
        return False
    return not all(map(float.is_integer, values)) or all(b - a != 1 for a, b in pairwise(values))


def _rises(column: Column, reading: Reading) -> bool:
    values: list[float] = []
    if column.kind == "numbers":
        values = [each for each in column.numbers(reading.mark) if each is not None]
    elif column.kind == "clock":
        values = [each.total_seconds() for each in map(clock, column.filled) if each is not None]
    else:
        return column.varies
    return values == sorted(values) and values[0] < values[-1]


def _pairs(dated: Column, counted: Column, reading: Reading) -> list[list[tuple[datetime.datetime, float]]]:
    """Return the rows that have both, sorted, for each way of reading the dates."""
    if counted.kind != "numbers" or dated.kind not in ("dates", "periods"):
        return []
    rows = [
        (cell, count)
        for cell, count in zip(dated.cells, counted.numbers(reading.mark))
        if count is not None and not is_missing(cell)
    ]
    if not rows:
        return []
    cells, counts = zip(*rows)
    if dated.kind == "dates":
        ways = possible_dates(cells, reading.keys.dates)
    else:
        every, named = list(map(periods, cells)), form_named(dated.heading)
        forms = [named] if named else every[0].keys() - {YEARLESS}
        ways = [[each[form] for each in every] for form in sorted(forms) if all(form in e for e in every)]
    return [sorted(zip(days, counts)) for days in ways]


def _move_together(dated: Column, other: Column, reading: Reading) -> bool:
    ways = _pairs(dated, other, reading)
    if not ways and dated.kind == "periods":  # they may be labels
        return other.kind == "numbers"
    return any(all(a[0] == b[0] or a[1] < b[1] for a, b in pairwise(pairs)) for pairs in ways)


def _is_year_of(dated: Column, other: Column, reading: Reading) -> bool:
    return part_named(other.heading) is Part.YEAR and any(
        all(year in (day.year, day.isocalendar().year) for day, year in pairs)
        for pairs in _pairs(dated, other, reading)
    )


def origin(
    dated: Column, counted: Column, reading: Reading, from_first: bool = False
) -> datetime.datetime | None:
    """Return the date at which `counted` is 0, if it counts the model's units of time along the dates.

    With `from_first`, that must also be the first of the dates.
    """
    unit = datetime.timedelta(reading.unit or 1)
    for pairs in _pairs(dated, counted, reading):
        first, offset = pairs[0][0], 0 if from_first else pairs[0][1]
        if all(abs((day - first) / unit + offset - count) <= _ROUND_OFF * abs(count) for day, count in pairs):
            try:
                return first - offset * unit
            except OverflowError:
                return None
    return None
