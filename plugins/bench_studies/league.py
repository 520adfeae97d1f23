"""Solvers ranked over many models, for a sweep or a targets study."""

import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bench import Answer, Cell, Figure, Line, Panel, StudyResults, Table
from bench_studies.layout import Row
from bench_studies.ranking import TIES, contenders, winners
from bench_studies.trust import Standard, dip_remarks
from bench_studies.wording import counted, duration, joined, target_cell, target_text

NEAR = 2  # times the quickest
IN_FULL_COLOUR = 6  # solvers in a profile


@dataclass(frozen=True)
class Round:
    """One target, on each model whose reference can judge it."""

    target: float
    ranked: dict[str, list[Row]]  # by model: each solver's quickest trusted case, the quickest first

    def ratios(self, label: str) -> list[float]:
        """Its time over the quickest, on each model where it is trusted."""
        pairs = (
            (row, ranked[0]) for ranked in self.ranked.values() for row in ranked if row["label"] == label
        )
        return sorted(row["runtime_s"] / best["runtime_s"] for row, best in pairs)

    def wins(self) -> Counter[str]:
        return Counter(row["label"] for ranked in self.ranked.values() for row in winners(ranked))

    def failures(self, label: str) -> int:
        return len(self.ranked) - len(self.ratios(label))


def present(results: StudyResults, standard: Standard) -> Iterator[Answer | Table | Figure | str]:
    by_model, labels = results.grouped("model"), list(results.grouped("label"))
    rounds = []
    for target in standard.targets if "runtime" in results.metrics else ():
        judged = {name: rows for name, rows in by_model.items() if _floor(rows, standard) <= target}
        if judged:
            rounds.append(
                Round(target, {name: contenders(rows, standard, target) for name, rows in judged.items()})
            )
    left_out = dict(_left_out(by_model, standard))
    yield from (_answer(each, labels) for each in rounds)
    yield from dip_remarks(results, standard)
    if left_out:
        yield Answer(f"Not ranked at every target: {joined(list(left_out), 6)}. A table below says why.")
    if not rounds:
        yield Answer("No solver can be ranked: that needs a reference, and the metrics accuracy and runtime.")
        yield _finished(results)
    else:
        yield _profile(rounds, labels)
        yield _ranking(results, rounds, labels, standard)
        yield _winners(results, rounds, list(by_model))
        yield from (_mescd(each, labels) for each in rounds)
    if left_out:
        yield Table(
            "left-out",
            "Models that are not ranked",
            ["model", "why"],
            [*map(list, left_out.items())],
            place="verdict",
        )


def _floor(rows: list[Row], standard: Standard) -> float:
    return max(
        (row[standard.floor] for row in rows if row.get(standard.floor) is not None), default=float("inf")
    )


def _left_out(by_model: dict[str, list[Row]], standard: Standard) -> Iterator[tuple[str, str]]:
    for name, rows in by_model.items():
        floor = _floor(rows, standard)
        if floor == float("inf") and (standard.targets or all(row["status"] != "ok" for row in rows)):
            finished = [row for row in rows if row["status"] == "ok"]
            messages = [row["message"] for row in finished or rows]
            yield name, Counter(messages).most_common(1)[0][0] or "no error could be measured"
        elif standard.targets and floor > standard.targets[-1]:
            yield name, f"its reference is good only to {floor:.1e}, so no tighter target counts it"


def _answer(at: Round, labels: list[str]) -> Answer:
    wins, total = at.wins(), len(at.ranked)
    opening = f"At {target_text(at.target)}, over {counted(total, 'model')}:"
    if not wins:
        return Answer(f"{opening} no solver is trusted on any.")
    most, fewest = max(wins.values()), min(map(at.failures, labels))
    leaders = [label for label in labels if wins[label] == most]
    safest = [label for label in labels if at.failures(label) == fewest]
    verb = (
        "is the quickest, or ties for it," if len(leaders) == 1 else "are each the quickest, or tie for it,"
    )
    text = f"{opening} {joined(leaders, 4)} {verb} on {most}."
    if len(safest) == len(labels):
        return Answer(f"{text} Each solver fails on {fewest or 'none'}.")
    return Answer(f"{text} The fewest failures, {fewest or 'none'}, go to {joined(safest, 4)}.")


