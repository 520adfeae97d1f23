"""Arranges stored results into the parts of a report, whatever its format."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bench.algebra.typeset import shown
from bench.registry.plugins import Registry
from bench.report.cells import slug
from bench.study.exhibits import Cell, Figure, Table
from bench.study.folder import COLUMNS, LAST_COLUMNS, Results
from bench.study.stored import StudyResults

Block = Table | Figure | str


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    description: str
    model: str  # its key in `Document.models`
    blocks: list[Block]
    notes: list[str]


@dataclass(frozen=True)
class Document:
    """Tables and figures carry their final file names."""

    title: str
    description: str
    summary: str
    verdict: list[Table]
    overview: list[Table]
    checks: list[Table]
    sections: list[Section]
    models: dict[str, Mapping[str, Any]]
    provenance: list[tuple[str, str]]
    solvers: list[str]  # labels, in the order that fixes their looks

    def exhibits(self) -> Iterator[Block]:
        yield from (*self.verdict, *self.overview, *self.checks)
        for section in self.sections:
            yield from section.blocks


def arrange(results: Results, registry: Registry) -> Document:
    suite, anchors = results.record["suite"], {"verdict", "overview", "expectations", "models", "provenance"}
    names: dict[type, set[str]] = {Table: {"expectations", "errata", "failed-expectations"}, Figure: set()}
    hoisted: dict[str, list[Table]] = {"verdict": [], "overview": []}
    sections = []
    models: dict[str, Mapping[str, Any]] = {}
    for record, study in results.studies():
        title, blocks = record["title"] or study.name, []
        for block in (*_scenarios(record), *_presented(study, record["kind"], registry), *_lost_cases(study)):
            if not isinstance(block, str):
                block = dataclasses.replace(
                    block, name=slug(f"{study.name}-{block.name}", names[type(block)])
                )
            if isinstance(block, Table) and block.place in hoisted:
                prefix = f"{title}: " if len(suite["studies"]) > 1 else ""
                hoisted[block.place].append(dataclasses.replace(block, title=prefix + block.title))
            else:
                blocks.append(block)
        spec = record["model"]["spec"]
        name = next((key for key, other in models.items() if other == spec), spec["name"])
        name = name if models.get(name, spec) == spec else f"{name}, as changed for {study.name}"
        models[name] = spec
        sections.append(
            Section(slug(study.name, anchors), title, record["description"], name, blocks, _notes(study))
        )
    return Document(
        suite["title"],
        suite["description"],
        summary(results),
        hoisted["verdict"],
        hoisted["overview"],
        list(_checks(results.checks)),
        sections,
        models,
        _provenance(results),
        list(dict.fromkeys(row["label"] for row in results.rows if row["solver"])),
    )


def _presented(study: StudyResults, kind: str, registry: Registry) -> list[Block]:
    plugin = registry.all("studies").get(kind.casefold())
    try:
        if plugin:
            return list(plugin.item.present(study))
        excuse = f"The plugin for the study kind '{kind}' is not loaded"
    except Exception as error:  # the results must still be shown
        excuse = f"The study's own tables could not be made ({type(error).__name__}: {error})"
    measured = {key: None for row in study.rows for key, value in row.items() if value is not None}
    columns = ["scenario"] * ("scenario" in measured) + ["label", "h", "tol", "status"]
    columns += [key for key in measured if key not in (*COLUMNS, *LAST_COLUMNS)]
    body = [[row.get(column) for column in columns] for row in study.rows]
    return [f"{excuse}, so its rows are shown as stored.", Table("rows", "Results", columns, body)]


def _case_name(study: StudyResults, row: Mapping[str, Any]) -> str:
    return ", ".join(filter(None, [row.get("scenario"), row["label"], study.setting(row)]))


def _lost_cases(study: StudyResults) -> Iterator[Table]:
    rows = [
        row
        for row in study.rows
        if row["status"] != "ok" or (row["message"] and row["message"] not in (row.get("notes") or ""))
    ]
    if rows:
        body = [[_case_name(study, row), study.lost(row) or "ok", row["message"]] for row in rows]
        yield Table("messages", "What happened to some cases", ["case", "status", "why"], body)


def _notes(study: StudyResults) -> list[str]:
    """Each note once, saying which cases it is about unless that is all of them."""
    rows = [row for row in study.rows if row["status"] not in ("skipped", "error", "timeout")]
    about: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        for note in filter(None, (row.get("notes") or "").split("\n")):
            about.setdefault(note, []).append(row)

    def scope(some: list[Mapping[str, Any]]) -> str:
        for column in ("scenario", "label", "h"):
            values: list[Any] = list(dict.fromkeys(row.get(column) for row in some))
            if None not in values and sum(row.get(column) in values for row in rows) == len(some):
                return ", ".join(f"h = {value:g}" if column == "h" else value for value in values)
        return "; ".join(_case_name(study, row) for row in some[:6]) + "; …" * (len(some) > 6)

    return [note if len(some) == len(rows) else f"{note} ({scope(some)})" for note, some in about.items()]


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
    return " ".join(
        filter(None, [counted(results.rows, "case"), cached, counted(results.checks, "expectation")])
    )


def _checks(checks: list[dict[str, Any]]) -> Iterator[Table]:
    def number(value: Any) -> Any:
        return Cell(value, ".7g") if type(value) in (int, float) else value

    def subject(check: Mapping[str, Any]) -> str:
        return f"{check['study']}: {check['metric']}" + (f" at {check['where']}" if check["where"] else "")

    by_status = {
        status: [each for each in checks if each["status"] == status]
        for status in ("fail", "erratum", "match")
    }
    if failed := by_status["fail"]:
        body = [
            [
                subject(c),
                Cell(c["actual"], ".10g", mark="bad") if c["actual"] is not None else c["message"],
                number(c["expected"]),
                c["tolerance"],
                c["source"],
            ]
            for c in failed
        ]
        yield Table(
            "failed-expectations",
            "Failed expectations",
            ["what", "ours", "expected", "tolerance", "source"],
            body,
        )
    if errata := by_status["erratum"]:
        body = [
            [c["source"], subject(c), number(c["published"]), number(c["actual"]), c["note"]] for c in errata
        ]
        yield Table(
            "errata",
            "Errata",
            ["source", "what", "printed", "ours", "why they differ"],
            body,
            keys=2,
            place="detail",
        )
    if matches := by_status["match"]:
        body = [
            [c["source"], subject(c), number(c["expected"]), number(c["actual"]), c["tolerance"]]
            for c in matches
        ]
        columns = ["source", "what", "expected", "ours", "tolerance"]
        yield Table("expectations", "Expectations that hold", columns, body, keys=2, place="detail")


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
