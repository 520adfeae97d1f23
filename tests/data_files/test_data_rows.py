"""Which rows and sheets are read, and cells that mean something else than they seem to."""

import re
import tomllib
from datetime import date, time, timedelta
from pathlib import Path

import openpyxl
import pytest

import bench
from bench.data.keys import DataKeys
from bench.data.series import read_series
from bench.data.sheet import delimited, read_sheet


def read(source, **keys):
    sheet = read_sheet(source, keys.get("sheet")) if isinstance(source, Path) else delimited(source)
    return read_series(sheet, DataKeys(**keys), ["y"], "day")


def measured(series):
    return {t: y for t, y in zip(series.times, series.columns["y"]) if y is not None}


def workbook(hidden=(), hidden_rows=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for number in hidden_rows:
            sheet.row_dimensions[number].hidden = True
    book.active = next(k for k, title in enumerate(sheets) if title not in hidden)
    book.save("book.xlsx")
    return Path("book.xlsx")


def constant(value):
    return [["day", "y"], [0, value], [7, value]]


NOTES = [["About the data"], ["Version", 3], ["Downloaded", date(2021, 3, 1)]]


@pytest.mark.parametrize(
    "sheets",
    [
        {"old": constant(9), "Data": constant(1), "hidden": ["old"]},
        {"Notes": NOTES, "Data": constant(1)},
        {"Empty": [], "old": constant(9), "Data": constant(1), "hidden": ["old"]},
        {"Data": constant(1), "More": constant(9)},
        {"Data": constant(1), "Notes": NOTES, "hidden": ["Data"]},
    ],
)
def test_the_sheet_with_the_data_is_found_and_named(sheets):
    found = read(workbook(**sheets))
    assert measured(found) == {0: 1, 7: 1} and "sheet 'Data'" in found.notes[1]


def test_a_choice_of_sheets_is_left_to_the_user():
    path = workbook(Notes=NOTES, North=constant(1), South=constant(2))
    with pytest.raises(bench.InputError, match='sheet = "North" or sheet = "South"'):
        read(path)
    assert measured(read(path, sheet="South")) == {0: 2, 7: 2}
    with pytest.raises(bench.InputError, match=r"unknown column 'y'.*set sheet = .Data."):
        read(workbook(Doses=[["day", "dose"], [0, 5]], Data=constant(1)))


def test_hidden_rows_are_asked_about():
    path = workbook(hidden_rows=[3], Data=[["day", "y"], [0, 5], [1, 99], [2, 3]])
    with pytest.raises(bench.InputError, match=r'hidden rows \(row 3\).*rows = "visible"'):
        read(path)
    assert measured(read(path, rows="visible")) == {0: 5, 2: 3}
    assert measured(read(path, rows="all")) == {0: 5, 1: 99, 2: 3}


def test_a_workbooks_durations_and_times_of_day():
    durations = [["time", "y"], [timedelta(hours=6), 1], [timedelta(hours=36), 2]]
    assert read(workbook(Data=durations)).times == [0.25, 1.5]
    clocks = [["date", "time", "y"], [date(2021, 3, 1), time(6), 1], [date(2021, 3, 2), time(18), 2]]
    assert read(workbook(Data=clocks)).times == [0, 1.5]


def test_dates_that_a_spreadsheet_of_another_country_has_half_converted():
    def dated(*cells):
        return workbook(Data=[["date", "y"], *([cell, 1] for cell in cells)])

    spoilt = dated(date(2022, 2, 6), date(2022, 9, 6), "16/06/2022", "30/06/2022", date(2022, 7, 7))
    with pytest.raises(bench.InputError, match=r'06 February 2022 may be 02 June 2022.*dates = "dmy"'):
        read(spoilt)
    assert read(spoilt, dates="dmy").times == [0, 7, 14, 28, 35]
    assert read(dated(date(2022, 6, 2), date(2022, 6, 9), "16/06/2022")).times == [0, 7, 14]


@pytest.mark.parametrize(
    "text",
    [
        "ID,TIME,AMT,y,EVID,MDV\n1,0,100,0,1,1\n1,1,0,8,0,0\n1,2,0,0,0,1\n1,3,0,6,0,0\n",
        "#ID,TIME,y,evid\n1,0,0,1\n1,1,8,0\n1,1,0,4\n1,3,6,0\n",
        "TIME y MDV\n0 0 1\n1 8 .\n2 BLQ 1\n3 6 0\n",
    ],
)
def test_nonmems_records_that_are_no_observations_are_left_out(text):
    found = read(text)
    assert measured(found) == {1: 8, 3: 6} and "are no observations" in " ".join(found.notes)


def test_a_dose_row_still_marks_t_0():
    text = "date,y,MDV\n2021-03-01,0,1\n2021-03-03,8,0\n"
    assert measured(read(text)) == {2: 8} and measured(read(text, rows="all")) == {0: 0, 2: 8}


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("exclude", "", "x"),
        ("BLQ", 0, 1),
        ("CENS", 0, -1),
        ("is_outlier", "FALSE", "TRUE"),
        ("valid", "yes", "no"),
        ("C", ".", "C"),
    ],
)
def test_rows_marked_as_unfit_stop_the_run_and_the_offered_key_drops_them(heading, good, bad):
    text = f"t,y,{heading}\n0,5,{good}\n1,0,{bad}\n2,3,{good}\n"
    with pytest.raises(bench.InputError, match=f"'{heading}' marks line 3") as refusal:
        read(text)
    key = tomllib.loads(re.search(r"rows = \{.*\}", str(refusal.value))[0])
    assert measured(read(text, **key)) == {0: 5, 2: 3}
    assert measured(read(text, rows="all")) == {0: 5, 1: 0, 2: 3}
    assert measured(read(text.replace("1,0,", "1,,"))) == {0: 5, 2: 3}


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("t,y,OBS_FLAG\n0,5,\n1,4,E\n", "'OBS_FLAG' flags line 3"),
        ("t,y,QC\n0,5,good\n1,4,suspect\n2,3,good\n", "'QC' flags line 3"),
        ("t,y,remark\n0,5,\n1,4,Excluded: clotted\n", "'remark' calls line 3 unfit"),
        ("t,y,AMT\n0,0,100\n1,4,0\n", "rows with a dose"),
        ("t,y,DVID\n1,5,1\n1,70,2\n", "rows = { DVID = 1 }"),
        ("sample,t,y\nA1,0,5\n#2,1,4\nA3,2,3\n", "taken for comments, and left out: line 3"),
    ],
)
def test_doubtful_rows_give_a_warning(text, warning):
    assert any(note.startswith("Warning") and warning in note for note in read(text).notes)


