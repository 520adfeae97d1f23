"""One [[study]] table to its cases."""

import functools
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bench.base import limits
from bench.base.errors import InputError, located, unknown
from bench.base.schema import validate
from bench.base.text import read_text
from bench.integrate.grid import Grid
from bench.model.language.overrides import Overrides
from bench.model.model import Model
from bench.registry.plugins import Registered, Registry
from bench.study.kinds import StudyKind
from bench.study.settings import Context, Settings
from bench.suite import many, sources
from bench.suite.expectations import check_expectation
from bench.suite.plan import PlannedCase, Study, Task
from bench.suite.schema import StudyKeys, SuiteFile
from bench.suite.solvers import Variant


class _Subject(NamedTuple):
    """A scenario of the study's model, or one of its many models."""

    name: str
    scenario: str | None
    data: sources.ModelData
    model: Model | None
    problem: str = ""  # why there is no model


def horizon(model: Model, settings: Settings, kind: StudyKind) -> Model:
    if settings.t_end is None and not kind.needs_end:
        return model
    return model.until(None if settings.t_end is None else settings.t_end * settings.time_scale)


class StudyReader:
    def __init__(
        self,
        table: Mapping[str, Any],
        suite: SuiteFile,
        folder: Path,
        registry: Registry,
        inherited: sources.ModelData | None,
    ) -> None:
        self.suite, self.folder, self.registry = suite, folder, registry
        with located("kind"):
            self.plugin = registry.get("studies", str(table.get("kind", "sweep")))
        self.kind: StudyKind = self.plugin.item
        self.keys, settings = _split(table, self.kind)
        with located("metrics"):
            every = list(registry.all("metrics")) if self.kind.metrics else []
            names = every if self.keys.metrics is None else self.keys.metrics
            self.metrics: list[Registered] = list(dict.fromkeys(registry.get("metrics", n) for n in names))
        if self.keys.models is None:
            with located("model"):
                self.data = self._own_model(inherited)
            self.data = sources.with_constants(self.data, self.keys.constants)
        elif self.keys.model is not None:
            raise InputError("give either `model` or `models`, not both")
        self.settings = settings.resolved(self._context())

    def _own_model(self, inherited: sources.ModelData | None) -> sources.ModelData:
        if self.keys.model is not None:
            return sources.from_table(self.keys.model, self.folder, self.registry, inherited)
        if inherited is None and self.kind.default_model:
            return sources.from_table(self.kind.default_model, self.folder, self.registry)
        if inherited is None:
            raise InputError('no model is given. Add [model] with use = "sir", file = "…" or equations.')
        return inherited

    def _context(self) -> Context:
        def text(name: str) -> str:
            with located(name):
                return read_text(sources.beside(self.folder, name))

        def other_model(other: Any) -> tuple[sources.ModelData, Model]:
            data = sources.from_table(other, self.folder, self.registry)
            return data, sources.to_model(data, self.registry)

        @functools.cache
        def own_model() -> Model:
            if self.keys.models:
                raise InputError("models: these keys need one model")
            with located(f"model '{self.data['spec']['name']}'"):
                return sources.to_model(self.data, self.registry)

        standard = self.suite.standard | {"metrics": [each.name for each in self.metrics]}
        standard |= self.keys.model_dump(include={"require"}, exclude_none=True)
        return Context(text, other_model, own_model, functools.partial(sources.beside, self.folder), standard)

    def study(self, earlier: Collection[str], room: int) -> Study:
        keys, kind = self.keys, self.kind
        name = keys.name or (f"{kind.name}-{len(earlier) + 1}" if kind.name in earlier else kind.name)
        if name in earlier:
            raise InputError("name: another study has this name")
        if kind.solvers in ("required", "searched") and not keys.solvers:
            raise InputError('solvers: name at least one, as in solvers = ["rk4"]')
        with located("solvers"):
            variants = [Variant.of(entry, self.registry) for entry in keys.solvers]
        with located("models"):
            models = many.listed(keys.models or (), self.folder, self.registry)
        count = sum(len(each.sizes(keys, kind)) for each in variants) or 1
        count *= len(models) or len(keys.scenarios) or 1
        limits.at_most(limits.CASES, limits.CASES - room + count, "cases in a suite")
        if (keys.steps or keys.tolerances) and not variants:
            raise InputError("solvers: steps or tolerances are given, but no solver to use them")

        record = keys.model_dump(exclude={"model", "models", "expect", "constants"}, exclude_none=True)
        record |= {"name": name, "kind": kind.name, "settings": self.settings.model_dump(), "labels": {}}
        record["metrics"] = {each.name: list(each.item.columns) for each in self.metrics}
        cases: list[PlannedCase] = []
        quantities: set[str] = set()
        for subject in self._models(models) if models else self._scenarios():
            quantities.update(self.settings.value_names(subject.model) if subject.model else ())
            own = None if models else subject.model
            labelled = [(variant.label(own), variant) for variant in variants]
            cases += self._cases(name, subject, labelled)
            record["labels"] |= {
                label: each.about() for label, each in labelled if label not in record["labels"]
            }
            if own:
                record |= {"model": self.data, "states": own.states, "solve_arguments": self._arguments(own)}
            else:
                record.setdefault("models", {})[subject.name] = subject.data
                record["states"] = []

        parts = kind.parts(self.settings) if kind.parts else [{}]
        record["parts"] = list(parts[0])
        study = Study(name, kind, [each.item for each in self.metrics], cases, keys.expect, record, parts)
        for index, expectation in enumerate(keys.expect, 1):
            with located(f"expect[{index}]"):
                check_expectation(expectation, study, quantities)
        return study

    def _scenarios(self) -> Iterator[_Subject]:
        for name, overrides in self.keys.scenarios.items() or [(None, Overrides())]:
            with located(f"model '{self.data['spec']['name']}'" if name is None else f"scenarios.{name}"):
                data = sources.overridden(self.data, overrides)
                model = sources.to_model(data, self.registry)
            model = sources.checked_along_solution(horizon(model, self.settings, self.kind))
            yield _Subject(model.name, name or None, data, model)

    def _models(self, models: Mapping[str, sources.ModelData | str]) -> Iterator[_Subject]:
        """One that cannot be built costs its own rows only."""
        for name, data in models.items():
            try:
                if isinstance(data, str):
                    raise InputError(data)
                data = sources.with_constants(data, self.keys.constants)
                model = horizon(sources.to_model(data, self.registry), self.settings, self.kind)
                yield _Subject(name, None, data, sources.checked_along_solution(model))
            except InputError as error:
                self.registry.warnings.append(f"the model '{name}' is left out: {error}")
                yield _Subject(name, None, {"spec": {"name": name}}, None, str(error))

    @functools.cached_property
    def _common(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The settings and the code that every case has."""
        code = {f"studies:{self.kind.name}": self.plugin.fingerprint}
        code |= {f"metrics:{each.name}": each.fingerprint for each in self.metrics}
        with located("solver"):
            for entry in self.settings.other_solvers():
                code |= Variant.of(entry, self.registry).code
        return self.settings.model_dump(exclude_defaults=True), code

    def _cases(
        self, study: str, subject: _Subject, labelled: list[tuple[str, Variant]]
    ) -> Iterator[PlannedCase]:
        (settings, code), metrics = self._common, tuple(each.name for each in self.metrics)
        cells: list[tuple[str, Variant | None, float | None, float | None]] = [
            (label, each, *size) for label, each in labelled for size in each.sizes(self.keys, self.kind)
        ]
        seen = set()
        for label, variant, h, tol in cells or [("reference", None, None, None)]:
            solver, options, own = (
                (variant.plugin.name, variant.options, variant.code) if variant else (None, {}, {})
            )
            with located(f"solvers: {solver}"):
                if (label, h or tol) in seen:
                    raise InputError(f"'{label}' is listed twice. Remove one, or give it a label of its own.")
                seen.add((label, h or tol))
                refusal = self._refusal(subject, h)
            identity = {"study": study, "model": subject.name, "solver": solver, "label": label}
            task = Task(self.kind.name, settings, subject.data, solver, options, h, tol, metrics, code | own)
            yield PlannedCase(identity | {"h": h, "tol": tol, "scenario": subject.scenario}, task, refusal)

    def _refusal(self, subject: _Subject, h: float | None) -> tuple[str, str] | None:
        if subject.model is None:
            return "error", subject.problem
        try:
            if h and self.kind.needs_end:
                Grid.of(*subject.model.span, h * self.settings.time_scale)
        except InputError as error:
            if not self.keys.models:
                raise
            return "skipped", str(error)
        return None

    def _arguments(self, model: Model) -> list[str]:
        """Empty if the suite changes the model in a way that `bench solve` cannot."""
        tables = [each for each in (self.suite.model, self.keys.model) if each is not None]
        found = sources.as_arguments(tables, self.folder)
        if not found or self.keys.constants or model.t_end is None:
            return []
        if self.settings.t_end is not None or any(
            isinstance(each, Mapping) and "t_end" in each for each in tables
        ):
            found += ["--t-end", repr(model.t_end).removesuffix(".0")]
        for plugin in self.suite.plugins:
            found += ["--plugin", sources.typed_path(self.folder, plugin)]
        return found + ["--jumps", "ignore"] * (self.settings.jumps == "ignore")


def _split(table: Mapping[str, Any], kind: StudyKind) -> tuple[StudyKeys, Settings]:
    """Into the keys that all kinds share, and this kind's own."""
    schema = kind.settings or Settings
    taken = {"scenarios": kind.scenarios, "metrics": kind.metrics, "models": kind.models}
    taken["solvers"] = kind.solvers != "none"
    taken |= dict.fromkeys(("steps", "tolerances"), kind.solvers not in ("none", "searched"))
    taken["require"] = kind.metrics and "require" not in schema.model_fields
    shared = [key for key in StudyKeys.model_fields if taken.get(key, True)]
    for key in table:
        if key in ("steps", "tolerances") and kind.solvers == "searched":
            raise InputError(f"{key}: this kind of study finds the step or tolerance itself")
        if key == "models" and key not in (*shared, *schema.model_fields):
            raise InputError(f"models: a study of kind '{kind.name}' takes one `model`")
        if key not in (known := [*shared, *schema.model_fields]):
            raise unknown("key", str(key), known)
    return (
        validate(StudyKeys, {key: table[key] for key in table if key in shared}),
        validate(schema, {key: table[key] for key in table if key not in shared}),
    )
