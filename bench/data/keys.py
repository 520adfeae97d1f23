"""The keys with which a user says how to read a data file."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import pydantic

from bench.base.schema import Schema


def _as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, (datetime.date, datetime.time)) else value


def _headings(value: object) -> object:
    """Check the key `time`."""
    names = value if isinstance(value, list) else [value]
    if value is not None and not (names and all(isinstance(name, str) for name in names)):
        raise ValueError('give a heading, as in time = "day", or several, as in time = ["date", "clock"]')
    return value


def _selection(value: object) -> object:
    """Check the key `rows`, and put the values for each heading in a list."""
    if isinstance(value, Mapping) and value:
        return {
            heading: [_as_text(entry) for entry in (values if isinstance(values, list) else [values])]
            for heading, values in value.items()
        }
    if value not in (None, "all", "visible"):
        raise ValueError('give "all", "visible", or the values to keep, as in rows = { site = "North" }')
    return value


def _date(value: object) -> object:
    if not isinstance(text := _as_text(value), str | None):
        raise ValueError(
            'give the date of t = 0, such as "2021-03-01". A number goes with a table or a study.'
        )
    return text


Date = Annotated[str | None, pydantic.BeforeValidator(_date)]
"""A date, from TOML's own type or as text."""


class DataKeys(Schema):
    """How to read a data file. Each key is needed only where the file itself leaves a doubt.

    Attributes:
        time: The heading of the time column, or the headings of several that make up the time.
        epoch: What the data call t = 0: a number, a date or a time of day.
        dates: How times are written.
        decimal: The decimal mark.
        sheet: The title of a sheet in a workbook.
        rows: Which rows count: all, the visible ones, or those with certain values under some headings.
    """

    time: Annotated[str | list[str] | None, pydantic.BeforeValidator(_headings)] = None
    epoch: Annotated[float | str | None, pydantic.BeforeValidator(_as_text)] = None
    dates: Literal["dmy", "mdy", "ymd", "months", "weeks", "mmwr", "h:mm", "m:ss"] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    rows: Annotated[
        Literal["all", "visible"] | dict[str, list[Any]] | None, pydantic.BeforeValidator(_selection)
    ] = None
