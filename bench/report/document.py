"""Arranges stored results into the parts of a report, whatever its format."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bench.algebra.typeset import shown
from bench.registry.plugins import Registry
from bench.report import cases, cells, chart
from bench.report.cells import slug
from bench.report.checks import check_tables
from bench.report.style import Style
from bench.report.subjects import Descriptions, Models, cited_works, describe_solvers, with_families
from bench.study.exhibits import Answer, Figure, Table
from bench.study.folder import COLUMNS, LAST_COLUMNS, Results
from bench.study.stored import Row, StudyResults

Block = Table | Figure | str
"""A part of a section. A string is a paragraph."""

# The names that the report itself uses, and which a study therefore cannot have.
_RESERVED_ANCHORS = ("answer", "verdict", "overview", "expectations", "models", "provenance")
_RESERVED_TABLE_NAMES = ("expectations", "errata", "failed-expectations")


@dataclass(frozen=True)
class Section:
    """The part of a report that belongs to one study."""

    anchor: str
    title: str
    description: str
    model: str  # its key in `Document.models`, or how many models there are
    blocks: list[Block]
    notes: list[str]


@dataclass(frozen=True)
class Document:
    """A report, ready to be written in any format. Its tables and figures have their final file names.

    Attributes:
        title: The suite's title.
        description: The suite's description.
        summary: The counts of cases and expectations by status.
        answers: The opening sentences, under the title of their study. The title of a sole study is empty.
        lead: The figure that stands beside the first answers.
        verdict: The tables that open the report.
        overview: The tables that follow those.
        checks: The tables of the suite's expectations.
        sections: One for each study.
        models: The models whose equations are shown, by name.
        listed_models: The models of a study with many, which are only listed.
        provenance: When, where and with what the suite was run, as titles and texts.
        sources: Each cited work, with the solvers and models that cite it.
        style: How the report looks.
    """

    title: str
    description: str
    summary: str
    answers: list[tuple[str, list[Answer]]]
    lead: Figure | None
    verdict: list[Table]
    overview: list[Table]
    checks: list[Table]
    sections: list[Section]
    models: Descriptions
    listed_models: Descriptions
    provenance: list[tuple[str, str]]
    sources: dict[str, list[str]]
    style: Style

    def exhibits(self) -> Iterator[Block]:
        """Yields every table, figure and paragraph, in the report's order."""
        if self.lead:
            yield self.lead
        yield from (*self.verdict, *self.overview, *self.checks)
        for section in self.sections:
            yield from section.blocks

    def without_figures(self, failures: Mapping[str, str]) -> "Document":
        """Returns the document with a sentence in place of each figure in `failures`, giving its cause."""

        def replacement(block: Block) -> Block:
            cause = failures.get(block.name) if isinstance(block, Figure) else None
            return _left_out(block, cause) if cause else block

        sections = [
            dataclasses.replace(section, blocks=list(map(replacement, section.blocks)))
            for section in self.sections
        ]
        document = dataclasses.replace(self, sections=sections)
        if self.lead and isinstance(sentence := replacement(self.lead), str):
            (title, first_answers), *others = self.answers
            answers = [(title, [*first_answers, Answer(sentence)]), *others]
            return dataclasses.replace(document, lead=None, answers=answers)
        return document


class _Opening:
    """Collects what the studies send to the top of the report, instead of to their own sections."""

    def __init__(self) -> None:
        self.answers: dict[str, list[Answer]] = {}
        self.lead: Figure | None = None
        self.tables: dict[str, list[Table]] = {"verdict": [], "overview": []}

    def take(self, block: Block, study_title: str) -> bool:
        """Takes a table or a figure if it belongs at the top, and returns whether it does."""
        if isinstance(block, Table) and block.place in self.tables:
            title = f"{study_title}: {block.title}" if study_title else block.title
            self.tables[block.place].append(dataclasses.replace(block, title=title))
            return True
        if isinstance(block, Figure) and block.place == "verdict" and not self.lead:
            self.lead = block
            # Its study's answers move to the front, to stand beside it.
            self.answers = {study_title: self.answers.pop(study_title, []), **self.answers}
            return True
        return False


def arrange(results: Results, registry: Registry) -> Document:
    """Asks each study's plugin to present its results, and puts what they give in order."""
    suite = results.record["suite"]
    solvers, models = describe_solvers(results, registry), Models()
    anchors, table_names, figure_names = set(_RESERVED_ANCHORS), set(_RESERVED_TABLE_NAMES), set[str]()
    opening, sections = _Opening(), []
    for record, stored in results.studies():
        study, parts = with_families(stored, solvers, suite), record.get("parts", ())
        title = record["title"] or study.name
        opening_title = title if len(suite["studies"]) > 1 else ""
        exhibits = _present(study, record["kind"], registry)
        blocks = []
        for block in (*_scenario_table(record), *exhibits, *cases.message_table(study, parts)):
            if isinstance(block, Answer):
                opening.answers.setdefault(opening_title, []).append(block)
                continue
            if not isinstance(block, str):
                taken = table_names if isinstance(block, Table) else figure_names
                block = dataclasses.replace(block, name=slug(f"{study.name}-{block.name}", taken))
            if not opening.take(block, opening_title):
                blocks.append(block)
        anchor, notes = slug(study.name, anchors), cases.notes(study, parts)
        sections.append(Section(anchor, title, record["description"], models.add(record), blocks, notes))
    return Document(
        title=suite["title"],
        description=suite["description"],
        summary=_summary(results),
        answers=list(opening.answers.items()),
        lead=opening.lead,
        verdict=opening.tables["verdict"],
        overview=opening.tables["overview"],
        checks=list(check_tables(results.checks)),
        sections=sections,
        models=models.shown,
        listed_models=models.listed,
        provenance=_provenance(results),
        sources=cited_works(solvers, models),
        style=_style(suite, solvers),
    )


