"""A real scheduler and two workers on loopback, each in a folder and with results of its own."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import bench
from bench.base import cache
from bench.runner import cluster as clusters
from bench.runner.dispatch import run_suite
from bench.suite.load import load_suite
from helpers import BENCH, ROOT, command, read_csv, scalar, wait_until, write

distributed = pytest.importorskip("distributed")

PLUGIN = """
import bench
from gate import wait

wait()  # as the plugin loads, so that the doomed worker is caught in whichever case it takes

def solve(ode, t, y, t_end, h):
    for i in range(1, round(t_end / h) + 1):
        y = y + h * ode.slope(t, y)
        yield i * h, y

@bench.hookimpl
def bench_solvers():
    return [bench.Solver("gated", solve=solve)]
"""
GATE = """
import os, pathlib, time

def wait():
    while "DOOMED" in os.environ:
        pathlib.Path("busy").touch()
        time.sleep(0.05)
"""
SUITE = """
plugins = ["gated.py"]
model.file = "model.toml"
[[study]]
solvers = ["gated", "rk4", "nsfd"]
steps = [0.125, 0.25, 0.5, 1, 2, 4]
"""
VARYING = {"runtime_s", "runtime_spread", "compile_s"}


@pytest.fixture
def cluster(tmp_path):
    started = []

    def start(name, *arguments, **environment):
        home = tmp_path / name
        (home / "cache").mkdir(parents=True)
        (home / "cache/kernels").symlink_to(cache.folder("kernels"))
        quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | environment | {"BENCH_CACHE": str(home / "cache")}
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *quiet],
                cwd=home,
                env=environment,
                stderr=subprocess.DEVNULL,
            )
        )

    try:
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", "address.json")
        file = tmp_path / "scheduler/address.json"
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        start("doomed", "worker", address, "--nthreads", "1", "--no-nanny", DOOMED="1")
        start("survivor", "worker", address, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, doomed=started[1], start=start)
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_worker_dies_and_every_case_is_there_once(cluster, no_figures):
    address, doomed = cluster.address, cluster.doomed
    for name, text in {"gated.py": PLUGIN, "gate.py": GATE, "suite.toml": SUITE}.items():
        write(f"client/{name}", text)
    write("client/model.toml", 't_end = 8\ninitial.y = 0.1\nequations.y = "y*(1 - y)/4"')
    command("run", "client/suite.toml", "--out", "local")

    with subprocess.Popen(
        [*BENCH, "run", "client/suite.toml", "--out", "remote", "--scheduler", address],
        stdout=subprocess.DEVNULL,
    ) as run:
        try:
            wait_until(Path("doomed/busy").exists)
            Path("client").rename("gone")  # so that no worker can be reading the client's files
            (helper,) = psutil.Process(doomed.pid).children()
            doomed.kill()
            assert run.wait(200) == 0
        finally:
            run.kill()
    wait_until(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE)

    local, remote = (
        [{key: row[key] for key in row.keys() - VARYING} for row in read_csv(f"{out}/results.csv")]
        for out in ("local", "remote")
    )
    assert remote == local and len(remote) == 18
    assert all(row["host"] and row["status"] == "ok" for row in remote)


def test_a_late_worker_with_other_code_gives_no_result_and_no_worker_ends_the_run(cluster, monkeypatch):
    shutil.copytree(ROOT / "bench", "other/bench")
    with Path("other/bench/runner/execute.py").open("a") as file:
        file.write("def execute(*_):\n    Path('used').touch()\n    return empty_outcome('ok', 'wrong')")
    models = [scalar(f"-{rate}*y", 1, t_end=1, name=f"m{rate}") for rate in (1, 2, 3, 4)]
    study = {"kind": "targets", "models": models, "solvers": ["heun", "rk4"], "targets": [1e-4]}
    study["metrics"] = ["accuracy", "runtime"]
    suite, warnings = load_suite({"study": [study]}, print), []
    with closing(clusters.Cluster(cluster.address, warnings.append)) as pool:
        pool.machines()
        cluster.start(
            "late", "worker", cluster.address, "--no-nanny", PYTHONPATH=str(Path("other").absolute())
        )
        pool._client.wait_for_workers(3, timeout=120)
        rows = run_suite(suite, pool, 60, False, lambda *_: None).rows
        assert Path("late/used").exists() and len(warnings) == 1 and "other stepbench code" in warnings[0]
        assert len(rows) == 8 and all(0 < row["error_scaled"] <= 1e-4 for row in rows)

        monkeypatch.setattr(clusters, "WAIT_FOR_WORKERS", 0.5)
        pool._client.retire_workers(list(pool._client.nthreads()))
        wait_until(lambda: not pool._client.nthreads())
        assert all(row["reused"] for row in run_suite(suite, pool, 60, False, lambda *_: None).rows)
        with pytest.raises(ConnectionError, match="no workers"):
            run_suite(suite, pool, 60, True, lambda *_: None)
        assert "has no workers" in warnings[-1]


def test_without_the_extra_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bench.InputError, match=r"pip install \".\[dask\]\""):
        bench.run("periodic", scheduler="tcp://127.0.0.1:1")
