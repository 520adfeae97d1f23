"""Which trusted case is the quickest on one model: the ranking, its table and the work-precision diagram."""

from collections.abc import Iterator, Sequence

from bench import Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row, error_cell
from bench_studies.trust import Standard, dip
from bench_studies.wording import duration, joined, target_cell

# Two runs of one suite give times that differ by about the first fraction, and by the second if disturbed.
MIN_TIE_MARGIN, MAX_TIE_MARGIN = 0.1, 0.5
TIE_NOTE = "Times tie if they differ by under 10%, or by less than their two spreads, up to 50%."

MAX_FRONT_ERROR = 10  # times the loosest target: a less accurate case is cheap to no purpose
NEAR_REFERENCE = 100  # times the reference's error, which is drawn if some case comes this close


def tied(row: Row, quickest: Row) -> bool:
    """Returns whether timing noise could explain why a case is slower than the quickest."""
    spreads = (row.get("runtime_spread") or 0) + (quickest.get("runtime_spread") or 0)
    margin = min(max(MIN_TIE_MARGIN, spreads / quickest["runtime_s"]), MAX_TIE_MARGIN)
    return bool(row["runtime_s"] <= (1 + margin) * quickest["runtime_s"])


def contenders(rows: Sequence[Row], standard: Standard, target: float) -> list[Row]:
    """Returns each solver's quickest case that is trusted at the target, the quickest first."""
    # A row of a targets study serves only its own target, and a row of a sweep serves any.
    timed = [row for row in rows if row.get("runtime_s") and row.get("target") in (target, None)]
    trusted = [row for row in timed if standard.trusts(row, target)]
    by_solver: dict[str, Row] = {}
    for row in sorted(trusted, key=lambda row: row["runtime_s"]):
        by_solver.setdefault(row["label"], row)
    return list(by_solver.values())


def winners(ranked: Sequence[Row]) -> list[Row]:
    """Returns the first of the `contenders`, and those that tie with it."""
    return [row for row in ranked if tied(row, ranked[0])]


def choice(results: StudyResults, standard: Standard, ranked: Sequence[Row]) -> str:
    """Returns the first of the `contenders` in words, with those that tie."""
    best, *ties = winners(ranked)
    error = _error_cell(best, standard)
    amount = f"below {error.value:.1e}" if error.below else f"{error.value:.1e}"
    text = f"{best['label']} at {results.setting(best)}: error {amount} in {duration(best['runtime_s'])}."
    if standard.excuses_dip(best):
        text += f" It dips to {dip(best)}, within its atol."
    if ties:
        text += f" It ties with {joined([row['label'] for row in ties], 4)}."
    return text


def cheapest(results: StudyResults, standard: Standard) -> Iterator[Table]:
    """Yields the table of the quickest trusted case at each target, if any case has a time and an error."""
    timed = [
        row for row in results.rows if row.get("runtime_s") and row.get(standard.error_column) is not None
    ]
    if not timed:
        return
    body: list[list[Cell | str | None]] = []
    for target in standard.targets:
        if ranked := contenders(timed, standard, target):
            best, *ties = winners(ranked)
            remark = f"{best['backend']}, reused" if best.get("reused") else best["backend"]
            time = Cell(best["runtime_s"], ".1e", remark)
            tied_labels = ", ".join(row["label"] for row in ties) or None
            cells = [best["label"], results.setting(best), _error_cell(best, standard), time, tied_labels]
        elif standard.beyond_the_reference(timed, target):
            cells = ["the reference is not this accurate", None, None, None, None]
        else:
            cells = ["none of those tested", None, None, None, None]
        body.append([target_cell(target), *cells])
    columns = ["target", "solver", "at", standard.error_name, "time (s)", "ties with"]
    note = f"{standard.scope(results.rows)} {TIE_NOTE}"
    yield Table("cheapest", "Cheapest trusted case for each target", columns, body, note, place="verdict")