def _present(study: StudyResults, kind: str, registry: Registry) -> list[Block | Answer]:
    """Returns what the study's plugin presents. If that is missing or fails, the stored rows are shown."""
    plugin, blocks = registry.all("studies").get(kind.casefold()), []
    if plugin:
        try:
            for block in plugin.item.present(study):
                blocks.append(_validated(block))  # one by one, so that those before a failure are kept
            return blocks
        except (Exception, SystemExit) as error:  # the results must still be shown
            cause = f"The study's own tables could not all be made ({type(error).__name__}: {error})"
    else:
        cause = f"The plugin for the study kind '{kind}' is not loaded"
    return [*blocks, f"{cause}, so its rows are shown as stored.", _stored_rows_table(study)]


def _stored_rows_table(study: StudyResults) -> Table:
    filled = dict.fromkeys(key for row in study.rows for key, value in row.items() if value is not None)
    columns = ["model"] if study.models else []
    if "scenario" in filled:
        columns.append("scenario")
    columns += ["label", "h", "tol", "status"]
    columns += [column for column in filled if column not in (*COLUMNS, *LAST_COLUMNS)]
    return Table("rows", "Results", columns, [[row.get(column) for column in columns] for row in study.rows])


def _validated(block: object) -> Block | Answer:
    """Returns what a plugin presented, or a sentence in its place if no page could show it."""
    try:
        if not isinstance(block, (Table, Figure, Answer, str)):
            raise TypeError(f"a {type(block).__name__} is not a Table, a Figure, an Answer or text")
        if isinstance(block, Table):
            if any(len(row) != len(block.columns) for row in block.rows):
                raise ValueError("each row needs a cell for each column")
            block = dataclasses.replace(block, columns=[str(column) for column in block.columns])
            cells.csv_file(block)
        elif isinstance(block, Figure) and chart.is_interactive(block):
            chart.layout(block, ())
    except Exception as error:
        return _left_out(block, f"{type(error).__name__}: {error}")
    return block


def _left_out(block: object, cause: str) -> str:
    return f"'{getattr(block, 'title', 'An exhibit')}' could not be drawn, and is left out ({cause})."


def _scenario_table(record: Mapping[str, Any]) -> Iterator[Table]:
    """Yields a table of what each of a study's scenarios changes, if it has any."""
    body = []
    for name, overrides in record.get("scenarios", {}).items():
        changes = [f"{key} = {shown(value)}" for key, value in overrides["parameters"].items()]
        changes += [f"{key}(0) = {shown(value)}" for key, value in overrides["initial"].items()]
        body.append([name, ", ".join(changes) or "none"])
    if body:
        yield Table("scenarios", "Scenarios", ["scenario", "changes"], body, place="detail")


def _style(suite: Mapping[str, Any], solvers: Descriptions) -> Style:
    math = {label: solver["math"] for label, solver in solvers.items() if solver.get("math")}
    settings = {key: value for key, value in suite.get("report", {}).items() if key != "groups"}
    return Style(list(solvers), math, **settings)


def _summary(results: Results) -> str:
    reused = sum(bool(row.get("reused")) for row in results.rows)
    sentences = [
        _count_by_status(results.rows, "case"),
        f"{reused} reused from the cache, timings included." if reused else "",
        _count_by_status(results.checks, "expectation"),
        timing_caveat(results),
    ]
    return " ".join(filter(None, sentences))


def _count_by_status(rows: Sequence[Row], noun: str) -> str:
    """Returns a sentence such as "5 cases: 4 ok, 1 diverged.", or "" if there are no rows."""
    if not rows:
        return ""
    counts = Counter(row["status"] for row in rows)
    parts = [f"{n} {'errata' if status == 'erratum' and n > 1 else status}" for status, n in counts.items()]
    nouns = noun if len(rows) == 1 else f"{noun}s"
    return f"{len(rows)} {nouns}: {', '.join(parts)}."


def timing_caveat(results: Results) -> str:
    """Returns a sentence that counts the runtimes whose repeats did not agree, or "" if all did."""
    count = results.record.get("unsettled_times")
    return f"The machine was too busy for {count} of the times to settle within 10%." if count else ""


def _provenance(results: Results) -> list[tuple[str, str]]:
    record = results.record
    machines = [
        f"{machine['host']} ({machine['cpu']}, {machine['system']})" for machine in record["machines"]
    ]
    packages = ", ".join(f"{name} {version}" for name, version in record["packages"].items())
    plugin_packages = dict.fromkeys(plugin["package"] for plugin in record["plugins"].values())
    return [
        ("Run", record["created"]),
        ("Machines", "; ".join(machines)),
        ("Software", f"Python {record['python']}, {packages}"),
        ("Plugins from", ", ".join(plugin_packages)),
        ("Git commit", record["git_commit"] or "none: the suite is in no repository"),
    ]
