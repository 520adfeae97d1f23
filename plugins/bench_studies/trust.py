"""Decides whether a case is trusted at an error target, and says why it is not.

Every verdict, ranking and piece of advice goes through `Standard`, so they cannot disagree.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from bench import Answer, StudyResults
from bench_studies.layout import Row, negative_excursion
from bench_studies.wording import joined, shortened

# For the result column of each property: the word for a case that lacks it, and the property's name.
FAULTS = {
    "stable": "unstable",
    "positive": "negative",
    "conservative": "drifts",
    "long_run": "wrong long run",
}
PROPERTY_NAMES = {
    "stable": "stability",
    "positive": "positivity",
    "conservative": "exact conservation",
    "long_run": "the long run",
}
# What each value of the column `long_run` means, apart from "right".
WRONG_LONG_RUNS = {
    "other": "ends at another attractor",
    "spurious": "ends at a spurious fixed point",
    "cycle": "ends on a cycle that the model lacks",
    "irregular": "ends up irregular",
    "diverged": "diverges in the long run",
}
MAX_DIPS_NAMED = 20


@dataclass(frozen=True)
class Standard:
    """What a case must meet to be trusted.

    A case is trusted at a target if it finishes, its error and its drift are within the target, the reference
    is accurate enough to show that, and it lacks none of the properties that are judged.

    Attributes:
        targets: The error targets, the loosest first. There are none if no error was measured.
        error_column: The result column with the error that is compared with a target, scaled or absolute.
        floor_column: The column with the reference's own error, in the same sense.
        drift_column: The column with the drift of the conserved quantities, in the same sense.
        required: The columns of the properties that a case must be shown to have.
        long_run: Whether the long run was measured.
    """

    targets: list[float]
    error_column: str
    floor_column: str
    drift_column: str
    required: list[str]
    long_run: bool

    @staticmethod
    def from_targets(
        targets: Sequence[float], absolute: bool, required: Sequence[str], long_run: bool
    ) -> Standard:
        """Returns the standard for targets of the absolute error, or else of the scaled error."""
        if absolute:
            columns = ("error_max", "reference_error", "conservation_drift")
        else:
            columns = ("error_scaled", "reference_error_scaled", "drift_scaled")
        return Standard(sorted(set(targets), reverse=True), *columns, list(required), long_run)

    @staticmethod
    def of(results: StudyResults) -> Standard:
        """Returns the standard that the suite set for a stored study."""
        targets = results.relative_targets or results.error_targets
        absolute = not results.relative_targets
        standard = Standard.from_targets(targets, absolute, results.require, "long_run" in results.metrics)
        has_errors = any(row.get(standard.floor_column) is not None for row in results.rows)
        return standard if has_errors else replace(standard, targets=[])

    @property
    def error_name(self) -> str:
        """The name of the error that the targets are for."""
        return "scaled error" if self.error_column == "error_scaled" else "absolute error"

    @property
    def properties(self) -> list[str]:
        """The columns of the properties that are judged. Exact conservation is only if it is required."""
        judged = {"stable", "positive", *self.required}
        if self.long_run:
            judged.add("long_run")
        return [column for column in FAULTS if column in judged]

    def excuses_dip(self, row: Row) -> bool:
        """Returns whether an adaptive solver goes below zero, but in each state only within its atol.

        That is as much as it was asked for, so it is no fault unless the suite requires positivity.
        """
        dips = row.get("positive") is False and row.get("positive_within_atol") is True
        return dips and "positive" not in self.required

    def faults(self, row: Row) -> list[str]:
        """Returns a word or two for each thing that rules a case out at every target."""
        if row["status"] != "ok":
            return [row["status"]]
        faults = [FAULTS[column] for column in self.properties if row.get(column) is False]
        if self.excuses_dip(row):
            faults.remove(FAULTS["positive"])
        # An unstable solver's long run is wrong as a matter of course.
        if row.get("long_run") in WRONG_LONG_RUNS and row.get("stable") is not False:
            faults.append(FAULTS["long_run"])
        return faults + [f"not shown {column}" for column in self.required if row.get(column) is None]

    def trusts(self, row: Row, target: float | None) -> bool:
        """Returns whether a case is trusted at a target or, for None, whether it has no fault."""
        return not self.faults(row) and not self._shortfall(row, target)

    def tightest(self, row: Row) -> float | None:
        """Returns the smallest target at which a case is trusted, if there is one."""
        return min((target for target in self.targets if self.trusts(row, target)), default=None)

    def beyond_the_reference(self, rows: list[Row], target: float) -> bool:
        """Returns whether the reference is too inaccurate to show that any of these cases meets a target."""
        return all(row[self.floor_column] > target for row in rows if row.get(self.floor_column) is not None)

    def objection(self, row: Row, target: float | None) -> str:
        """Returns why a case is not trusted, with the size of each fault."""
        if row["status"] == "skipped":
            return str(row["message"])
        text = joined([_explain(row, fault) for fault in self.faults(row)]) or self._shortfall(row, target)
        if row.get("below_atol"):
            text += f", with an atol above the size of {row['below_atol']}"
        return text

    def scope(self, rows: list[Row]) -> str:
        """Returns the sentences that say what was judged in these cases, and what was not."""
        rows = [row for row in rows if row["status"] == "ok"]
        columns = {self.error_name: self.error_column, "drift": self.drift_column if self.targets else ""}
        columns |= {PROPERTY_NAMES[column]: column for column in reversed(self.properties)}
        judged, not_judged = [], []
        for name, column in columns.items():
            missing = [row for row in rows if row.get(column) is None]
            if len(missing) == len(rows):
                not_judged.append(name)
                continue
            judged.append(name)
            if missing:
                only_adaptive = all(row["tol"] for row in missing)
                not_judged.append(f"{name} {'of adaptive solvers' if only_adaptive else 'in some cases'}")

        text = f"Judged: {joined(judged) or 'only whether a case finishes'}."
        if any(row.get("positive") and row["min_value"] < 0 for row in rows):
            text += " Positivity leaves out the states that truly go negative."
        if any(map(self.excuses_dip, rows)):
            text += " An adaptive solver may dip below zero by its atol."
        if not_judged:
            text += f" Not judged: {'; '.join(not_judged)}."
        return text

    def _shortfall(self, row: Row, target: float | None) -> str:
        """Returns how a case's error or drift misses a target. The text is empty if both meet it."""
        if target is None:
            return ""
        if row.get(self.error_column) is None:
            return "no error is scored"
        error, drift, floor = row[self.error_column], row.get(self.drift_column) or 0, row[self.floor_column]
        if max(error, drift) <= max(target, floor):
            return "the reference is not this accurate" if floor > target else ""
        if error > target:
            return f"error {error:.1e}"
        quantity = row.get("drift_scaled_of" if self.drift_column == "drift_scaled" else "drift_of")
        return f"drift {drift:.1e} in {shortened(quantity)}" if quantity else f"drift {drift:.1e}"


