"""Turns one [[study]] table into a case for each model or scenario, solver, and step size or tolerance."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bench.base import limits
from bench.base.errors import InputError, Skip, located, unknown
from bench.base.schema import validate
from bench.base.text import read_text
from bench.integrate.grid import Grid
from bench.model.language.overrides import Overrides
from bench.model.model import Model
from bench.registry.plugins import Registered, Registry
from bench.study.kinds import StudyKind
from bench.study.settings import Context, Settings
from bench.suite import sources
from bench.suite.expectations import validate_expectation
from bench.suite.model_data import ModelData, to_model, with_constants, with_overrides
from bench.suite.model_lists import ModelOrError, read_models
from bench.suite.paths import resolve_path
from bench.suite.plan import PlannedCase, Study, Task, with_end_time
from bench.suite.schema import StudyKeys, SuiteFile
from bench.suite.solve_arguments import model_arguments
from bench.suite.solvers import ListedSolver, StepOrTolerance


class _Problem(NamedTuple):
    """What a study's solvers are run on: a scenario of its one model, or one of its many models."""

    name: str
    scenario: str | None
    data: ModelData
    model: Model | None
    error: str = ""  # why the model could not be built


class StudyReader:
    """Reads one [[study]] table. The constructor checks its keys, and `plan` makes its cases.

    Args:
        table: The study's table.
        suite: The suite that it is in.
        folder: The folder that file names are relative to.
        registry: The suite's plugins.
        suite_model: The suite's model, if it has one.
    """

    def __init__(
        self,
        table: Mapping[str, Any],
        suite: SuiteFile,
        folder: Path,
        registry: Registry,
        suite_model: ModelData | None,
    ) -> None:
        self.suite, self.folder, self.registry = suite, folder, registry
        with located("kind"):
            self.plugin = registry.get("studies", str(table.get("kind", "sweep")))
        self.kind: StudyKind = self.plugin.item
        self.keys, settings = _split_keys(table, self.kind)
        with located("metrics"):
            self.metrics = self._read_metrics()
        if self.keys.models is None:
            with located("model"):
                model_data = self._read_model(suite_model)
            self.model_data = with_constants(model_data, self.keys.constants)
        elif self.keys.model is not None:
            raise InputError("give either `model` or `models`, not both")
        self.settings = settings.resolved(self._context())

    def plan(self, earlier: Sequence[Study]) -> Study:
        """Returns the study with its cases, given the studies that come before it in the suite."""
        keys, kind = self.keys, self.kind
        name = self._name([study.name for study in earlier])
        solvers = self._read_solvers()
        with located("models"):
            models = read_models(keys.models or (), self.folder, self.registry)
        per_problem = sum(len(solver.steps_or_tolerances(keys, kind)) for solver in solvers) or 1
        count = per_problem * (len(models) or len(keys.scenarios) or 1)
        limits.at_most(limits.CASES, sum(len(study.cases) for study in earlier) + count, "cases in a suite")
        if (keys.steps or keys.tolerances) and not solvers:
            raise InputError(
                "solvers: steps or tolerances are given, but no solver to use them. "
                'Name one, as in solvers = ["rk4"].'
            )

        cases: list[PlannedCase] = []
        model_record: dict[str, Any] = {}
        by_label: dict[str, ListedSolver] = {}
        quantities: set[str] = set()
        for problem in self._many_models(models) if models else self._scenarios():
            if problem.model:
                quantities.update(self.settings.value_names(problem.model))
            # Across many models, a solver must keep one label.
            labelled = [(solver.label(None if models else problem.model), solver) for solver in solvers]
            cases += self._cases(name, problem, labelled)
            if models:
                model_record.setdefault("models", {})[problem.name] = problem.data
                model_record["states"] = []
            elif problem.model:
                model_record = self._model_record(problem.model)
            by_label |= {label: solver for label, solver in labelled if label not in by_label}

        parts = kind.parts(self.settings) if kind.parts else [{}]
        record = self._record(name, by_label) | model_record | {"parts": list(parts[0])}
        study = Study(name, kind, [metric.item for metric in self.metrics], cases, keys.expect, record, parts)
        for number, expectation in enumerate(keys.expect, 1):
            with located(f"expect[{number}]"):
                validate_expectation(expectation, study, quantities)
        return study

    def _name(self, taken: Sequence[str]) -> str:
        """Returns the study's name. By default it is that of its kind, with a number if that is taken."""
        default = f"{self.kind.name}-{len(taken) + 1}" if self.kind.name in taken else self.kind.name
        name = self.keys.name or default
        if name in taken:
            raise InputError("name: another study has this name. Give each study its own.")
        return name

    def _read_metrics(self) -> list[Registered]:
        names = self.keys.metrics
        if names is None:
            names = list(self.registry.all("metrics")) if self.kind.metrics else []
        return list(dict.fromkeys(self.registry.get("metrics", name) for name in names))

    def _read_model(self, suite_model: ModelData | None) -> ModelData:
        if self.keys.model is not None:
            return sources.from_table(self.keys.model, self.folder, self.registry, suite_model)
        if suite_model is not None:
            return suite_model
        if self.kind.default_model:
            return sources.from_table(self.kind.default_model, self.folder, self.registry)
        raise InputError('no model is given. Add [model] with use = "sir", file = "…" or equations.')

    def _read_solvers(self) -> list[ListedSolver]:
        if self.kind.solvers in ("required", "searched") and not self.keys.solvers:
            raise InputError('solvers: name at least one, as in solvers = ["rk4"]')
        with located("solvers"):
            return [ListedSolver.of(entry, self.registry) for entry in self.keys.solvers]

    def _context(self) -> Context:
        def text_of_file(name: str) -> str:
            with located(name):
                return read_text(resolve_path(self.folder, name))

        def other_model(table: Any) -> tuple[ModelData, Model]:
            data = sources.from_table(table, self.folder, self.registry)
            return data, to_model(data, self.registry)

        @functools.cache
        def own_model() -> Model:
            if self.keys.models:
                raise InputError("models: this study's other keys need one model. Give `model` instead.")
            with located(f"model '{self.model_data['spec']['name']}'"):
                return to_model(self.model_data, self.registry)

        criteria = self.suite.criteria | {"metrics": [metric.name for metric in self.metrics]}
        if self.keys.require is not None:
            criteria["require"] = list(self.keys.require)
        path = functools.partial(resolve_path, self.folder)
        return Context(text_of_file, other_model, own_model, path, criteria)

    def _scenarios(self) -> Iterator[_Problem]:
        """Yields the study's one model under each scenario, or just once if there are none."""
        for name, overrides in self.keys.scenarios.items() or [(None, Overrides())]:
            place = f"model '{self.model_data['spec']['name']}'" if name is None else f"scenarios.{name}"
            with located(place):
                data = with_overrides(self.model_data, overrides)
                model = to_model(data, self.registry)
            model = with_end_time(model, self.settings, self.kind)
            _check_traced_equations(model)
            yield _Problem(model.name, name or None, data, model)

    def _many_models(self, models: Mapping[str, ModelOrError]) -> Iterator[_Problem]:
        """Yields each of the study's models. One that cannot be built costs its own rows only."""
        for name, data in models.items():
            try:
                if isinstance(data, str):
                    raise InputError(data)
                data = with_constants(data, self.keys.constants)
                model = with_end_time(to_model(data, self.registry), self.settings, self.kind)
                _check_traced_equations(model)
            except InputError as error:
                self.registry.warnings.append(f"the model '{name}' is left out: {error}")
                yield _Problem(name, None, {"spec": {"name": name}}, None, str(error))
            else:
                yield _Problem(name, None, data, model)

    @functools.cached_property
    def _common_fingerprints(self) -> dict[str, str]:
        """The fingerprints of the plugins that every case uses, whichever solver it is about."""
        fingerprints = {f"studies:{self.kind.name}": self.plugin.fingerprint}
        fingerprints |= {f"metrics:{metric.name}": metric.fingerprint for metric in self.metrics}
        with located("solver"):
            for entry in self.settings.other_solvers():
                fingerprints |= ListedSolver.of(entry, self.registry).fingerprints
        return fingerprints

    @functools.cached_property
    def _task_settings(self) -> dict[str, Any]:
        """The settings as plain data. They may hold a data set, so all the tasks share one copy."""
        return self.settings.model_dump(exclude_defaults=True)

    def _cases(
        self, study: str, problem: _Problem, labelled: list[tuple[str, ListedSolver]]
    ) -> list[PlannedCase]:
        """Returns the cases of one problem. Without solvers there is one, which is labelled "reference"."""
        if not labelled:
            return [self._case(study, problem, "reference", None, StepOrTolerance())]
        cases: dict[tuple[str, float | None], PlannedCase] = {}
        for label, solver in labelled:
            for setting in solver.steps_or_tolerances(self.keys, self.kind):
                key = (label, setting.h or setting.tol)
                if key in cases:
                    raise InputError(
                        f"solvers: {solver.plugin.name}: '{label}' is listed twice. "
                        "Remove one, or give it a label of its own."
                    )
                cases[key] = self._case(study, problem, label, solver, setting)
        return list(cases.values())

    def _case(
        self, study: str, problem: _Problem, label: str, solver: ListedSolver | None, setting: StepOrTolerance
    ) -> PlannedCase:
        task = Task(
            kind=self.kind.name,
            settings=self._task_settings,
            model=problem.data,
            solver=solver.plugin.name if solver else None,
            options=solver.options if solver else {},
            h=setting.h,
            tol=setting.tol,
            metrics=tuple(metric.name for metric in self.metrics),
            fingerprints=self._common_fingerprints | (solver.fingerprints if solver else {}),
        )
        identity = {
            "study": study,
            "model": problem.name,
            "solver": task.solver,
            "label": label,
            "h": task.h,
            "tol": task.tol,
            "scenario": problem.scenario,
        }
        with located(f"solvers: {task.solver}"):
            return PlannedCase(identity, task, self._refusal(problem, task.h))

    def _refusal(self, problem: _Problem, h: float | None) -> tuple[str, str] | None:
        """Returns the status and message of a case that cannot be run, or None if it can.

        A step size that does not suit the study's only model is a mistake, and raises `InputError`.
        """
        if problem.model is None:
            return "error", problem.error
        if h and self.kind.needs_end:
            try:
                Grid.of(*problem.model.span, h * self.settings.time_scale)
            except InputError as error:
                if not self.keys.models:
                    raise
                return "skipped", str(error)
        return None

    def _record(self, name: str, solvers: Mapping[str, ListedSolver]) -> dict[str, Any]:
        """Returns what run.json keeps of the study's keys, and of its solvers by label."""
        keys = self.keys.model_dump(exclude={"model", "models", "expect", "constants"}, exclude_none=True)
        return keys | {
            "name": name,
            "kind": self.kind.name,
            "settings": self.settings.model_dump(),
            "labels": {label: solver.record() for label, solver in solvers.items()},
            "metrics": {metric.name: list(metric.item.columns) for metric in self.metrics},
        }

    def _model_record(self, model: Model) -> dict[str, Any]:
        """Returns what run.json keeps of the model, in a study that has only one."""
        arguments = model_arguments(model, self.suite, self.keys, self.settings, self.folder)
        return {"model": self.model_data, "states": model.states, "solve_arguments": arguments}


