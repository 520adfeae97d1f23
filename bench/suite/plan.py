"""A suite once it has been read and checked: studies, and the cases in each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.registry.plugins import Registry
from bench.study.kinds import StudyKind
from bench.study.metric import Metric
from bench.suite.schema import Expectation
from bench.suite.sources import ModelData


@dataclass(frozen=True)
class Task:
    """A case as plain data. Its result depends on nothing else but the machine."""

    kind: str
    settings: dict[str, Any]
    model: ModelData
    solver: str | None
    options: dict[str, Any]
    h: float | None  # in the study's unit of time
    tol: float | None
    metrics: tuple[str, ...]
    code: dict[str, str]  # the fingerprint of each plugin that it uses, as "solvers:rk4"


@dataclass(frozen=True)
class PlannedCase:
    identity: dict[str, Any]  # its first columns in results.csv
    task: Task
    refusal: tuple[str, str] | None = None  # the status and message of a case that cannot be run


@dataclass(frozen=True)
class Study:
    name: str
    kind: StudyKind
    metrics: list[Metric]
    cases: list[PlannedCase]
    expectations: list[Expectation]
    record: dict[str, Any]  # what run.json keeps
    parts: list[dict[str, Any]]  # what tells each case's rows apart

    @property
    def columns(self) -> list[str]:
        return [*(column for metric in self.metrics for column in metric.columns), *self.kind.columns]


@dataclass(frozen=True)
class Suite:
    name: str
    title: str
    description: str
    standard: dict[str, list[Any]]  # of the verdict: its targets, and the properties required
    report: dict[str, Any]  # its [report] table
    folder: Path
    plugins: list[Path]
    registry: Registry
    studies: list[Study]

    @property
    def cases(self) -> list[PlannedCase]:
        return [case for study in self.studies for case in study.cases]
