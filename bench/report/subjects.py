"""What a report knows of its solvers and models: their families, and the works that they cite."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from bench.registry.plugins import Registry
from bench.study.folder import Results
from bench.study.stored import StudyResults

Descriptions = dict[str, Mapping[str, Any]]
"""What run.json says of each solver or model, by its label or name."""


def describe_solvers(results: Results, registry: Registry) -> Descriptions:
    """Returns the family, the references and any `label_math` of each solver, in the order of the rows.

    A folder from the first release does not store these, so they are then taken from the installed solvers.
    """
    solvers: Descriptions = {}
    studies = {study["name"]: study for study in results.record["suite"]["studies"]}
    for row in results.rows:
        if not row["solver"] or row["label"] in solvers:
            continue
        description = studies[row["study"]].get("labels", {}).get(row["label"])
        if not description and (plugin := registry.all("solvers").get(row["solver"].casefold())):
            description = {"family": plugin.item.family, "references": plugin.item.references}
        solvers[row["label"]] = description or {}
    return solvers


def with_families(study: StudyResults, solvers: Descriptions, suite: Mapping[str, Any]) -> StudyResults:
    """Returns the study with the family of each solver, which is its group if the suite gives it one."""
    groups = suite.get("report", {}).get("groups", {})
    families = {label: solver.get("family", "other methods") for label, solver in solvers.items()}
    families |= {label: group for group, labels in groups.items() for label in labels}
    return dataclasses.replace(study, families=families, grouped_by_suite=bool(groups))


class Models:
    """The distinct models of a report: those `shown` with their equations, and those only `listed`."""

    def __init__(self) -> None:
        self.shown: Descriptions = {}
        self.listed: Descriptions = {}

    def add(self, study: Mapping[str, Any]) -> str:
        """Adds the models of a study's record, and returns what its section should call them."""
        if "models" in study:
            self.listed |= {name: model["spec"] for name, model in study["models"].items()}
            return f"{len(study['models'])} in all"
        spec = study["model"]["spec"]
        for name, other in self.shown.items():
            if other == spec:
                return name
        name = spec["name"]
        if name in self.shown:
            name = f"{name}, as changed for {study['name']}"
        self.shown[name] = spec
        return name


def cited_works(solvers: Descriptions, models: Models) -> dict[str, list[str]]:
    """Returns each work that is cited, with the solvers and models that cite it."""
    citations = [(work, label) for label, solver in solvers.items() for work in solver.get("references", ())]
    citations += [(spec.get("source", ""), spec["name"]) for spec in (models.shown | models.listed).values()]
    works: dict[str, list[str]] = {}
    for work, name in citations:
        if work.strip():
            works.setdefault(work, []).append(name)
    return works
