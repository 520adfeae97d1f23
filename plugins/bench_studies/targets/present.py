"""The sentences, tables and figures of a targets study."""

from collections.abc import Iterator

from bench import Answer, Cell, Figure, StudyResults, Table
from bench_studies import drifts, league, ranking
from bench_studies.layout import Row
from bench_studies.targets import advice
from bench_studies.trust import Standard
from bench_studies.wording import duration, target_text


def present(results: StudyResults) -> Iterator[Answer | Table | Figure | str]:
    """Yields the advice for one model, or the ranking over many."""
    settings, has_long_run = results.settings, "long_run" in results.metrics
    standard = Standard.from_targets(
        settings["targets"], settings["absolute"], settings["require"], has_long_run
    )
    if results.models:
        yield from league.present(results, standard)
        return
    yield from advice.answers(results, standard)
    yield from ranking.work_precision(results, standard)
    yield from ranking.cheapest(results, standard)
    yield _settings_table(results, standard)
    yield from drifts.table(results)
    yield from ranking.work_precision(results, standard, by_time=False)


def _settings_table(results: StudyResults, standard: Standard) -> Table:
    """Returns the setting that each solver needs at each target, with the quickest marked."""
    rankings = [ranking.contenders(results.rows, standard, target) for target in standard.targets]
    quickest = [row for ranked in rankings for row in ranking.winners(ranked)]

    def cell(row: Row) -> Cell | None:
        if row["status"] == "ok":
            runtime = duration(row["runtime_s"])
            return Cell(results.setting(row), aside=runtime, mark="good" if row in quickest else "")
        if row["status"] == "skipped" and row.get(standard.floor_column):
            return Cell("unknown")
        return Cell("failed", aside=row["limit"], mark="bad") if row.get("limit") else results.lost(row)

    notes = ["In brackets, the time of one solve, without compiling."]
    if results.time_label:
        notes.append(f"Unit of h: {results.time_label}.")
    if any(row.get("options") for row in results.rows):
        notes.append('A state is too small for the default atol, so atol = "scaled" takes its place.')
    notes.append(standard.scope(results.rows))
    title = f"The coarsest setting that is trusted, by target for the {standard.error_name}"
    columns = ["solver", *map(target_text, standard.targets)]
    body = [[label, *map(cell, rows)] for label, rows in results.grouped("label").items()]
    return Table("needs", title, columns, body, " ".join(notes), place="verdict")
