"""Records the trajectories of a sweep, chooses the few that show most, and draws them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench import Figure, Line, Panel
from bench_studies.curves import evenly_spaced, reference_chunks, thinned_curve, y_range_around
from bench_studies.layout import Row, negative_excursion

MAX_CASES_DRAWN = 4
REFERENCE_BINS = 1500  # finer than a case's curve, since it is stored only once
PERIODS_DRAWN = 5  # of a periodic model, or more if a solver turns negative later
PAST_NEGATIVE = 1.2  # then the figure goes this many times as far


def record(case: bench.Case, run: bench.Run) -> dict[str, Any]:
    """Returns the curves of a few states: the solver's as `path`, and the true ones as `reference`."""
    model = case.model
    states = [model.y[index] for index in evenly_spaced(len(model.y))]
    reference = case.shared(
        "reference curve", lambda: thinned_curve(case, reference_chunks(case.truth), states, REFERENCE_BINS)
    )
    about_model = {
        "period": model.period / case.settings.time_scale if model.period else None,
        "truly_negative": case.truth.negative_states(),
    }
    return {"path": thinned_curve(case, run.chunks(), states), "reference": reference | about_model}


def drop_undrawn(rows: list[dict[str, Any]]) -> None:
    """Keeps the trajectories of only a few cases, at most one for each solver, and the reference once."""
    by_solver: dict[str, dict[str, Any]] = {}
    for row in sorted((row for row in rows if "path" in row["_curves"]), key=_drawing_order):
        by_solver.setdefault(row["label"], row)
    drawn = [id(row) for row in by_solver.values()][:MAX_CASES_DRAWN]
    for row in rows:
        if id(row) not in drawn:
            row["_curves"].pop("path", None)
        if id(row) not in drawn[:1]:
            row["_curves"].pop("reference", None)


def _drawing_order(row: Row) -> tuple[bool, bool, float]:
    """Orders the negative cases from the mildest, then the rest from the worst, then the unfinished."""
    is_negative = row.get("positive") is False
    error = row.get("error_scaled") or 0
    return row["status"] != "ok", not is_negative, error if is_negative else -error


def figure(results: bench.StudyResults) -> Iterator[Figure]:
    """Yields the figure of the stored trajectories against the reference, with a panel for each state."""
    rows = [row for row in results.rows if "path" in results.curves(row)]
    reference = next(filter(None, (results.curves(row).get("reference") for row in rows)), None)
    if reference is None:
        return
    negative_rows = [row for row in rows if row.get("positive") is False]
    end = _last_time_drawn(reference, negative_rows)

    def points(curve: Row, index: int) -> tuple[np.ndarray, np.ndarray]:
        t = np.array(curve["t"])
        return t[t <= end], np.array(curve["y"][index], float)[t <= end]

    panels = []
    for index, state in enumerate(results.states[i] for i in evenly_spaced(len(results.states))):
        lines = []
        for row in rows:
            t, y = points(results.curves(row)["path"], index)
            failure = [] if row["status"] == "ok" else [t[-1]]
            lines.append(Line(f"{row['label']}, {results.setting(row)}", t, y, row["label"], lost=failure))
        true_line = Line("reference", *points(reference, index), role="reference")
        panels.append(
            Panel(
                results.axis("t"),
                state,
                [*lines, true_line],
                log="x" if reference["log"] else "",
                mark_negative=bool(negative_rows) and state not in reference.get("truly_negative", ()),
                y_range=y_range_around(true_line.y),
            )
        )
    caption = "Cases that go negative, and then those with the largest errors; at most one for each solver."
    if end < reference["t"][-1]:
        caption += " The first periods are shown."
    yield Figure("paths", "Trajectories against the reference", panels, caption)


def _last_time_drawn(reference: Row, negative_rows: list[Row]) -> float:
    if not reference["period"]:
        return np.inf
    start = reference["t"][0]
    lengths = [PAST_NEGATIVE * (negative_excursion(row)[2] - start) for row in negative_rows]
    return start + max([PERIODS_DRAWN * reference["period"], *lengths])
