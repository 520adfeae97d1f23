"""Time in several columns, in periods and on clocks: it is read rightly, or the message names the key."""

import datetime
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import bench
from bench.data.keys import DataKeys
from bench.data.python_values import as_toml
from bench.data.series import read_series
from bench.data.sheet import delimited, from_columns


def table(heading, *rows):
    return f"{heading},y\n" + "".join(f"{row},{k}\n" for k, row in enumerate(rows, 1))


def read(text, unit="day", model_epoch=None, **keys):
    return read_series(delimited(text), DataKeys(**keys), ["y"], unit, model_epoch=model_epoch)


def hours(text, **keys):
    return [24 * t for t in read(text, **keys).times]


SPREAD = [
    (table("day,time", "0,06:00", "0,18:30", "2,01:00"), [6, 18.5, 49]),
    (table("Study day,Clock", "1,8 am", "2,12 pm", "3,8.30 pm"), [32, 60, 92.5]),
    (table("day,time", "0,8", "1,12", "2,20"), [8, 36, 68]),
    (table("day,t", "0,8", "0,20", "1,9"), [8, 20, 33]),
    (table("day,hour", "0,0", "0,20", "1,8"), [0, 20, 32]),
    (table("Tag,Stunde", "0,0", "1,20", "2,8"), [0, 44, 56]),
    (table("day,hour", "0,0000", "0,0830", "1,2000"), [0, 8.5, 44]),
    (table("day,drawn", "0,07:00", "0,19:00", "1,07:00"), [7, 19, 31]),
    (table("t,clock", "0,07:00", "1,19:00", "2,07:00"), [7, 43, 55]),
    (table("week,weekday", "0,Tue", "0,Fri", "1,Mon"), [48, 120, 192]),
    (table("day,collected", "0,07:00", "1,19:00"), [7, 43]),
    (table("d,h", "0,0", "0,12", "1,6"), [0, 12, 30]),
    (table("hour,minute", "0,0", "0,30", "2,15"), [0, 0.5, 2.25]),
    (table("year,month,day", "2020,2,28", "2020,3,1", "2021,1,1"), [0, 48, 308 * 24]),
    (table("YEAR,MO,DY,HR", "2020,2,29,23", "2020,3,1,0", "2021,3,1,5"), [0, 1, 8766]),
    (table("yr,m,d", "2021,3,30", "2021,3,31", "2021,4,2"), [0, 24, 72]),
    (table("year,month", "2021,Jan", "2021,Feb", "2021,March"), [0, 31 * 24, 59 * 24]),
    (table("year,week", "2020,52", "2020,53", "2021,1"), [0, 168, 336]),
    (table("year,doy", "2020,365", "2020,366", "2021,2"), [0, 24, 72]),
    (table("Year,Quarter", "2020,Q4", "2021,Q1", "2021,Q2"), [0, 92 * 24, 182 * 24]),
    (table("month,day", "2021-03,30", "2021-04,2", "2021-04,9"), [0, 72, 240]),
    (table("date,hh", "2021-03-01,8", "2021-03-02,20", "2021-03-03,9"), [0, 36, 49]),
    (
        table("date,time,lab", "2021-03-01,8:00,9:00", "2021-03-01,20:00,21:30", "2021-03-02,8:00,8:10"),
        [0, 12, 24],
    ),
    (
        table("date,time,half", "2021-03-01,8:00,AM", "2021-03-01,8:00,PM", "2021-03-02,12:30,AM"),
        [0, 12, 16.5],
    ),
]


@pytest.mark.parametrize(("text", "expected"), SPREAD)
def test_a_time_in_several_columns_stops_the_run_and_the_offered_key_reads_it(text, expected):
    with pytest.raises(bench.InputError, match="not clear") as refusal:
        read(text)
    key = tomllib.loads(re.search(r"time = \[.*?\]", str(refusal.value))[0])
    assert hours(text, **key) == pytest.approx(expected)