def _check_traced_equations(model: Model) -> None:
    """Raises `InputError` if equations that were traced from a function differ from it along the solution.

    Workers get only the equations, so this is the last chance to compare the two.
    """
    if model.source and model.has_equations:
        from bench.integrate.high_accuracy.scale import state_scales

        with suppress(Skip):  # the cases will report that
            state_scales(model)  # the first integration of a model makes the comparison


def _split_keys(table: Mapping[str, Any], kind: StudyKind) -> tuple[StudyKeys, Settings]:
    """Validates a study's table, as the keys that plan its cases and as its kind's settings."""
    schema = kind.settings or Settings
    lists_steps = kind.solvers not in ("none", "searched")
    is_accepted = {
        "solvers": kind.solvers != "none",
        "steps": lists_steps,
        "tolerances": lists_steps,
        "scenarios": kind.scenarios,
        "models": kind.models,
        "metrics": kind.metrics,
        "require": kind.metrics and "require" not in schema.model_fields,
    }
    planning_keys = [key for key in StudyKeys.model_fields if is_accepted.get(key, True)]
    known_keys = [*planning_keys, *schema.model_fields]
    for key in table:
        if key in ("steps", "tolerances") and kind.solvers == "searched":
            raise InputError(
                f"{key}: this kind of study finds the step or tolerance itself. Remove this key."
            )
        if key == "models" and key not in known_keys:
            raise InputError(f"models: a study of kind '{kind.name}' takes one `model`")
        if key not in known_keys:
            raise unknown("key", str(key), known_keys)
    return (
        validate(StudyKeys, {key: table[key] for key in table if key in planning_keys}),
        validate(schema, {key: table[key] for key in table if key not in planning_keys}),
    )
