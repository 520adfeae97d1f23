"""Many models in one study."""

import copy
from pathlib import Path

import pytest

import bench
from bench.report.compare import changes
from bench.suite.load import load_suite
from helpers import answered, command, exhibits, measure_suite, presented, read_csv, scalar, write


def decay(name, rate=1, end="t_end = 1"):
    return write(name, f'{end}\ninitial.y = 1\nequations.y = "-{rate}*y"')


def planned(models, **keys):
    study = {"models": models, "solvers": ["nsfd"], "steps": [1]}
    return load_suite({"study": [study], **keys}, print).cases


def test_models_come_by_name_file_pattern_and_collection():
    for name in ("a/x.toml", "a/y.toml", "a/deep/z.toml", "odd [1].toml"):
        decay(name)
    decay("b/x.toml", 2)
    plugin = "import bench\n@bench.hookimpl\ndef bench_collections():\n"
    write("mine.py", plugin + "    return [bench.Collection('mine', '', ['obesity', 'SIR'])]")
    entries = [
        "sir",
        "a/**/*.toml",
        "b\\x.toml",
        "a/y.toml",
        "odd [1].toml",
        "@Mine",
        {"use": "sir", "t_end": 9},
    ]
    cases = planned(entries, plugins=["mine.py"])
    names = ["sir", "z", "x", "y", "b\\x.toml", "odd [1]", "obesity", "sir (2)"]
    assert [case.identity["model"] for case in cases] == names
    assert {case.identity["label"] for case in cases} == {"nsfd"}  # though its scheme differs by model
    assert [len(planned(f"@{name}")) for name in ("detest", "stiff", "positive")] == [25, 7, 6]


@pytest.mark.parametrize(
    ("models", "cause"),
    [
        (["@stif"], "Did you mean 'stiff'"),
        (["sirr"], "Did you mean 'sir'"),
        (["no/*.xml"], "no file matches"),
        ([], "models"),
    ],
)
def test_a_slip_in_the_list_is_refused(models, cause):
    with pytest.raises(bench.InputError, match=cause):
        planned(models)


def test_a_bad_model_costs_its_own_rows_and_is_listed(no_figures):
    decay("m/good.toml"), decay("m/endless.toml", end=""), write("m/garbled.xml", "<sbml")
    write("m/pole.toml", 't_end = 2\ninitial.y = 1\nequations.y = "y^2"')
    write(
        "s.toml",
        'relative_targets = [1e-3]\n[[study]]\nkind = "targets"\nmodels = ["m/*"]\nsolvers = ["rk4"]',
    )
    done = command("run", "s.toml", status=1)
    statuses = {row["model"]: row["status"] for row in read_csv("reports/s/results.csv")}
    assert statuses == {"endless": "error", "garbled": "error", "good": "ok", "pole": "skipped"}
    why = {row["model"]: row["why"] for row in read_csv("reports/s/tables/targets-left-out.csv")}
    assert (
        set(why) == {"endless", "garbled", "pole"} and "t_end" in why["endless"] and "blows up" in why["pole"]
    )
    assert "over 1 model" in done.stdout and Path("reports/s/figures/targets-profile.svg").exists()
    assert "2 reused" in command("run", "s.toml", status=1).stdout


@pytest.fixture
def league():
    """A sweep whose times are planted: on a, b and c, rk4 takes 1, 3 and 1, and heun 2, 1 and fails."""
    models = [
        scalar(f"-{rate}*y", 1, t_end=1, name=name) for name, rate in (("a", 0.1), ("b", 0.2), ("c", 4))
    ]
    study = {"models": models, "solvers": ["rk4", "heun"], "steps": [0.1], "metrics": ["accuracy", "runtime"]}
    results = measure_suite({"relative_targets": [1e-3], "study": [study]})
    for row, seconds in zip(results.rows, [1, 2, 3, 1, 1, 0.1], strict=True):
        row["runtime_s"] = float(seconds)
    return results


def test_the_profile_the_ranking_and_the_winners(league):
    (profile,) = (each for each in exhibits(league) if isinstance(each, bench.Figure))
    rk4, heun = (list(zip(line.x, line.y)) for line in profile.panels[0].lines)
    assert rk4 == [(1, 2 / 3), (3, 2 / 3), (3, 1), (4.5, 1)]
    assert heun == [(1, 1 / 3), (2, 1 / 3), (2, 2 / 3), (4.5, 2 / 3)]
    tables = presented(league)
    assert tables["ranking"][1:3] == [
        ["1e-03", "rk4", "2", "67%", "0%", "1"],
        ["1e-03", "heun", "1", "67%", "33%", "1.5"],
    ]
    assert [row[1] for row in tables["winners"][1:4]] == ["rk4 (1 s)", "heun (1 s)", "rk4 (1 s)"]
    assert tables["mescd-1e-03"][3][2] == "none" and "rk4 is the quickest" in answered(league)[0].text
    assert league.curves == []


def test_compare_tells_the_models_apart(league):
    after = copy.deepcopy(league)
    after.rows[0]["error_max"] = 1.0
    assert [(each.case, each.worse) for each in changes(league, after)] == [("sweep, a, rk4, h = 0.1", True)]


def test_a_step_that_suits_only_some_models_skips_the_others():
    study = {"models": ["robertson", "sir"], "solvers": ["euler"], "steps": [1, 2], "metrics": ["accuracy"]}
    rows = measure_suite({"study": [study]}).rows
    assert [row["status"] for row in rows] == ["skipped", "skipped", "ok", "ok"]
    assert rows[2]["observed_order"] == pytest.approx(1, abs=0.1)
