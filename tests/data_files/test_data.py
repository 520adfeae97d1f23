"""Data files as people write them."""

import datetime

import openpyxl
import pytest

import bench
from bench.data.keys import DataKeys
from bench.data.series import read_series
from bench.data.sheet import delimited, read_sheet
from helpers import write


def read(text, wanted=("y",), unit="", **keys):
    return read_series(delimited(text), DataKeys(**keys), list(wanted) or None, unit)


def read_columns(text, decimal, observed=()):
    found = read(text, observed, decimal=decimal)
    return {found.time: found.times, **found.columns}


@pytest.mark.parametrize(
    "text",
    [
        "t,y\n0,1.5\n2,-0.25\n3,\n",
        "t;y\n0;1,5\n2;−0,25\n3;NA\n",
        "sep=;\nt;y;\n0;1,5;\n;;\n2;-2,5e-1;\n3;;\n",
        'Cases, by week, 2020\n\n"t","y"\n"0","1,5"\n\n2,"-0,25"\n3\n',
        "# a comment\nt\ty\n0\t1.5\n2\t-.25\n3\t\n",
        "t,y,note\n0,１．５,a\0b\n2,－0.25,\n3,,\n",
        "t   y\n0   1.5\n2   -0.25\n3  nan\n",
    ],
)
def test_data_as_people_write_it(text):
    assert read_columns(text, None) == {"t": [0, 2, 3], "y": [1.5, -0.25, None]}


def test_columns_that_are_not_observed_may_hold_anything():
    assert read_columns("cases,day,remark\n5,1,checked\n", None, ["cases"]) == {"cases": [5], "day": [1]}


def test_grouped_digits_are_read_only_when_that_is_certain():
    assert read_columns("t;y\n1;1.234,5\n2;2.000\n", None)["y"] == [1234.5, 2000]
    assert read_columns("t;y\n1;1,234\n", ",")["y"] == [1.234]
    assert read_columns("t;y\n1;1,234\n", ".")["y"] == [1234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;y\n1;1,234\n", "line 2: 1,234 could have"),
        ("t;y\n1;0,5\n2;0.5\n", "one decimal mark"),
        ("t,y\n1,0,5\n", "line 2 has a value under no column"),
        ("t,y\n1,2\n2,many\n", "line 3, column 'y'"),
        ("t,y\n1,2\nTotal,2\n", "line 3, column 't'"),
        ("1,2\n3,4\n", "column names"),
        ("t,y,y\n1,2,3\n", "same name"),
    ],
)
def test_ambiguous_data_are_refused(text, message):
    with pytest.raises(bench.InputError, match=message):
        read_columns(text, None)


@pytest.mark.parametrize(
    "text",
    [
        "Subject,Time (h),Y (mg/L)\n1,0,5\n1,2,6\n",
        "ID,TIME,AMT,Y\n1,0,100,5\n1,2,.,6\n1,.,.,.\n",
        '"","day","y"\n"1",0,5\n"2",2,6\n',
        '"day" "y"\n"1" 0 5\n"2" 2 6\n',
        "Flu, 1978\ntime,y\nh,mg/L\n0,5\n2,6\nSource: a ledger\n",
        "region,ward,note,day,y\nNorth,A,new,0,5\nNorth,A,old,2,6\n",
        "date,day,y\n01/03/2021,0,5\n03/03/2021,2,6\n",
        "deaths,x,y\n9,0,5\n4,2,6\n",
        "Date,y\n2021-02-27,5\n2021-03-01,6\n",
        "Date,y\n2/27/21,5\n3/1/21,6\n",
        "Datum;y\n27.02.2021;5,0\n01.03.2021;6,0\n",
        "y,Date\n5,44280\n6,44282\n",
        'day,y,""\n0,5,1\n2,6,2\n',
        "year,day,y\n2021,0,5\n2021,2,6\n",
        "T (K),x,y\n310,0,5\n300,2,6\n",
        "date,t,y\n2021-03-01,0,5\n2021-03-15,2,6\n",
        "# made by NumPy\n# t y\n0.0e+00 5.0e+00\n2.0e+00 6.0e+00\n",
        "# t,y\n0,5\n2,6\n",
        "#,day,y\n1,0,5\n2,2,6\n",
        "when,y\n20210227,5\n20210301,6\n",
        ',y\n"Feb 27, 2021",5\n1-Mar-21,6\n',
        "Date,y\n2021-03-27T12:00:00+01:00,5\n2021-03-29 13:00+02:00,6\n",
        "Date,Time,y\n27 Feb 2021,9:30 PM,5\n1 March 2021,21:30,6\n",
    ],
)
def test_the_time_column_is_found(text):
    found = read(text)
    assert (found.times, found.columns) == ([0, 2], {"y": [5, 6]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,week,y\n0,0,5\n7,1,6\n", 'time = "day" or time = "week"'),
        ("date,day,y\n2021-03-01,1,5\n2021-03-02,2,6\n", 'time = "date" or time = "day"'),
        ("age,dose,y\n1,1,5\n2,3,6\n", "not clear which column is time"),
        ("Subject,y\n1,5\n2,6\n", "not clear which column is time"),
        ("date,y\n01/02/2021,5\n01/03/2021,6\n", 'dates = "dmy" for 01 February 2021 or dates = "mdy"'),
        ("date,y\n13/02/2021,5\n02/14/2021,6\n", "line 3, column 'date'.*like those above"),
        ("date,y\n2021-02-28,5\n2021-02-30,6\n", "'2021-02-30' is not a date"),
        ("t,time,y\n0,1,5\n7,2,6\n", 'time = "t" or time = "time"'),
        ("date,time,y\n2021-03-01,18,5\n2021-03-02,6,6\n", 'time = "time" or time = "date"'),
        ("t,y\n0,4\n#N/A,5\n2,6\n", "line 3: every row needs a time"),
        ("ID,Time,y\n1,1 h,5\n1,2 h,6\n", "'1 h' is not a number"),
        ("t,y\n1,5\n,6\n", "line 3: every row needs a time"),
        ("t,y\n0,BLQ\n1,5\n2,4\n", "line 2, column 'y'"),
    ],
)
def test_time_is_never_a_guess(text, message):
    with pytest.raises(bench.InputError, match=message):
        read(text)


def test_the_keys_settle_it():
    text = "date,day,y\n01/02/2021,1,5\n01/03/2021,9,6\n"
    assert read(text, time="Day").times == [1, 9]
    assert read(text, time="date", dates="mdy").times == [0, 1]
    assert read(text, unit="week", time="date", dates="dmy", epoch=datetime.date(2021, 1, 25)).times == [1, 5]


def test_a_unit_that_is_not_the_models_is_pointed_out():
    assert "multiplied by 7" in read("week,y\n1,5\n", unit="days").notes[-1]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Cases")
    for row in (
        ["Weekly report"],
        [],
        ["Date", "Y"],
        [datetime.date(2021, 1, 2), 5],
        [datetime.date(2021, 1, 4), "6.5"],
    ):
        sheet.append(row)
    book.save(path := tmp_path / "cases.xlsx")
    found = read_series(read_sheet(path, "Cases"), DataKeys(), ["y"], "")
    assert (found.times, found.columns) == ([0, 2], {"y": [5, 6.5]})
    sheet.append([datetime.date(2021, 1, 5), "=B4*2"])
    book.save(path)
    with pytest.raises(bench.InputError, match="row 6, column 'Y': '=B4"):
        read_series(read_sheet(path, "Cases"), DataKeys(), ["y"], "")
    with pytest.raises(bench.InputError, match="not a workbook"):
        read_sheet(write("text.xlsx", "t,y"))