@pytest.mark.parametrize("heading", ["pump", "hours"])
def test_hours_and_minutes_under_another_heading_are_not_taken_for_the_time_of_day(heading):
    text = table(f"date,{heading}", "2021-06-01,9:30", "2021-06-02,0:10", "2021-06-04,12:00")
    with pytest.raises(bench.InputError, match=rf"'{heading}' could be a part.*time = \[.date.\]"):
        read(text)
    assert read(text, time=["date"]).times == read(text, time="date").times == [0, 1, 3]
    assert "Warning" in read(text, time="date").notes[-1]


@pytest.mark.parametrize("keys", [{}, {"time": "date"}])
@pytest.mark.parametrize("heading", ["Time", "Uhrzeit", "Sampling time", "drawn"])
def test_a_date_takes_its_own_time_of_day(heading, keys):
    text = table(f"date,{heading}", "2021-03-01,12 am", "2021-03-01,8 p.m.", "2021-03-02,08h15")
    assert hours(text, **keys) == pytest.approx([0, 20, 32.25])


@pytest.mark.parametrize(
    "text",
    [
        table("t,clock", "0,08:00", "1,08:00", "3,08:00"),
        table("t,D,H,min,mm", "0,3,9,2,0", "1,1,4,7,5", "3,2,5,1,0"),
        table("t,week,year", "0,52,2021", "1,52,2021", "3,1,2022"),
        table("time,Age (years),HR", "0,31,70", "1,45,88", "3,28,64"),
        table("day,weekday,month", "0,Tue,March", "1,Wed,March", "3,Fri,April"),
        table("day,sample", "0,2021-17", "1,2021-18", "3,2021-19"),
        table(
            "date,week,weekday",
            "2021-03-06,2021-W09,Sat",
            "2021-03-07,2021-W09,Sun",
            "2021-03-09,2021-W10,Tue",
        ),
        table(
            "date,year,month,week", "2020-12-31,2020,12,53", "2021-01-01,2021,1,53", "2021-01-03,2021,1,53"
        ),
        table("date,analysed", "2021-03-01 08:00,9:00", "2021-03-02 08:00,9:00", "2021-03-04 08:00,9:00"),
        table("date,sunshine", "2021-06-01,9:30", "2021-06-02,0:10", "2021-06-04,12:00"),
        table("day,sunrise,sunset", "0,6:40,17:50", "1,6:38,17:52", "3,6:34,17:55"),
        table("time,period", "0,1", "1,1", "3,2"),
        table("x,clock", "0,00:00", "1,00:00", "3,00:00"),
    ],
)
def test_columns_that_do_not_change_the_time_are_left_alone(text):
    found = read(text)
    assert found.times == [0, 1, 3] and not any("Warning" in note for note in found.notes)


def test_a_spreadsheets_count_of_days_takes_a_time_of_day_too():
    text = table("date,time", "44270,08:00", "44271,20:00")
    assert read(text).times == read(text, time=["date", "time"]).times == [0, 1.5]


def test_hours_since_a_dose_need_neither_the_date_nor_the_clock():
    rows = ["0,2021-03-01,08:00", "4,2021-03-01,12:05", "24,2021-03-02,08:00", "30,2021-03-02,14:00"]
    assert read(table("time,date,clock", *rows), unit="").times == [0, 4, 24, 30]
    subjects = table("ID,time,day", "1,0,1", "1,8,1", "2,0,2", "2,8,2")
    assert read(subjects, unit="hour").times == [0, 8, 0, 8]


def test_a_part_under_an_unknown_heading_gives_a_warning():
    text = table("day,godzina", "0,8", "0,14", "0,20", "1,8", "1,20")
    assert "'godzina' counts up" in read(text).notes[-1]
    assert len(read(table("day,well", "0,1", "0,2", "0,3", "1,1", "1,2")).notes) == 1


def test_dates_without_a_year_take_it_from_the_epoch():
    text = table("month,day", "December,30", "January,2", "March,1")
    with pytest.raises(bench.InputError, match=r'time = \["month", "day"\]'):
        read(text)
    with pytest.raises(bench.InputError, match=r"no year. Set `epoch`"):
        read(text, time=["month", "day"])
    assert read(text, time=["month", "day"], epoch="2019-12-29").times == [1, 4, 63]
    assert read(table("date", "27-Feb", "2-Mar"), epoch="2021-02-27").times == [0, 3]


