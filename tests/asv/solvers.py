"""What asv tracks. Every installed solver appears here by itself."""

import json
import os
import sys
import tempfile
from pathlib import Path

import scipy.integrate  # noqa: F401  (asv imports this once, and forks for each benchmark)
from asv_runner.benchmarks.mark import SkipNotImplemented

import bench
from bench.registry.plugins import Registry

REGISTRY = Registry()
SOLVERS = {name: entry.item for name, entry in REGISTRY.all("solvers").items()}
OPTIONS = {"nonstandard": {"q": "0.2"}}  # a forced model has no eigenvalues to derive it from
STIFF = ("radau", "bdf", "lsoda", "cvode")  # parts of the names of libraries' stiff solvers
ROUND_OFF = 1e-12  # asv compares by ratio, so noise below this would look like a regression
# With fewer samples asv tells no two times apart. With more, it takes a busy spell for a regression.
SAMPLES = 5
Run, Truth = bench.Run, bench.Truth


def solver_names(group, wanted):
    """Returns the names of the wanted solvers.

    asv passes a parameter by its position, so every commit must use the list that asv discovered.
    """
    names = [name for name, solver in SOLVERS.items() if wanted(solver)]
    if "ASV_CONF_DIR" not in os.environ:
        return names
    file = Path(os.environ["ASV_CONF_DIR"], ".asv", f"{group}.json")
    if "discover" in sys.argv or not file.exists():
        file.parent.mkdir(exist_ok=True)
        file.write_text(json.dumps(names))
    return json.loads(file.read_text())


def make_run(model, name, step, tol):
    """Returns a run at the tolerance if the solver is adaptive, and otherwise at the step size."""
    if name not in SOLVERS:
        raise SkipNotImplemented(f"this commit has no solver '{name}'")
    solver = SOLVERS[name]
    step, tol = (None, tol) if solver.adaptive else (step, None)
    try:
        return Run(model, solver, step, tol, OPTIONS.get(name))
    except bench.Skip as reason:
        raise SkipNotImplemented(str(reason)) from None


def seasonal_run(name):
    return make_run(bench.load_model("obesity-seasonal").until(520), name, 1.0, 1e-7)


def measure(run, metric, column):
    """Returns one column of a metric, raised to the level of round-off."""
    run.finish()
    truth = Truth(run.model, f"asv {run.model.spec}")  # with a key, the reference is computed once
    return max(REGISTRY.get("metrics", metric).item.measure(run, truth)[column], ROUND_OFF)


class Solve:
    params, param_names = solver_names("all", lambda solver: True), ("solver",)
    repeat, rounds, warmup_time = 1, SAMPLES, 0.02

    def setup(self, name):
        self.run = seasonal_run(name)
        self.run.solve_again()

    def time_solve(self, name):
        self.run.solve_again()

    def track_error(self, name):
        return measure(self.run, "accuracy", "error_max")

    def track_drift(self, name):
        return measure(self.run, "conservation", "conservation_drift")

    track_error.unit = track_drift.unit = "share of the population"


def is_for_stiff_problems(solver):
    return solver.adaptive and (
        getattr(solver, "family", "") == "implicit methods" or any(part in solver.name for part in STIFF)
    )


class Stiff:
    params, param_names = solver_names("stiff", is_for_stiff_problems), ("solver",)
    repeat, rounds, warmup_time = 1, SAMPLES, 0.02

    def setup(self, name):
        self.run = make_run(bench.load_model("hires"), name, None, 1e-7)
        self.run.solve_again()

    def time_solve(self, name):
        self.run.solve_again()

    def track_error(self, name):
        return measure(self.run, "accuracy", "error_scaled")

    track_error.unit = "scaled error"


def is_fixed_one_step(solver):
    return not (solver.adaptive or solver.solve or solver.remembers)


class OneStep:
    params, param_names = solver_names("one-step", is_fixed_one_step), ("solver",)
    timeout = 300

    def setup(self, name):
        self.run = seasonal_run(name)

    def track_spectral_radius(self, name):
        return measure(self.run, "stability", "spectral_radius")

    def peakmem_long_run(self, name):
        self.run.with_step(0.002).solve_again()

    track_spectral_radius.unit = "radius"


class Compile:
    """Times compilation from an empty cache, once in each process."""

    params, param_names = solver_names("compiled", lambda solver: not solver.solve), ("solver",)
    number, repeat, rounds, warmup_time, timeout = 1, 1, SAMPLES, 0, 300

    def setup(self, *_):
        self.folder = tempfile.TemporaryDirectory()
        os.environ["BENCH_CACHE"] = self.folder.name

    def teardown(self, *_):
        self.folder.cleanup()

    def time_compile(self, name):
        seasonal_run(name).compile()


class Suite:
    """Times a bundled suite whose kernels are cached, with and without its results cached too."""

    number, repeat, rounds, warmup_time, timeout = 1, 1, SAMPLES, 0, 600

    def setup(self):
        self.folder = tempfile.TemporaryDirectory()
        bench.run("seasonal", self.folder.name)

    def teardown(self):
        self.folder.cleanup()

    def time_seasonal(self):
        bench.run("seasonal", self.folder.name, fresh=True)

    def time_seasonal_cached(self):
        bench.run("seasonal", self.folder.name)
