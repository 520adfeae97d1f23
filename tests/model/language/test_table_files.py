"""Tables from files: one t = 0, what is said of their reading, and their size."""

import datetime
import json
import tomllib
from pathlib import Path

import openpyxl
import pytest
import tomli_w

import bench
from bench.base import limits
from bench.data import sheet, workbook
from bench.suite.load import load_suite
from bench.suite.sources import as_file
from helpers import pick, read_csv, scalar, write


def march(name, *days, year=2021):
    """A file whose value is the day of the month."""
    write(f"{name}.csv", "date,value\n" + "".join(f"{year}-03-{day:02},{day}\n" for day in days))
    return {"file": f"{name}.csv"}


def tabled(tables, **keys):
    return scalar("-k*y", 1, parameters={"k": 1}, time_unit="day", t_end=30, tables=tables) | keys


def knots(model):
    return {name: list(map(float, table.t)) for name, table in bench.load_model(model).spec.tables.items()}


def test_dated_tables_count_from_one_date():
    early, late = march("a", 3, 30), march("b", 10, 20)
    assert knots(tabled({"b": late, "a": early})) == {"a": [0, 27], "b": [7, 17]}
    assert knots(tabled({"a": early, "b": late}, epoch=datetime.date(2021, 3, 10))) == {
        "a": [-7, 20],
        "b": [0, 10],
    }
    assert knots(tabled({"a": early, "b": late | {"epoch": "2021-03-01"}})) == {"a": [2, 29], "b": [9, 19]}


def test_a_count_of_days_beside_the_dates_is_moved_with_them():
    write("b.csv", "date,day,value\n2021-03-10,0,1\n2021-03-20,10,2\n")
    assert knots(tabled({"b": {"file": "b.csv"}})) == {"b": [0, 10]}
    assert knots(tabled({"a": march("a", 3, 30), "b": {"file": "b.csv"}}))["b"] == [7, 17]


def test_a_table_of_another_year_needs_its_own_epoch():
    tables = {"now": march("a", 1, 30), "before": march("b", 1, 30, year=2020)}
    with pytest.raises(bench.InputError, match=r"tables.now.*none is within the model's"):
        knots(tabled(tables))
    tables["before"]["epoch"] = "2020-03-01"
    assert knots(tabled(tables, epoch="2021-03-01")) == {"now": [0, 29], "before": [0, 29]}


def fit_times(model, **keys):
    data = {"date": ["2021-03-08", "2021-03-15"], "y": [2, 1]}
    study = {"kind": "fit", "data": data, "parameters": {"k": 1}, "solvers": ["rk4"], "steps": [1], **keys}
    return (
        load_suite({"model": model, "study": [study]}, print)
        .studies[0]
        .cases[0]
        .task.settings["data"]["date"]
    )


def test_a_fits_dates_count_from_the_same_date_as_the_tables():
    table = march("a", 3, 30)
    assert fit_times(tabled({})) == [0, 7]
    assert fit_times(tabled({}, epoch="2021-03-01")) == [7, 14]
    assert fit_times(tabled({"a": table})) == fit_times(tabled({"a": table}), epoch="2021-03-03") == [5, 12]
    assert fit_times(tabled({"a": table | {"epoch": "2021-03-06"}})) == [2, 9]
    with pytest.raises(bench.InputError, match='Set epoch = "2021-03-08" in the model'):
        fit_times(tabled({"a": table}), epoch="2021-03-08")


def test_rows_may_be_newest_first_but_not_repeated_or_shuffled():
    model = bench.load_model(tabled({"a": march("a", 22, 15, 8)}))
    assert (model.spec.tables["a"].t, model.spec.tables["a"].value) == (
        ["0.0", "7.0", "14.0"],
        ["8.0", "15.0", "22.0"],
    )
    for days, message in (((1, 8, 8), "line 3 and line 4 have the same time"), ((1, 9, 8), "out of order")):
        with pytest.raises(bench.InputError, match=message):
            bench.load_model(tabled({"a": march("a", *days)}))


