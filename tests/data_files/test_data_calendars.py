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


@pytest.mark.parametrize(
    ("heading", "rows", "dates"),
    [
        ("quarter", "2020-3 2020-4 2021-1", ["2020-07-01", "2020-10-01", "2021-01-01"]),
        ("quarter", "2020.3 2020.4 2021.1", ["2020-07-01", "2020-10-01", "2021-01-01"]),
        ("Qtr", "20203 20204 20211", ["2020-07-01", "2020-10-01", "2021-01-01"]),
        ("quarter", "2020-01 2020-04", ["2020-01-01", "2020-04-01"]),
        ("period", "4Q20 1Q21", ["2020-10-01", "2021-01-01"]),
        ("trimestre", "2020T4 2021T1", ["2020-10-01", "2021-01-01"]),
        ("Monat", "12.2020 01.2021", ["2020-12-01", "2021-01-01"]),
        ("KW", "53.2020 01.2021", ["2020-12-28", "2021-01-04"]),
        ("time", "2021030123 2021030200", ["2021-03-01 23:00", "2021-03-02"]),
        ("TIMESTAMP", "202103012330 202103020000", ["2021-03-01 23:30", "2021-03-02"]),
        ("date", "20210301120000 20210302123000", ["2021-03-01 12:00", "2021-03-02 12:30"]),
        ("date", "2021365 2022001", ["2021-12-31", "2022-01-01"]),
    ],
)
def test_numbers_that_stand_for_dates(heading, rows, dates):
    assert dates_of(read(heading, *rows.split())) == dates


@pytest.mark.parametrize(
    ("heading", "rows"),
    [("month", "2020.11 2020.12 2021.1"), ("period", "2020.11 2020.12 2021.01"), ("week", "2151 2152 2201")],
)
def test_numbers_that_may_stand_for_dates_are_asked_about(heading, rows):
    with pytest.raises(bench.InputError, match=re.escape(f'time = ["{heading}"]')):
        read(heading, *rows.split())
    assert read(heading, *rows.split(), time=[heading]).times == [float(row) for row in rows.split()]


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("quarter", "2020.25 2020.5 2020.75"),
        ("year", "2020.1 2020.2 2021.1"),
        ("time", "1614556800 1614643200"),
        ("time", "2021001 2021002"),
    ],
)
def test_plain_numbers_that_resemble_them_are_left_alone(heading, rows):
    assert read(heading, *rows.split()).times == [float(row) for row in rows.split()]
