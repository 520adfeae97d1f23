"""Reports the drift of each conserved quantity by name, for a model that has several."""

from collections.abc import Iterator

from bench import Answer, Cell, StudyResults, Table
from bench_studies.layout import Row, step_or_tolerance
from bench_studies.wording import joined, shortened

MAX_COLUMNS = 8  # quantities that fit in a table
MAX_SOLVERS_NAMED = 6


def answers(results: StudyResults) -> Iterator[Answer]:
    """Says which quantities each solver fails to conserve, at the coarsest setting at which it finishes."""
    solvers_by_quantities: dict[str, list[str]] = {}
    for label, rows in results.grouped("label").items():
        row = max((row for row in rows if row["status"] == "ok"), key=step_or_tolerance, default=None)
        if row and row.get("not_conserved") and len(_by_quantity(results, row, "drift")) > 1:
            solvers_by_quantities.setdefault(row["not_conserved"], []).append(label)
    if solvers_by_quantities:
        clauses = [
            f"{shortened(names)} under {joined(labels, MAX_SOLVERS_NAMED)}"
            for names, labels in solvers_by_quantities.items()
        ]
        yield Answer(f"Drifting by more than round-off at the coarsest setting: {'; '.join(clauses)}.")


def table(results: StudyResults) -> Iterator[Table]:
    """Yields a table with a row for each case that finished, and a column for each quantity."""
    cases = {
        (row["label"], results.setting(row)): row
        for row in results.rows
        if row["status"] == "ok" and results.values(row)
    }
    largest: dict[str, float] = {}
    for row in cases.values():
        for name, drift in _by_quantity(results, row, "drift_scaled").items():
            largest[name] = max(drift or 0, largest.get(name, 0))
    if len(largest) < 2:
        return
    worst = sorted(largest, key=largest.__getitem__, reverse=True)[:MAX_COLUMNS]
    names = [name for name in largest if name in worst]

    body: list[list[Cell | str]] = []
    for keys, row in cases.items():
        absolute, scaled = _by_quantity(results, row, "drift"), _by_quantity(results, row, "drift_scaled")
        body.append([*keys, *(Cell(absolute[name], ".1e", f"{scaled[name] or 0:.1e}") for name in names)])
    note = "The largest departure from its true value. In brackets, as a share of the quantity's scale."
    if len(largest) > len(names):
        note += f" These {len(names)} drift most for their scale; values.csv has all {len(largest):,}."
    columns = ["solver", "at", *map(shortened, names)]
    title = "Drift of each conserved quantity"
    yield Table("drift-by-quantity", title, columns, body, note, keys=2, place="detail")


def _by_quantity(results: StudyResults, row: Row, measure: str) -> dict[str, float]:
    """Returns a case's `drift` or `drift_scaled` by quantity. Folders of early releases have neither."""
    prefix = f"{measure} "
    return {
        record["quantity"].removeprefix(prefix): record["value"]
        for record in results.values(row)
        if record["quantity"].startswith(prefix)
    }
