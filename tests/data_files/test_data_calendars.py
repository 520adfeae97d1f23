"""Other calendars, languages and codes for time: each is read rightly, or there is a word about it."""

import re
from datetime import datetime, timedelta

import pytest

import bench
from bench.data.keys import DataKeys
from bench.data.series import read_series
from bench.data.sheet import delimited


def read(heading, *rows, unit="day", **keys):
    text = f"{heading},y\n" + "".join(f"{row},{k}\n" for k, row in enumerate(rows, 1))
    return read_series(delimited(text), DataKeys(**keys), ["y"], unit)


def dates_of(series):
    return [
        (series.origin + timedelta(t)).isoformat(" ", "minutes").removesuffix(" 00:00") for t in series.times
    ]


def warnings_of(series):
    return " ".join(note for note in series.notes if note.startswith("Warning"))


# In the CDC's calendar, 2014 has 53 weeks, and week 1 of 2015 ends on Saturday 10 January.
@pytest.mark.parametrize(
    ("heading", "rows", "keys"),
    [
        ("MMWR week", "2014-52 2014-53 2015-01", {}),
        ("epiweek", "201452 201453 201501", {"dates": "mmwr"}),
        ("MMWR Year,MMWR Week", "2014,52 2014,53 2015,1", {"time": ["MMWR Year", "MMWR Week"]}),
        ("year,week", "2014,52 2014,53 2015,1", {"time": ["year", "week"], "dates": "mmwr"}),
    ],
)
def test_mmwr_weeks_begin_on_sunday(heading, rows, keys):
    assert dates_of(read(heading, *rows.split(), **keys)) == ["2014-12-21", "2014-12-28", "2015-01-04"]
    if keys.get("dates"):
        with pytest.raises(bench.InputError, match='dates = "mmwr"'):
            read(heading, *rows.split(), time=keys.get("time"))


def test_epi_weeks_against_a_date_for_t_0_give_a_warning_until_their_calendar_is_named():
    rows = "201501", "201502"
    assert 'dates = "mmwr"' in warnings_of(read("epiweek", *rows, epoch="2015-01-04"))
    for calendar, times in (("mmwr", [0, 7]), ("weeks", [-6, 1])):
        series = read("epiweek", *rows, epoch="2015-01-04", dates=calendar)
        assert series.times == times and not warnings_of(series)
