"""Spectral radius per solver and step, and each solver's largest stable step."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import bench
from bench_studies.layout import radius_cell, radius_figure, setting_tables, shift_table


def measure(case: bench.Case) -> bench.Outcome:
    run = case.run()
    outcome = bench.Outcome.of(run)
    try:
        dynamics = bench.Dynamics(run, case.truth)
        with suppress(bench.Skip):  # for a reason that the radius gives too, or that no step is stable
            limit = case.shared("limit", dynamics.stable_limit, per_solver=True)
            outcome.columns["max_stable_step" if limit.found else "stable_up_to"] = (
                limit.step / case.settings.time_scale
            )
        outcome.notes += filter(None, [case.truth.destination.remark])
        radius = dynamics.radius(run.h or 0)
        stable = case.truth.is_stable(radius.value)
        verdict = "neutral" if stable is None else "convergence" if stable else "divergence"
        outcome.columns |= {"spectral_radius": radius.value, "stable": stable, "verdict": verdict}
        outcome.columns["attractor_shift"] = radius.shift
    except bench.GaveUp as reason:
        outcome.columns |= {"stable": False, "verdict": "divergence", "message": str(reason)}
    except bench.Skip as reason:
        outcome.columns["message"] = f"no spectral radius: {reason}"
        outcome.notes.append(f"No spectral radius: {reason}.")
    return outcome


def present(results: bench.StudyResults) -> Iterator[bench.Table | bench.Figure]:
    body: list[list[Any]] = []
    for label, (row, *_) in results.grouped("label").items():
        if row.get("max_stable_step"):
            body.append([label, bench.Cell(row["max_stable_step"], ".6g")])
        elif row.get("stable_up_to"):
            body.append([label, bench.Cell(f"no limit found up to {row['stable_up_to']:.3g}", mark="good")])
        else:
            body.append([label, row["message"] or "not found"])
    note = "Where the spectral radius first reaches 1; for a periodic model, in whole steps a period."
    yield bench.Table(
        "limit", "Largest stable step", ["solver", results.axis("h")], body, note, place="verdict"
    )
    yield from setting_tables(results, "radius", "Spectral radius", radius_cell)
    yield from shift_table(results, "study")
    yield from radius_figure(results)


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    columns = ["spectral_radius", "stable", "verdict", "max_stable_step", "stable_up_to", "attractor_shift"]
    description = "Spectral radius per solver and step, and the largest stable step"
    return [
        bench.StudyKind(
            "stability", description, measure=measure, present=present, columns=columns, needs_end=False
        )
    ]
