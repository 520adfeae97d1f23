"""Finds what changed between two result folders, and which of the changes are for the worse."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bench.study.folder import COLUMNS, LAST_COLUMNS, Results
from bench.study.stored import Row, StudyResults, case_key

_SEVERITY = {"ok": 0, "skipped": 1, "failed": 2, "diverged": 2, "timeout": 3, "error": 3}
_IGNORED_COLUMNS = {
    *(column for column in COLUMNS if column not in ("h", "tol")),
    *LAST_COLUMNS,
    *("runtime_spread", "compile_s", "slowdown", "accurate_runtime_s", "accurate_runtime_spread", "trials"),
    *("reference_error", "reference_error_scaled", "mescd"),
    *("drift_of", "drift_scaled_of"),  # which quantity drifts most flips with round-off
}
_NAME_COLUMNS = ("study", "model", "solver", "label")  # whose values need no key to be understood
_STEP_LIMITS = ("max_stable_step", "max_elementary_step", "max_consistent_step")
_RTOL = 1e-6  # two numbers this close are the same
_ROUND_OFF = 1e-13  # errors and drifts that differ by less are the same
_TIMING_NOISE = 0.1  # and so are times that differ by less than this fraction

Value = float | str | None
"""What a column of results.csv can hold."""


@dataclass(frozen=True)
class Change:
    """One value that differs between two folders."""

    case: str
    column: str
    before: Value
    after: Value
    worse: bool = False


def changes(before: Results, after: Results) -> list[Change]:
    """Returns the changes in the cases, in their further values and in the suite's expectations."""
    return [*_case_changes(before, after), *_value_changes(before, after), *_check_changes(before, after)]


def _named_rows(results: Results) -> dict[tuple[Value, ...], tuple[str, Row]]:
    """Returns each row with its name, by the key that matches it with a row of another folder.

    Where a case has parts, such as targets, the rows are matched by those. The step size is then a result.
    """
    studies = {study["name"]: study for study in results.record.get("suite", {}).get("studies", ())}
    rows: dict[tuple[Value, ...], tuple[str, Row]] = {}
    for row in results.rows:
        study = studies.get(row["study"], {})
        model = row["model"] if "models" in study else None
        parts = study.get("parts", ())
        setting = ", ".join(f"{part} = {row[part]}" for part in parts) or StudyResults.setting(row)
        name = ", ".join(filter(None, [row["study"], model, row.get("scenario"), row["label"], setting]))
        key = (name,) if parts else (*case_key(row), model)
        rows[key] = name, row
    return rows


def _case_changes(before: Results, after: Results) -> Iterator[Change]:
    old, new = _named_rows(before), _named_rows(after)
    for key, (name, _) in (old | new).items():
        if key not in new:
            yield Change(name, "case", "present", "removed")
        elif key not in old:
            yield Change(name, "case", "absent", "added")
        else:
            yield from _row_changes(name, old[key][1], new[key][1])


def _row_changes(name: str, old: Row, new: Row) -> Iterator[Change]:
    if old["status"] != new["status"]:
        old_severity, new_severity = (_SEVERITY.get(row["status"], _SEVERITY["error"]) for row in (old, new))
        yield Change(name, "status", old["status"], new["status"], new_severity > old_severity)
        return
    # A column that only one folder has comes from another release or suite, and is no change in this case.
    for column in old:
        if column in new and column not in _IGNORED_COLUMNS:
            before, after = old[column], new[column]
            if _differ(before, after, _noise(column, old, new)):
                yield Change(name, column, before, after, _is_worse(column, before, after))


def _value_changes(before: Results, after: Results) -> Iterator[Change]:
    """Yields the changes in values.csv, where every column but `value` says what the value is of."""

    def subject(row: Row) -> tuple[tuple[str, Any], ...]:
        return tuple((key, value) for key, value in row.items() if key != "value" and value is not None)

    old_values = {subject(row): row["value"] for row in before.values}
    for row in after.values:
        key = subject(row)
        if key in old_values and _differ(old_values[key], row["value"], _ROUND_OFF):
            *case, _quantity = key
            name = ", ".join(
                text if column in _NAME_COLUMNS else f"{column} = {text}" for column, text in case
            )
            yield Change(name, row["quantity"], old_values[key], row["value"])


def _check_changes(before: Results, after: Results) -> Iterator[Change]:
    def key(check: Row) -> tuple[Value, ...]:
        return check["study"], check["metric"], check["where"], check["expected"]

    old_statuses = {key(check): check["status"] for check in before.checks}
    for check in after.checks:
        status = check["status"]
        old_status = old_statuses.get(key(check), status)
        if old_status != status:
            name = ", ".join(filter(None, [check["study"], check["where"]]))
            yield Change(name, f"expectation on {check['metric']}", old_status, status, status == "fail")


def _is_error(column: str) -> bool:
    return "error" in column or column.endswith(("_drift", "_bias", "drift_scaled"))


def _noise(column: str, old: Row, new: Row) -> float:
    """Returns the absolute difference up to which two values of a column count as the same."""
    if column == "runtime_s":
        old_spread, new_spread = old.get("runtime_spread"), new.get("runtime_spread")
        if old_spread is None or new_spread is None:  # a single solve was timed, which proves nothing
            return math.inf
        return max(old_spread + new_spread, _TIMING_NOISE * (old[column] or 0))
    if _is_error(column):
        reference_error = "reference_error_scaled" if "scaled" in column else "reference_error"
        return max(old.get(reference_error) or 0, new.get(reference_error) or 0, _ROUND_OFF)
    return 0.0


def _as_number(value: Value) -> float | None:
    return value if isinstance(value, (int, float)) and not isinstance(value, bool) else None


def _differ(before: Value, after: Value, noise: float) -> bool:
    old, new = _as_number(before), _as_number(after)
    if old is None or new is None:
        return before != after
    return not math.isclose(old, new, rel_tol=_RTOL, abs_tol=noise)


def _is_worse(column: str, before: Value, after: Value) -> bool:
    """Returns whether a change is a regression. A longer runtime is not, since it depends on the machine."""
    if isinstance(before, bool):
        return before and after is False
    if column == "long_run":
        return before == "right" and bool(after)
    old, new = _as_number(before), _as_number(after)
    if old is None or new is None:
        return False
    if column == "min_value":
        return new < 0 <= old
    if column == "spectral_radius":
        return old < 1 <= new
    if column.startswith("share_") or column in _STEP_LIMITS:
        return new < old
    return _is_error(column) and new > old
