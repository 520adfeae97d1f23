"""A suite once it has been read and checked: its studies, and the cases of each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.model.model import Model
from bench.registry.plugins import Registry
from bench.study.kinds import Row, StudyKind
from bench.study.metric import Metric
from bench.study.settings import Settings
from bench.suite.model_data import ModelData
from bench.suite.schema import Expectation


@dataclass(frozen=True)
class Task:
    """A case as plain data. Its result depends on nothing else but the machine, so it is the cache key.

    Attributes:
        kind: The name of the kind of study.
        settings: The keys of its `Settings` that differ from their defaults.
        model: The model, with the scenario applied.
        solver: The solver's name, or None in a study without solvers.
        options: The solver's options, with their defaults.
        h: The step size, in the study's unit of time.
        tol: The tolerance.
        metrics: The names of the metrics.
        fingerprints: The fingerprint of each plugin that it uses, under a name such as "solvers:rk4".
    """

    kind: str
    settings: dict[str, Any]
    model: ModelData
    solver: str | None
    options: dict[str, Any]
    h: float | None
    tol: float | None
    metrics: tuple[str, ...]
    fingerprints: dict[str, str]


@dataclass(frozen=True)
class PlannedCase:
    """A task and its place in the results.

    Attributes:
        identity: The columns of results.csv that say which case it is.
        task: What a worker needs in order to compute it.
        refusal: Its status and message, if it is known already that it cannot be run.
    """

    identity: Row
    task: Task
    refusal: tuple[str, str] | None = None


@dataclass(frozen=True)
class Study:
    """One [[study]] table of a suite.

    Attributes:
        name: Its name, which no other study of the suite has.
        kind: Its kind.
        metrics: The metrics that each case measures.
        cases: Its cases, in the order of their rows.
        expectations: What its results are checked against.
        record: What run.json keeps of it.
        parts: For each row of a case, the columns that tell it from the others. Usually this is `[{}]`.
    """

    name: str
    kind: StudyKind
    metrics: list[Metric]
    cases: list[PlannedCase]
    expectations: list[Expectation]
    record: dict[str, Any]
    parts: list[Row]

    @property
    def columns(self) -> list[str]:
        """The columns that its metrics and its kind declare."""
        return [*(column for metric in self.metrics for column in metric.columns), *self.kind.columns]

    @property
    def has_one_model(self) -> bool:
        """Whether it has one `model`, rather than a list of `models`."""
        return "model" in self.record


@dataclass(frozen=True)
class Suite:
    """A suite that is ready to run.

    Attributes:
        name: The stem of its file, which names its result folder.
        title: The title of its report.
        description: The text under that title.
        criteria: What the verdict goes by: `error_targets`, `relative_targets` and `require`.
        report: Its [report] table.
        folder: The folder that its file names are relative to.
        plugins: The absolute paths of its local plugins.
        registry: The installed plugins and those local ones.
        studies: Its studies, in order.
    """

    name: str
    title: str
    description: str
    criteria: dict[str, list[Any]]
    report: dict[str, Any]
    folder: Path
    plugins: list[Path]
    registry: Registry
    studies: list[Study]

    @property
    def cases(self) -> list[PlannedCase]:
        """The cases of all the studies."""
        return [case for study in self.studies for case in study.cases]


def with_end_time(model: Model, settings: Settings, kind: StudyKind) -> Model:
    """Returns the model with a study's end time. Raises `InputError` if the kind needs one and has none."""
    if settings.t_end is not None:
        return model.until(settings.t_end * settings.time_scale)
    return model.until(None) if kind.needs_end else model
