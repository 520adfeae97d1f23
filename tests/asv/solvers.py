"""What asv tracks. Every installed solver appears here by itself."""

import os
import tempfile

import bench
from bench.registry.plugins import Registry

REGISTRY = Registry()
SOLVERS = {name: found.item for name, found in REGISTRY.all("solvers").items()}
ONE_STEP = [
    name
    for name, solver in SOLVERS.items()
    if not (solver.adaptive or solver.solve or solver.multistep or solver.memory)
]
OPTIONS = {"nonstandard": {"q": "0.2"}}  # a forced model has no eigenvalues to derive it from
ROUND_OFF = 1e-12  # asv compares by ratio, so noise below this would look like a regression


def seasonal_run(name, step=1.0, t_end=520):
    model, solver = bench.load_model("obesity-seasonal").until(t_end), SOLVERS[name]
    try:
        return bench.Run(
            model, solver, *((None, 1e-7) if solver.adaptive else (step, None)), OPTIONS.get(name)
        )
    except bench.Skip as reason:
        raise NotImplementedError(str(reason)) from None  # how asv is told to skip


def measured(run, metric, column):
    run.finish()
    return max(REGISTRY.get("metrics", metric).item.measure(run, bench.Truth(run.model))[column], ROUND_OFF)


class Solve:
    params, param_names = list(SOLVERS), ("solver",)

    def setup(self, name):
        self.run = seasonal_run(name)
        self.run.solve_again()

    def time_solve(self, name):
        self.run.solve_again()

    def track_error(self, name):
        return measured(self.run, "accuracy", "error_max")

    def track_drift(self, name):
        return measured(self.run, "conservation", "conservation_drift")

    track_error.unit = track_drift.unit = "share of the population"


class OneStep:
    params, param_names = ONE_STEP, ("solver",)
    timeout = 300

    def setup(self, name):
        self.run = seasonal_run(name)

    def track_spectral_radius(self, name):
        return measured(self.run, "stability", "spectral_radius")

    def peakmem_long_run(self, name):
        self.run.with_step(0.002).solve_again()

    track_spectral_radius.unit = "radius"


class Compile:
    """From an empty cache, once in each process."""

    params, param_names = [name for name, solver in SOLVERS.items() if not solver.solve], ("solver",)
    number, repeat, rounds, warmup_time, timeout = 1, 1, 2, 0, 300

    def setup(self, *_):
        self.folder = tempfile.TemporaryDirectory()
        os.environ["BENCH_CACHE"] = self.folder.name

    def teardown(self, *_):
        self.folder.cleanup()

    def time_compile(self, name):
        seasonal_run(name).compile()


class Suite:
    """With kernels cached, and no result reused."""

    number, repeat, rounds, warmup_time, timeout = 1, 1, 2, 0, 600

    def setup(self):
        self.folder = tempfile.TemporaryDirectory()
        bench.run("seasonal", self.folder.name)

    def teardown(self):
        self.folder.cleanup()

    def time_seasonal(self):
        bench.run("seasonal", self.folder.name, fresh=True)

    def time_seasonal_cached(self):
        bench.run("seasonal", self.folder.name)