def _profile(rounds: list[Round], labels: list[str]) -> Figure:
    widest = 1.5 * max([NEAR, *(ratio for at in rounds for label in labels for ratio in at.ratios(label))])
    leading = sorted(labels, key=lambda label: -sum(1 / ratio for at in rounds for ratio in at.ratios(label)))
    panels = []
    for at in rounds:
        lines, total = [], len(at.ranked)
        for label in labels:
            ratios = at.ratios(label)
            x = [1.0, *(ratio for ratio in ratios for _ in range(2)), widest]
            y = [count / total for count in range(len(ratios) + 1) for _ in range(2)]
            first = 2 * ratios.count(1.0)
            lines.append(
                Line(label, x[first:], y[first:], label, faint=label not in leading[:IN_FULL_COLOUR])
            )
        title = f"{target_text(at.target)}, {counted(total, 'model')}"
        view = (1.0, widest, -0.02, 1.02)
        panels.append(Panel("time over the quickest", "share of models", lines, title, "x", view=view))
    caption = (
        "Dolan and Moré's profile: the share of models on which a solver is trusted, and takes at most this "
        "many times as long as the quickest. The left edge is how often it wins, and the right edge how "
        "often it succeeds."
    )
    caption += f" All but the {IN_FULL_COLOUR} best are muted." * (len(labels) > IN_FULL_COLOUR)
    return Figure("profile", "Performance profile", panels, caption, place="verdict")


def _ranking(results: StudyResults, rounds: list[Round], labels: list[str], standard: Standard) -> Table:
    skipped = {
        (label, model)
        for label, rows in results.grouped("label").items()
        for model, own in results.grouped("model", rows).items()
        if all(row["status"] == "skipped" for row in own)
    }
    body: list[list[Any]] = []
    for at in rounds:
        wins, total = at.wins(), len(at.ranked)
        for label in sorted(
            labels, key=lambda label: (-wins[label], at.failures(label), sum(at.ratios(label)))
        ):
            ratios, apart = at.ratios(label), sum((label, model) in skipped for model in at.ranked)
            failed = Cell(at.failures(label) / total, ".0%", f"{apart} not applicable" if apart else "")
            near = Cell(sum(ratio <= NEAR for ratio in ratios) / total, ".0%")
            median = Cell(float(f"{statistics.median(ratios):.2g}"), "g") if ratios else None
            body.append([target_cell(at.target), label, wins[label], near, failed, median])
    columns = ["target", "solver", "wins", f"within {NEAR}×", "fails", "median slowdown"]
    note = (
        "A solver fails a model if no case of it is trusted there. A tie is a win for each. The slowdown is "
        f"over the models that it does not fail. {TIES} {standard.scope(results.rows)}"
    )
    return Table("ranking", "Solvers over all the models", columns, body, note, keys=2, place="verdict")


def _winners(results: StudyResults, rounds: list[Round], models: list[str]) -> Table:
    def cell(ranked: list[Row] | None) -> Cell:
        if not ranked:
            return Cell("unknown") if ranked is None else Cell("none", mark="bad")
        return Cell(
            ", ".join(row["label"] for row in winners(ranked)), aside=duration(ranked[0]["runtime_s"])
        )

    body: list[list[Any]] = [[model, *(cell(at.ranked.get(model)) for at in rounds)] for model in models]
    columns = ["model", *(target_text(at.target) for at in rounds)]
    note = f"In brackets, the time of one solve. {TIES}"
    return Table("winners", "The quickest trusted solver for each model, by target", columns, body, note)


def _mescd(at: Round, labels: list[str]) -> Table:
    body: list[list[Any]] = []
    for model, ranked in at.ranked.items():
        digits = {row["label"]: Cell(row.get("mescd"), ".1f") for row in ranked}
        body.append([model, *(digits.get(label, Cell("none", mark="bad")) for label in labels)])
    title = f"mescd of each solver's quickest case that is trusted at {target_text(at.target)}"
    note = "Correct digits at the end: the least over the states of -log10(|error| / (atol/rtol + |truth|))."
    return Table(f"mescd-{target_text(at.target)}", title, ["model", *labels], body, note, place="detail")


def _finished(results: StudyResults) -> Table:
    body: list[list[Any]] = [
        [label, Cell(sum(row["status"] != "ok" for row in rows) / len(rows), ".0%")]
        for label, rows in results.grouped("label").items()
    ]
    return Table("finished", "Cases that do not finish", ["solver", "share"], body, place="verdict")
