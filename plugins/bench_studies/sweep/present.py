"""Makes the tables and figures of a sweep, metric by metric."""

import dataclasses
import operator
from collections.abc import Iterator

import numpy as np

from bench import Answer, Cell, Figure, Line, StudyResults, Table
from bench_studies import drifts, league
from bench_studies.layout import (
    Row,
    comparison_figure,
    error_cell,
    long_run_cell,
    negative_excursion,
    radius_cell,
    radius_figure,
    setting_tables,
    shift_table,
    solver_lines,
    step_or_tolerance,
)
from bench_studies.ranking import work_precision
from bench_studies.sweep import paths, verdict
from bench_studies.trust import Standard
from bench_studies.wording import shortened

BUNDLED_METRICS = ("accuracy", "positivity", "conservation", "stability", "long_run", "runtime")
NEAR_FLOOR = 100  # the reference's own error is drawn if a solver's comes within this factor of it
ZERO_DRIFT = 1e-17  # where a drift of exactly zero is drawn on a logarithmic axis


def present(results: StudyResults) -> Iterator[Answer | Table | Figure | str]:
    """Yields the verdict and then each metric's exhibits or, for many models, the league table."""
    standard = Standard.of(results)
    if results.models:
        yield from league.present(results, standard)
        return
    yield from verdict.answers(results, standard)
    yield from drifts.answers(results)
    yield from verdict.tables(results, standard)
    if "accuracy" in results.metrics:
        yield from _accuracy(results)
        yield from work_precision(results, standard)
        yield from work_precision(results, standard, by_time=False)
    yield from paths.figure(results)
    if "positivity" in results.metrics:
        yield from _positivity(results)
    if any(row.get("conservation_drift") is not None for row in results.rows):
        yield from _conservation(results)
    if any(row.get("stable") is not None or row.get("spectral_radius") for row in results.rows):
        yield from _stability(results)
    yield from _long_run(results)
    if "runtime" in results.metrics:
        yield from _runtime(results)
    yield from _metrics_of_plugins(results)


def _accuracy(results: StudyResults) -> Iterator[Table | Figure]:
    def error_with_order(row: Row) -> Cell | None:
        order = row.get("observed_order")
        return error_cell(row, "error_max", "" if order is None else f"{order:.2f}")

    def scaled_error(row: Row) -> Cell | None:
        return error_cell(row, "error_scaled")

    floor = max((row.get("reference_error") or 0 for row in results.rows), default=0)
    note = "Over all states, at the solver's own points."
    if floor:
        note += f" The reference is good to {floor:.1e}, and '<' marks an error below that."
    for table in setting_tables(results, "error", "Largest error", error_with_order, note):
        is_adaptive = table.columns[0] == "tol"
        yield table if is_adaptive else dataclasses.replace(table, title=f"{table.title} (observed order)")

    scaled_floor = max((row.get("reference_error_scaled") or 0 for row in results.rows), default=0)
    if scaled_floor:
        note = "Each state's error over its largest true magnitude."
        note += f" The reference is good to {scaled_floor:.1e}."
        yield from setting_tables(results, "error-scaled", "Largest scaled error", scaled_error, note)
    yield from _error_figure(results, floor)


def _error_figure(results: StudyResults, floor: float) -> Iterator[Figure]:
    caption = "Triangles show the slope of an order."
    near_floor = any((row.get("error_max") or np.inf) < NEAR_FLOOR * floor for row in results.rows)
    if near_floor:
        caption += " The dotted line is the reference's own error; smaller errors are drawn on it."
    orders = [row.get("observed_order") or 0 for row in results.rows if row["h"]]
    yield from comparison_figure(
        results,
        "error",
        "Error against step",
        caption,
        solver_lines(results, results.rows, "error_max", "reference_error"),
        x_label=results.axis("h"),
        y_label="largest error",
        log="xy",
        threshold=floor if near_floor else None,
        slopes=sorted({round(order) for order in orders if order > 0.5}),
    )


