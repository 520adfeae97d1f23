"""What may happen to a run and to its workers, and what the cache makes of a change."""

import errno
import os
import signal
import subprocess
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import bench
from bench.base import cache
from bench.runner import pool
from bench.runner.dispatch import run_suite
from bench.study import folder
from bench.suite.load import load_suite
from helpers import BENCH, command, command_in_subprocess, read_csv, wait_until, write

pytestmark = pytest.mark.usefixtures("no_figures")

TROUBLE = """
import ctypes, os, sys, time
import bench

def spin(ode, t, y, h):
    while y[0] > 0:
        y[0] = 1 + abs(y[0] * t)
        if t == 0:
            break
    return y

def raising(ode, t, y, h):
    raise RuntimeError("out of ideas")

STEPS = {
    "spins": spin,
    "sleeps": lambda ode, t, y, h: time.sleep(1000),
    "exits": lambda ode, t, y, h: os._exit(7),
    "quits": lambda ode, t, y, h: sys.exit(0),
    "segfaults": lambda ode, t, y, h: ctypes.string_at(0),
    "raises": raising,
}

@bench.hookimpl
def bench_solvers():
    return [bench.Solver(name, step=step) for name, step in STEPS.items()]
"""
GATED = """
import os, pathlib, time
import bench

def solve(ode, t, y, t_end, h):
    pathlib.Path(f"started-{h}-{os.getpid()}").touch()
    while h == 3 and not pathlib.Path("open").exists():
        time.sleep(0.01)
    yield t_end, y * h

@bench.hookimpl
def bench_solvers():
    return [bench.Solver("gated", solve=solve)]
"""
HELPED = """
import bench
from own_helper import WEIGHT

@bench.hookimpl
def bench_solvers():
    return [bench.Solver("helped", step=lambda ode, t, y, h: y + WEIGHT * h * ode.slope(t, y))]
"""


def suite(solvers, steps=(1,), plugins=(), metrics=(), rate=1):
    text = f"""
    plugins = {list(plugins)}
    model = {{ t_end = 12, parameters.k = {rate}, initial.y = 1, equations.y = "-k*y/8" }}
    [[study]]
    solvers = {solvers}
    steps = {list(steps)}
    metrics = {list(metrics)}
    """
    return write("suite.toml", text)


def rows(where="reports/suite"):
    return read_csv(f"{where}/results.csv")


def snapshot(where):
    return {file: file.read_bytes() for file in Path(where).rglob("*") if file.is_file()}


def test_a_bad_plugin_costs_its_own_row_only(workers, monkeypatch):
    # Each solver that hangs follows one that leaves the worker alive, so its time does not go on starting up.
    statuses = {"raises": "error", "spins": "timeout", "quits": "error", "sleeps": "timeout"}
    statuses |= {"exits": "error", "segfaults": "error", "rk4": "ok"}
    run_job = pool.run_job

    def limit_only_those_that_hang(worker, job, plugins, timeout):
        """The others are waited for, however busy the machine is."""
        return run_job(worker, job, plugins, timeout if statuses[job.solver] == "timeout" else 600)

    monkeypatch.setattr(pool, "run_job", limit_only_those_that_hang)
    write("trouble.py", TROUBLE)
    command("run", suite(list(statuses), plugins=["trouble.py"]), "--timeout", 1, "--jobs", 1, status=1)
    assert {row["solver"]: row["status"] for row in rows()} == statuses
    messages = {row["solver"]: row["message"] for row in rows()}
    assert "status 7" in messages["exits"] and "SIGSEGV" in messages["segfaults"]
    assert "out of ideas" in messages["raises"] and "time limit of 1 s" in messages["sleeps"]


