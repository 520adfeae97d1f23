"""A table that is written in any supported way reads back the same, or is refused."""

import csv
import io
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.data.keys import DataKeys
from bench.data.python_values import as_toml
from bench.data.series import read_series
from bench.data.sheet import from_columns, read_sheet

DAY = timedelta(days=1)

# Each spelling has a format for each of its columns, and the keys that say how it is meant.
DATES = [
    ({"date": "%Y-%m-%d"}, {}),
    ({"Date": "%d/%m/%Y"}, {"dates": "dmy"}),
    ({"Date": "%m/%d/%y"}, {"dates": "mdy"}),
    ({"Datum": "%d.%m.%y"}, {"dates": "dmy"}),
    ({"date": "%y-%m-%d"}, {"dates": "ymd"}),
    ({"date": "%y/%m/%d"}, {"dates": "ymd"}),
    ({"date": "%Y%m%d"}, {"dates": "ymd"}),
    ({"when": "%d-%b-%y"}, {}),
    ({"date": "%Y年%m月%d日"}, {}),
    ({"day": "%A, %B %d, %Y"}, {}),
    ({"year": "%Y", "month": "%m", "day": "%d"}, {"time": ["year", "month", "day"]}),
    ({"Day": "%d", "Month": "%B", "Year": "%Y"}, {"time": ["Day", "Month", "Year"]}),
    ({"year": "%Y", "doy": "%j"}, {"time": ["year", "doy"]}),
]
CLOCKS = [{"time": "%H:%M"}, {"Clock": "%I:%M:%S %p"}, {"hour": "%H", "minute": "%M"}, {"hhmm": "%H%M"}]
SPELLINGS = {
    "days": DATES,
    "minutes": [
        ({"timestamp": "%Y-%m-%dT%H:%M:%SZ"}, {}),
        ({"TIMESTAMP": "%Y%m%d%H%M"}, {}),
        ({"date": "%d%b%Y:%H:%M:%S"}, {}),
        ({"date": "%d/%m/%Y %I:%M %p"}, {"dates": "dmy"}),
        *((day | clock, keys | {"time": [*day, *clock]}) for day, keys in DATES for clock in CLOCKS),
    ],
    "weeks": [
        *(({"week": form}, {}) for form in ("%G-%V", "%G-W%V", "%G%V", "%V/%G")),
        ({"year": "%G", "week": "%V"}, {"time": ["year", "week"]}),
    ],
    "months": [
        *(
            ({"month": form}, {"dates": "months"})
            for form in ("%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%m.%Y", "%Y%m")
        ),
        ({"year": "%Y", "month": "%b"}, {"time": ["year", "month"]}),
    ],
}


@st.composite
def tables(draw):
    """Moments, a value for each, and a way to write the moments."""
    grain = draw(st.sampled_from(sorted(SPELLINGS)))
    first = draw(st.datetimes(datetime(1995, 1, 1), datetime(2030, 1, 1))).replace(second=0, microsecond=0)
    counts = [0, *sorted(draw(st.sets(st.integers(1, 60), min_size=2, max_size=7)))]
    midnight = first.replace(hour=0, minute=0)
    moments = {
        "minutes": [first + timedelta(minutes=95 * k) for k in counts],
        "days": [midnight + k * DAY for k in counts],
        "weeks": [midnight + (7 * k - first.weekday()) * DAY for k in counts],
        "months": [datetime(first.year + k // 12, k % 12 + 1, 1) for k in counts],
    }[grain]
    size, decimals = draw(st.sampled_from([10, 5000, 3_000_000])), draw(st.integers(0, 4))
    values = [round(draw(st.floats(-size, size)), decimals) for _ in counts]
    formats, keys = draw(st.sampled_from(SPELLINGS[grain]))
    columns = {heading: [each.strftime(form) for each in moments] for heading, form in formats.items()}
    native = draw(st.sampled_from([None, None, None, "dates", "durations"]))
    if native:
        columns, keys = (
            {"time": moments if native == "dates" else [each - moments[0] for each in moments]},
            {},
        )
    return moments, values, decimals, columns, keys


def as_text(draw, columns, values, decimals):
    mark, delimiter = draw(st.sampled_from(".,")), draw(st.sampled_from(",;\t| "))
    # Points that group thousands show only beside a decimal comma, or in the size of the numbers.
    group = draw(st.sampled_from(["", " ", "'", "," if mark == "." else "." if decimals else ""]))
    cells = [f"{each:,.{decimals}f}".translate({ord(","): group, ord("."): mark}) for each in values]
    file = io.StringIO()
    file.write(draw(st.sampled_from(["", "A survey\n\n", "# exported by a logger\n"])))
    ending = draw(st.sampled_from(["\n", "\r\n"]))
    rows = [[*columns, "y"], *zip(*columns.values(), cells)]
    csv.writer(file, delimiter=delimiter, lineterminator=ending).writerows(rows)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    Path("table.csv").write_bytes(file.getvalue().encode(encoding))
    return read_sheet(Path("table.csv")), {"decimal": mark}


def as_workbook(draw, columns, values, decimals):
    book = openpyxl.Workbook()
    sheet = book.create_sheet() if draw(st.booleans()) else book.active
    for row in [[*columns, "y"], *zip(*columns.values(), values)]:
        sheet.append(row)
    book.save("table.xlsx")
    return read_sheet(Path("table.xlsx")), {}


def as_frame(draw, columns, values, decimals):
    frame = pd.DataFrame(columns | {"y": values})
    return from_columns(as_toml(frame.set_index(list(columns)) if draw(st.booleans()) else frame)), {}


def test_every_spelling_reads_back_the_same_with_its_keys_and_never_differently_without():
    outcomes = Counter()

    @settings(max_examples=200)
    @given(tables(), st.sampled_from([as_text] * 4 + [as_frame, as_workbook]), st.data())
    def reads_back(table, written, data):
        moments, values, decimals, columns, keys = table
        sheet, more_keys = written(data.draw, columns, values, decimals)
        days = pytest.approx([(each - moments[0]) / DAY for each in moments], abs=1e-9)
        told = read_series(sheet, DataKeys(**keys, **more_keys), ["y"], "day")
        assert (told.times, told.columns["y"]) == (days, values)
        try:
            found = read_series(sheet, DataKeys(), ["y"], "day")
        except bench.InputError as refusal:
            assert any(key in str(refusal) for key in ("time = ", "dates = ", "decimal = ", "`epoch`"))
            outcomes["refused"] += 1
            return
        assert found.columns["y"] == values
        if found.origin or len(columns) == 1:
            assert found.times == days
        else:  # all parts but one are constant, so that one is the time, as it is written
            assert found.times == [float(cell) for cell in columns[found.time]]
            assert all(len(set(cells)) == 1 for name, cells in columns.items() if name != found.time)
        outcomes["read"] += 1

    reads_back()
    assert outcomes["read"] > outcomes["refused"] > 0


@pytest.mark.parametrize(
    ("text", "times", "values"),
    [
        ("month;y\n01.2000;1,5\n02.2000;2,5\n03.2000;3,5\n", [0, 31, 60], [1.5, 2.5, 3.5]),
        ('date y\n2000-01-01 0,5\n2000-01-02 0,5\n2000-01-03 "1 000,5"\n', [0, 1, 2], [0.5, 0.5, 1000.5]),
    ],
)
def test_decimal_commas_beside_points_and_spaces(text, times, values):
    Path("table.csv").write_text(text)
    series = read_series(read_sheet(Path("table.csv")), DataKeys(), ["y"], "day")
    assert (series.times, series.columns["y"]) == (times, values)
