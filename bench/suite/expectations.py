"""Whether a study can give what its expectations ask about."""

import math
from typing import Any

from bench.base.errors import InputError, unknown
from bench.study.folder import COLUMNS, LAST_COLUMNS
from bench.suite.plan import Study
from bench.suite.schema import Expectation


def same(wanted: Any, found: Any) -> bool:
    """Whether a cell is what a `where` asks for."""
    if isinstance(wanted, (int, float)) and isinstance(found, (int, float)):
        return math.isclose(wanted, found, rel_tol=1e-9)
    return str(wanted).casefold() == str(found).casefold()


def check_expectation(expectation: Expectation, study: Study, quantities: set[str]) -> None:
    columns = [*COLUMNS, *study.columns, *LAST_COLUMNS]
    if expectation.metric not in (*columns, *quantities):
        raise unknown("metric", expectation.metric, [*study.columns, *sorted(quantities), "status"])
    cases = [case.task.options | case.identity | part for case in study.cases for part in study.parts]
    if study.kind.solvers == "searched":
        cases = [{key: value for key, value in case.items() if key not in ("h", "tol")} for case in cases]
    for key, wanted in expectation.where.items():
        if any(key in case for case in cases):
            choices = dict.fromkeys(f"{case[key]}" for case in cases if case.get(key) is not None)
            cases = [case for case in cases if same(wanted, case.get(key))]
            if not cases:
                raise InputError(f"where: no case matches: {unknown(key, str(wanted), choices)}")
        elif key not in columns and expectation.metric not in quantities:
            raise InputError(f"where: {unknown('key', key, cases[0])}")
