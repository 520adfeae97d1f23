import math

import pytest

import bench
from bench_studies.fit.data import read_columns
from helpers import EXPECTED, measure, pick, scalar, write

DECAY = scalar("-k*y", 1, parameters={"k": 1, "unused": 1})
DATA = {"t": [1, 2, 3], "y": [math.exp(-0.5 * t) for t in (1, 2, 3)]}


def fit(model=DECAY, **keys):
    return measure(
        model, **{"kind": "fit", "solvers": ["euler"], "steps": [0.5], "parameters": {"k": 1}} | keys
    )


@pytest.mark.parametrize("optimiser", ["least-squares", "nelder-mead"])
def test_eulers_bias_has_a_closed_form(optimiser):
    results, biased = fit(data=DATA, optimiser=optimiser), (1 - math.exp(-0.25)) / 0.5
    found = {each["quantity"]: each["value"] for each in results.values}
    assert found == pytest.approx({"k": biased, "baseline k": 0.5, "bias k": biased / 0.5 - 1}, rel=1e-7)


def test_the_thesis_fit_from_a_file():
    write("survey.csv", "Survey of 2002\n\nweek;normal;S;O\n156;0,6386;0,249237;0,101979\n")
    keys = {"observe": {"normal": "N + L", "S": "S", "O": "O"}, "parameters": {"beta": 0.03, "k": 0.5}}
    values = fit("obesity", data="survey.csv", solvers=["rk4"], **keys).values
    for name, expected in EXPECTED["obesity"]["fit_to_the_printed_2002_row"].items():
        assert pick(values, quantity=name)["value"] == pytest.approx(expected, rel=1e-6)


def test_a_starting_value_can_be_fitted():
    values = fit(data=DATA, parameters={"k": 1, "y": 2}, solvers=["rk4"], steps=[0.01]).values
    assert pick(values, quantity="y")["value"] == pytest.approx(1)


def test_parameters_that_the_data_do_not_determine_get_no_bias():
    (row,) = fit(data=DATA, parameters={"k": 1, "unused": 1}).rows
    assert row["largest_bias"] is None and "do not determine" in row["notes"]


@pytest.mark.parametrize(
    "text",
    [
        "t,y\n0,1.5\n2,-0.25\n3,\n",
        "t;y\n0;1,5\n2;−0,25\n3;NA\n",
        "sep=;\nt;y;\n0;1,5;\n;;\n2;-2,5e-1;\n3;;\n",
        'Cases, by week, 2020\n\n"t","y"\n"0","1,5"\n\n2,"-0,25"\n3\n',
        "# a comment\nt\ty\n0\t1.5\n2\t-.25\n3\t\n",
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
