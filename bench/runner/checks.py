"""Holds results against a suite's expectations."""

from collections.abc import Sequence
from typing import Any

from bench.study.stored import Row, case_key
from bench.suite.expectations import same
from bench.suite.schema import Expectation


def check(study: str, expectation: Expectation, rows: Sequence[Row], values: Sequence[Row]) -> dict[str, Any]:
    """A row of checks.csv. Every case that `where` matches must pass, and the worst is shown."""
    cases = {case_key(row): row for row in rows}
    pool = [
        {**cases[case_key(value)], **value} for value in values if value["quantity"] == expectation.metric
    ]
    covered = set(map(case_key, pool))
    column = "value" if pool else expectation.metric

    def matches(row: Row, lenient: bool) -> bool:
        return all(same(v, row.get(k)) or (lenient and k not in row) for k, v in expectation.where.items())

    found: list[Row] = [row for row in pool if matches(row, False)]
    # A case that gave no such value counts against the expectation.
    found += [
        row
        for row in rows
        if case_key(row) not in covered and matches(row, row["status"] != "ok" or bool(pool))
    ]
    worst = max(found, key=lambda row: _miss(expectation, row.get(column)), default=None)
    actual = None if worst is None else worst.get(column)
    message = ""
    if worst is None:
        message = "no result matches `where`"
    elif actual is None:
        message = (
            f"{worst['label']} gave no value: {worst.get('message') or worst.get('notes') or worst['status']}"
        )
    passed = worst is not None and _miss(expectation, actual) <= (expectation.tolerance or 0)
    bounds = [
        f"{sign} {limit:g}"
        for sign, limit in ((">", expectation.above), ("<", expectation.below))
        if limit is not None
    ]
    return {
        "study": study,
        "where": ", ".join(f"{key} = {value}" for key, value in expectation.where.items()),
        "metric": expectation.metric,
        "actual": actual,
        "expected": " and ".join(bounds) or expectation.value,
        "tolerance": expectation.tolerance,
        "published": expectation.published,
        "status": "fail" if not passed else "match" if expectation.published is None else "erratum",
        "source": expectation.source,
        "note": expectation.note,
        "message": message,
    }


def _miss(expectation: Expectation, actual: Any) -> float:
    numeric = type(actual) in (int, float)
    if expectation.tolerance is not None:
        return abs(actual - expectation.value) if numeric else float("inf")
    if expectation.value is not None:
        return float(not same(expectation.value, actual))
    above, below = expectation.above, expectation.below
    return float(not (numeric and (above is None or actual > above) and (below is None or actual < below)))