def test_a_constant_year_counts_against_a_date_for_t_0():
    text, epoch = table("year,week", "2021,2", "2021,3"), datetime.datetime(2021, 1, 4)
    assert read(text, unit="week").times == [2, 3]
    with pytest.raises(bench.InputError, match=r'time = \["year", "week"\]'):
        read(text, unit="week", model_epoch=epoch)
    assert read(text, unit="week", model_epoch=epoch, time=["year", "week"]).times == [1, 2]


@pytest.mark.parametrize(
    ("heading", "cells", "days"),
    [
        ("week", "2021-01 2021-02 2021-04", [0, 7, 21]),
        ("Epi week", "2020/52 2020/53 2021/01", [0, 7, 14]),
        ("year_week", "2021-9 2021-10 2021-14", [0, 7, 35]),
        ("period", "2021-11 2021-12 2021-13", [0, 7, 14]),
        ("yearweek", "202151 202152 202201", [0, 7, 14]),
        ("KW", "51/2021 52/2021 01/2022", [0, 7, 14]),
        ("week", "2021.09 2021.10 2021.11", [0, 7, 14]),
        ("when", "2021W52 2022-W1 2022-W02", [0, 7, 14]),
        ("date", "2021-01 2021-02 2021-03", [0, 31, 59]),
        ("month", "Dec-19 Jan-20 Mar-20", [0, 31, 91]),
        ("month", "202011 202012 202101", [0, 30, 61]),
        ("TIME", "2021M01 2021M02 2021M03", [0, 31, 59]),
        ("quarter", "2020Q4 2021-Q1 2021Q2", [0, 92, 182]),
        ("year", "2006/07 2007/08 2008/09", [0, 365, 730]),
        ("year", "2006/7 2007/8 2008/9", [0, 365, 730]),
        ("season", "1998-99 1999-00 2000-01", [0, 365, 730]),
        ("year", "2011–2012 2012–2013 2014–2015", [0, 365, 1096]),
        ("date", "27/02/21 01/03/21 05/03/21", [0, 2, 6]),
        ("date", "99/12/30 99/12/31", [0, 1]),
    ],
)
def test_periods_and_short_years(heading, cells, days):
    assert read(table(heading, *cells.split())).times == days


@pytest.mark.parametrize(
    ("heading", "cells", "unit", "key", "times"),
    [
        ("date", "21/03/01 21/03/08 21/03/15", "day", 'dates = "ymd"', [0, 7, 14]),
        ("date", "20.11.01 20.12.01 21.01.01", "day", 'dates = "ymd"', [0, 30, 61]),
        ("period", "2021-01 2021-02 2021-03", "week", 'dates = "weeks"', [0, 1, 2]),
        ("t", "202151 202152 202201", "week", 'dates = "weeks"', [0, 1, 2]),
        ("time", "0:00 0:30 2:00", "min", 'dates = "m:ss"', [0, 0.5, 2]),
        ("time", "0000 0030 0130", "min", 'dates = "h:mm"', [0, 30, 90]),
        ("time", "08:00 09:30 12:00", "hour", 'epoch = "08:00"', [0, 1.5, 4]),
        ("week", "51 52 1 2", "week", 'time = ["week"]', [51, 52, 1, 2]),
        ("time", "22:00 0:00 2:00", "hour", 'time = ["time"]', [22, 0, 2]),
    ],
)
def test_what_has_two_readings_names_its_key(heading, cells, unit, key, times):
    text = table(heading, *cells.split())
    with pytest.raises(bench.InputError, match=re.escape(key)):
        read(text, unit)
    assert read(text, unit, **tomllib.loads(key)).times == times


