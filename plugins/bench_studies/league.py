"""Ranks solvers over many models, for a sweep or a targets study.

On each model and at each target, a solver is represented by its quickest trusted case. Its *slowdown* is that
time over the quickest solver's, which is Dolan and Moré's performance ratio.
"""

import math
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from bench import Answer, Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row
from bench_studies.ranking import TIE_NOTE, contenders, winners
from bench_studies.trust import Standard, dip_remarks
from bench_studies.wording import counted, duration, joined, target_cell, target_text

SMALL_SLOWDOWN = 2  # the ranking counts the models on which a solver is within this
MAX_HIGHLIGHTED = 6  # solvers that are drawn in full colour in the profile

TableRow = list[Cell | float | str | None]


@dataclass(frozen=True)
class Standings:
    """How the solvers do at one target.

    Attributes:
        target: The target for the error.
        by_model: For each model whose reference is accurate enough, each solver's quickest trusted case.
            The quickest solver comes first.
    """

    target: float
    by_model: dict[str, list[Row]]

    def slowdowns(self, label: str) -> list[float]:
        """Returns a solver's slowdown on each model where it is trusted, in rising order."""
        return sorted(
            row["runtime_s"] / ranked[0]["runtime_s"]
            for ranked in self.by_model.values()
            for row in ranked
            if row["label"] == label
        )

    def wins(self) -> Counter[str]:
        """Returns the number of models on which each solver is the quickest, or ties for it."""
        return Counter(row["label"] for ranked in self.by_model.values() for row in winners(ranked))

    def failures(self, label: str) -> int:
        """Returns the number of models on which no case of a solver is trusted."""
        return len(self.by_model) - len(self.slowdowns(label))


def present(results: StudyResults, standard: Standard) -> Iterator[Answer | Table | Figure | str]:
    """Yields the sentences, the performance profile and the tables of a study with many models."""
    rows_by_model, labels = results.grouped("model"), list(results.grouped("label"))
    by_target = list(_standings(rows_by_model, standard)) if "runtime" in results.metrics else []
    unranked = dict(_unranked_models(rows_by_model, standard))
    for standings in by_target:
        yield _summary(standings, labels)
    yield from dip_remarks(results, standard)
    if unranked:
        yield Answer(f"Not ranked at every target: {joined(list(unranked), 6)}. A table below says why.")
    if by_target:
        yield _performance_profile(by_target, labels)
        yield _ranking_table(results, by_target, labels, standard)
        yield _winners_table(by_target, list(rows_by_model))
        for standings in by_target:
            yield _mescd_table(standings, labels)
    else:
        yield Answer("No solver can be ranked: that needs a reference, and the metrics accuracy and runtime.")
        yield _unfinished_table(results)
    if unranked:
        body = [[model, reason] for model, reason in unranked.items()]
        yield Table("left-out", "Models that are not ranked", ["model", "why"], body, place="verdict")


def _reference_error(rows: list[Row], standard: Standard) -> float:
    """Returns the error of one model's reference, which is infinite if it has none."""
    return max(
        (row[standard.floor_column] for row in rows if row.get(standard.floor_column) is not None),
        default=math.inf,
    )


def _standings(rows_by_model: dict[str, list[Row]], standard: Standard) -> Iterator[Standings]:
    """Yields the standings at each target that the reference of some model can judge."""
    for target in standard.targets:
        by_model = {
            model: contenders(rows, standard, target)
            for model, rows in rows_by_model.items()
            if _reference_error(rows, standard) <= target
        }
        if by_model:
            yield Standings(target, by_model)


def _unranked_models(rows_by_model: dict[str, list[Row]], standard: Standard) -> Iterator[tuple[str, str]]:
    """Yields each model that is left out at some target, with the reason."""
    for model, rows in rows_by_model.items():
        error = _reference_error(rows, standard)
        finished = [row for row in rows if row["status"] == "ok"]
        if error == math.inf and (standard.targets or not finished):
            ((message, _),) = Counter(row["message"] for row in finished or rows).most_common(1)
            yield model, message or "no error could be measured"
        elif standard.targets and error > standard.targets[-1]:
            yield model, f"its reference is good only to {error:.1e}, so no tighter target counts it"


def _summary(standings: Standings, labels: list[str]) -> Answer:
    """Returns which solvers win most often at one target, and which fail least."""
    opening = f"At {target_text(standings.target)}, over {counted(len(standings.by_model), 'model')}:"
    wins = standings.wins()
    if not wins:
        return Answer(f"{opening} no solver is trusted on any.")
    max_wins, min_failures = max(wins.values()), min(map(standings.failures, labels))
    leaders = [label for label in labels if wins[label] == max_wins]
    most_reliable = [label for label in labels if standings.failures(label) == min_failures]
    verb = (
        "is the quickest, or ties for it," if len(leaders) == 1 else "are each the quickest, or tie for it,"
    )
    text, failures = f"{opening} {joined(leaders, 4)} {verb} on {max_wins}.", min_failures or "none"
    if len(most_reliable) == len(labels):
        return Answer(f"{text} Each solver fails on {failures}.")
    return Answer(f"{text} The fewest failures, {failures}, go to {joined(most_reliable, 4)}.")


