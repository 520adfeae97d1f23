"""Checks, before anything runs, that a study can give what its expectations ask about."""

import math
from typing import Any

from bench.base.errors import InputError, unknown
from bench.study.folder import COLUMNS, LAST_COLUMNS
from bench.suite.plan import Study
from bench.suite.schema import Expectation

_RELATIVE_TOLERANCE = 1e-9  # so that a step size typed as 0.3333333333 selects the case with "1/3"


def matches(wanted: Any, actual: Any) -> bool:
    """Returns whether a value is the one that a suite asks for. Text is compared in any letter case."""
    if isinstance(wanted, (int, float)) and isinstance(actual, (int, float)):
        return math.isclose(wanted, actual, rel_tol=_RELATIVE_TOLERANCE)
    return str(wanted).casefold() == str(actual).casefold()


def validate_expectation(expectation: Expectation, study: Study, quantities: set[str]) -> None:
    """Raises `InputError` if an expectation names an unknown metric, or its `where` selects no case.

    Args:
        expectation: The expectation.
        study: The study that it belongs to.
        quantities: What the study's cases will give in values.csv.
    """
    columns = [*COLUMNS, *study.columns, *LAST_COLUMNS]
    if expectation.metric not in (*columns, *quantities):
        raise unknown("metric", expectation.metric, [*study.columns, *sorted(quantities), "status"])

    # The part of each row that is known before its case runs.
    rows = [case.task.options | case.identity | part for case in study.cases for part in study.parts]
    if study.kind.solvers == "searched":
        rows = [{key: value for key, value in row.items() if key not in ("h", "tol")} for row in rows]
    for key, wanted in expectation.where.items():
        if any(key in row for row in rows):
            choices = dict.fromkeys(f"{row[key]}" for row in rows if row.get(key) is not None)
            rows = [row for row in rows if matches(wanted, row.get(key))]
            if not rows:
                raise InputError(f"where: no case matches: {unknown(key, str(wanted), choices)}")
        elif key not in columns and expectation.metric not in quantities:  # a quantity has any coordinates
            raise InputError(f"where: {unknown('key', key, rows[0])}")
