"""The keys with which a user says how to read a data file."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import pydantic

from bench.base.schema import Schema


def _as_text(given: object) -> object:
    return given.isoformat() if isinstance(given, (datetime.date, datetime.time)) else given


def _headings(given: object) -> object:
    names = given if isinstance(given, list) else [given]
    if given is not None and not (names and all(isinstance(name, str) for name in names)):
        raise ValueError('give a heading, as in time = "day", or several, as in time = ["date", "clock"]')
    return given


def _selection(given: object) -> object:
    if isinstance(given, Mapping) and given:
        return {
            heading: [_as_text(each) for each in (values if isinstance(values, list) else [values])]
            for heading, values in given.items()
        }
    if given not in (None, "all", "visible"):
        raise ValueError('give "all", "visible", or the values to keep, as in rows = { site = "North" }')
    return given


def _date(given: object) -> object:
    if not isinstance(text := _as_text(given), str | None):
        raise ValueError(
            'give the date of t = 0, such as "2021-03-01". A number goes with a table or a study.'
        )
    return text


Date = Annotated[str | None, pydantic.BeforeValidator(_date)]
"""A date, from TOML's own type or as text."""


class DataKeys(Schema):
    """How to read a data file."""

    time: Annotated[str | list[str] | None, pydantic.BeforeValidator(_headings)] = None
    epoch: Annotated[float | str | None, pydantic.BeforeValidator(_as_text)] = (
        None  # what the data call t = 0
    )
    dates: Literal["dmy", "mdy", "ymd", "months", "weeks", "h:mm", "m:ss"] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    rows: Annotated[
        Literal["all", "visible"] | dict[str, list[Any]] | None, pydantic.BeforeValidator(_selection)
    ] = None