def test_rows_are_chosen_by_their_values():
    text = "site,date,y\nNorth,2021-03-01,1\nSouth,2021-03-02,2\nEast,2021-03-03,3\nsouth,2021-03-05,4\n"
    assert measured(read(text, rows={"site": "South"})) == {0: 2, 3: 4}
    assert measured(read(text, rows={"site": ["North", "East"]})) == {0: 1, 2: 3}
    with pytest.raises(bench.InputError, match="no row has 'west' under 'site', which holds 'North'"):
        read(text, rows={"site": "West"})


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("#,day,y,site\n1,0,5,N\n2,7,4,N\n", {}),
        ("Trial 4, spring\n# day\ty\tsite\n0\t5\tN\n7\t4\tN\n", {}),
        ("sample,day,y\n#1,0,5\n#2,7,4\n", {}),
        ("sample,day,y\nA1,0,5\n#2,7,4\n", {"rows": "all"}),
        ("day,y,remark\n0,5,vial #3\n# the freezer failed\n7,4,#4\n", {}),
        ("day,y\n0,5\n#3,99\n7,4\n", {}),
    ],
)
def test_a_hash_starts_a_comment_only_where_it_can_be_nothing_else_or_that_is_said(text, keys):
    found = read(text, **keys)
    assert measured(found) == {0: 5, 7: 4}
    assert ("left out: line 3" in found.notes[-1]) == ("#3,99" in text)


@pytest.mark.parametrize("delimiter", "\t|, ")
@pytest.mark.parametrize("cells", ["840 1.203 2.911", "3.105 1.288 96", "1.200.000 1.300.500 1.450.000"])
def test_points_that_may_group_thousands_are_asked_about(cells, delimiter):
    text = f"t{delimiter}y\n" + "".join(f"{t}{delimiter}{cell}\n" for t, cell in enumerate(cells.split()))
    with pytest.raises(bench.InputError, match='decimal = ","'):
        read(text)
    assert read(text, decimal=",").columns["y"] == [int(cell.replace(".", "")) for cell in cells.split()]


def test_three_decimals_are_otherwise_decimals():
    found = read("t\ty\n0\t100\n1\t60.653\n2\t36.788\n")
    assert found.columns["y"] == [100, 60.653, 36.788] and "read as a decimal one" in found.notes[-1]


def warnings_of(text):
    return " ".join(note for note in read(text).notes if note.startswith("Warning"))


def with_marks(heading, unmarked, marked):
    return f"t,y,{heading}\n0,1,{unmarked}\n1,5,{marked}\n2,3,{unmarked}\n"


@pytest.mark.parametrize(
    "marks",
    [
        ("exclude_reason", "", "haemolysed"),
        ("y_outlier", 0, 1),
        ("below_LOQ", "no", "yes"),
        ("status", "ok", "failed"),
        ("comment", "", "Do not use"),
        ("comment", "no outlier", "possible outlier"),
    ],
)
def test_marks_in_other_words_give_a_warning(marks):
    assert re.search(rf"'{marks[0]}' (flags|calls) line 3[. ]", warnings_of(with_marks(*marks)))


@pytest.mark.parametrize(
    "marks", [("valid", "ja", "nein"), ("Exclude?", "FAUX", "VRAI"), ("QC_pass", "TRUE", "FALSE")]
)
def test_marks_in_other_languages_stop_the_run(marks):
    with pytest.raises(bench.InputError, match=r"marks line 3\. "):
        read(with_marks(*marks))


def test_a_limit_of_quantification_is_no_mark():
    assert not warnings_of(with_marks("LLOQ", 0.05, 0.1))


@pytest.mark.parametrize(
    ("values", "is_code"),
    [
        ((1, -999, 3), True),
        ((4000, -99, 0), True),
        ((-2, 9999, 3), True),
        ((700, 999, 1200), False),
        ((-80, -99, -60), False),
    ],
)
def test_a_code_for_a_missing_value_gives_a_warning(values, is_code):
    text = "t,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate(values))
    assert (f"has {values[1]} in line 3" in warnings_of(text)) == is_code


def test_a_gap_between_spaces_gives_a_warning():
    assert "missing in line 3" in warnings_of("t  z  y\n0  1  2\n1     5\n2  3  4\n")
    assert not warnings_of("t y remark\n0 1\n1 5 late\n")
