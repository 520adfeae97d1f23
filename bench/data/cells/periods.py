"""Months, weeks, quarters and school years in cells. Each stands for its first day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise

from bench.base.errors import InputError
from bench.data.cells.dates import LETTERS, MAX_DATE_LENGTH, YEARS, full_year, month_named
from bench.data.cells.numbers import plain_signs
from bench.data.headings import Part, part_named, words

# The forms that a period can have.
MONTHS, QUARTERS, SCHOOL_YEARS = "months", "quarters", "school years"
WEEKS = "weeks"  # of ISO 8601
MMWR_WEEKS = "mmwr"  # the epidemiological weeks of the CDC and of PAHO, which begin on Sunday
YEARLESS = "yearless"  # a month or a day without its year
STATED_FORMS = (MONTHS, WEEKS, MMWR_WEEKS)  # those that the key `dates` can name

LEAP_YEAR = 2000  # the year of a date that has none, so that 29 February exists

_YEAR, _GAP = r"(?P<year>\d{4})", r"[-/_., ]*"
_WEEK, _QUARTER, _NAME = r"(?:w|wk|kw|week) ?(?P<n>\d\d?)", r"[qt](?P<n>\d)", rf"(?P<n>{LETTERS})\.?"
_NUMBERED = (rf"{_YEAR}[-/_ ](?P<n>\d\d?)", rf"(?P<n>\d\d?)[-/]{_YEAR}")
_WEEKS = (*_NUMBERED, rf"{_YEAR}{_GAP}{_WEEK}", rf"{_WEEK}[-/_, ]+{_YEAR}")
_PATTERNS = {
    MONTHS: (
        *_NUMBERED,
        rf"{_YEAR}m(?P<n>\d\d?)",
        rf"{_YEAR}{_GAP}{_NAME}",
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"{_NAME}[-/' ]+(?P<year>\d\d)",
        rf"(?P<year>\d\d)[-/]{_NAME}",
    ),
    WEEKS: _WEEKS,
    MMWR_WEEKS: _WEEKS,
    QUARTERS: (
        rf"{_YEAR}{_GAP}{_QUARTER}",
        rf"{_QUARTER}[-/_., ]+{_YEAR}",
        rf"q(?P<n>\d){_YEAR}",
        rf"{_YEAR}[-/_ ](?P<n>\d)",
        rf"(?P<n>\d)[-/]{_YEAR}",
        r"(?P<n>\d)q ?(?P<year>\d\d|\d{4})",
    ),
    SCHOOL_YEARS: (rf"{_YEAR}[-/](?P<n>\d\d?|\d{{4}})",),
    YEARLESS: (
        rf"{_NAME}(?:{_GAP}(?P<day>\d\d?)(?:st|nd|rd|th)?)?",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?{_GAP}{_NAME}",
    ),
}
_COMPILED = [(form, re.compile(text)) for form, patterns in _PATTERNS.items() for text in patterns]
_MEANINGS = {
    MONTHS: "a month, and stands for its first day",
    WEEKS: "an ISO week, and stands for its Monday",
    MMWR_WEEKS: "an MMWR week, and stands for its Sunday",
    QUARTERS: "a quarter, and stands for its first day",
    SCHOOL_YEARS: "a school year or season, and stands for 1 January of its first year",
    YEARLESS: "a date without a year, and the first takes its year from `epoch`",
}
_HALF_YEAR = 184  # days


def period_readings(cell: object) -> dict[str, datetime]:
    """Return the first day of each form of period that the cell could be. 2006-07 could be three."""
    if not isinstance(cell, str) or len(cell) > MAX_DATE_LENGTH:
        return {}
    text, readings = plain_signs(cell).casefold(), {}
    for form, pattern in _COMPILED:
        if match := pattern.fullmatch(text):
            with suppress(ValueError):
                readings[form] = _first_day(form, match.groupdict())
    return readings


def _first_day(form: str, fields: dict[str, str]) -> datetime:
    """Return the first day of a period. Raises `ValueError` if there is no such period."""
    count = month_named(fields["n"]) or int(fields["n"])
    if form == YEARLESS:
        return datetime(LEAP_YEAR, count, int(fields["day"] or 1))
    year = full_year(fields["year"])
    if year not in YEARS or (form == SCHOOL_YEARS and count not in (year + 1, (year + 1) % 100)):
        raise ValueError("no such period")
    if form == WEEKS:
        return datetime.fromisocalendar(year, count, 1)
    if form == MMWR_WEEKS:
        return mmwr_sunday(year, count)
    return datetime(year, {MONTHS: count, QUARTERS: 3 * count - 2, SCHOOL_YEARS: 1}[form], 1)


def mmwr_sunday(year: int, week: int) -> datetime:
    """Return the first day of an MMWR week. Week 1 is the first with at least four days in the year."""
    fourth = datetime(year, 1, 4)
    sunday = fourth - timedelta(fourth.isoweekday() % 7) + timedelta(weeks=week - 1)
    if (sunday + timedelta(3)).year != year:
        raise ValueError("the year has no such week")
    return sunday


def says_mmwr(heading: str) -> bool:
    """Tell whether a heading names the calendar of MMWR weeks."""
    return not {"mmwr", "cdc"}.isdisjoint(words(heading))


def epi_week_note(heading: str, has_date_epoch: bool) -> list[str]:
    """Remark that "epi weeks" were read as ISO weeks. Against a date for t = 0, that moves them by days."""
    if not any(word.startswith("epi") for word in words(heading)):
        return []
    note = f'Epi weeks are taken to be ISO weeks. If they begin on Sunday, set dates = "{MMWR_WEEKS}".'
    return [f"Warning: {note[0].lower()}{note[1:]}" if has_date_epoch else note]


def form_named(heading: str) -> str | None:
    """Return the form of period that a heading has a word for, if it has one for just one."""
    parts = {part_named(word) for word in words(heading)} & {Part.QUARTER, Part.MONTH, Part.WEEK}
    if len(parts) != 1:
        return None
    if Part.WEEK in parts:
        return MMWR_WEEKS if says_mmwr(heading) else WEEKS
    return MONTHS if Part.MONTH in parts else QUARTERS


def form_of(
    places: Sequence[str], cells: Sequence[object], heading: str, key: str | None, is_weekly: bool
) -> str:
    """Return the form of the periods in a column.

    `key` is the user's `dates`, and `is_weekly` says whether the model's unit of time is the week.
    """
    readings = list(map(period_readings, cells))
    headed_form = form_named(heading)
    stated_form = key if key in STATED_FORMS else MMWR_WEEKS if headed_form == MMWR_WEEKS else None
    forms = [stated_form] if stated_form else [form for form in _PATTERNS if form != MMWR_WEEKS]
    for place, cell, reading in zip(places, cells, readings):
        forms = [form for form in forms if form in reading]
        if not forms:
            raise InputError(f"{place}: {_unreadable(cell, stated_form, headed_form)}")
    if len(forms) == 1:
        return forms[0]
    if headed_form in forms:
        return headed_form
    if SCHOOL_YEARS in forms and len(set(cells)) > 1:  # months would have to be thirteen apart
        return SCHOOL_YEARS
    if YEARLESS in forms:  # Mar-21 is a month if that puts the rows close together
        gaps = [abs((b[MONTHS] - a[MONTHS]).days) for a, b in pairwise(readings)]
        return MONTHS if 0 < max(gaps, default=0) <= _HALF_YEAR else YEARLESS
    if MONTHS in forms and (part_named(heading) is Part.DATE or not is_weekly):
        return MONTHS
    raise InputError(
        f"{places[0]}: '{cells[0]}' could be a month or a week. "
        f'Set dates = "{MONTHS}" or dates = "{WEEKS}".'
    )


def _unreadable(cell: object, stated_form: str | None, headed_form: str | None) -> str:
    """Say that a cell is not a period of the form that was expected."""
    reading = period_readings(cell)
    form = stated_form or (WEEKS if headed_form == WEEKS else "")
    expected = {WEEKS: "an ISO week", MMWR_WEEKS: "an MMWR week", MONTHS: "a month"}.get(form, "a date")
    message = f"'{str(cell)[:40]}' is not {expected}"
    if MMWR_WEEKS in reading and WEEKS not in reading:
        return f'{message}. If the weeks begin on Sunday, set dates = "{MMWR_WEEKS}".'
    return f"{message} like those above it" if reading and not stated_form else message


def first_days(cells: Sequence[object], form: str) -> tuple[list[datetime], list[str]]:
    """Read a column whose form is known. Also returns notes on it."""
    readings = list(map(period_readings, cells))
    days = [reading[form] for reading in readings]
    note = f"'{cells[0]}' is read as {_MEANINGS[form]}."
    if form == MONTHS and all(WEEKS in reading for reading in readings):
        note += f' If these are weeks, set dates = "{WEEKS}".'
    return days, [note, *missing_week(days)] if form == WEEKS else [note]


def missing_week(days: Sequence[datetime]) -> list[str]:
    """Return a warning if weeks pass over an ISO week 53, as those of another calendar do."""
    weeks = sorted({day.isocalendar()[:2] for day in days})
    for (year, week), following in pairwise(weeks):
        has_53_weeks = datetime(year, 12, 28).isocalendar().week == 53  # that day is always in the last
        if (week, following) == (52, (year + 1, 1)) and has_53_weeks:
            return [
                f"Warning: {year} has an ISO week 53, which the data leave out, so week 1 is taken to come "
                f'14 days after week 52. If the weeks begin on Sunday, set dates = "{MMWR_WEEKS}". '
                "Or else give their dates."
            ]
    return []


def with_years(days: Sequence[datetime], epoch: datetime) -> list[datetime]:
    """Give years to dates that have none: the first follows the epoch, and each lies nearest to the last."""
    dates: list[datetime] = []
    for day in days:
        previous = dates[-1] if dates else epoch
        candidates = []
        for year in range(previous.year - 1, previous.year + 2):
            with suppress(ValueError):  # 29 February
                candidates.append(day.replace(year=year))
        if not dates:
            candidates = [date for date in candidates if date.date() >= epoch.date()]
        nearest = min(candidates, key=lambda date: abs(date - previous), default=None)
        if nearest is None or (dates and abs((nearest - previous).days) > _HALF_YEAR):
            raise InputError(
                f"the data have {day:%d %B}, but {previous.year} has no such day. Check the year of `epoch`."
            )
        dates.append(nearest)
    if any(later < earlier for earlier, later in pairwise(dates)):
        raise InputError("the dates have no year and are not in order. Give them their years.")
    return dates
