"""What a column's heading says about time."""

import re
import unicodedata
from enum import IntEnum, auto

_UNITS = {
    "s sec secs second seconds": 1 / 86400,
    "min mins minute minutes": 1 / 1440,
    "h hr hrs hour hours": 1 / 24,
    "d day days tag tage jour jours día días dia dias": 1.0,
    "wk wks week weeks woche semaine semana": 7.0,
    "month months monat mois mes": 365.25 / 12,
    "yr yrs year years jahr année año ano": 365.25,
}
DAYS = {word: days for words, days in _UNITS.items() for word in words.split()}
"""The length of each unit of time, in days."""

_MORE_UNITS = {
    "μs microsecond microseconds": DAYS["s"] / 1e6,
    "ms msec millisecond milliseconds": DAYS["s"] / 1e3,
    "sek sekunden secondes segundos secondi": DAYS["s"],
    "minuten minutos minuti": DAYS["min"],
    "std stunde stunden heures horas ore uur hpi hpf": DAYS["h"],
    "tagen giorni dagen dpi dpf": DAYS["d"],
    "wochen semaines semanas settimane weken": DAYS["week"],
    "monate monaten meses mesi maanden": DAYS["month"],
    "jahre jahren années ans años anos anni jaren": DAYS["year"],
}
"""Words that give the unit of a time column. Unlike those in `DAYS`, they do not show that it is one."""

_ALL_UNITS = DAYS | {word: days for words, days in _MORE_UNITS.items() for word in words.split()}
_SINCE = {"since", "after", "post", "from", "seit", "nach", "depuis", "après", "desde"}

DATE_WORDS = {"date", "dates", "datetime", "datum", "fecha"}
_TIME_WORDS = {"time", "times", "timestamp", "zeit", "temps", "tiempo", *DATE_WORDS}
_LABEL_WORDS = {"id", "subject", "patient", "index", "row", "unnamed", "obs", "group", "replicate", "no"}
_BRACKETED = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])")


class Part(IntEnum):
    """What a column can contribute to a time, from the coarsest to the finest."""

    YEAR = auto()
    SEASON = auto()  # or any other share of a year whose start is not known
    QUARTER = auto()
    MONTH = auto()
    WEEK = auto()
    DATE = auto()
    DAY_OF_YEAR = auto()
    DAY = auto()
    WEEKDAY = auto()
    CLOCK = auto()
    HOUR = auto()
    MINUTE = auto()
    SECOND = auto()
    AM_PM = auto()
    ZONE = auto()


LENGTHS = {
    Part.YEAR: DAYS["year"],
    Part.QUARTER: DAYS["year"] / 4,
    Part.MONTH: DAYS["month"],
    Part.WEEK: DAYS["week"],
    Part.DAY_OF_YEAR: 1.0,
    Part.DAY: 1.0,
    Part.WEEKDAY: 1.0,
    Part.HOUR: DAYS["hour"],
    Part.MINUTE: DAYS["minute"],
    Part.SECOND: DAYS["second"],
}
"""The length in days of each part that has one."""

_OTHER_WORDS = {
    Part.YEAR: "yy yyyy annee anno jaar år vuosi rok год epiyear isoyear fy",
    Part.QUARTER: "quarter qtr quartal trimestre",
    Part.MONTH: "mo mon mth mese maand mês månad måned kuukausi miesiąc месяц yearmonth yyyymm",
    Part.WEEK: (
        "ww kw epiweek isoweek yearweek yearwk yrweek yrwk yw yyyyww weeknum kalenderwoche "
        "settimana vecka uke uge viikko tydzień неделя"
    ),
    Part.DAY_OF_YEAR: "doy yday dayofyear jday",
    Part.DAY: "dd dy dom giorno dag",
    Part.WEEKDAY: "weekday dow wday dayofweek wochentag",
    Part.CLOCK: "clock hhmm tod uhrzeit heure hora ora tijd",
    Part.HOUR: "hh stunde stunden",
    Part.MINUTE: "mi mn",
    Part.SECOND: "ss",
    Part.AM_PM: "am pm ampm meridiem",
    Part.ZONE: "tz timezone",
}
_BY_LENGTH = {
    LENGTHS[part]: part
    for part in (Part.YEAR, Part.MONTH, Part.WEEK, Part.DAY, Part.HOUR, Part.MINUTE, Part.SECOND)
}
_PARTS = (
    {word: _BY_LENGTH[days] for word, days in DAYS.items()}
    | {word: part for part, words in _OTHER_WORDS.items() for word in words.split()}
    | dict.fromkeys(_TIME_WORDS, Part.CLOCK)
    | dict.fromkeys(DATE_WORDS, Part.DATE)
)
_FILLERS = {
    *("of", "the", "no", "nr", "num", "number", "name", "cd", "code", "mm", "local", "utc", "gmt"),
    *("calendar", "epi", "iso", "mmwr", "julian", "school", "study", "elapsed", "actual"),
    *("fiscal", "financial", "cdc", "epidemiological", "epidemiológica"),
    *("sample", "sampling", "collection", "report", "obs", "observation", "measurement"),
}
"""Words that do not change which part of a time a heading names."""

