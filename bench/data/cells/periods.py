"""Months, weeks, quarters and school years in cells. Each stands for its first day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells.dates import LONGEST, YEARS, full_year, month_named
from bench.data.cells.numbers import plain_signs
from bench.data.headings import Part, part_named, words

MONTHS, WEEKS, QUARTERS, SCHOOL_YEARS, YEARLESS = "months", "weeks", "quarters", "school years", "yearless"
LEAP_YEAR = 2000  # in which a date without a year is held, so that 29 February exists

_YEAR, _GAP = r"(?P<year>\d{4})", r"[-/_., ]*"
_WEEK, _QUARTER, _NAME = r"(?:w|wk|kw|week) ?(?P<n>\d\d?)", r"q(?P<n>\d)", r"(?P<n>[a-z]{3,9})"
_NUMBERED = (rf"{_YEAR}[-/_ ](?P<n>\d\d?)", rf"(?P<n>\d\d?)[-/]{_YEAR}")
_PATTERNS = {
    MONTHS: (
        *_NUMBERED,
        rf"{_YEAR}m(?P<n>\d\d?)",
        rf"{_YEAR}{_GAP}{_NAME}",
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"{_NAME}[-/' ]+(?P<year>\d\d)",
        rf"(?P<year>\d\d)[-/]{_NAME}",
    ),
    WEEKS: (*_NUMBERED, rf"{_YEAR}{_GAP}{_WEEK}", rf"{_WEEK}[-/_, ]+{_YEAR}"),
    QUARTERS: (rf"{_YEAR}{_GAP}{_QUARTER}", rf"{_QUARTER}{_GAP}{_YEAR}"),
    SCHOOL_YEARS: (rf"{_YEAR}[-/](?P<n>\d\d?|\d{{4}})",),
    YEARLESS: (
        rf"{_NAME}(?:{_GAP}(?P<day>\d\d?)(?:st|nd|rd|th)?)?",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?{_GAP}{_NAME}",
    ),
}
_COMPILED = [(form, re.compile(each)) for form, patterns in _PATTERNS.items() for each in patterns]
_MEANINGS = {
    MONTHS: "a month, and stands for its first day",
    WEEKS: "an ISO week, and stands for its Monday",
    QUARTERS: "a quarter, and stands for its first day",
    SCHOOL_YEARS: "a school year or season, and stands for 1 January of its first year",
    YEARLESS: "a date without a year, and the first takes its year from `epoch`",
}
_HALF_YEAR = 184  # days


def periods(cell: object) -> dict[str, datetime]:
    """Return the first day of each kind of period that the cell could be. 2006-07 could be three."""
    if not isinstance(cell, str) or len(cell) > LONGEST:
        return {}
    text, found = plain_signs(cell).casefold(), {}
    for form, pattern in _COMPILED:
        if match := pattern.fullmatch(text):
            with suppress(ValueError):
                found[form] = _first_day(form, match.groupdict())
    return found


def _first_day(form: str, parts: dict[str, str]) -> datetime:
    count = month_named(parts["n"]) or int(parts["n"])
    if form == YEARLESS:
        return datetime(LEAP_YEAR, count, int(parts["day"] or 1))
    year = full_year(parts["year"])
    if year not in YEARS or (form == SCHOOL_YEARS and count not in (year + 1, (year + 1) % 100)):
        raise ValueError("no such period")
    if form == WEEKS:
        return datetime.fromisocalendar(year, count, 1)
    return datetime(year, {MONTHS: count, QUARTERS: 3 * count - 2, SCHOOL_YEARS: 1}[form], 1)


def form_named(heading: str) -> str | None:
    """Return `MONTHS` or `WEEKS` if the heading has a word for just one of them."""
    parts = {part_named(word) for word in words(heading)} & {Part.MONTH, Part.WEEK}
    if len(parts) != 1:
        return None
    return MONTHS if Part.MONTH in parts else WEEKS


def form_of(
    places: Sequence[str], cells: Sequence[object], heading: str, key: str | None, weekly: bool
) -> str:
    """Return the kind of period in a column. `key` is the user's `dates`, and `weekly` the model's unit."""
    every = [periods(cell) for cell in cells]
    forms = [key] if key in (MONTHS, WEEKS) else list(_PATTERNS)
    named = form_named(heading)
    for place, cell, found in zip(places, cells, every):
        if not any(form in found for form in forms):
            what = "an ISO week" if WEEKS in (named, key) else "a month" if key == MONTHS else "a date"
            raise InputError(f"{place}: '{str(cell)[:40]}' is not {what}{_unlike(found, key)}")
        forms = [form for form in forms if form in found]
    if len(forms) == 1 or named in forms:
        return forms[0] if len(forms) == 1 else str(named)
    if SCHOOL_YEARS in forms and len(set(cells)) > 1:  # months would have to be thirteen apart
        return SCHOOL_YEARS
    if YEARLESS in forms:  # Mar-21
        gaps = [abs((b[MONTHS] - a[MONTHS]).days) for a, b in pairwise(every)]
        return MONTHS if 0 < max(gaps, default=0) <= _HALF_YEAR else YEARLESS
    if MONTHS in forms and (part_named(heading) is Part.DATE or not weekly):
        return MONTHS
    raise InputError(
        f"{places[0]}: '{cells[0]}' could be a month or a week. "
        f'Set dates = "{MONTHS}" or dates = "{WEEKS}".'
    )


def _unlike(found: dict[str, datetime], key: str | None) -> str:
    return " like those above it" if found and key not in (MONTHS, WEEKS) else ""


def first_days(cells: Sequence[object], form: str) -> tuple[list[datetime], list[str]]:
    """Read a column whose form is known. Also returns notes on it."""
    every = [periods(cell) for cell in cells]
    found = [each[form] for each in every]
    note = f"'{cells[0]}' is read as {_MEANINGS[form]}."
    if form == MONTHS and all(WEEKS in each for each in every):
        note += f' If these are weeks, set dates = "{WEEKS}".'
    return found, [note, *missing_week(found if form == WEEKS else [])]


def missing_week(mondays: Sequence[datetime]) -> list[str]:
    """Return a warning if weeks pass over an ISO week 53, as those of another calendar do."""
    weeks = sorted({day.isocalendar()[:2] for day in mondays})
    for (year, week), following in pairwise(weeks):
        if (week, following) == (52, (year + 1, 1)) and datetime(year, 12, 28).isocalendar().week == 53:
            return [
                f"Warning: {year} has an ISO week 53, which the data leave out, so week 1 is taken to come "
                "14 days after week 52. If the weeks are of another calendar, give their dates."
            ]
    return []


def with_years(days: Sequence[datetime], epoch: datetime) -> list[datetime]:
    """Give years to dates that have none: the first follows the epoch, and each lies nearest to the last."""
    found: list[datetime] = []
    for day in days:
        before, choices = found[-1] if found else epoch, []
        for year in range(before.year - 1, before.year + 2):
            with suppress(ValueError):
                choices.append(day.replace(year=year))
        choices = choices if found else [each for each in choices if each.date() >= epoch.date()]
        nearest = min(choices, key=lambda each: abs(each - before), default=None)
        if nearest is None or (found and abs((nearest - before).days) > _HALF_YEAR):
            raise InputError(f"the data have {day:%d %B}, which {before.year} has not. Check `epoch`.")
        found.append(nearest)
    if any(later < earlier for earlier, later in pairwise(found)):
        raise InputError("the dates have no year and are not in order. Give them their years.")
    return found
