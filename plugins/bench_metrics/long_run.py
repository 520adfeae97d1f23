"""Whether the solver, continued past the end of the interval, approaches the true solution's attractor."""

from __future__ import annotations

import bench
from bench_metrics.common import Columns


def measure(run: bench.Run, truth: bench.Truth) -> Columns:
    dynamics = bench.Dynamics(run, truth)
    if not truth.destination.attracts:
        raise bench.Skip("the true solution has no attractor")
    outcome = dynamics.long_run(run.h or 0)
    if outcome.word is None:
        return {"note": f"The long-run behaviour cannot be classified: {outcome.detail}."}
    # A run that diverges or fails is reported already, and what it does next needs no note.
    needs_note = outcome.word not in ("right", "diverged") and run.status == "ok"
    return {"long_run": outcome.word, "note": f"In the long run {outcome.detail}." if needs_note else None}


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    description = "Whether the solver reaches the model's attractor, if both go on past the end"
    return [bench.Metric("long_run", description, columns=["long_run"], measure=measure)]