_DAY_OF = {Part.YEAR: Part.DAY_OF_YEAR, Part.WEEK: Part.WEEKDAY}


def words(text: str) -> list[str]:
    """Split a heading such as "Time (h)", "report_date" or "studyDay" into words in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def without_unit(heading: str) -> str:
    """Drop what stands in brackets at the end."""
    match = _BRACKETED.fullmatch(heading)
    return match[1] if match else heading


def alike(heading: str, name: str) -> bool:
    """Tell whether a user's `name` means this heading, in any letter case and with or without its unit."""
    heading, name = (unicodedata.normalize("NFKC", text).strip().casefold() for text in (heading, name))
    return name in (heading, without_unit(heading))


def days_in(text: str) -> float | None:
    """Return the length in days of the unit that ends a text, or starts one such as "Days since dose"."""
    text_words = words(text)
    if text_words and text_words[-1] in _ALL_UNITS:
        return _ALL_UNITS[text_words[-1]]
    return _ALL_UNITS.get(text_words[0]) if not _SINCE.isdisjoint(text_words[1:2]) else None


def says_time(heading: str) -> bool:
    """Tell whether the heading has a word for time in it, as "Days since onset" does."""
    heading_words = words(without_unit(heading))
    if heading_words[:1] == ["t"]:  # but T (K) is a temperature
        return all(word in DAYS for word in words(heading)[1:])
    if "per" in heading_words or "/" in without_unit(heading):
        return heading_words[:1] == ["time"]
    return any(word in _TIME_WORDS or (word in DAYS and len(word) > 1) for word in heading_words)


def says_shifted_year(heading: str) -> bool:
    """Tell whether the heading is that of a year that need not begin in January, or of a part of one."""
    return not {"fiscal", "financial", "fy", "school", "season"}.isdisjoint(words(heading))


def is_label(heading: str) -> bool:
    """Tell whether the heading is that of a row's name or number, such as "ID"."""
    return not heading or not _LABEL_WORDS.isdisjoint(words(heading))


def part_named(heading: str) -> Part | None:
    """Return the part of a time that the heading names, if it names nothing else.

    "Study day" is a day and "Time (h)" an hour, but "Age (years)" and "Hours of sunshine" are neither.
    Nor is a single letter, since D and H are more often the dead and those in hospital.
    """
    heading_words = words(heading)
    if heading_words[:1] == ["t"] and says_time(heading):
        heading_words[0] = "time"
    if heading_words == ["time", "zone"]:
        return Part.ZONE
    time_words = [word for word in heading_words if word not in _FILLERS]
    if not time_words or any(word not in _PARTS for word in time_words) or len("".join(time_words)) == 1:
        return None
    parts = [_PARTS[word] for word in time_words]
    if "of" in heading_words:  # as in "day of week"
        return _DAY_OF.get(parts[-1], Part.DAY) if parts[0] is Part.DAY else parts[0]
    if Part.ZONE in parts:
        return Part.ZONE
    units = {part for part in parts if part in LENGTHS}
    if "mm" in heading_words and units <= {Part.HOUR, Part.SECOND} and Part.DATE not in parts:  # hh:mm
        return Part.CLOCK
    return max(units) if units else min(parts)  # "year_week" is a week, and "date time" a date
