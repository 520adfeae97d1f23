"""What a solve costs."""

from __future__ import annotations

from typing import Any

import numpy as np

import bench


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    found: dict[str, Any] = {"compile_s": run.compile() if run.backend == "compiled" else None}
    if run.status != "ok":
        return found
    driven = run.solver.adaptive and not run.solver.solve  # a library may not say how many it rejects
    low, median, high = np.percentile(run.timings(0, 1) if run.provisional else run.timings(), [25, 50, 75])
    return found | {
        "runtime_s": median,
        "runtime_spread": high - low,
        "steps": run.steps,
        # A series method works on coefficients, and a count of slopes would flatter it.
        "rhs_evals": None if run.solver.series else run.evaluations or None,
        "jacobian_evals": run.jacobians or None,
        "rejected_steps": run.rejected_steps if run.rejected_steps or driven else None,
        "factorisations": run.factorisations or None,
        "newton_iterations": run.newton_iterations or None,
    }


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    columns = ["runtime_s", "runtime_spread", "compile_s", "rhs_evals", "jacobian_evals", "steps"]
    columns += ["rejected_steps", "factorisations", "newton_iterations"]
    return [
        bench.Metric(
            "runtime", "The time of a warm solve, and counted evaluations", columns=columns, measure=measure
        )
    ]
