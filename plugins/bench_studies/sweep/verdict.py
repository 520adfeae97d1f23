"""Makes the answers and the tables that open a sweep's report: which solver, at which step size."""

from collections.abc import Iterator

from bench import Answer, Cell, StudyResults, Table
from bench_studies.layout import Row, step_or_tolerance
from bench_studies.ranking import cheapest, choice, contenders
from bench_studies.trust import Standard, dip, dip_remarks
from bench_studies.wording import joined, target_text

MAX_TRUSTED_NAMED = 4
MAX_UNTRUSTED_NAMED = 8


def answers(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    """Yields a sentence for each error target, and then remarks on the solvers."""
    yield from _answers_by_target(results, standard)
    untrusted = [
        label
        for label, rows in results.grouped("label").items()
        if not any(map(standard.tightest, rows)) and rows[0]["status"] != "skipped"
    ]
    if untrusted and any(map(standard.tightest, results.rows)):
        yield Answer(f"Trusted at no setting that was tested: {joined(untrusted, MAX_UNTRUSTED_NAMED)}.")
    yield from dip_remarks(results, standard)
    if standard.targets and "runtime" in results.metrics:
        yield Answer("A setting that was not tested may do better. `bench advise` searches for it.")


def _answers_by_target(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    for target in standard.targets:
        error_name = f"{standard.error_name} " if target == standard.targets[0] else ""
        opening = f"For {error_name}{target_text(target)}"
        trusted = sorted((row for row in results.rows if standard.trusts(row, target)), key=step_or_tolerance)
        if ranked := contenders(trusted, standard, target):
            yield Answer(f"{opening}, the quickest trusted case is {choice(results, standard, ranked)}")
        elif trusted:  # but not timed
            coarsest = {row["label"]: f"{row['label']} at {results.setting(row)}" for row in trusted}
            yield Answer(f"{opening}, you can trust {joined(list(coarsest.values()), MAX_TRUSTED_NAMED)}.")
        elif standard.beyond_the_reference(results.rows, target):
            yield Answer(f"{opening}, nothing can be said: the reference is not this accurate.")
        else:
            if target != standard.targets[-1]:
                opening += " or less"
            yield Answer(f"{opening}, no tested case is trusted.")
            return


def tables(results: StudyResults, standard: Standard) -> Iterator[Table]:
    """Yields each solver's largest trusted step, the cheapest case by target, and every case's verdict."""
    has_properties = any(
        row.get(column) is not None for row in results.rows for column in standard.properties
    )
    is_judged = bool(standard.targets) or has_properties
    if is_judged:
        yield _trusted_steps(results, standard)
    yield from cheapest(results, standard)
    if is_judged or any(map(standard.faults, results.rows)):
        yield from _property_grids(results, standard)


def _trusted_steps(results: StudyResults, standard: Standard) -> Table:
    """Returns the table of the coarsest setting at which each solver is trusted, by target."""

    def cell(rows: list[Row], target: float | None) -> Cell:
        if trusted := [row for row in rows if standard.trusts(row, target)]:
            return Cell(results.setting(trusted[-1]), mark="good" if target else "")
        if target and standard.beyond_the_reference(results.rows, target):
            return Cell("unknown")
        return Cell("none", mark="bad")

    targets: list[float | None] = [*standard.targets] or [None]
    body = []
    for label, rows in results.grouped("label").items():
        rows = sorted(rows, key=step_or_tolerance)
        limits = "; ".join(_limits(results, standard, rows, targets[0]))
        body.append([label, *(cell(rows, target) for target in targets), limits])

    note = standard.scope(results.rows)
    if results.time_label:
        note = f"Unit of h: {results.time_label}. {note}"
    if standard.targets:
        title = f"Largest tested step that is trusted, by target for the {standard.error_name}"
        headings = [target_text(target) for target in standard.targets]
        columns = ["solver", *headings, f"what limits it at {headings[0]}"]
        if standard.beyond_the_reference(results.rows, standard.targets[-1]):
            note += " 'unknown' is beyond the reference's own accuracy."
    else:
        title = "Largest tested step that breaks nothing, accurate or not"
        columns = ["solver", "largest tested", "what limits it"]
    return Table("verdict", title, columns, body, note, place="verdict")


def _limits(results: StudyResults, standard: Standard, rows: list[Row], target: float | None) -> list[str]:
    """Returns what is wrong just above a solver's coarsest trusted setting, and at any finer one.

    `rows` are the solver's cases, the finest first.
    """

    def objection(row: Row) -> str:
        return f"{results.setting(row)}: {standard.objection(row, target)}"

    trusted = [index for index, row in enumerate(rows) if standard.trusts(row, target)]
    if not trusted:
        return [objection(rows[0])]
    finer, best, coarser = rows[: trusted[-1]], rows[trusted[-1]], rows[trusted[-1] + 1 :]

    remarks = []
    if coarser:
        remarks.append(objection(coarser[0]))
    if untrusted := [row for row in finer if not standard.trusts(row, target)]:
        remarks.append(f"but also {objection(untrusted[-1])}")
    stability_was_measured = any(row.get("stable") is not None for row in results.rows)
    if best["h"] and best.get("stable") is None and stability_was_measured:
        remarks.append(f"stability not judged at {results.setting(best)}")
    if best["message"]:  # such as that the true solution does not get this far
        remarks.append(best["message"])
    if not remarks:
        remarks.append("nothing, as far as tested")
    if standard.excuses_dip(best):
        remarks.append(f"at {results.setting(best)} it dips to {dip(best)}, within its atol")
    return remarks


def _property_grids(results: StudyResults, standard: Standard) -> Iterator[Table]:
    """Yields the verdict on every case, in a table by step size and a table by tolerance."""
    for column, name, noun in (("h", "properties", "step"), ("tol", "properties-adaptive", "tolerance")):
        rows = [row for row in results.rows if row[column]]
        if not rows:
            continue
        settings = sorted(results.grouped(column, rows))
        body = []
        for label, cases in results.grouped("label", rows).items():
            cells = {row[column]: _grid_cell(row, standard) for row in cases}
            body.append([label, *(cells.get(setting) for setting in settings)])
        note = standard.scope(rows)
        if standard.targets:
            note = f"In brackets, the tightest target that a case meets, or else its error. {note}"
        columns = ["solver", *(f"{column} = {setting:g}" for setting in settings)]
        yield Table(name, f"Where each property breaks, by {noun}", columns, body, note, place="overview")


def _grid_cell(row: Row, standard: Standard) -> Cell:
    if target := standard.tightest(row):
        return Cell("ok", aside=target_text(target), mark="good")
    if row.get("below_atol") and row["status"] == "ok":
        return Cell("atol too large")
    if faults := standard.faults(row):
        return StudyResults.lost(row) or Cell(", ".join(faults), mark="bad")
    if not standard.targets:
        return Cell("ok")
    if (row.get(standard.error_column) or 0) <= (row.get(standard.floor_column) or 0):
        return Cell("unknown")
    return Cell("inaccurate", aside=f"{row[standard.error_column]:.0e}")
