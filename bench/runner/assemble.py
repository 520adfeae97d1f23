"""A study's outcomes to the rows, values, curves and checks that are stored."""

from collections.abc import Iterator
from typing import Any

from bench.runner.checks import check
from bench.study.folder import COLUMNS, LAST_COLUMNS, Results
from bench.study.kinds import Row
from bench.study.stored import CASE_KEY
from bench.suite.plan import PlannedCase, Study


def add_study(results: Results, study: Study, outcomes: list[tuple[dict[str, Any], bool]]) -> None:
    """Each outcome comes with whether it was reused."""
    rows, values, options = [], [], []
    for case, (outcome, reused) in zip(study.cases, outcomes):
        own = [row | {"reused": reused} for row in _rows(study, case, outcome)]
        values += [{column: own[0][column] for column in CASE_KEY} | value for value in outcome["values"]]
        rows += own
        options += [case.task.options] * len(own)
    results.record["unsettled_times"] += sum(bool(row.get("_unsettled")) for row in rows)
    _summarise(study, rows)
    for row in rows:
        if row["_curves"]:
            results.curves.append({column: row[column] for column in CASE_KEY} | {"curves": row["_curves"]})
        extra = [column for column in row if not column.startswith("_") and column not in LAST_COLUMNS]
        columns = (*COLUMNS, *study.parts[0], *study.columns, *extra, *LAST_COLUMNS)
        results.rows.append({column: row.get(column) for column in columns})
    results.values.extend(values)
    unset = {name: None for each in options for name in each}
    rows = [unset | own | row for own, row in zip(options, rows)]
    results.checks.extend(check(study.name, each, rows, values) for each in study.expectations)


def _rows(study: Study, case: PlannedCase, outcome: dict[str, Any]) -> Iterator[Row]:
    """A row for each part, even if the case was lost. The curves go with the first."""
    searched = ("h", "tol") if study.kind.solvers == "searched" else ()
    for index, part in enumerate(study.parts):
        found = outcome["columns"] | (outcome["parts"][index] if outcome["parts"] else {})
        notes = filter(None, [*outcome["notes"], *found.get("_notes", ()), found.get("_remark")])
        row = found | case.identity | part | {column: found.get(column) for column in searched}
        yield row | {
            "notes": "\n".join(dict.fromkeys(notes)),
            "_curves": {} if index else dict(outcome["curves"]),
        }


def _summarise(study: Study, rows: list[Row]) -> None:
    by_solver: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        by_solver.setdefault((row["model"], row["scenario"], row["label"]), []).append(row)
    jobs = [(study.kind.name, study.kind.summarise, rows)]
    jobs += [(each.name, each.summarise, group) for each in study.metrics for group in by_solver.values()]
    for name, summarise, group in jobs:
        if summarise is None:
            continue
        before = [dict(row) for row in group]
        try:
            summarise(group)
        except (Exception, SystemExit) as error:  # what was measured must still be stored, as it was
            for row, measured in zip(group, before):
                row.clear()
                note = f"The plugin '{name}' could not summarise its cases ({type(error).__name__}: {error})."
                row |= measured | {"notes": f"{measured['notes']}\n{note}".strip()}
