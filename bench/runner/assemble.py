"""Turns the outcomes of a study's cases into the rows, values, curves and checks that are stored."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bench.runner.checks import check
from bench.runner.outcomes import OutcomeData
from bench.study.folder import COLUMNS, LAST_COLUMNS, Results
from bench.study.kinds import Row
from bench.study.stored import CASE_KEY
from bench.suite.plan import PlannedCase, Study


class FinishedCase(NamedTuple):
    """A case with its outcome, and whether that came from the cache."""

    case: PlannedCase
    outcome: OutcomeData
    reused: bool


def add_study(results: Results, study: Study, finished: Sequence[FinishedCase]) -> None:
    """Appends everything that one study gives to `results`."""
    rows: list[Row] = []
    values: list[Row] = []
    options: list[Row] = []  # the solver's, for each row
    for case, outcome, reused in finished:
        case_rows = [row | {"reused": reused} for row in _case_rows(study, case, outcome)]
        values += [_key_columns(case_rows[0]) | value for value in outcome["values"]]
        rows += case_rows
        options += [case.task.options for _ in case_rows]
    results.record["unsettled_times"] += sum(bool(row.get("_unsettled")) for row in rows)
    _summarise(study, rows)

    results.rows.extend(_stored_row(study, row) for row in rows)
    results.values.extend(values)
    results.curves.extend(_key_columns(row) | {"curves": row["_curves"]} for row in rows if row["_curves"])

    # An expectation may select rows by a solver's option, which is None for the solvers that lack it.
    no_options = {name: None for solver_options in options for name in solver_options}
    selectable = [no_options | solver_options | row for solver_options, row in zip(options, rows)]
    results.checks.extend(
        check(study.name, expectation, selectable, values) for expectation in study.expectations
    )


def _key_columns(row: Row) -> Row:
    return {column: row[column] for column in CASE_KEY}


def _case_rows(study: Study, case: PlannedCase, outcome: OutcomeData) -> list[Row]:
    """Returns a row for each of the study's parts, even if the case failed. The first row has the curves."""
    rows = []
    for index, part in enumerate(study.parts):
        measured = outcome["columns"] | (outcome["parts"][index] if outcome["parts"] else {})
        row = measured | case.identity | part
        if study.kind.solvers == "searched":  # the step size or tolerance is then a result
            row |= {"h": measured.get("h"), "tol": measured.get("tol")}
        notes = [*outcome["notes"], *measured.get("_notes", ()), measured.get("_timing_note")]
        row["notes"] = "\n".join(dict.fromkeys(filter(None, notes)))
        row["_curves"] = dict(outcome["curves"]) if index == 0 else {}
        rows.append(row)
    return rows


def _stored_row(study: Study, row: Row) -> Row:
    """Returns a row with its columns in the order of results.csv, and without those that start with `_`."""
    undeclared = [column for column in row if not column.startswith("_") and column not in LAST_COLUMNS]
    columns = (*COLUMNS, *study.parts[0], *study.columns, *undeclared, *LAST_COLUMNS)
    return {column: row.get(column) for column in columns}


def _summarise(study: Study, rows: list[Row]) -> None:
    """Lets the kind of study revise all the rows, and then each metric the rows of each solver."""
    by_solver: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        by_solver.setdefault((row["model"], row["scenario"], row["label"]), []).append(row)
    if study.kind.summarise:
        _revise(study.kind.name, study.kind.summarise, rows)
    for metric in study.metrics:
        if metric.summarise:
            for solver_rows in by_solver.values():
                _revise(metric.name, metric.summarise, solver_rows)


def _revise(plugin: str, summarise: Callable[[list[Row]], None], rows: list[Row]) -> None:
    """Calls a plugin's `summarise`. If that fails, the rows are restored as measured, with a note."""
    originals = [dict(row) for row in rows]
    try:
        summarise(rows)
    except (Exception, SystemExit) as error:
        note = f"The plugin '{plugin}' could not summarise its cases ({type(error).__name__}: {error})."
        for row, original in zip(rows, originals):
            row.clear()
            row.update(original, notes=f"{original['notes']}\n{note}".strip())
