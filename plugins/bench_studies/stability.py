"""Spectral radius per solver and step, and each solver's largest stable step."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import bench
from bench_studies.layout import across, radius_cell, radius_figure

GROWTH = 1.2


def measure(case: bench.Case) -> bench.Outcome:
    run = case.run()
    outcome = bench.Outcome.of(run)
    try:
        radius = case.truth.spectral_radius(run)
        stable = case.truth.is_stable(radius)
        verdict = "neutral" if stable is None else "convergence" if stable else "divergence"
        outcome.columns |= {"spectral_radius": radius, "stable": stable, "verdict": verdict}
    except bench.GaveUp as reason:
        outcome.columns |= {"stable": False, "verdict": "divergence", "message": str(reason)}
    except bench.Skip as reason:
        outcome.columns["message"] = f"no spectral radius: {reason}"
        outcome.notes.append(f"No spectral radius: {reason}.")
    try:
        column, step = case.shared("limit", lambda: step_limit(run, case.truth), per_solver=True)
        outcome.columns[column] = step / case.settings.time_scale
    except bench.Skip:
        pass  # for the reason already noted
    return outcome


def step_limit(run: bench.Run, truth: bench.Truth) -> tuple[str, float]:
    """The step at which stability is first lost, or else how far it was seen to hold."""

    def holds(h: float) -> bool:
        try:
            return truth.is_stable(truth.spectral_radius(run.with_step(h))) is not False
        except bench.GaveUp:
            return False

    rates = truth.rates()
    if period := run.model.period:
        # Counted in steps to a period, downwards; the step is the period over that.
        finest = -max(16, math.ceil(4 * period * rates.max()))
        found, limit = first_loss(lambda n: holds(period / -n), finest, -1, math.ceil, lambda n: 4 * n)
        return ("max_stable_step" if found else "stable_up_to"), period / -limit
    found, limit = first_loss(holds, 0.01 / rates.max(), 1000 / rates.min(), float, lambda h: h / 4)
    return ("max_stable_step" if found else "stable_up_to"), limit


def first_loss(
    holds: Callable[[float], bool],
    low: float,
    last: float,
    snap: Callable[[float], float],
    finer: Callable[[float], float],
) -> tuple[bool, float]:
    """Walks up until `holds` fails, then bisects. Returns whether it failed, and the last good value."""
    for _ in range(8):
        if holds(low):
            break
        low = finer(low)
    else:
        raise bench.Skip("no step that was tried is stable")
    while low < last:
        high = min(snap(low * GROWTH if low > 0 else low / GROWTH), last)
        high = high if high > low else low + 1
        try:
            if holds(high):
                low = high
                continue
        except bench.Skip:
            break
        while low < (middle := snap((low + high) / 2)) < high and high - low > 1e-10 * abs(low):
            low, high = (middle, high) if holds(middle) else (low, middle)
        return True, low
    return False, low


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
    yield from across(results, "radius", "Spectral radius", radius_cell)
    yield from radius_figure(results)


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    columns = ["spectral_radius", "stable", "verdict", "max_stable_step", "stable_up_to"]
    description = "Spectral radius per solver and step, and the largest stable step"
    return [
        bench.StudyKind(
            "stability", description, measure=measure, present=present, columns=columns, needs_end=False
        )
    ]
