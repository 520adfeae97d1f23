import json
import math
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import bench
from bench.registry import plugins
from helpers import BENCH, EXPECTED, ROOT, command, command_in_subprocess, read_csv, write

GROWTH = '[parameters]\nk = 1\n[initial]\ny = 1\n[equations]\ny = "k*y^2"\n'


def test_solve_prints_csv_at_full_precision():
    arguments = ["--solver", "DTM", "--option", "order=1", "--step", 0.1, "--t-end", 0.1]
    arguments += ["--set", "k=1/3", "--set", "y=2"]
    done = command("solve", write("m.toml", GROWTH), *arguments, "--columns", "y, max(y, 2.1)")
    header, first, last = done.stdout.splitlines()
    assert (header, first, done.stderr) == ('t,y,"max(y, 2.1)"', "0.0,2.0,2.1", "")
    assert float(last.split(",")[1]) == pytest.approx(2 + 0.4 / 3, rel=1e-15)


def test_solve_guards_its_headings_against_a_spreadsheet_and_leaves_its_numbers():
    columns = "-y, +y, y - 3, 2*y"
    model = write("decay.toml", 'initial.y = 1\nequations.y = "-y"')
    done = command("solve", model, "--solver", "euler", "--step", 0.5, "--t-end", 0.5, "--columns", columns)
    assert done.stdout == "t,'-y,'+y,y - 3,2*y\n0.0,-1.0,1.0,-2.0,2.0\n0.5,-0.5,0.5,-2.5,1.0\n"


def test_solve_exits_1_when_it_cannot_reach_the_end():
    done = command(
        "solve", write("m.toml", GROWTH), "--solver", "scipy-rk45", "--t-end", 2, "--every", 0.3, status=1
    )
    rows = [list(map(float, line.split(","))) for line in done.stdout.splitlines()[1:]]
    assert [y for _, y in rows] == pytest.approx([1, 1 / 0.7, 2.5, 10], rel=1e-6)
    assert "failed: gave up after t = 1" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve sirr --solver rk4 --step 1", "Did you mean 'sir'"),
        ("solve sir --solver rk4", "needs a step"),
        ("solve sir --solver taylor --step 1", "give a tolerance"),
        ("solve sir --solver rk4 --step 0", "positive"),
        ("solve sir --solver rk4 --step 1 --set bta=1", "Did you mean 'beta'"),
        ("solve sir --solver rk4 --step 1 --columns X", "--columns: unknown name 'X'"),
        ("run seasnal", "Did you mean 'seasonal'"),
        ("run absent.toml", "absent.toml: cannot read"),
        ("list solver", "Did you mean 'solvers'"),
        ("new solver rk4", "installed already"),
        ("new model ../up", "will not do"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(arguments, message):
    done = command(*arguments.split(), status=2)
    (line,) = done.stderr.splitlines()
    assert message in line and done.stdout == ""


def test_the_script_itself_gives_one_line_and_exit_2():
    done = command_in_subprocess("run", "absent.toml", status=2)
    assert len(done.stderr.splitlines()) == 1 and done.stdout == ""


def test_a_closed_pipe_is_no_error():
    with subprocess.Popen(
        [*BENCH, "solve", "sir", "--solver", "rk4", "--step", "1e-3"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        assert process.stdout.readline() == b"t,S,I,R\n"
        process.stdout.close()
        assert process.stderr.read() == b""


def test_inspect():
    found = json.loads(command("inspect", "obesity-intervention", "--json").stdout)
    assert found["R0"] == pytest.approx(4.5) and found["conserved"] == {"total": "S + O + H"}
    assert found["equilibria"][-1]["state"] == pytest.approx(
        EXPECTED["obesity-intervention"]["endemic_equilibrium"]
    )
    assert "Floquet moduli: 0.7169136" in command("inspect", "obesity-seasonal").stdout
    assert (
        "no equilibrium was found"
        in command("inspect", write("m.toml", 'initial.y = 0\nequations.y = "1"')).stdout
    )


def test_help_and_list_load_no_heavy_library():
    for arguments in (["--help"], ["list"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *BENCH[1:], *arguments],
            capture_output=True,
            text=True,
            check=True,
        )
        loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert not loaded & {"numba", "scipy", "pandas", "matplotlib"}
    assert "obesity-seasonal" in done.stdout and "robustness" in done.stdout


def test_a_new_model_and_a_new_suite_work(no_figures):
    command("new", "model", "flu")
    assert pytest.approx(3.5) == bench.Truth(bench.load_model("flu.toml")).reproduction.R0
    command("new", "suite", "first")
    assert "exists already" in command("new", "suite", "first", status=2).stderr
    assert "Verdict" in command("run", "first.toml").stdout
    assert {row["status"] for row in read_csv("reports/first/results.csv")} <= {"ok", "diverged"}


@pytest.fixture
def find_new_packages():
    """Makes the registry look at the installed packages again, during the test and after it."""
    yield plugins._entry_points.cache_clear
    plugins._entry_points.cache_clear()


def test_a_new_solver_installs_and_gets_every_metric(find_new_packages, no_figures, monkeypatch):
    command("new", "solver", "my-method")
    install = ["install", "--no-index", "--no-build-isolation", "--target", "site", "./my-method"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    monkeypatch.syspath_prepend(Path("site").absolute())
    find_new_packages()
    assert "stepbench-my-method" in command("list", "solvers").stdout
    assert "all checks passed" in command("check", "my-method").stdout
    subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd="my-method", check=True)
    suite, league = Path("my-method/suite.toml"), tomllib.loads((ROOT / "suites/league.toml").read_text())
    models = json.dumps(league["study"][0]["models"])
    assert models in suite.read_text()
    suite.write_text(suite.read_text().replace(models, '["detest-a1"]'))  # the whole league takes a minute
    command("run", suite)
    assert "my-method" in [row["solver"] for row in read_csv("reports/suite/tables/league-ranking.csv")]
    row = read_csv("reports/suite/results.csv")[0]
    assert (row["solver"], row["backend"], row["conservative"], row["rhs_evals"]) == (
        "my-method",
        "compiled",
        "true",
        "8000",
    )
    assert math.isclose(float(row["observed_order"]), 2, abs_tol=0.05) and float(row["spectral_radius"]) < 1


def test_check_exits_1_on_a_false_claim():
    source = (
        (ROOT / "plugins/bench_solvers/euler.py")
        .read_text()
        .replace('"euler"', '"boast"')
        .replace("order=1", "order=2")
    )
    assert "FAILED" in command("check", "boast", "--plugin", write("boast.py", source), status=1).stdout


def test_a_failed_expectation_exits_1(no_figures):
    suite = 'model.use = "sir"\n[[study]]\nkind = "equilibria"\n'
    suite += 'expect = [{ metric = "R0", value = 4, tolerance = 0.1 }]'
    assert "Failed expectations" in command("run", write("s.toml", suite), "--out", "out", status=1).stdout
    assert read_csv("out/checks.csv")[0]["status"] == "fail" and Path("out/report.html").exists()
