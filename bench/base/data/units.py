"""Units of time, by the words for them."""

import re

_DAYS = {
    "s sec secs second seconds": 1 / 86400,
    "min mins minute minutes": 1 / 1440,
    "h hr hrs hour hours": 1 / 24,
    "d day days tag tage jour jours día días dia dias": 1.0,
    "wk wks week weeks woche semaine semana": 7.0,
    "month months monat mois mes": 365.25 / 12,
    "yr yrs year years jahr année año ano": 365.25,
}
DAYS = {word: days for words, days in _DAYS.items() for word in words.split()}


def words(text: str) -> list[str]:
    """Of a heading such as "Time (h)", "report_date" or "studyDay"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def days_in(text: str) -> float | None:
    """The length of the unit that the text ends with."""
    return DAYS.get("".join(words(text)[-1:]))
