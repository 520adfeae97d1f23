"""Which column is time. That is never a guess between two."""

import datetime
from itertools import pairwise

from bench.base.data import units
from bench.base.data.columns import Column, without_unit
from bench.base.data.dates import Order, readings
from bench.base.errors import InputError

DATE = {"date", "dates", "datetime", "datum", "fecha"}
_TIME = {"time", "times", "timestamp", "zeit", "temps", "tiempo", *DATE}
_LABELS = {"id", "subject", "patient", "index", "row", "unnamed", "obs", "group", "replicate", "no"}
_ROUND_OFF = 1e-9


def says_time(heading: str) -> bool:
    found = units.words(without_unit(heading))
    if found[:1] == ["t"]:  # but T (K) is a temperature
        return all(word in units.DAYS for word in units.words(heading)[1:])
    if "per" in found or "/" in without_unit(heading):
        return found[:1] == ["time"]
    return any(word in _TIME or (word in units.DAYS and len(word) > 1) for word in found)


def is_label(column: Column) -> bool:
    return not column.heading or not _LABELS.isdisjoint(units.words(column.heading))


def time_column(every: list[Column], order: Order | None, by_date: bool, mark: str, time_unit: str) -> Column:
    """Of dates and the days since the first, the dates are taken only `by_date`."""
    usable = [each for each in every if each.kind in ("numbers", "dates")]
    found = [each for each in usable if each.kind == "dates" or says_time(each.heading)]
    found = [each for each in found if len({cell for _, cell in each.cells}) > 1] or found
    if any(each.heading == "t" for each in found):
        found = [each for each in found if each.heading != "T"]
    if plain := [each for each in found if each.heading in ("t", "time", "Time", "TIME")]:
        # A time that starts again with each date is only a part of the time.
        others = [each for each in found if each.kind == "dates" and each not in plain]
        found = plain + [each for each in others if not _move_together(each, plain[0], order, mark)]
        found = others if by_date and others and len(found) == 1 else found
    found = found or [each for each in every if each.kind == "text" and says_time(each.heading)][:1]
    if not found:
        found = [each for each in usable if not is_label(each)]
        found = [each for each in found if _rises(each, mark)] if len(found) > 1 else found
    if len(found) == 2 and {each.kind for each in found} == {"dates", "numbers"}:
        dated, counted = sorted(found, key=lambda each: each.kind)
        unit = datetime.timedelta(units.days_in(time_unit) or 1)
        for pairs in _pairs(dated, counted, order, mark):
            if all(abs((day - pairs[0][0]) / unit - count) <= _ROUND_OFF * count for day, count in pairs):
                return dated if by_date else counted
    if len(found) != 1:
        choices = " or ".join(f'time = "{each.heading}"' for each in (found or usable)[:6])
        if not choices:
            raise InputError("no column holds times, as numbers or as dates")
        raise InputError(f"it is not clear which column is time. Set {choices}.")
    return found[0]


def _rises(column: Column, mark: str) -> bool:
    values = [each for each in column.numbers(mark) if each is not None]
    return values == sorted(values) and values[0] < values[-1]


def _pairs(
    dated: Column, counted: Column, order: Order | None, mark: str
) -> list[list[tuple[datetime.datetime, float]]]:
    """The rows that have both, sorted, for each order of day and month that reads them all."""
    rows = [(readings(cell), count) for (_, cell), count in zip(dated.cells, counted.numbers(mark))]
    both = [(days, count) for days, count in rows if days and count is not None]
    return [
        sorted((days.get("") or days[each], count) for days, count in both)
        for each in ([order] if order else ["dmy", "mdy", "ymd"])
        if both and all("" in days or each in days for days, _ in both)
    ]


def _move_together(dated: Column, other: Column, order: Order | None, mark: str) -> bool:
    return other.kind == "numbers" and any(
        all(a[0] == b[0] or a[1] < b[1] for a, b in pairwise(pairs))
        for pairs in _pairs(dated, other, order, mark)
    )
