"""Arranges stored results into the parts of a report, whatever its format."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bench.algebra.typeset import shown
from bench.registry.plugins import Registry
from bench.report import cases, cells, chart
from bench.report.cells import slug
from bench.report.checks import check_tables
from bench.report.style import Style
from bench.report.subjects import Models, about_solvers, sources, with_families
from bench.study.exhibits import Answer, Figure, Table
from bench.study.folder import COLUMNS, LAST_COLUMNS, Results
from bench.study.stored import StudyResults

Block = Table | Figure | str


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    description: str
    model: str  # its key in `Document.models`, or how many there are
    blocks: list[Block]
    notes: list[str]


@dataclass(frozen=True)
class Document:
    """Tables and figures carry their final file names."""

    title: str
    description: str
    summary: str
    answers: list[tuple[str, list[Answer]]]  # by the title of their study, which is empty if it is alone
    lead: Figure | None  # stands beside the first of them
    verdict: list[Table]
    overview: list[Table]
    checks: list[Table]
    sections: list[Section]
    models: dict[str, Mapping[str, Any]]
    listed_models: dict[str, Mapping[str, Any]]  # of a study with many, whose equations are not shown
    provenance: list[tuple[str, str]]
    sources: dict[str, list[str]]  # each work, with the solvers and models that cite it
    style: Style

    def exhibits(self) -> Iterator[Block]:
        yield from [self.lead] if self.lead else []
        yield from (*self.verdict, *self.overview, *self.checks)
        for section in self.sections:
            yield from section.blocks

    def without(self, failures: Mapping[str, str]) -> "Document":
        """With a sentence in place of each figure that is named, giving its cause."""

        def shown(block: Block) -> Block:
            cause = failures.get(block.name) if isinstance(block, Figure) else None
            return left_out(block, cause) if cause else block

        sections = [dataclasses.replace(each, blocks=list(map(shown, each.blocks))) for each in self.sections]
        if self.lead and isinstance(sentence := shown(self.lead), str):
            (title, answers), *others = self.answers
            return dataclasses.replace(
                self, sections=sections, lead=None, answers=[(title, [*answers, Answer(sentence)]), *others]
            )
        return dataclasses.replace(self, sections=sections)


def arrange(results: Results, registry: Registry) -> Document:
    suite = results.record["suite"]
    anchors = {"answer", "verdict", "overview", "expectations", "models", "provenance"}
    names: dict[type, set[str]] = {Table: {"expectations", "errata", "failed-expectations"}, Figure: set()}
    hoisted: dict[str, list[Table]] = {"verdict": [], "overview": []}
    answers: dict[str, list[Answer]] = {}
    sections, lead, models, solvers = [], None, Models(), about_solvers(results, registry)
    for record, study in results.studies():
        title, blocks = record["title"] or study.name, []
        prefix, study = title * (len(suite["studies"]) > 1), with_families(study, solvers, suite)
        parts, own = record.get("parts", ()), _presented(study, record["kind"], registry)
        for block in (*_scenarios(record), *own, *cases.lost_cases(study, parts)):
            if isinstance(block, Answer):
                answers.setdefault(prefix, []).append(block)
                continue
            if not isinstance(block, str):
                block = dataclasses.replace(
                    block, name=slug(f"{study.name}-{block.name}", names[type(block)])
                )
            if isinstance(block, Table) and block.place in hoisted:
                hoisted[block.place].append(
                    dataclasses.replace(block, title=f"{prefix}: " * bool(prefix) + block.title)
                )
            elif isinstance(block, Figure) and block.place == "verdict" and not lead:
                lead = block
                answers = {prefix: answers.pop(prefix, []), **answers}
            else:
                blocks.append(block)
        anchor, notes = slug(study.name, anchors), cases.notes(study, parts)
        sections.append(Section(anchor, title, record["description"], models.add(record), blocks, notes))
    math = {label: each["math"] for label, each in solvers.items() if each.get("math")}
    looks = {key: value for key, value in suite.get("report", {}).items() if key != "groups"}
    return Document(
        suite["title"],
        suite["description"],
        summary(results),
        list(answers.items()),
        lead,
        hoisted["verdict"],
        hoisted["overview"],
        list(check_tables(results.checks)),
        sections,
        models.shown,
        models.listed,
        _provenance(results),
        sources(solvers, models),
        Style(list(solvers), math, **looks),
    )


def _presented(study: StudyResults, kind: str, registry: Registry) -> list[Block | Answer]:
    plugin, blocks = registry.all("studies").get(kind.casefold()), []
    try:
        if plugin:
            for block in plugin.item.present(study):
                blocks.append(_checked(block))  # one by one, so that those before a failure are kept
            return blocks
        excuse = f"The plugin for the study kind '{kind}' is not loaded"
    except (Exception, SystemExit) as error:  # the results must still be shown
        excuse = f"The study's own tables could not all be made ({type(error).__name__}: {error})"
    measured = {key: None for row in study.rows for key, value in row.items() if value is not None}
    columns = (
        ["model"] * bool(study.models)
        + ["scenario"] * ("scenario" in measured)
        + ["label", "h", "tol", "status"]
    )
    columns += [key for key in measured if key not in (*COLUMNS, *LAST_COLUMNS)]
    body = [[row.get(column) for column in columns] for row in study.rows]
    return [*blocks, f"{excuse}, so its rows are shown as stored.", Table("rows", "Results", columns, body)]


def _checked(block: Any) -> Block | Answer:
    """Or a sentence in its place, if no page could show it."""
    try:
        if isinstance(block, Table):
            if any(len(row) != len(block.columns) for row in block.rows):
                raise ValueError("each row needs a cell for each column")
            block = dataclasses.replace(block, columns=[str(each) for each in block.columns])
            cells.csv_file(block)
        elif isinstance(block, Figure) and chart.interactive(block):
            chart.laid_out(block, ())
        elif not isinstance(block, (Figure, Answer, str)):
            raise TypeError(f"a {type(block).__name__} is no Table, Figure, Answer or text")
    except Exception as error:
        return left_out(block, f"{type(error).__name__}: {error}")
    return block


def left_out(block: Any, cause: str) -> str:
    return f"'{getattr(block, 'title', 'An exhibit')}' could not be drawn, and is left out ({cause})."


def _scenarios(record: Mapping[str, Any]) -> Iterator[Table]:
    body = []
    for name, overrides in record.get("scenarios", {}).items():
        changes = [f"{key} = {shown(value)}" for key, value in overrides["parameters"].items()]
        changes += [f"{key}(0) = {shown(value)}" for key, value in overrides["initial"].items()]
        body.append([name, ", ".join(changes) or "none"])
    if body:
        yield Table("scenarios", "Scenarios", ["scenario", "changes"], body, place="detail")


def summary(results: Results) -> str:
    def counted(rows: list[dict[str, Any]], noun: str) -> str:
        counts = Counter(row["status"] for row in rows)
        parts = [
            f"{n} {'errata' if status == 'erratum' and n > 1 else status}" for status, n in counts.items()
        ]
        return f"{len(rows)} {noun}{'s' * (len(rows) != 1)}: {', '.join(parts)}." if rows else ""

    reused = sum(bool(row.get("reused")) for row in results.rows)
    cached = f"{reused} reused from the cache, timings included." if reused else ""
    parts = [
        counted(results.rows, "case"),
        cached,
        counted(results.checks, "expectation"),
        unsettled(results),
    ]
    return " ".join(filter(None, parts))


def unsettled(results: Results) -> str:
    count = results.record.get("unsettled_times")
    return f"The machine was too busy for {count} of the times to settle within 10%." if count else ""


def _provenance(results: Results) -> list[tuple[str, str]]:
    record = results.record
    machines = [f"{each['host']} ({each['cpu']}, {each['system']})" for each in record["machines"]]
    packages = ", ".join(f"{name} {version}" for name, version in record["packages"].items())
    return [
        ("Run", record["created"]),
        ("Machines", "; ".join(machines)),
        ("Software", f"Python {record['python']}, {packages}"),
        ("Plugins from", ", ".join(dict.fromkeys(each["package"] for each in record["plugins"].values()))),
        ("Git commit", record["git_commit"] or "none: the suite is in no repository"),
    ]
