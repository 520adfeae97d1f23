"""The sentences, tables and figures of a targets study."""

from collections.abc import Iterator

from bench import Answer, Cell, Figure, StudyResults, Table
from bench_studies import drifts, league, ranking
from bench_studies.layout import Row
from bench_studies.targets import advice
from bench_studies.trust import Standard
from bench_studies.wording import duration, target_text


def present(results: StudyResults) -> Iterator[Answer | Table | Figure | str]:
    keys = (results.settings[key] for key in ("targets", "absolute", "require"))
    standard = Standard.made(*keys, "long_run" in results.metrics)  # type: ignore[call-arg]
    if results.models:
        yield from league.present(results, standard)
        return
    yield from advice.answers(results, standard)
    yield from ranking.work_precision(results, standard)
    yield from ranking.cheapest(results, standard)
    yield needs(results, standard)
    yield from drifts.table(results)
    yield from ranking.work_precision(results, standard, by_time=False)


def needs(results: StudyResults, standard: Standard) -> Table:
    ranked = [ranking.contenders(results.rows, standard, target) for target in standard.targets]
    best = [row for each in ranked for row in ranking.winners(each)]

    def cell(row: Row) -> Cell | None:
        if row["status"] == "ok":
            return Cell(
                results.setting(row), aside=duration(row["runtime_s"]), mark="good" if row in best else ""
            )
        if row["status"] == "skipped" and row.get(standard.floor):
            return Cell("unknown")
        return Cell("failed", aside=row["limit"], mark="bad") if row.get("limit") else results.lost(row)

    body = [[label, *map(cell, rows)] for label, rows in results.grouped("label").items()]
    note = "In brackets, the time of one solve, without compiling."
    note += f" Unit of h: {results.time_label}." * bool(results.time_label)
    if any(row.get("options") for row in results.rows):
        note += ' A state is too small for the default atol, so atol = "scaled" takes its place.'
    columns = ["solver", *map(target_text, standard.targets)]
    title = f"The coarsest setting that is trusted, by target for the {standard.measure}"
    return Table("needs", title, columns, body, f"{note} {standard.scope(results.rows)}", place="verdict")
