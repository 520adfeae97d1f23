"""The drift of each conserved quantity, by name, where a model has several."""

from collections.abc import Iterator

from bench import Answer, Cell, StudyResults, Table
from bench_studies.layout import Row
from bench_studies.wording import joined, shortened

MAX_COLUMNS = 8


def amounts(results: StudyResults, row: Row, measure: str) -> dict[str, float]:
    """Return a case's `drift` or `drift_scaled` by quantity. Folders of early releases have neither."""
    split = ((value["quantity"].partition(" "), value["value"]) for value in results.values(row))
    return {name: amount for (word, _, name), amount in split if word == measure}


def answers(results: StudyResults) -> Iterator[Answer]:
    """Say which quantities each solver fails to conserve, at the coarsest setting at which it finishes."""
    solvers: dict[str, list[str]] = {}
    for label, rows in results.grouped("label").items():
        finished = [row for row in rows if row["status"] == "ok"]
        row = max(finished, key=lambda row: row["h"] or row["tol"], default=None)
        if row and row.get("not_conserved") and len(amounts(results, row, "drift")) > 1:
            solvers.setdefault(row["not_conserved"], []).append(label)
    if solvers:
        parts = [f"{shortened(names)} under {joined(labels, 6)}" for names, labels in solvers.items()]
        yield Answer(f"Drifting by more than round-off at the coarsest setting: {'; '.join(parts)}.")


def table(results: StudyResults) -> Iterator[Table]:
    """Yield a row for each case that finished, and a column for each quantity."""
    cases = {
        (row["label"], results.setting(row)): [
            amounts(results, row, each) for each in ("drift", "drift_scaled")
        ]
        for row in results.rows
        if row["status"] == "ok" and results.values(row)
    }
    largest: dict[str, float] = {}
    for _, scaled in cases.values():
        largest |= {name: max(amount or 0, largest.get(name, 0)) for name, amount in scaled.items()}
    if len(largest) < 2:
        return
    worst = sorted(largest, key=largest.__getitem__, reverse=True)[:MAX_COLUMNS]
    names = [name for name in largest if name in worst]
    body: list[list[Cell | str]] = [
        [*case, *(Cell(drift[name], ".1e", f"{scaled[name] or 0:.1e}") for name in names)]
        for case, (drift, scaled) in cases.items()
    ]
    note = "The largest departure from its true value. In brackets, as a share of the quantity's scale."
    if len(largest) > len(names):
        note += f" These {len(names)} drift most for their scale; values.csv has all {len(largest):,}."
    columns = ["solver", "at", *map(shortened, names)]
    title = "Drift of each conserved quantity"
    yield Table("drift-by-quantity", title, columns, body, note, keys=2, place="detail")