def test_the_time_limit_stops_a_generated_kernel(workers):
    command("run", suite(["mprk43"], [1.25e-8]), "--timeout", 0.5, status=1)
    assert rows()[0]["status"] == "timeout"


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_goes_on_where_it_stopped(interruption):
    write("gated.py", GATED)
    earlier = {write("reports/suite/results.csv", "earlier"): b"earlier"}
    arguments = ["run", suite(["gated"], [1, 2, 3, 4], ["gated.py"]), "--jobs", "1"]
    with subprocess.Popen(
        [*BENCH, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while "[2/4]" not in process.stderr.readline():
            assert process.poll() is None
        wait_until(lambda: list(Path().glob("started-3*")))
        (worker,) = psutil.Process(process.pid).children()
        process.send_signal(interruption)
        assert process.wait(60) == (130 if interruption == signal.SIGINT else -9)
        assert "Traceback" not in process.stderr.read()
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert snapshot("reports") == earlier

    Path("open").touch()
    command(*arguments)
    assert [(row["status"], row["reused"]) for row in rows()] == [("ok", "true")] * 2 + [("ok", "false")] * 2


@pytest.mark.parametrize("full_for", [".partial", "results.csv", "report.html"])
def test_a_full_disk_loses_nothing(full_for, monkeypatch):
    bench.run(suite(["euler"]))
    earlier, write_bytes = snapshot("reports"), Path.write_bytes

    def half_written(path, data):
        if path.name.endswith(full_for):
            write_bytes(path, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_bytes(path, data)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Path, "write_bytes", half_written)
        bench.run(suite(["euler", "heun"]))
    assert snapshot("reports") == earlier
    assert bench.run("suite.toml").reused.tolist() == [True, full_for != ".partial"]


def test_a_death_while_files_are_moved_into_place_is_made_good(monkeypatch):
    bench.run(suite(["euler"]))
    replace, moves = Path.replace, []

    def dying(path, target):
        if ".committed" in path.parts:
            moves.append(path)
        if len(moves) == 3:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", dying)
        bench.run(suite(["euler", "heun"]))
    results = folder.read(Path("reports/suite"))
    assert len(results.rows) == len(results.record["suite"]["studies"][0]["solvers"]) == 2


def test_two_runs_at_once_share_a_cold_cache(every_core, monkeypatch):
    file = suite(["euler", "rk4", "dtm"], [1, 2], metrics=["accuracy"])
    monkeypatch.setenv("BENCH_CACHE", "cold")
    runs = [subprocess.Popen([*BENCH, "run", file, "--out", out], stdout=subprocess.DEVNULL) for out in "ab"]
    assert [run.wait(200) for run in runs] == [0, 0]
    command("run", file, "--out", "c")
    assert {row["reused"] for row in rows("c")} == {"true"}
    assert len({tuple(row["error_max"] for row in rows(out)) for out in "abc"}) == 1


def test_only_what_a_change_affects_is_run_again(monkeypatch):
    write("helped.py", HELPED)
    write("own_helper.py", "WEIGHT = 1")

    def reused(solvers, **keys):
        return bench.run(suite(solvers, plugins=["helped.py"], **keys)).reused.tolist()

    assert reused(["helped", "dtm"]) == [False, False]
    assert reused(["euler", "helped", "dtm"], steps=[1, 2]) == [False, False, True, False, True, False]
    assert reused('["helped", { use = "dtm", order = 2 }]') == [True, False]
    write("own_helper.py", "WEIGHT = 2")
    assert reused(["helped", "dtm"]) == [False, True]
    assert reused(["dtm"], rate=2) == [False]
    assert bench.run("suite.toml", fresh=True).reused.tolist() == [False]
    for file in cache.folder("cases").iterdir():
        file.write_bytes(file.read_bytes()[:-5])
    assert reused(["dtm"]) == [False]
    for change in ({"cpu": "another"}, {"packages": {"numpy": "99"}}):
        monkeypatch.setattr(cache, "environment", lambda now=cache.environment() | change: now)  # noqa: B008
        assert reused(["dtm"]) == [False]


def test_a_wrapper_is_run_again_when_the_solver_inside_it_changes():
    write("helped.py", HELPED)
    reused = []
    for weight in (1, 1, 2):
        write("own_helper.py", f"WEIGHT = {weight}")
        wrapped = suite('[{ use = "nonstandard", of = "helped", q = "1" }]', plugins=["helped.py"])
        reused += bench.run(wrapped).reused.tolist()
    assert reused == [False, True, False]


def test_a_compiled_step_follows_a_change_in_its_helper():
    write("helped.py", HELPED.replace("y + WEIGHT * h * ode.slope(t, y)", "y * WEIGHT if y[0] > 0 else y"))
    for weight in (2, 3):
        write("own_helper.py", f"WEIGHT = {weight}")
        done = command_in_subprocess(  # so that only the cache on disk could be out of date
            "solve", "sir", "--solver", "helped", "--plugin", "helped.py", "--step", 160, "--columns", "I"
        )
        assert done.stdout.splitlines()[-1] == f"160.0,{weight * 0.01}"


def test_no_two_timed_runs_share_a_core(every_core, workers):
    plugin = f"""
    import os, pathlib, time
    import bench

    if os.getpid() != {os.getpid()}:  # a worker waits for another, or the first to start might do everything
        pathlib.Path("worker-" + str(os.getpid())).touch()
        while len(list(pathlib.Path().glob("worker-*"))) < 2:
            time.sleep(0.01)

    def solve(ode, t, y, t_end, h):
        began = time.monotonic()
        time.sleep(0.05)
        with open("log", "a") as log:
            print(began, time.monotonic(), *os.sched_getaffinity(0), file=log)
        yield t_end, y

    @bench.hookimpl
    def bench_solvers():
        return [bench.Solver("logged", solve=solve)]
    """
    write("logged.py", plugin)
    done = command("run", suite(["logged"], range(1, 9), ["logged.py"], ["runtime"]), "--jobs", 500)
    assert "one for each core" in done.stderr
    solves = [tuple(map(float, line.split())) for line in Path("log").read_text().splitlines()]
    assert {len(solve) for solve in solves} == {3} and len({core for *_, core in solves}) > 1
    assert not any(a < c < b and core == other for a, b, core in solves for c, _, other in solves)


def test_a_worker_is_replaced_after_some_models(monkeypatch):
    monkeypatch.setattr("bench.runner.pool.MAX_MODELS_IN_A_PROCESS", 2)
    metric = "bench.Metric('pid', '', columns=['pid'], measure=lambda *_: {'pid': os.getpid()})"
    write("pid.py", f"import os, bench\n@bench.hookimpl\ndef bench_metrics():\n    return [{metric}]")
    study = {
        "models": ["sir", "detest-a1", "detest-a2"],
        "solvers": ["euler"],
        "steps": [1],
        "metrics": ["pid"],
    }
    plan = load_suite({"plugins": ["pid.py"], "study": [study]}, print)
    with closing(pool.LocalPool(1)) as workers:
        first, second, third = (
            row["pid"] for row in run_suite(plan, workers, 600, True, lambda *_: None).rows
        )
    assert first == second != third