def dip(row: Row) -> str:
    """Returns the state that a case takes lowest for its scale, with the value."""
    return f"{row['negative_state']} = {row['negative_value']:.2g}"


def dip_remarks(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    """Names the solvers that are trusted though they dip below zero, each with its lowest value."""
    targets: list[float | None] = [*standard.targets] or [None]
    clauses = []
    for label, rows in results.grouped("label").items():
        excused = [row for row in rows if standard.excuses_dip(row)]
        trusted = [row for row in excused if any(standard.trusts(row, target) for target in targets)]
        if trusted:
            row = min(trusted, key=lambda row: row["negative_value"])
            model = f" on {row['model']}" if results.models else ""
            clauses.append(f"{label} ({dip(row)}{model} at {results.setting(row)})")
    if clauses:
        solvers = joined(clauses, MAX_DIPS_NAMED)
        yield Answer(f"Below zero, but only within atol, which is not counted as a fault: {solvers}.")


def _explain(row: Row, fault: str) -> str:
    """Returns one of the words from `Standard.faults`, with what the row says of its size."""
    if fault == FAULTS["long_run"]:
        return WRONG_LONG_RUNS[row["long_run"]]
    if fault == FAULTS["positive"]:
        return _explain_negative(row)
    if fault == FAULTS["conservative"]:
        return _explain_drift(row)
    if fault == FAULTS["stable"] and row.get("spectral_radius") is not None:
        return f"unstable ({row['spectral_radius']:.3g})"
    return fault


def _explain_negative(row: Row) -> str:
    if row.get("beyond_atol_state"):
        return f"negative ({row['beyond_atol_state']} = {row['beyond_atol_value']:.3g}, beyond its atol)"
    state, value, _ = negative_excursion(row)
    return f"negative ({state} = {value:.3g})" if state else f"negative ({value:.3g})"


def _explain_drift(row: Row) -> str:
    names, drift = row.get("not_conserved"), row.get("conservation_drift")
    if not names:  # early releases stored none
        return "drifts" if drift is None else f"drifts ({drift:.3g})"
    # The largest drift may be that of another quantity, which is far larger or truly changes.
    largest = row["drift_of"]
    if f", {largest}, " not in f", {names}, ":
        return f"drifts in {shortened(names)}"
    if names == largest:
        return f"drifts in {shortened(names)} ({drift:.3g})"
    return f"drifts in {shortened(names)} ({drift:.3g} in {shortened(largest)})"
