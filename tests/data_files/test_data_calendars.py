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


@pytest.mark.parametrize(
    ("heading", "rows", "dates"),
    [
        ("FY,Qtr", "2020,4 2021,1 2021,2", ["2020-10-01", "2021-01-01", "2021-04-01"]),
        ("Fiscal year,quarter", "2020,4 2021,1 2021,2", ["2020-10-01", "2021-01-01", "2021-04-01"]),
        ("Anno,Settimana", "2021,51 2021,52 2022,1", ["2021-12-20", "2021-12-27", "2022-01-03"]),
        ("rok,miesiąc", "2021,11 2021,12 2022,1", ["2021-11-01", "2021-12-01", "2022-01-01"]),
    ],
)
def test_a_part_of_a_year_under_another_word_stops_the_run(heading, rows, dates):
    key = f"time = {heading.split(',')}".replace("'", '"')
    with pytest.raises(bench.InputError, match=re.escape(key)):
        read(heading, *rows.split())
    assert dates_of(read(heading, *rows.split(), time=heading.split(","))) == dates


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("year,Q", "2020,3 2020,4 2021,1"),
        ("year,Q", "2020,Q3 2020,Q4 2021,Q1"),
        ("year,biweek", "2020,25 2020,26 2021,1"),
        ("年,月", "2020,11 2020,12 2020,1 2021,4"),
        ("date,klo", "2021-03-01,8.30 2021-03-01,12.00 2021-03-01,20.15 2021-03-02,8.30 2021-03-02,9.45"),
    ],
)
def test_a_part_under_an_unknown_heading_gives_a_warning(heading, rows):
    assert f"'{heading.split(',')[1]}' counts up" in warnings_of(read(heading, *rows.split(), unit=""))


def test_a_year_that_goes_on_past_december():
    rows = "2020,Nov", "2020,Dec", "2020,Jan", "2020,Mar", "2021,Apr"
    with pytest.raises(bench.InputError, match=r"line 4.*may not be the calendar year"):
        read("fiscal year,month", *rows, time=["fiscal year", "month"])
    weeks = read("year,week", "2018,51", "2018,52", "2018,1", time=["year", "week"])
    assert "may not be the calendar year" in warnings_of(weeks)
    two_sites = [f"2020,{month}" for month in (1, 6, 12, 1, 6, 12)]
    assert not warnings_of(read("year,month", *two_sites, time=["year", "month"]))


def test_fiscal_quarters_against_a_date_for_t_0_give_a_warning():
    assert not warnings_of(read("fiscal quarter", "2021Q1", "2021Q2"))
    assert "when its years begin" in warnings_of(
        read("fiscal quarter", "2021Q1", "2021Q2", epoch="2021-01-01")
    )


@pytest.mark.parametrize(
    ("heading", "unit", "factor"),
    [
        ("Time (ms)", "s", "0.001"),
        ("time (µs)", "ms", "0.001"),
        ("Zeit [Std]", "min", "60"),
        ("Tiempo (horas)", "min", "60"),
        ("Wochen", "day", "7"),
        ("Weeks after infection", "day", "7"),
        ("dpi", "hour", "24"),
    ],
)
def test_a_heading_in_another_unit_gives_the_factor(heading, unit, factor):
    assert warnings_of(read(heading, "0", "12", unit=unit)).endswith(f"multiplied by {factor}.")


@pytest.mark.parametrize(
    "cell",
    [
        "8. März 2021",
        "8 mars 2021",
        "8 de marzo de 2021",
        "08-mrt-21",
        "2021年3月8日",
        "2021.03.08.",
        "08MAR2021:00:00:00",
    ],
)
def test_dates_in_other_languages(cell):
    assert read("date", cell).origin == datetime(2021, 3, 8)


def test_months_in_other_languages():
    wanted = ["2021-12-01", "2022-01-01", "2022-02-01"]
    assert dates_of(read("fecha", "dic-21", "ene-22", "feb-22")) == wanted
    assert dates_of(read("mois", "déc.-21", "janv.-22", "févr.-22")) == wanted
    assert (
        dates_of(read("Jahr,Monat", "2021,Dezember", "2022,Jänner", "2022,Feb", time=["Jahr", "Monat"]))
        == wanted
    )
    assert read("day,batch", "0,Set 1", "1,Set 2").times == [0, 1]


def test_dates_with_a_zone_against_an_epoch_without_one_give_a_warning():
    rows = "2021-03-01T00:00+09:00", "2021-03-02T00:00+09:00"
    assert "taken to be in UTC" in warnings_of(read("date", *rows, epoch="2021-03-01"))
    for keys in ({}, {"epoch": rows[0]}):
        series = read("date", *rows, **keys)
        assert series.times == [0, 1] and not warnings_of(series)
