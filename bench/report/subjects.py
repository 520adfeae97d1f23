"""The solvers and models of a report: their families, and their sources."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from bench.registry.plugins import Registry
from bench.study.folder import Results
from bench.study.stored import StudyResults

About = dict[str, Mapping[str, Any]]


def about_solvers(results: Results, registry: Registry) -> About:
    """By label. A folder of the first release says nothing of them, so the installed ones speak for it."""
    found: About = {}
    studies = {study["name"]: study for study in results.record["suite"]["studies"]}
    for row in (row for row in results.rows if row["solver"] and row["label"] not in found):
        about = studies[row["study"]].get("labels", {}).get(row["label"])
        if not about and (plugin := registry.all("solvers").get(row["solver"].casefold())):
            about = {"family": plugin.item.family, "references": plugin.item.references}
        found[row["label"]] = about or {}
    return found


def with_families(study: StudyResults, solvers: About, suite: Mapping[str, Any]) -> StudyResults:
    groups = suite.get("report", {}).get("groups", {})
    families = {label: about.get("family", "other methods") for label, about in solvers.items()}
    families |= {label: group for group, labels in groups.items() for label in labels}
    return dataclasses.replace(study, families=families, grouped_by_suite=bool(groups))


class Models:
    def __init__(self) -> None:
        self.shown: About = {}
        self.listed: About = {}

    def add(self, study: Mapping[str, Any]) -> str:
        """Returns what the study's section calls its model."""
        if "models" in study:
            self.listed |= {name: data["spec"] for name, data in study["models"].items()}
            return f"{len(study['models'])} in all"
        spec = study["model"]["spec"]
        name = next((key for key, other in self.shown.items() if other == spec), spec["name"])
        name = name if self.shown.get(name, spec) == spec else f"{name}, as changed for {study['name']}"
        self.shown[name] = spec
        return name


def sources(solvers: About, models: Models) -> dict[str, list[str]]:
    cited = [(work, label) for label, about in solvers.items() for work in about.get("references", ())]
    cited += [(spec.get("source", ""), spec["name"]) for spec in (models.shown | models.listed).values()]
    found: dict[str, list[str]] = {}
    for work, user in cited:
        if work.strip():
            found.setdefault(work, []).append(user)
    return found
