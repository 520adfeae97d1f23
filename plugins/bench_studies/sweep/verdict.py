"""The answer to the question: which solver, at which step."""

from collections.abc import Iterator
from typing import Any

from bench import Answer, Cell, StudyResults, Table
from bench_studies.layout import Row
from bench_studies.ranking import cheapest, choice, contenders
from bench_studies.trust import Standard, dip, dip_remarks
from bench_studies.wording import joined, target_text


def answers(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    for target in standard.targets:
        measure = f"{standard.measure} " * (target == standard.targets[0])
        opening = f"For {measure}{target_text(target)}"
        trusted = sorted((row for row in results.rows if standard.trusts(row, target)), key=size)
        if ranked := contenders(trusted, standard, target):
            yield Answer(f"{opening}, the quickest trusted case is {choice(results, standard, ranked)}")
        elif trusted:
            largest = {row["label"]: f"{row['label']} at {results.setting(row)}" for row in trusted}
            yield Answer(f"{opening}, you can trust {joined(list(largest.values()), 4)}.")
        elif standard.beyond_the_reference(results.rows, target):
            yield Answer(f"{opening}, nothing can be said: the reference is not this accurate.")
        else:
            yield Answer(
                f"{opening}{' or less' * (target != standard.targets[-1])}, no tested case is trusted."
            )
            break
    untrusted = [
        label
        for label, rows in results.grouped("label").items()
        if standard.targets and not any(map(standard.tightest, rows)) and rows[0]["status"] != "skipped"
    ]
    if untrusted and any(map(standard.tightest, results.rows)):
        yield Answer(f"Trusted at no setting that was tested: {joined(untrusted, 8)}.")
    yield from dip_remarks(results, standard)
    if standard.targets and "runtime" in results.metrics:
        yield Answer("A setting that was not tested may do better. `bench advise` searches for it.")


def tables(results: StudyResults, standard: Standard) -> Iterator[Table]:
    judged = any(row.get(column) is not None for row in results.rows for column in standard.properties)
    if standard.targets or judged:
        yield trusted_steps(results, standard)
    yield from cheapest(results, standard)
    if standard.targets or judged or any(map(standard.faults, results.rows)):
        yield from property_grid(results, standard)


def size(row: Row) -> float:
    return float(row["h"] or row["tol"])


def trusted_steps(results: StudyResults, standard: Standard) -> Table:
    body: list[list[Any]] = []
    targets: list[float | None] = [*standard.targets] or [None]
    for name, rows in results.grouped("label").items():
        rows, cells = sorted(rows, key=size), []
        for target in targets:
            if trusted := [row for row in rows if standard.trusts(row, target)]:
                cells.append(Cell(results.setting(trusted[-1]), mark="good" if target else ""))
            elif target and standard.beyond_the_reference(results.rows, target):
                cells.append(Cell("unknown"))
            else:
                cells.append(Cell("none", mark="bad"))
        body.append([name, *cells, "; ".join(limits(results, standard, rows, targets[0]))])
    note = f"Unit of h: {results.time_label}. " * bool(results.time_label) + standard.scope(results.rows)
    if not standard.targets:
        title, columns = "Largest tested step that breaks nothing, accurate or not", ["largest tested"]
        return Table("verdict", title, ["solver", *columns, "what limits it"], body, note, place="verdict")
    if standard.beyond_the_reference(results.rows, standard.targets[-1]):
        note += " 'unknown' is beyond the reference's own accuracy."
    columns = [
        "solver",
        *map(target_text, standard.targets),
        f"what limits it at {target_text(standard.targets[0])}",
    ]
    title = f"Largest tested step that is trusted, by target for the {standard.measure}"
    return Table("verdict", title, columns, body, note, place="verdict")


def limits(results: StudyResults, standard: Standard, rows: list[Row], target: float | None) -> list[str]:
    """What is wrong with a solver's next larger step, and with any smaller one."""

    def objection(row: Row) -> str:
        return f"{results.setting(row)}: {standard.objection(row, target)}"

    trusted = [index for index, row in enumerate(rows) if standard.trusts(row, target)]
    if not trusted:
        return [objection(rows[0])]
    best = trusted[-1]
    remarks = [objection(row) for row in rows[best + 1 :][:1]]
    remarks += [f"but also {objection(row)}" for row in rows[:best] if not standard.trusts(row, target)][-1:]
    if (
        rows[best]["h"]
        and rows[best].get("stable") is None
        and any(row.get("stable") is not None for row in results.rows)
    ):
        remarks.append(f"stability not judged at {results.setting(rows[best])}")
    remarks += filter(None, [rows[best]["message"]])  # such as that the true solution does not get this far
    remarks = remarks or ["nothing, as far as tested"]
    if standard.excuses_dip(rows[best]):
        remarks.append(f"at {results.setting(rows[best])} it dips to {dip(rows[best])}, within its atol")
    return remarks


def property_grid(results: StudyResults, standard: Standard) -> Iterator[Table]:
    for key, name, title in (("h", "properties", "step"), ("tol", "properties-adaptive", "tolerance")):
        rows = [row for row in results.rows if row[key]]
        if not rows:
            continue
        sizes = sorted(results.grouped(key, rows))
        body = []
        for solver, own in results.grouped("label", rows).items():
            cells = {row[key]: grid_cell(row, standard) for row in own}
            body.append([solver, *(cells.get(each) for each in sizes)])
        note = standard.scope(rows)
        if standard.targets:
            note = f"In brackets, the tightest target that a case meets, or else its error. {note}"
        columns = ["solver", *(f"{key} = {each:g}" for each in sizes)]
        yield Table(name, f"Where each property breaks, by {title}", columns, body, note, place="overview")


def grid_cell(row: Row, standard: Standard) -> Cell:
    if target := standard.tightest(row):
        return Cell("ok", aside=target_text(target), mark="good")
    if row.get("below_atol") and row["status"] == "ok":
        return Cell("atol too large")
    if faults := standard.faults(row):
        return StudyResults.lost(row) or Cell(", ".join(faults), mark="bad")
    if not standard.targets:
        return Cell("ok")
    unknown = (row.get(standard.error) or 0) <= (row.get(standard.floor) or 0)
    return Cell("unknown") if unknown else Cell("inaccurate", aside=f"{row[standard.error]:.0e}")
