"""The trajectories that a sweep draws: recording them, choosing among them, and the figure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench import Figure, Line, Panel
from bench_studies.curves import evenly_spaced, reference_chunks, thinned_curve, y_range_around
from bench_studies.layout import Row, negative_excursion

CASES_DRAWN, PERIODS_DRAWN = 4, 5


def record(case: bench.Case, run: bench.Run) -> dict[str, Any]:
    shown = [case.model.y[index] for index in evenly_spaced(len(case.model.y))]
    reference = case.shared(
        "reference curve", lambda: thinned_curve(case, reference_chunks(case.truth), shown, 1500)
    )
    period = case.model.period and case.model.period / case.settings.time_scale
    about = {"period": period, "truly_negative": case.truth.negative_states()}
    return {"path": thinned_curve(case, run.chunks(), shown), "reference": reference | about}


def keep_the_telling(rows: list[dict[str, Any]]) -> None:
    """Drops the paths that will not be drawn. The mildest negative cases stay, then the least accurate."""

    def interest(row: Row) -> tuple[bool, bool, float]:
        negative = row.get("positive") is False
        return row["status"] != "ok", not negative, (1 if negative else -1) * (row.get("error_scaled") or 0)

    by_solver: dict[str, dict[str, Any]] = {}
    for row in sorted((row for row in rows if "path" in row["_curves"]), key=interest):
        by_solver.setdefault(row["label"], row)
    chosen = [id(row) for row in by_solver.values()][:CASES_DRAWN]
    for row in rows:
        for name, wanted in (("path", chosen), ("reference", chosen[:1])):
            if id(row) not in wanted:
                row["_curves"].pop(name, None)


def figure(results: bench.StudyResults) -> Iterator[Figure]:
    rows = [row for row in results.rows if "path" in results.curves(row)]
    reference = next(filter(None, (results.curves(row).get("reference") for row in rows)), None)
    if reference is None:
        return
    t0, until = reference["t"][0], np.inf
    if reference["period"]:
        dips = [1.2 * (negative_excursion(row)[2] - t0) for row in rows if row.get("positive") is False]
        until = t0 + max([PERIODS_DRAWN * reference["period"], *dips])

    def cut(path: Row, index: int) -> tuple[np.ndarray, np.ndarray]:
        t = np.array(path["t"])
        return t[t <= until], np.array(path["y"][index], float)[t <= until]

    panels, negative = [], any(row.get("positive") is False for row in rows)
    for index, state in enumerate(results.states[i] for i in evenly_spaced(len(results.states))):
        lines = []
        for row in rows:
            t, y = cut(results.curves(row)["path"], index)
            lost = [t[-1]] * (row["status"] != "ok")
            lines.append(Line(f"{row['label']}, {results.setting(row)}", t, y, row["label"], lost=lost))
        lines.append(Line("reference", *cut(reference, index), role="reference"))
        view, log = y_range_around(lines[-1].y), reference["log"]
        blamed = negative and state not in reference.get("truly_negative", ())
        panels.append(
            Panel(results.axis("t"), state, lines, log="x" if log else "", mark_negative=blamed, y_range=view)
        )
    caption = "Cases that go negative, and then those with the largest errors; at most one for each solver."
    caption += " The first periods are shown." if until < reference["t"][-1] else ""
    yield Figure("paths", "Trajectories against the reference", panels, caption)