def work_precision(results: StudyResults, standard: Standard, by_time: bool = True) -> Iterator[Figure]:
    """Yields the diagram of error against time or evaluations, if any case has both."""
    cost = "runtime_s" if by_time else "rhs_evals"
    rows = [
        row
        for row in results.rows
        if row["status"] == "ok" and row.get(cost) and row.get(standard.error_column) is not None
    ]
    if not rows:
        return

    def coordinates(rows: list[Row]) -> tuple[list[float], list[float]]:
        return [row[cost] for row in rows], [_error(row, standard) for row in rows]

    def point_name(row: Row) -> str:
        spent = duration(row[cost]) if by_time else f"{row[cost]:,} evaluations"
        facts = [f"error {_error(row, standard):.1e}", spent, *standard.faults(row)]
        return f"{row['label']}, {results.setting(row)}: {', '.join(facts)}"

    front = _pareto_front(rows, standard, cost)
    lines = [Line("Pareto front", *coordinates(front), role="front")] if front else []
    for label, solver_rows in results.grouped("label", rows).items():
        by_setting = {row["h"] or row["tol"]: row for row in solver_rows}  # two targets may share a setting
        points = [by_setting[setting] for setting in sorted(by_setting)]
        line = Line(
            label,
            *coordinates(points),
            solver=label,
            role="points",
            hollow=by_time and points[0]["backend"] == "python",
            faint=all(row["label"] != label for row in front),
            names=list(map(point_name, points)),
        )
        lines.append(line)

    reference_error = max(row.get(standard.floor_column) or 0 for row in rows)
    min_error = min(_error(row, standard) for row in rows)
    shows_reference = min_error < NEAR_REFERENCE * reference_error
    panel = Panel(
        "time of one solve (s)" if by_time else "right-hand side evaluations",
        standard.error_name,
        lines,
        log="xy",
        threshold=reference_error if shows_reference else None,
        # A scaled error far above 1 says only that the solution is lost, and would squash the rest.
        y_range=(0, max(10.0, 1e3 * min_error)) if standard.error_column == "error_scaled" else None,
    )
    by = "time" if by_time else "evaluations"
    caption = _work_precision_caption(results, by_time, shows_reference)
    yield Figure(
        f"work-{by}",
        f"Work and precision, by {by}",
        [panel],
        caption,
        place="verdict" if by_time else "study",
    )


def _error_cell(row: Row, standard: Standard) -> Cell:
    """Returns the larger of the error at the solver's points and, if it was measured, that between them."""
    error = max(row[standard.error_column], row.get("error_between") or 0)
    return error_cell({**row, standard.error_column: error}, standard.error_column) or Cell(error)


def _error(row: Row, standard: Standard) -> float:
    return float(_error_cell(row, standard).value or 0)


def _pareto_front(rows: list[Row], standard: Standard, cost: str) -> list[Row]:
    """Returns the cases that no other beats in both cost and error, of those that break no property."""

    def credited_error(row: Row) -> float:
        """Returns the error, with no credit to a search for overshooting its tightest target."""
        return max(_error(row, standard), standard.targets[-1] if row.get("target") else 0)

    sound = [row for row in rows if not standard.faults(row)]
    useful = [row for row in sound if _error(row, standard) <= MAX_FRONT_ERROR * standard.targets[0]] or sound
    front: list[Row] = []
    for row in sorted(useful, key=lambda row: (row[cost], _error(row, standard))):
        if not front or credited_error(row) < credited_error(front[-1]):
            front.append(row)
    return front


def _work_precision_caption(results: StudyResults, by_time: bool, shows_reference: bool) -> str:
    sentences = [
        "Lower left is better. The band joins the cases that no other beats on both counts, among those that "
        "break no property and come within ten times a target; solvers with none there are muted."
    ]
    if by_time:
        sentences.append("Hollow markers are Python loops.")
    else:
        sentences.append("Series methods do not evaluate the right-hand side, and are not drawn.")
    if shows_reference:
        sentences.append("The dotted line is the reference's own error; smaller errors are drawn on it.")
    failures = sum(row["status"] in ("diverged", "failed") and not row.get("target") for row in results.rows)
    if failures:
        sentences.append(f"Not drawn: {failures} that diverged or failed.")
    return " ".join(sentences)
