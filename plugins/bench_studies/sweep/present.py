"""The tables and figures of a sweep."""

from collections.abc import Iterator

import numpy as np

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row, across, comparison, error_cell, radius_cell, radius_figure, solver_lines
from bench_studies.sweep.verdict import cheapest, property_grid, trusted_steps
from bench_studies.thinning import spread_out

BUILT_IN = ("accuracy", "positivity", "conservation", "stability", "runtime")
PERIODS_DRAWN = 5


def present(results: StudyResults) -> Iterator[Table | Figure]:
    yield from trusted_steps(results)
    yield from cheapest(results)
    yield from property_grid(results)
    if "accuracy" in results.metrics:
        yield from accuracy(results)
    yield from paths(results)
    if "positivity" in results.metrics:
        note = "In brackets, the first time at which a state is negative."
        yield from across(results, "positivity", "Least value of any state", least_value, note, "detail")
    if any(row.get("conservation_drift") is not None for row in results.rows):
        yield from across(
            results, "conservation", "Largest drift of a conserved quantity", drift, place="detail"
        )
        yield from drift_figure(results)
    if any(row.get("stable") is not None or row.get("spectral_radius") for row in results.rows):
        yield from across(results, "radius", "Spectral radius", radius_cell, place="detail")
        yield from radius_figure(results)
    if "runtime" in results.metrics:
        note = "Median of warm solves. 'Python' marks a loop that is not compiled, and 'reused' a time from the cache."
        yield from across(results, "runtime", "Time of one solve, in seconds", runtime, note, "detail")
    for metric in (metric for metric in results.metrics if metric not in BUILT_IN):
        for column in results.metrics[metric]:
            yield from across(results, column, f"{metric}: {column}", lambda row, key=column: row.get(key))  # type: ignore[misc]


def accuracy(results: StudyResults) -> Iterator[Table | Figure]:
    def with_order(row: Row) -> Cell | None:
        order = row.get("observed_order")
        return error_cell(row, "error_max", "" if order is None else f"{order:.2f}")

    floor = max((row.get("reference_error") or 0 for row in results.rows), default=0)
    note = "Over all states, at the solver's own points."
    note += f" The reference is good to {floor:.1e}, and '<' marks an error below that." if floor else ""
    for table in across(results, "error", "Largest error", with_order, note):
        fixed = table.columns[0] != "tol"
        yield Table(**vars(table) | {"title": table.title + " (observed order)" * fixed})

    caption = "Errors that the reference cannot resolve are drawn at its own error, the dotted line."
    common = {"y_label": "largest error", "log": "xy", "threshold": floor or None}
    fixed_rows = [row for row in results.rows if row["h"]]
    orders = sorted(
        {round(row["observed_order"]) for row in fixed_rows if (row.get("observed_order") or 0) > 0.5}
    )
    lines = solver_lines(results, fixed_rows, "h", "error_max", "reference_error")
    lost = (
        " Cases that diverged or failed are crosses on the top edge."
        if any(line.lost for line in lines)
        else ""
    )
    yield from comparison(
        "error",
        "Error against step",
        caption + lost,
        lines,
        x_label=results.axis("h"),
        slopes=orders,
        **common,
    )
    for name, x, label, remark in (
        (
            "time",
            "runtime_s",
            "time of one solve (s)",
            "Hollow markers are loops run as Python; filled ones are compiled.",
        ),
        (
            "evaluations",
            "rhs_evals",
            "evaluations of the slope",
            "Series methods evaluate no slope, and are not drawn.",
        ),
    ):
        lines = solver_lines(results, results.rows, x, "error_max", "reference_error")
        text = f"Lower left is better. {remark} The legend counts cases that diverged or failed as lost."
        yield from comparison(
            f"work-{name}", f"Work and precision, by {name}", text, lines, x_label=label, **common
        )


def least_value(row: Row) -> Cell | None:
    if row.get("min_value") is None or (row["status"] != "ok" and row["min_value"] >= 0):
        return StudyResults.lost(row)
    when = "" if row.get("first_negative_t") is None else f"t = {row['first_negative_t']:.4g}"
    return Cell(row["min_value"], ".2e", when, mark="bad" if row.get("positive") is False else "")


def drift(row: Row) -> Cell | None:
    mark = "bad" if row.get("conservative") is False else ""
    return StudyResults.lost(row) or Cell(row.get("conservation_drift"), ".1e", mark=mark)  # type: ignore[arg-type]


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
    caption = "The largest drift so far, at each solver's coarsest setting that finished. No drift is drawn at 1e-17."
    axes = {"x_label": results.axis("t"), "y_label": "drift", "log": "y"}
    yield from comparison("drift", "Drift of the conserved quantities", caption, lines, **axes)


def paths(results: StudyResults) -> Iterator[Figure]:
    rows = [row for row in results.rows if "path" in results.curves(row)]
    reference = next(
        (results.curves(row)["reference"] for row in rows if "reference" in results.curves(row)), None
    )
    if reference is None:
        return
    scale, t0, until = results.settings["time_scale"], reference["t"][0], np.inf
    if reference["period"]:
        negative = [
            1.2 * (row["first_negative_t"] * scale - t0) for row in rows if row.get("first_negative_t")
        ]
        until = t0 + max([PERIODS_DRAWN * reference["period"], *negative])

    def cut(curve: Row, index: int) -> tuple[np.ndarray, np.ndarray]:
        t = np.array(curve["t"])
        return t[t <= until] / scale, np.array(curve["y"][index], float)[t <= until]

    panels = []
    for index, state in enumerate(results.states[i] for i in spread_out(len(results.states))):
        true = Line("reference", *cut(reference, index), role="reference")
        lines = []
        for row in rows:
            t, y = cut(results.curves(row)["path"], index)
            lost = [t[-1]] * (row["status"] != "ok")
            lines.append(Line(f"{row['label']}, {results.setting(row)}", t, y, row["label"], lost=lost))
        low, high = (np.nanmin(true.y), np.nanmax(true.y)) if np.isfinite(true.y).any() else (0, 1)
        room = max(high - low, abs(high)) or 1
        blamed = any(row.get("positive") is False for row in rows)
        view = (low - room, high + room)
        panels.append(Panel(results.axis("t"), state, [*lines, true], mark_negative=blamed, y_range=view))
    caption = "The cases that first go negative, and then those with the largest errors; one for each solver."
    caption += " The first periods are shown." if until < reference["t"][-1] else ""
    yield Figure("paths", "Trajectories against the reference", panels, caption)