def test_inspect_and_the_report_say_how_a_table_was_read_without_its_rows():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    rain = book.create_sheet("Rain")
    for row in [
        ["Date", "mm"],
        *([datetime.date(2021, 3, 1) + datetime.timedelta(k), 1000.5 + k] for k in range(60)),
    ]:
        rain.append(row)
    book.save("rain.xlsx")
    model = tabled({"rain": {"file": "rain.xlsx"}})
    found = bench.inspect(model)
    frame = bench.run({"model": model, "study": [{"kind": "trajectory", "times": [1]}]}, jobs=1)
    pages = [Path(frame.attrs["folder"], name).read_text() for name in ("report.md", "report.html")]
    assert (found["epoch"], found["tables"]["rain"]["rows"]) == ("2021-03-01", 60)
    for text in (repr(found), json.dumps(found), *(page.replace("&#39;", "'") for page in pages)):
        assert all(
            each in text for each in ("sheet 'Rain'", "column 'Date'", "t = 0 on 2021-03-01", "rain.xlsx")
        )
        assert "1030.5" not in text


def test_a_model_that_has_been_read_can_be_written_out_and_read_again():
    model = bench.load_model(
        tabled({"a": march("a", 3, 30) | {"epoch": "2021-03-01"}, "b": march("b", 5, 9)})
    )
    assert bench.load_model(tomllib.loads(tomli_w.dumps(as_file(model)))).spec == model.spec


def test_a_file_with_too_many_rows_is_refused_before_its_cells_are_read(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 50)
    rows = [["t", "value"], *([k, 1] for k in range(400))]
    write("long.csv", "".join(f"{t},{value}\n" for t, value in rows))
    write("padded.csv", "t,value\n0,1\n1,1\n" + ",\n" * 400)
    assert knots(tabled({"a": {"file": "padded.csv"}})) == {"a": [0, 1]}
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("long.xlsx")
    monkeypatch.delattr(sheet, "delimited")
    monkeypatch.delattr(workbook.Worksheet, "_values")
    for file in ("long.csv", "long.xlsx"):
        with pytest.raises(bench.InputError, match=r"too many rows.*the limit is 50"):
            bench.load_model(tabled({"a": {"file": file}}))


TABLED = 't_end = 2\ntime_unit = "week"\ninitial.y = 0\nequations.y = "a(t)"\ntables.a.file = "{}"'


def test_a_tables_file_is_in_the_cache_key():
    write("own/m.toml", TABLED.format("data/a.csv"))
    suite = {"model": {"file": "own/m.toml"}, "study": [{"kind": "trajectory", "times": [2]}]}
    for last in (3, 5):
        write("own/data/a.csv", f"Date;a\n20.01.2021;1\n03.02.2021;{last},0\n")
        frame = bench.run(suite, jobs=1)
        found = pick(read_csv(Path(frame.attrs["folder"], "values.csv")), quantity="y")
        assert float(found["value"]) == pytest.approx(last + 1)
        assert not frame.reused.any()


def test_a_table_of_years_is_asked_for_its_epoch():
    write("a.csv", "t,a\n2001,1\n2003,3\n")
    with pytest.raises(bench.InputError, match="start at 2001"):
        bench.load_model(write("m.toml", TABLED.format("a.csv")))
    model = write("m.toml", TABLED.format("a.csv") + "\ntables.a.epoch = 2001")
    assert bench.solve(model, "rk4", step=1).y[-1] == pytest.approx([4])


def test_a_tables_file_stays_in_the_models_folder():
    outside = write("outside.csv", "t,a\n0,1\n").absolute()
    Path("own").mkdir()
    Path("own/link.csv").symlink_to(outside)
    for name in ("../outside.csv", outside, "link.csv"):
        with pytest.raises(bench.InputError, match="in or below the model's own folder"):
            bench.load_model(write("own/m.toml", TABLED.format(name)))


def test_a_new_time_unit_is_refused_once_a_tables_dates_are_read():
    march("a", 1, 15)
    write("m.toml", TABLED.format("a.csv"))
    assert knots({"file": "m.toml", "time_unit": "weeks"}) == {"a": [0, 2]}
    with pytest.raises(bench.InputError, match="'a' have already been read in the unit 'week'"):
        knots({"file": "m.toml", "time_unit": "day"})
