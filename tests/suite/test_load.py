import numpy as np
import pytest

import bench
from bench.registry.bundled import bundled_suites
from bench.suite.load import load_suite
from helpers import measure, measure_suite, scalar, write

STUDY = {"name": "s", "solvers": ["rk4"], "steps": [1]}
EXPECT = {"metric": "error_max", "value": 0, "tolerance": 1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step": [1]}, "study 's': unknown key 'step'. Did you mean 'steps'"),
        ({"cost": "u"}, "unknown key 'cost'"),
        ({"kind": "swep"}, "Did you mean 'sweep'"),
        ({"solvers": ["rk5"]}, "Did you mean 'rk4'"),
        ({"solvers": [{"use": "dtm", "ordr": 2}]}, "Did you mean 'order'"),
        ({"solvers": [{"use": "dtm", "order": 2.5}]}, "must be like 5"),
        ({"solvers": [{"use": "dtm", "order": 0}]}, "must be from 1"),
        ({"solvers": [{"use": "nsfd", "scheme": "thesis"}]}, "no scheme 'thesis'"),
        ({"solvers": [{"use": "nsfd", "denominator": "2h"}]}, r"2\*h"),
        ({"solvers": [{"use": "scipy-rk45", "atol": "small"}], "tolerances": [0.1]}, "atol"),
        ({"solvers": ["rk4", "RK4"]}, "listed twice"),
        ({"solvers": ["scipy-rk45"]}, "give it tolerances"),
        ({"steps": [0]}, r"steps\[1\]: should be greater than 0"),
        ({"steps": 1}, "steps: should be a valid list"),
        ({"metrics": ["acuracy"]}, "Did you mean 'accuracy'"),
        ({"t_end": -1}, "after the start"),
        ({"model": {"use": "sirr"}}, "Did you mean 'sir'"),
        ({"model": {"parameters": {"Beta": 1}}}, "Did you mean 'beta'"),
        ({"model": {"file": "absent.toml"}}, "absent.toml: cannot read"),
        ({"expect": [EXPECT | {"metric": "error_mx"}]}, "Did you mean 'error_max'"),
        ({"expect": [EXPECT | {"where": {"h": 2}}]}, "no case matches"),
        ({"expect": [EXPECT | {"where": {"solvr": "rk4"}}]}, "Did you mean 'solver'"),
        ({"expect": [{"metric": "error_max", "value": 1}]}, "needs an absolute `tolerance`"),
        ({"kind": "trajectory", "times": [1e4]}, "Raise t_end"),
    ],
)
def test_a_mistake_is_found_before_anything_runs(keys, message):
    with pytest.raises(bench.InputError, match=message):
        load_suite({"model": "sir", "study": [STUDY | keys]}, print)


def test_a_suite_from_python_may_hold_arrays_and_models():
    rows = measure(
        bench.load_model("sir").until(8), solvers=("rk4",), steps=np.array([1, 2]), metrics=["runtime"]
    ).rows
    assert [row["steps"] for row in rows] == [8, 4]


def test_a_model_is_the_same_inline_in_a_file_or_by_name():
    tables = "initial = { S = 0.99, I = 0.01, R = 0 }\n"
    tables += 'equations = { S = "-S*I/2", I = "S*I/2 - I/10", R = "I/10" }\n'
    write("folder/models/own.toml", tables)
    study = '[[study]]\nname = "{}"\nt_end = 50\nsolvers = ["rk4"]\nsteps = [2]\n'.format
    text = f"[model]\n{tables}{study('inline')}{study('file')}model.file = 'models\\own.toml'\n"
    text += f"{study('name')}model.use = 'SIR'"
    inline, *others = measure_suite(write("folder/suite.toml", text)).rows
    assert [row["error_max"] for row in others] == pytest.approx([inline["error_max"]] * 2, rel=1e-8)


def test_expectations_match_or_are_errata_or_fail():
    least = {"metric": "min_value", "tolerance": 1e-9, "where": {"h": 0.5}}
    expect = [
        least | {"value": 0.25},
        least | {"value": 0.25, "published": 0.52, "note": "transposed"},
        least | {"value": 0.26, "published": 0.25},
        {"metric": "min_value", "above": 0.2},
        {"metric": "min_value", "above": 0.3},
        {"metric": "error_dense", "below": 1},
        {"metric": "positive", "value": True},
    ]
    results = measure(scalar("-y", 1, t_end=1), solvers=["euler"], steps=[0.5, 0.25], expect=expect)
    assert [check["status"] for check in results.checks] == [
        "match",
        "erratum",
        "fail",
        "match",
        "fail",
        "fail",
        "match",
    ]
    assert results.failed


def test_an_expectation_picks_by_option():
    expect = [{"metric": "min_value", "where": {"order": 2}, "value": 0.5, "tolerance": 0}]
    solvers = ["euler", "dtm", {"use": "dtm", "order": 2}]
    (check,) = measure(scalar("-y", 1, t_end=1), solvers=solvers, steps=[1], expect=expect).checks
    assert check["status"] == "match"


def test_a_case_with_no_value_fails_an_expectation_on_values():
    expect = [{"metric": "y", "where": {"t": 1}, "value": -1, "tolerance": 1}]
    (check,) = measure(
        scalar("-1", 0), kind="trajectory", t_end=1, solvers=["rk4", "nsfd"], steps=[1], expect=expect
    ).checks
    assert check["status"] == "fail" and "nsfd" in check["message"]


def test_the_bundled_suites_load_with_their_printed_numbers():
    suites = [load_suite(name, print) for name in bundled_suites()]
    expectations = [each for suite in suites for study in suite.studies for each in study.expectations]
    printed = [
        each
        for each in expectations
        if each.source.startswith(("Thesis", "Aldila", "Fatima", "Oh", "González"))
    ]
    assert len(printed) > 80
    assert all(each.note for each in expectations if each.published is not None)
