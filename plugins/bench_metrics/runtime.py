"""What a solve costs: its time, and counts of its steps, evaluations and factorisations."""

from __future__ import annotations

import numpy as np

import bench
from bench_metrics.common import Columns


def measure(run: bench.Run, truth: bench.Truth) -> Columns:
    columns: Columns = {"compile_s": run.compile() if run.backend == "compiled" else None}
    if run.status != "ok":
        return columns
    # One solve will do if the case is to be timed again, in turns with the others.
    timings = run.timings(0, 1) if run.provisional else run.timings()
    lower_quartile, median, upper_quartile = np.percentile(timings, [25, 50, 75])
    # An external solver may not say how many steps it rejects, so its count of zero means nothing.
    counts_rejections = run.solver.adaptive and not run.solver.solve
    return columns | {
        "runtime_s": median,
        "runtime_spread": upper_quartile - lower_quartile,
        "steps": run.steps,
        # A series method works on Taylor coefficients, and a count of evaluations would flatter it.
        "rhs_evals": None if run.solver.series else run.evaluations or None,
        "jacobian_evals": run.jacobians or None,
        "rejected_steps": run.rejected_steps if run.rejected_steps or counts_rejections else None,
        "factorisations": run.factorisations or None,
        "newton_iterations": run.newton_iterations or None,
    }


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["runtime_s", "runtime_spread", "compile_s", "rhs_evals", "jacobian_evals", "steps"]
    columns += ["rejected_steps", "factorisations", "newton_iterations"]
    description = "The time of a warm solve, and counted evaluations"
    return [bench.Metric("runtime", description, columns=columns, measure=measure)]
