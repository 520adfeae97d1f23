"""When a case is trusted, and the words for why it is not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from bench import Answer, StudyResults
from bench_studies.layout import Row, negative_excursion
from bench_studies.wording import joined, shortened

FAULTS = {
    "stable": "unstable",
    "positive": "negative",
    "conservative": "drifts",
    "long_run": "wrong long run",
}
NOUNS = {
    "stable": "stability",
    "positive": "positivity",
    "conservative": "exact conservation",
    "long_run": "the long run",
}
WRONG_ENDS = {
    "other": "ends at another attractor",
    "spurious": "ends at a spurious fixed point",
    "cycle": "ends on a cycle that the model lacks",
    "irregular": "ends up irregular",
    "diverged": "diverges in the long run",
}


@dataclass(frozen=True)
class Standard:
    """A case is trusted at a target if its error and drift meet it, and no property that is judged fails."""

    targets: list[float]  # the loosest first; none if no error was measured
    error: str  # the columns that are held against them
    floor: str
    drift: str
    required: list[str]
    long_run: bool  # whether that was measured

    @staticmethod
    def made(targets: Sequence[float], absolute: bool, required: Sequence[str], long_run: bool) -> "Standard":
        columns = ("error_scaled", "reference_error_scaled", "drift_scaled")
        if absolute:
            columns = ("error_max", "reference_error", "conservation_drift")
        return Standard(sorted(set(targets), reverse=True), *columns, list(required), long_run)

    @staticmethod
    def of(results: StudyResults) -> "Standard":
        targets, absolute = results.relative_targets or results.error_targets, not results.relative_targets
        found = Standard.made(targets, absolute, results.require, "long_run" in results.metrics)
        measured = any(row.get(found.floor) is not None for row in results.rows)
        return found if measured else replace(found, targets=[])

    @property
    def measure(self) -> str:
        return "scaled error" if self.error == "error_scaled" else "absolute error"

    @property
    def properties(self) -> list[str]:
        optional = {"conservative", *["long_run"] * (not self.long_run)} - set(self.required)
        return [column for column in FAULTS if column not in optional]

    def excuses_dip(self, row: Row) -> bool:
        """Tell whether an adaptive solver goes below zero, but in each state only within its atol.

        That is as much as it was asked for, so it is no fault unless the suite requires positivity.
        """
        dips = row.get("positive") is False and row.get("positive_within_atol") is True
        return dips and "positive" not in self.required

    def faults(self, row: Row) -> list[str]:
        """What rules a case out at every target, a word each."""
        if row["status"] != "ok":
            return [row["status"]]
        broken = [FAULTS[column] for column in self.properties if row.get(column) is False]
        if self.excuses_dip(row):
            broken.remove(FAULTS["positive"])
        # An unstable solver's long run is wrong as a matter of course.
        if row.get("long_run") in WRONG_ENDS and row.get("stable") is not False:
            broken.append(FAULTS["long_run"])
        return broken + [f"not shown {column}" for column in self.required if row.get(column) is None]

    def trusts(self, row: Row, target: float | None) -> bool:
        """With no target, whether it breaks nothing."""
        return not self.faults(row) and not self._misses(row, target)

    def tightest(self, row: Row) -> float | None:
        return min((target for target in self.targets if self.trusts(row, target)), default=None)

    def beyond_the_reference(self, rows: list[Row], target: float) -> bool:
        return all(row[self.floor] > target for row in rows if row.get(self.floor) is not None)

    def _misses(self, row: Row, target: float | None) -> list[str]:
        if target is None:
            return []
        if row.get(self.error) is None:
            return ["no error is scored"]
        amounts = {"error": row[self.error], "drift": row.get(self.drift) or 0}
        if max(amounts.values()) <= max(target, row[self.floor]):
            return ["the reference is not this accurate"] * (row[self.floor] > target)
        if amounts["error"] > target:
            return [f"error {amounts['error']:.1e}"]
        name = row.get("drift_scaled_of" if self.drift == "drift_scaled" else "drift_of")
        return [f"drift {amounts['drift']:.1e}" + (f" in {shortened(name)}" if name else "")]

    def objection(self, row: Row, target: float | None) -> str:
        """Why a case is not trusted, with how far each fault goes."""
        if row["status"] == "skipped":
            return str(row["message"])
        reasons = [_explained(row, word) for word in self.faults(row)] or self._misses(row, target)
        excuse = f", with an atol above the size of {row['below_atol']}" if row.get("below_atol") else ""
        return joined(reasons) + excuse

    def scope(self, rows: list[Row]) -> str:
        """What was judged in these cases, and what was not."""
        rows = [row for row in rows if row["status"] == "ok"]
        columns = {self.measure: self.error, "drift": self.drift if self.targets else ""}
        columns |= {NOUNS[column]: column for column in reversed(self.properties)}
        judged, unjudged = [], []
        for noun, column in columns.items():
            missing = [row for row in rows if row.get(column) is None]
            judged += [noun] * (len(missing) < len(rows))
            if len(missing) == len(rows):
                unjudged.append(noun)
            elif missing:
                adaptive = all(row["tol"] for row in missing)
                unjudged.append(f"{noun} {'of adaptive solvers' if adaptive else 'in some cases'}")
        text = f"Judged: {joined(judged) or 'only whether a case finishes'}."
        if any(row.get("positive") and row["min_value"] < 0 for row in rows):
            text += " Positivity leaves out the states that truly go negative."
        if any(map(self.excuses_dip, rows)):
            text += " An adaptive solver may dip below zero by its atol."
        return text + f" Not judged: {'; '.join(unjudged)}." * bool(unjudged)


def dip(row: Row) -> str:
    """Return the state that a case takes lowest for its scale, with the value."""
    return f"{row['negative_state']} = {row['negative_value']:.2g}"


def dip_remarks(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    """Name the solvers that are trusted though they dip below zero, each with its lowest value."""
    targets: list[float | None] = [*standard.targets] or [None]
    parts = []
    for label, rows in results.grouped("label").items():
        excused = [row for row in rows if standard.excuses_dip(row)]
        if trusted := [row for row in excused if any(standard.trusts(row, each) for each in targets)]:
            row = min(trusted, key=lambda row: row["negative_value"])
            model = f" on {row['model']}" if results.models else ""
            parts.append(f"{label} ({dip(row)}{model} at {results.setting(row)})")
    if parts:
        yield Answer(f"Below zero, but only within atol, which is no bar: {joined(parts, 20)}.")


def _explained(row: Row, word: str) -> str:
    if word == FAULTS["long_run"]:
        return WRONG_ENDS[row["long_run"]]
    if word == "negative" and row.get("beyond_atol_state"):
        return f"negative ({row['beyond_atol_state']} = {row['beyond_atol_value']:.3g}, beyond its atol)"
    if word == "negative":
        state, value, _ = negative_excursion(row)
        return f"negative ({f'{state} = ' * bool(state)}{value:.3g})"
    if word == FAULTS["conservative"] and (names := row.get("not_conserved")):
        # The largest drift may be another quantity's, which is far larger or truly changes.
        if f", {row['drift_of']}, " not in f", {names}, ":
            return f"drifts in {shortened(names)}"
        whose = "" if names == row["drift_of"] else f" in {shortened(row['drift_of'])}"
        return f"drifts in {shortened(names)} ({row['conservation_drift']:.3g}{whose})"
    amount = row.get({"unstable": "spectral_radius", "drifts": "conservation_drift"}.get(word, ""))
    return word if amount is None else f"{word} ({amount:.3g})"
