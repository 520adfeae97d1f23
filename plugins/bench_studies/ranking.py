"""Which of several cases is the quickest, and the figure that shows it."""

from collections.abc import Iterator, Sequence

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row, error_cell
from bench_studies.trust import Standard, dip
from bench_studies.wording import duration, joined, target_cell

NOISE = 0.1  # of a time: two runs of one suite differ by about this much
WORST_NOISE = 0.5  # and a disturbed one by this
TIES = "Times tie if they differ by under 10%, or by less than their two spreads, up to 50%."


def tied(row: Row, quickest: Row) -> bool:
    spreads = (row.get("runtime_spread") or 0) + (quickest.get("runtime_spread") or 0)
    margin = min(max(NOISE, spreads / quickest["runtime_s"]), WORST_NOISE)
    return bool(row["runtime_s"] <= (1 + margin) * quickest["runtime_s"])


def contenders(rows: Sequence[Row], standard: Standard, target: float) -> list[Row]:
    """Each solver's quickest case that is trusted at the target, the quickest first."""
    own = (row for row in rows if row.get("runtime_s") and row.get("target", target) in (target, None))
    found: dict[str, Row] = {}
    for row in sorted((row for row in own if standard.trusts(row, target)), key=lambda row: row["runtime_s"]):
        found.setdefault(row["label"], row)
    return list(found.values())


def winners(ranked: Sequence[Row]) -> list[Row]:
    return [row for row in ranked if tied(row, ranked[0])]


def worst_error(row: Row, standard: Standard) -> Cell:
    """At the solver's points, or between them if that was measured too."""
    worst = max(row[standard.error], row.get("error_between") or 0)
    return error_cell({**row, standard.error: worst}, standard.error) or Cell(worst)


def choice(results: StudyResults, standard: Standard, ranked: Sequence[Row]) -> str:
    """The quickest case in words, with those that tie."""
    best, *others = winners(ranked)
    error = worst_error(best, standard)
    text = f"{best['label']} at {results.setting(best)}: error {'below ' * error.below}{error.value:.1e}"
    text += f" in {duration(best['runtime_s'])}."
    if standard.excuses_dip(best):
        text += f" It dips to {dip(best)}, within its atol."
    return text + f" It ties with {joined([row['label'] for row in others], 4)}." * bool(others)


def cheapest(results: StudyResults, standard: Standard) -> Iterator[Table]:
    timed = [row for row in results.rows if row.get("runtime_s") and row.get(standard.error) is not None]
    if not timed:
        return
    body: list[list[Cell | str | None]] = []
    for target in standard.targets:
        if ranked := contenders(timed, standard, target):
            best, *others = winners(ranked)
            remarks = ", ".join([best["backend"], *["reused"] * bool(best.get("reused"))])
            time = Cell(best["runtime_s"], ".1e", remarks)
            ties = ", ".join(row["label"] for row in others) or None
            cells = [best["label"], results.setting(best), worst_error(best, standard), time, ties]
        else:
            unknown = standard.beyond_the_reference(timed, target)
            cells = ["the reference is not this accurate" if unknown else "none of those tested", *[None] * 4]
        body.append([target_cell(target), *cells])
    columns = ["target", "solver", "at", standard.measure, "time (s)", "ties with"]
    title, note = "Cheapest trusted case for each target", f"{standard.scope(results.rows)} {TIES}"
    yield Table("cheapest", title, columns, body, note, place="verdict")


def work_precision(results: StudyResults, standard: Standard, by_time: bool = True) -> Iterator[Figure]:
    cost = "runtime_s" if by_time else "rhs_evals"
    rows = [row for row in results.rows if row["status"] == "ok" and row.get(cost)]
    rows = [row for row in rows if row.get(standard.error) is not None]
    if not rows:
        return

    def error(row: Row) -> float:
        return float(worst_error(row, standard).value or 0)

    def merit(row: Row) -> float:
        """A search that overshoots its tightest target earns nothing by that."""
        return max(error(row), standard.targets[-1] if row.get("target") else 0)

    def name(row: Row) -> str:
        spent = duration(row[cost]) if by_time else f"{row[cost]:,} evaluations"
        faults = "".join(f", {word}" for word in standard.faults(row))
        return f"{row['label']}, {results.setting(row)}: error {error(row):.1e}, {spent}{faults}"

    # A case that meets no target is cheap for no purpose.
    usable = [row for row in rows if not standard.faults(row)]
    usable = [row for row in usable if error(row) <= 10 * standard.targets[0]] or usable
    front: list[Row] = []
    for row in sorted(usable, key=lambda row: (row[cost], error(row))):
        front += [row] * (not front or merit(row) < merit(front[-1]))
    lines = [
        Line("Pareto front", [row[cost] for row in front], list(map(error, front)), role="front")
    ] * bool(front)
    for label, own in results.grouped("label", rows).items():
        own = sorted(
            {row["h"] or row["tol"]: row for row in own}.values(), key=lambda row: row["h"] or row["tol"]
        )
        points = [row[cost] for row in own], list(map(error, own))
        look = {"hollow": by_time and own[0]["backend"] == "python", "names": list(map(name, own))}
        faint = all(row["label"] != label for row in front)
        lines.append(Line(label, *points, label, "points", faint=faint, **look))  # type: ignore[arg-type]

    floor, least = max(row.get(standard.floor) or 0 for row in rows), min(map(error, rows))
    reached = least < 100 * floor
    view = (0, max(10.0, 1e3 * least)) if standard.error == "error_scaled" else None
    x_label = "time of one solve (s)" if by_time else "evaluations of the slope"
    panel = Panel(
        x_label, standard.measure, lines, log="xy", threshold=floor if reached else None, y_range=view
    )
    caption = (
        "Lower left is better. The band joins the cases that no other beats on both counts, among those that "
        "break nothing and come within ten times a target; solvers with none there are muted. "
    )
    if by_time:
        caption += "Hollow markers are Python loops."
    else:
        caption += "Series methods evaluate no slope, and are not drawn."
    caption += " The dotted line is the reference's own error; smaller errors are drawn on it." * reached
    if lost := sum(row["status"] in ("diverged", "failed") and not row.get("target") for row in results.rows):
        caption += f" Not drawn: {lost} that diverged or failed."
    by = "time" if by_time else "evaluations"
    yield Figure(
        f"work-{by}",
        f"Work and precision, by {by}",
        [panel],
        caption,
        place="verdict" if by_time else "study",
    )
