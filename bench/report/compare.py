"""What changed between two result folders."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bench.study.folder import COLUMNS, LAST_COLUMNS, Results
from bench.study.stored import Row, StudyResults, case_key

_RANKS = {"ok": 0, "skipped": 1, "failed": 2, "diverged": 2, "timeout": 3, "error": 3}
_IGNORED = {
    *(column for column in COLUMNS if column not in ("h", "tol")),
    *LAST_COLUMNS,
    "runtime_spread",
    "compile_s",
    *("slowdown", "trials", "accurate_runtime_s", "accurate_runtime_spread", "mescd"),
    "reference_error",
    *("drift_of", "drift_scaled_of"),  # which quantity drifts most flips with round-off
    "reference_error_scaled",
}
_STEP_LIMITS = ("max_stable_step", "max_elementary_step", "max_consistent_step")
_ROUND_OFF = 1e-13  # below this, errors and drifts are noise
_ALIKE = 1e-6
_NOISE = 0.1  # of a time


@dataclass(frozen=True)
class Change:
    case: str
    column: str
    before: Any
    after: Any
    worse: bool = False


def _cases(results: Results) -> dict[tuple[Any, ...], tuple[str, Row]]:
    """Each row with its name. Where a case has parts, they match and the step is a result."""
    studies = {study["name"]: study for study in results.record.get("suite", {}).get("studies", ())}
    found: dict[tuple[Any, ...], tuple[str, Row]] = {}
    for row in results.rows:
        study = studies.get(row["study"], {})
        model, parts = row["model"] if "models" in study else None, study.get("parts", ())
        at = ", ".join(f"{part} = {row[part]}" for part in parts) or StudyResults.setting(row)
        name = ", ".join(filter(None, [row["study"], model, row.get("scenario"), row["label"], at]))
        found[(name,) if parts else (*case_key(row), model)] = name, row
    return found


def changes(before: Results, after: Results) -> list[Change]:
    old, new = _cases(before), _cases(after)
    found: list[Change] = []
    for key, (name, _) in (old | new).items():
        if key in old and key in new:
            found += _differences(name, old[key][1], new[key][1])
        else:
            found.append(
                Change(name, "case", *(("present", "removed") if key in old else ("absent", "added")))
            )

    def subject(row: Row) -> tuple[Any, ...]:
        return tuple((key, value) for key, value in row.items() if key != "value" and value is not None)

    values = {subject(row): row["value"] for row in before.values}
    for row in after.values:
        if subject(row) in values and _differ(values[subject(row)], row["value"], _ROUND_OFF):
            place = ", ".join(
                f"{key} = {value}" if key not in COLUMNS[:4] else value for key, value in subject(row)[:-1]
            )
            found.append(Change(place, row["quantity"], values[subject(row)], row["value"]))
    checks = {
        (each["study"], each["metric"], each["where"], each["expected"]): each["status"]
        for each in before.checks
    }
    for each in after.checks:
        was = checks.get((each["study"], each["metric"], each["where"], each["expected"]), each["status"])
        if was != each["status"]:
            name = ", ".join(filter(None, [each["study"], each["where"]]))
            found.append(
                Change(
                    name, f"expectation on {each['metric']}", was, each["status"], each["status"] == "fail"
                )
            )
    return found


def _differences(name: str, old: Row, new: Row) -> Iterator[Change]:
    if old["status"] != new["status"]:
        yield Change(
            name,
            "status",
            old["status"],
            new["status"],
            _RANKS.get(new["status"], 3) > _RANKS.get(old["status"], 3),
        )
        return
    # A column that only one folder has comes from another release or suite, and is no change in this case.
    for column in (column for column in old if column in new and column not in _IGNORED):
        a, b = old[column], new[column]
        is_error = "error" in column or column.endswith(("_drift", "_bias", "drift_scaled"))
        floor = "reference_error" + "_scaled" * ("scaled" in column)
        margin = max(old.get(floor) or 0, new.get(floor) or 0, _ROUND_OFF) if is_error else 0.0
        if column == "runtime_s":
            spreads = [row.get("runtime_spread") for row in (old, new)]
            margin = math.inf if None in spreads else max(sum(spreads), _NOISE * (a or 0))  # type: ignore[arg-type]
        if _differ(a, b, margin):
            yield Change(name, column, a, b, _worse(column, a, b, is_error))


def _differ(a: Any, b: Any, margin: float) -> bool:
    if type(a) in (int, float) and type(b) in (int, float):
        return not math.isclose(a, b, rel_tol=_ALIKE, abs_tol=margin)
    return bool(a != b)


def _worse(column: str, a: Any, b: Any, is_error: bool) -> bool:
    if isinstance(a, bool):
        return a and b is False
    if column == "long_run":
        return bool(a == "right" and b)
    if type(a) not in (int, float) or type(b) not in (int, float):
        return False
    if column == "min_value":
        return bool(b < 0 <= a)
    if column == "spectral_radius":
        return bool(a < 1 <= b)
    return bool(b < a if column.startswith("share_") or column in _STEP_LIMITS else is_error and b > a)
