"""Compares the results of a study with the expectations in its suite."""

import math
from collections.abc import Sequence
from typing import Any

from bench.study.stored import Row, case_key
from bench.suite.expectations import matches
from bench.suite.schema import Expectation


def check(study: str, expectation: Expectation, rows: Sequence[Row], values: Sequence[Row]) -> dict[str, Any]:
    """Returns the row of checks.csv for one expectation.

    Every result that `where` selects must pass, and the row shows the worst of them.

    Args:
        study: The study's name.
        expectation: What is expected.
        rows: The study's rows of results.csv, with the solvers' options as further columns.
        values: The study's rows of values.csv.
    """
    selected, column = _select(expectation, rows, values)
    actual, message, passed = None, "no result matches `where`", False
    if selected:
        worst = max(selected, key=lambda row: _deviation(expectation, row.get(column)))
        actual, message = worst.get(column), ""
        passed = _deviation(expectation, actual) <= (expectation.tolerance or 0)
        if actual is None:
            reason = worst.get("message") or worst.get("notes") or worst["status"]
            message = f"{worst['label']} gave no value: {reason}"
    passing_status = "match" if expectation.published is None else "erratum"
    return {
        "study": study,
        "where": ", ".join(f"{key} = {value}" for key, value in expectation.where.items()),
        "metric": expectation.metric,
        "actual": actual,
        "expected": _expected(expectation),
        "tolerance": expectation.tolerance,
        "published": expectation.published,
        "status": passing_status if passed else "fail",
        "source": expectation.source,
        "note": expectation.note,
        "message": message,
    }


def _select(expectation: Expectation, rows: Sequence[Row], values: Sequence[Row]) -> tuple[list[Row], str]:
    """Returns the results that an expectation is about, and the column that holds what it tests.

    The metric is a quantity of values.csv if any case gave one of that name, and otherwise a column.
    """
    row_of_case = {case_key(row): row for row in rows}
    quantities = [
        {**row_of_case[case_key(value)], **value}
        for value in values
        if value["quantity"] == expectation.metric
    ]

    def is_selected(row: Row, may_lack_keys: bool) -> bool:
        return all(
            matches(wanted, row.get(key)) or (may_lack_keys and key not in row)
            for key, wanted in expectation.where.items()
        )

    selected: list[Row] = [row for row in quantities if is_selected(row, may_lack_keys=False)]
    # A case that gave no such quantity counts against the expectation. Its row lacks the quantity's
    # coordinates, as that of a failed case lacks measurements, so those keys of `where` do not excuse it.
    cases_with_quantity = set(map(case_key, quantities))
    for row in rows:
        may_lack_keys = bool(quantities) or row["status"] != "ok"
        if case_key(row) not in cases_with_quantity and is_selected(row, may_lack_keys):
            selected.append(row)
    return selected, "value" if quantities else expectation.metric


def _deviation(expectation: Expectation, actual: Any) -> float:
    """Returns the distance from a numeric `value`. For any other expectation, 0 is a pass and 1 a failure."""
    is_number = type(actual) in (int, float)
    if expectation.tolerance is not None:
        return abs(actual - expectation.value) if is_number else math.inf
    if expectation.value is not None:
        return 0 if matches(expectation.value, actual) else 1
    if not is_number:
        return 1
    high_enough = expectation.above is None or actual > expectation.above
    low_enough = expectation.below is None or actual < expectation.below
    return 0 if high_enough and low_enough else 1


def _expected(expectation: Expectation) -> Any:
    """Returns the expected value, or the bounds as text."""
    bounds = []
    if expectation.above is not None:
        bounds.append(f"> {expectation.above:g}")
    if expectation.below is not None:
        bounds.append(f"< {expectation.below:g}")
    return " and ".join(bounds) or expectation.value