def _performance_profile(by_target: list[Standings], labels: list[str]) -> Figure:
    """Returns Dolan and Moré's performance profile, with a panel for each target."""
    slowdowns = {
        label: [s for standings in by_target for s in standings.slowdowns(label)] for label in labels
    }
    x_max = 1.5 * max([SMALL_SLOWDOWN, *(s for label in labels for s in slowdowns[label])])
    highlighted = sorted(labels, key=lambda label: -sum(1 / s for s in slowdowns[label]))[:MAX_HIGHLIGHTED]
    panels = []
    for standings in by_target:
        model_count, lines = len(standings.by_model), []
        for label in labels:
            x, y = _staircase(standings.slowdowns(label), model_count, x_max)
            lines.append(Line(label, x, y, solver=label, faint=label not in highlighted))
        title = f"{target_text(standings.target)}, {counted(model_count, 'model')}"
        view = (1.0, x_max, -0.02, 1.02)
        panels.append(Panel("time over the quickest", "share of models", lines, title, log="x", view=view))
    caption = (
        "Dolan and Moré's profile: the share of models on which a solver is trusted, and takes at most this "
        "many times as long as the quickest. The left edge is how often it wins, and the right edge how "
        "often it succeeds."
    )
    if len(labels) > MAX_HIGHLIGHTED:
        caption += f" All but the {MAX_HIGHLIGHTED} best are muted."
    return Figure("profile", "Performance profile", panels, caption, place="verdict")


def _staircase(slowdowns: list[float], model_count: int, x_max: float) -> tuple[list[float], list[float]]:
    """Returns the corners of the cumulative distribution of sorted slowdowns, from 1 to `x_max`."""
    wins = slowdowns.count(1.0)
    x, y = [1.0], [wins / model_count]
    for count, slowdown in enumerate(slowdowns[wins:], wins + 1):
        x += [slowdown, slowdown]
        y += [y[-1], count / model_count]
    return [*x, x_max], [*y, y[-1]]


def _ranking_table(
    results: StudyResults, by_target: list[Standings], labels: list[str], standard: Standard
) -> Table:
    inapplicable = {
        (label, model)
        for label, solver_rows in results.grouped("label").items()
        for model, rows in results.grouped("model", solver_rows).items()
        if all(row["status"] == "skipped" for row in rows)
    }
    body = [row for standings in by_target for row in _ranking_rows(standings, labels, inapplicable)]
    columns = ["target", "solver", "wins", f"within {SMALL_SLOWDOWN}×", "fails", "median slowdown"]
    note = (
        "A solver fails a model if no case of it is trusted there. A tie is a win for each. The slowdown is "
        f"over the models that it does not fail. {TIE_NOTE} {standard.scope(results.rows)}"
    )
    return Table("ranking", "Solvers over all the models", columns, body, note, keys=2, place="verdict")


def _ranking_rows(
    standings: Standings, labels: list[str], inapplicable: set[tuple[str, str]]
) -> Iterator[TableRow]:
    """Yields a row for each solver at one target, the best first."""
    wins, model_count = standings.wins(), len(standings.by_model)

    def rank(label: str) -> tuple[float, ...]:
        return -wins[label], standings.failures(label), sum(standings.slowdowns(label))

    for label in sorted(labels, key=rank):
        slowdowns = standings.slowdowns(label)
        skipped = sum((label, model) in inapplicable for model in standings.by_model)
        aside = f"{skipped} not applicable" if skipped else ""
        fails = Cell(standings.failures(label) / model_count, ".0%", aside)
        within = Cell(sum(slowdown <= SMALL_SLOWDOWN for slowdown in slowdowns) / model_count, ".0%")
        median = Cell(float(f"{statistics.median(slowdowns):.2g}"), "g") if slowdowns else None
        yield [target_cell(standings.target), label, wins[label], within, fails, median]


def _winners_table(by_target: list[Standings], models: list[str]) -> Table:
    def cell(standings: Standings, model: str) -> Cell:
        if model not in standings.by_model:
            return Cell("unknown")
        ranked = standings.by_model[model]
        if not ranked:
            return Cell("none", mark="bad")
        return Cell(
            ", ".join(row["label"] for row in winners(ranked)), aside=duration(ranked[0]["runtime_s"])
        )

    body: list[TableRow] = [[model, *(cell(standings, model) for standings in by_target)] for model in models]
    columns = ["model", *(target_text(standings.target) for standings in by_target)]
    note = f"In brackets, the time of one solve. {TIE_NOTE}"
    return Table("winners", "The quickest trusted solver for each model, by target", columns, body, note)


def _mescd_table(standings: Standings, labels: list[str]) -> Table:
    body: list[TableRow] = []
    for model, ranked in standings.by_model.items():
        digits = {row["label"]: Cell(row.get("mescd"), ".1f") for row in ranked}
        body.append([model, *(digits.get(label, Cell("none", mark="bad")) for label in labels)])
    target = target_text(standings.target)
    title = f"mescd of each solver's quickest case that is trusted at {target}"
    note = (
        "Correct digits at the end: the minimum over the states of -log10(|error| / (atol/rtol + |truth|))."
    )
    return Table(f"mescd-{target}", title, ["model", *labels], body, note, place="detail")


def _unfinished_table(results: StudyResults) -> Table:
    body: list[TableRow] = [
        [label, Cell(sum(row["status"] != "ok" for row in rows) / len(rows), ".0%")]
        for label, rows in results.grouped("label").items()
    ]
    return Table("finished", "Cases that do not finish", ["solver", "share"], body, place="verdict")