def _positivity(results: StudyResults) -> Iterator[Table]:
    def cell(row: Row) -> Cell | None:
        if row.get("min_value") is None or row["status"] != "ok":
            return StudyResults.lost(row)
        if row.get("positive") is not False:
            return Cell(row["min_value"], ".2e")
        state, value, t = negative_excursion(row)
        aside = ", ".join(filter(None, [state, f"t = {t:.4g}"]))
        if row.get("positive_within_atol"):
            return Cell(value, ".2e", f"{aside}, within atol")
        return Cell(value, ".2e", aside, mark="bad")

    note = "Where a solver is to blame, the value is that of the state named, negative from the time given."
    return setting_tables(results, "positivity", "Least value of any state", cell, note, "detail")


def _conservation(results: StudyResults) -> Iterator[Table | Figure]:
    def cell(row: Row) -> Cell:
        scaled = "" if row.get("drift_scaled") is None else f"{row['drift_scaled']:.1e}"
        return StudyResults.lost(row) or Cell(row.get("conservation_drift"), ".1e", scaled)

    title = "Largest drift of a conserved quantity"
    note = "In brackets, as a share of the quantity's scale."
    names = {row["drift_of"] for row in results.rows if row.get("drift_of")}
    if len(names) == 1:
        note += f" It is that of {shortened(names.pop())}."
    yield from setting_tables(results, "conservation", title, cell, note, "detail")
    yield from drifts.table(results)
    yield from _drift_figure(results)


def _drift_figure(results: StudyResults) -> Iterator[Figure]:
    lines = []
    for label, rows in results.grouped("label").items():
        rows = [row for row in rows if "drift" in results.curves(row)]
        if not rows:
            continue
        row = max(rows, key=lambda row: (row["status"] == "ok", step_or_tolerance(row)))
        curve = results.curves(row)["drift"]
        t = np.array(curve["t"]) / results.settings["time_scale"]
        drift = np.maximum(np.array(curve["y"], float), ZERO_DRIFT)
        failure = [t[-1]] if row["status"] != "ok" or np.isnan(drift).any() else []
        lines.append(Line(f"{label}, {results.setting(row)}", t, drift, label, lost=failure))
    caption = "The largest drift so far, at each solver's coarsest setting that finished."
    caption += f" Zero is drawn at {ZERO_DRIFT:g}."
    title = "Drift of the conserved quantities"
    yield from comparison_figure(
        results, "drift", title, caption, lines, x_label=results.axis("t"), y_label="drift", log="y"
    )


def _stability(results: StudyResults) -> Iterator[Table | Figure]:
    yield from setting_tables(results, "radius", "Spectral radius", radius_cell, place="detail")
    yield from shift_table(results, "detail")
    yield from radius_figure(results)


def _long_run(results: StudyResults) -> Iterator[Table]:
    note = "The solver's limit set, when it is run far past the end time, compared with the model's."
    return setting_tables(results, "long-run", "The long run", long_run_cell, note, "detail")


def _runtime(results: StudyResults) -> Iterator[Table]:
    def cell(row: Row) -> Cell:
        remarks = []
        if row["backend"] == "python":
            remarks.append("Python")
        if row.get("reused"):
            remarks.append("reused")
        return StudyResults.lost(row) or Cell(row.get("runtime_s"), ".1e", ", ".join(remarks))

    note = (
        "Without compilation, and with the cases timed in turn. "
        "'Python' marks a loop that is not compiled, and 'reused' a time from the cache."
    )
    return setting_tables(results, "runtime", "Time of one solve, in seconds", cell, note, "detail")


def _metrics_of_plugins(results: StudyResults) -> Iterator[Table]:
    """Yields plain tables for each column of a metric that is not bundled."""
    for metric, columns in results.metrics.items():
        if metric not in BUNDLED_METRICS:
            for column in columns:
                cell = operator.methodcaller("get", column)
                yield from setting_tables(results, column, f"{metric}: {column}", cell)
