"""The stability study: up to which step size is each solver stable at the model's attractor?

A solver is stable there if the Jacobian of its one-step map has a spectral radius below 1. `measure` finds
that radius for one solver and step size, and `present` makes the tables and the figure.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import bench
from bench import Cell, Figure, Table
from bench_studies.layout import (
    Row,
    radius_cell,
    radius_figure,
    setting_tables,
    shift_table,
    stability_verdict,
)
from bench_studies.measuring import add_note

COLUMNS = ["spectral_radius", "stable", "verdict", "max_stable_step", "stable_up_to", "attractor_shift"]


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the spectral radius at the case's step size, and the solver's largest stable step size."""
    run = case.run()
    outcome = bench.Outcome.of(run)
    try:
        dynamics = bench.Dynamics(run, case.truth)
        # A skip means that no step size is stable, or has a reason that the radius gives too.
        with suppress(bench.Skip):
            limit = case.shared("limit", dynamics.stable_limit, per_solver=True)
            column = "max_stable_step" if limit.found else "stable_up_to"
            outcome.columns[column] = limit.step / case.settings.time_scale
        add_note(outcome, case.truth.destination.remark)
        radius = dynamics.radius(run.h or 0)
        stable = case.truth.is_stable(radius.value)
        outcome.columns |= {
            "spectral_radius": radius.value,
            "stable": stable,
            "verdict": stability_verdict(stable),
            "attractor_shift": radius.shift,
        }
    except bench.GaveUp as reason:
        outcome.columns |= {"stable": False, "verdict": "divergence", "message": str(reason)}
    except bench.Skip as reason:
        outcome.columns["message"] = f"no spectral radius: {reason}"
        outcome.notes.append(f"No spectral radius: {reason}.")
    return outcome


def present(results: bench.StudyResults) -> Iterator[Table | Figure]:
    """Yields each solver's largest stable step size, and then the spectral radii."""
    body = [[label, _limit_cell(rows[0])] for label, rows in results.grouped("label").items()]
    note = "Where the spectral radius first reaches 1. For a periodic model, the step must divide the period."
    yield Table("limit", "Largest stable step", ["solver", results.axis("h")], body, note, place="verdict")
    yield from setting_tables(results, "radius", "Spectral radius", radius_cell)
    yield from shift_table(results, "study")
    yield from radius_figure(results)


def _limit_cell(row: Row) -> Cell | str:
    if row.get("max_stable_step"):
        return Cell(row["max_stable_step"], ".6g")
    if row.get("stable_up_to"):
        return Cell(f"no limit found up to {row['stable_up_to']:.3g}", mark="good")
    return row["message"] or "not found"


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "stability",
            "Spectral radius per solver and step, and the largest stable step",
            measure=measure,
            present=present,
            columns=COLUMNS,
            needs_end=False,
        )
    ]