@pytest.mark.parametrize(
    ("heading", "cells", "minutes"),
    [
        ("time", ["0:00", "0:30", "36:15"], [0, 30, 2175]),
        ("elapsed", ["1:00:30", "2:00:00"], [60.5, 120]),
        ("time (mm:ss)", ["1:30", "75:00"], [1.5, 75]),
        ("t", ["-0:15", "0:45"], [-15, 45]),
        ("time", ["0 days 02:00:00", "1 days 00:30:00"], [120, 1470]),
    ],
)
def test_elapsed_times(heading, cells, minutes):
    assert [60 * t for t in read(table(heading, *cells), "hour").times] == pytest.approx(minutes)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table("time", "0:00", "0:30"), {"unit": ""}, "Give the model a time_unit"),
        (table("year,season", "2020,spring", "2020,autumn", "2021,spring"), {}, "'season' could be a part"),
        (table("season,week", "2019/20,10", "2020/21,10"), {}, "not clear"),
        (table("time,unit", "30,min", "1,h"), {}, "in several units"),
        (table("date", "25.03", "1.04"), {}, "cut short"),
        (table("date", "210325", "210401"), {}, "cut short"),
        (table("week", "2014-52", "2014-53"), {}, "line 3.*not an ISO week"),
        (table("date", "27/02/21", "32/03/21"), {}, "line 3.*only if the year comes first"),
        (table("date,time", "2021-03-01,8:00", "2021-03-02,"), {}, "line 3: every row needs a time"),
        (table("year,month,day", "2021,2,30"), {"time": ["year", "month", "day"]}, "line 2.*is not a date"),
        (table("day,hour", "0,12", "1,36"), {"time": ["day", "hour"]}, "36 is not an hour of a day"),
        (table("day,time", "0,8.30", "1,9.15"), {"time": ["day", "time"]}, "unit of the column 'time'"),
        (
            table("day,dose", "0,1", "1,2"),
            {"time": ["day", "dose"]},
            "which part of a time the column 'dose'",
        ),
        (table("date,day", "2021-03-01,1"), {"time": ["date", "day"]}, "do not make one date"),
    ],
)
def test_times_that_cannot_be_read(text, keys, message):
    with pytest.raises(bench.InputError, match=message):
        read(text, **keys)


def test_weeks_that_pass_over_week_53_give_a_warning():
    assert "ISO week 53" in read(table("week", "2015-52", "2016-01")).notes[-1]


DAYS = pd.date_range("2021-03-01", periods=3, freq="7D")


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS - DAYS[0],
        DAYS.to_period("W"),
        DAYS.date,
        DAYS.strftime("%Y-%m-%d"),
        DAYS.tz_localize("Asia/Tokyo"),
        pd.MultiIndex.from_arrays([["a"] * 3, DAYS], names=["site", "date"]),
        pd.Index([0, 7, 14], name="day"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_the_index_of_a_dataframe_is_its_time(index):
    frame = pd.DataFrame({"y": [9, 7, 5], "tests": [10, 40, 100]}, index=index)
    assert read_series(from_columns(as_toml(frame)), DataKeys(), ["y"], "day").times == [0, 7, 14]


def test_an_index_of_numbers_is_time_only_if_nothing_else_could_be():
    def times(index, time=None, **columns):
        frame = pd.DataFrame({"y": [9, 7, 5], **columns}, index=index)
        return read_series(from_columns(as_toml(frame)), DataKeys(time=time), ["y"], "day").times

    assert times([0, 7, 14]) == times([3, 4, 9], t=[0, 7, 14]) == times([3, 4, 9], x=[0, 7, 14]) == [0, 7, 14]
    for index, others in (([0, 7, 14], {"tests": [1, 4, 9]}), ([3, 4, 9], {})):
        with pytest.raises(bench.InputError, match='time = "index"'):
            times(index, **others)
        assert times(index, "index", **others) == index


def test_numpys_durations_are_not_taken_for_nanoseconds():
    data = {"t": np.array([0, 36], "timedelta64[h]").astype("timedelta64[ns]"), "y": [1, 2]}
    assert read_series(from_columns(as_toml(data)), DataKeys(), ["y"], "day").times == [0, 1.5]
