"""Where the solver's steps end, against where the true solution does."""

from __future__ import annotations

from typing import Any

import bench


def measure(run: bench.Run, truth: bench.Truth) -> dict[str, Any]:
    dynamics = bench.Dynamics(run, truth)
    if not truth.destination.attracts:
        raise bench.Skip("the true solution has no attractor")
    found = dynamics.long_run(run.h or 0)
    if found.word is None:
        return {"note": f"The long run cannot be told: {found.detail}."}
    # What an unstable step does next is no news.
    news = found.word not in ("right", "diverged") and run.status == "ok"
    return {"long_run": found.word, "note": f"In the long run {found.detail}." if news else None}


@bench.hookimpl
def bench_metrics() -> list[bench.Metric]:
    description = "Whether the solver ends where the model does, if both go on past the horizon"
    return [bench.Metric("long_run", description, columns=["long_run"], measure=measure)]
