"""The tables and figures of a sweep."""

import dataclasses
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
)
from bench_studies.ranking import work_precision
from bench_studies.sweep import paths, verdict
from bench_studies.trust import Standard
from bench_studies.wording import shortened

BUILT_IN = ("accuracy", "positivity", "conservation", "stability", "long_run", "runtime")


def present(results: StudyResults) -> Iterator[Answer | Table | Figure | str]:
    standard = Standard.of(results)
    if results.models:
        yield from league.present(results, standard)
        return
    yield from verdict.answers(results, standard)
    yield from drifts.answers(results)
    yield from verdict.tables(results, standard)
    if "accuracy" in results.metrics:
        yield from accuracy(results)
        yield from work_precision(results, standard)
        yield from work_precision(results, standard, by_time=False)
    yield from paths.figure(results)
    if "positivity" in results.metrics:
        note = (
            "Where a solver is to blame, the value is that of the state named, negative from the time given."
        )
        yield from setting_tables(
            results, "positivity", "Least value of any state", least_value, note, "detail"
        )
    if any(row.get("conservation_drift") is not None for row in results.rows):
        title = "Largest drift of a conserved quantity"
        note = "In brackets, as a share of the quantity's scale."
        names = {row["drift_of"] for row in results.rows if row.get("drift_of")}
        if len(names) == 1:
            note += f" It is that of {shortened(*names)}."
        yield from setting_tables(results, "conservation", title, drift, note, "detail")
        yield from drifts.table(results)
        yield from drift_figure(results)
    if any(row.get("stable") is not None or row.get("spectral_radius") for row in results.rows):
        yield from setting_tables(results, "radius", "Spectral radius", radius_cell, place="detail")
        yield from shift_table(results, "detail")
        yield from radius_figure(results)
    note = "Where the solver's steps end if they go on past the horizon, against where the model does."
    yield from setting_tables(results, "long-run", "The long run", long_run_cell, note, "detail")
    if "runtime" in results.metrics:
        note = (
            "Of warm solves, taken in turns. 'Python' marks a loop not compiled, and 'reused' a cached time."
        )
        yield from setting_tables(
            results, "runtime", "Time of one solve, in seconds", runtime, note, "detail"
        )
    for metric in (metric for metric in results.metrics if metric not in BUILT_IN):
        for column in results.metrics[metric]:
            yield from setting_tables(
                results, column, f"{metric}: {column}", lambda row, key=column: row.get(key)
            )  # type: ignore[misc]


def accuracy(results: StudyResults) -> Iterator[Table | Figure]:
    def with_order(row: Row) -> Cell | None:
        order = row.get("observed_order")
        return error_cell(row, "error_max", "" if order is None else f"{order:.2f}")

    floor = max((row.get("reference_error") or 0 for row in results.rows), default=0)
    note = "Over all states, at the solver's own points."
    note += f" The reference is good to {floor:.1e}, and '<' marks an error below that." if floor else ""
    for table in setting_tables(results, "error", "Largest error", with_order, note):
        yield dataclasses.replace(
            table, title=table.title + " (observed order)" * (table.columns[0] != "tol")
        )
    if scaled := max((row.get("reference_error_scaled") or 0 for row in results.rows), default=0):
        note = f"Each state's error over its largest true magnitude. The reference is good to {scaled:.1e}."
        yield from setting_tables(
            results, "error-scaled", "Largest scaled error", lambda row: error_cell(row, "error_scaled"), note
        )

    reached = any((row.get("error_max") or np.inf) < 100 * floor for row in results.rows)
    common = {"y_label": "largest error", "log": "xy", "threshold": floor if reached else None}
    remark = " The dotted line is the reference's own error; smaller errors are drawn on it." * reached
    fixed = [row for row in results.rows if row["h"]]
    orders = sorted({round(row["observed_order"]) for row in fixed if (row.get("observed_order") or 0) > 0.5})
    lines = solver_lines(results, results.rows, "error_max", "reference_error")
    caption = f"Triangles show the slope of an order.{remark}"
    x_label = results.axis("h")
    yield from comparison_figure(
        results, "error", "Error against step", caption, lines, x_label=x_label, slopes=orders, **common
    )


def least_value(row: Row) -> Cell | None:
    if row.get("min_value") is None or row["status"] != "ok":
        return StudyResults.lost(row)
    if row.get("positive") is not False:
        return Cell(row["min_value"], ".2e")
    state, value, t = negative_excursion(row)
    aside = ", ".join(filter(None, [state, f"t = {t:.4g}"]))
    if row.get("positive_within_atol"):
        return Cell(value, ".2e", f"{aside}, within atol")
    return Cell(value, ".2e", aside, mark="bad")


def drift(row: Row) -> Cell | None:
    scaled = "" if row.get("drift_scaled") is None else f"{row['drift_scaled']:.1e}"
    return StudyResults.lost(row) or Cell(row.get("conservation_drift"), ".1e", scaled)


def runtime(row: Row) -> Cell | None:
    remarks = ["Python"] * (row["backend"] == "python") + ["reused"] * bool(row.get("reused"))
    return StudyResults.lost(row) or Cell(row.get("runtime_s"), ".1e", ", ".join(remarks))


def drift_figure(results: StudyResults) -> Iterator[Figure]:
    lines, scale = [], results.settings["time_scale"]
    for label, rows in results.grouped("label").items():
        rows = [row for row in rows if "drift" in results.curves(row)]
        if rows:
            row = max(rows, key=lambda row: (row["status"] == "ok", row["h"] or row["tol"]))
            curve = results.curves(row)["drift"]
            t, y = np.array(curve["t"]) / scale, np.maximum(np.array(curve["y"], float), 1e-17)
            lost = [t[-1]] * (row["status"] != "ok" or bool(np.isnan(y).any()))
            lines.append(Line(f"{label}, {results.setting(row)}", t, y, label, lost=lost))
    caption = (
        "The largest drift so far, at each solver's coarsest setting that finished. Zero is drawn at 1e-17."
    )
    axes = {"x_label": results.axis("t"), "y_label": "drift", "log": "y"}
    yield from comparison_figure(
        results, "drift", "Drift of the conserved quantities", caption, lines, **axes
    )
