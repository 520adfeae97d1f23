"""Reads a suite and checks all of it, so that a slip is found before anything runs."""

import functools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from bench.base import limits
from bench.base.errors import InputError, located, unknown
from bench.base.schema import as_toml, validate
from bench.base.text import read_text, read_toml
from bench.model.model import Model
from bench.model.overrides import Overrides
from bench.registry.bundled import bundled_suites
from bench.registry.plugins import Registered, Registry
from bench.stepping.grid import Grid
from bench.study.folder import COLUMNS, LAST_COLUMNS
from bench.study.kinds import StudyKind
from bench.study.settings import Context, Settings, SolverEntry
from bench.suite import sources
from bench.suite.plan import PlannedCase, Study, Suite, Task
from bench.suite.schema import Expectation, StudyKeys, SuiteFile


def load_suite(suite: str | Path | Mapping[str, Any], warn: Callable[[str], None]) -> Suite:
    """From a file, the name of a bundled suite, or the tables themselves."""
    if isinstance(suite, Mapping):
        return _suite(as_toml(suite), "suite", Path(), warn)
    path = Path(suite)
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        bundled = bundled_suites()
        if path.with_suffix(".toml").is_file() and str(suite) not in bundled:
            path = path.with_suffix(".toml")
        elif str(suite).lower() in bundled:
            path = bundled[str(suite).lower()]
        else:
            raise unknown("suite", str(suite), bundled)
    with located(path):
        return _suite(read_toml(path), path.stem, path.parent, warn)


def _suite(table: Mapping[str, Any], name: str, folder: Path, warn: Callable[[str], None]) -> Suite:
    if isinstance(table.get("study"), Mapping):
        raise InputError("study: write [[study]] with double brackets")
    if "equations" in table:
        raise InputError("this is a model, not a suite. `bench new suite NAME` writes a suite to use it in.")
    file = validate(SuiteFile, table)
    plugins = [sources.beside(folder, each).resolve() for each in file.plugins]
    registry = Registry(plugins)
    try:
        with located("model"):
            model = None if file.model is None else sources.from_table(file.model, folder, registry)
        studies: dict[str, Study] = {}
        room = limits.CASES
        for index, keys in enumerate(file.study, 1):
            with located(f"study '{keys['name']}'" if "name" in keys else f"study {index}"):
                study = _StudyReader(keys, folder, registry, model).study(studies, room)
                studies[study.name], room = study, room - len(study.cases)
    finally:
        for warning in registry.warnings:
            warn(warning)
    title, standard = file.title or name, file.standard
    return Suite(name, title, file.description, standard, folder, plugins, registry, [*studies.values()])


class _StudyReader:
    def __init__(
        self, table: Mapping[str, Any], folder: Path, registry: Registry, inherited: sources.ModelData | None
    ) -> None:
        self.registry = registry
        with located("kind"):
            self.plugin = registry.get("studies", str(table.get("kind", "sweep")))
        self.kind: StudyKind = self.plugin.item
        schema = self.kind.settings or Settings
        taken = {"scenarios": self.kind.scenarios, "metrics": self.kind.metrics}
        taken |= dict.fromkeys(("solvers", "steps", "tolerances"), self.kind.solvers != "none")
        taken["require"] = self.kind.metrics and "require" not in schema.model_fields
        shared = [key for key in StudyKeys.model_fields if taken.get(key, True)]
        for key in table:
            if key not in (known := [*shared, *schema.model_fields]):
                raise unknown("key", str(key), known)
        self.keys = validate(StudyKeys, {key: table[key] for key in table if key in shared})

        def text(name: str) -> str:
            with located(name):
                return read_text(sources.beside(folder, name))

        def other_model(other: Any) -> tuple[sources.ModelData, Model]:
            data = sources.from_table(other, folder, registry)
            return data, sources.to_model(data, registry)

        def own_model() -> Model:
            with located(f"model '{self.data['spec']['name']}'"):
                return sources.to_model(self.data, registry)

        settings = validate(schema, {key: table[key] for key in table if key not in shared})
        with located("model"):
            if self.keys.model is not None:
                inherited = sources.from_table(self.keys.model, folder, registry, inherited)
            if inherited is None and self.kind.default_model:
                inherited = sources.from_table(self.kind.default_model, folder, registry)
            if inherited is None:
                raise InputError('no model is given. Add [model] with use = "sir", file = "…" or equations.')
        self.data = sources.with_constants(inherited, self.keys.constants)
        context = Context(
            text, other_model, functools.cache(own_model), lambda name: sources.beside(folder, name)
        )
        self.settings = settings.resolved(context)

    def study(self, earlier: Collection[str], room: int) -> Study:
        keys, kind = self.keys, self.kind
        name = keys.name or (f"{kind.name}-{len(earlier) + 1}" if kind.name in earlier else kind.name)
        if name in earlier:
            raise InputError("name: another study has this name")
        if kind.solvers == "required" and not keys.solvers:
            raise InputError('solvers: name at least one, as in solvers = ["rk4"]')
        variants = [(entry, *self._solver(entry, "solvers")) for entry in keys.solvers]
        count = sum(len(self._sizes(entry, plugin)) for entry, plugin, _ in variants) or 1
        limits.at_most(
            limits.CASES, limits.CASES - room + count * (len(keys.scenarios) or 1), "cases in a suite"
        )
        if (keys.steps or keys.tolerances) and not variants:
            raise InputError("solvers: steps or tolerances are given, but no solver to use them")

        with located("metrics"):
            names = (
                list(self.registry.all("metrics")) if keys.metrics is None and kind.metrics else keys.metrics
            )
            metrics = list(dict.fromkeys(self.registry.get("metrics", n) for n in names or ()))
        code = {f"studies:{kind.name}": self.plugin.fingerprint}
        code |= {f"metrics:{each.name}": each.fingerprint for each in metrics}
        for entry in self.settings.other_solvers():
            code |= self._code(*self._solver(entry, "solver"))
        settings = self.settings.model_dump(exclude_defaults=True)

        cases: list[PlannedCase] = []
        quantities: set[str] = set()
        for scenario, data, model in self._scenarios():
            quantities.update(self.settings.value_names(model))
            for plugin, options, label, h, tol in self._cells(variants, model):
                solver = plugin.name if plugin else None
                own = self._code(plugin, options) if plugin else {}
                task = Task(
                    kind.name,
                    settings,
                    data,
                    solver,
                    options,
                    h,
                    tol,
                    tuple(m.name for m in metrics),
                    code | own,
                )
                identity = {"study": name, "model": model.name, "solver": solver, "label": label}
                cases.append(PlannedCase(identity | {"h": h, "tol": tol, "scenario": scenario}, task))

        record = {
            **keys.model_dump(exclude={"model", "expect", "constants"}, exclude_none=True),
            "name": name,
            "kind": kind.name,
            "settings": self.settings.model_dump(),
            "model": self.data,
            "states": model.states,
            "metrics": {each.name: list(each.item.columns) for each in metrics},
        }
        study = Study(name, kind, [each.item for each in metrics], cases, keys.expect, record)
        for index, expectation in enumerate(keys.expect, 1):
            with located(f"expect[{index}]"):
                _check_expectation(expectation, study, quantities)
        return study

    def _scenarios(self) -> Iterator[tuple[str | None, sources.ModelData, Model]]:
        for name, overrides in self.keys.scenarios.items() or [(None, Overrides())]:
            with located(f"model '{self.data['spec']['name']}'" if name is None else f"scenarios.{name}"):
                data = sources.overridden(self.data, overrides)
                model = sources.to_model(data, self.registry)
            yield name or None, data, horizon(model, self.settings, self.kind)

    def _solver(self, entry: SolverEntry, key: str) -> tuple[Registered, dict[str, Any]]:
        with located(key):
            plugin = self.registry.get("solvers", entry.use)
            plugin.item.resolved(entry.options)
            return plugin, plugin.item.with_defaults(entry.options)

    def _code(self, plugin: Registered, options: Mapping[str, Any]) -> dict[str, str]:
        """The fingerprints of a solver, and of those that it wraps."""
        inside = [
            self.registry.get("solvers", each.name) for each in plugin.item.resolved(options)[0].chain[1:]
        ]
        return {f"solvers:{each.name}": each.fingerprint for each in (plugin, *inside)}

    def _sizes(self, entry: SolverEntry, plugin: Registered) -> list[tuple[float | None, float | None]]:
        """The step and the tolerance of each of a solver's cases."""
        by_tolerance = plugin.item.adaptive and (
            self.kind.needs_steps or entry.tolerances or self.keys.tolerances
        )
        key, other = ("tolerances", "steps") if by_tolerance else ("steps", "tolerances")
        sizes: list[float] = getattr(entry, key) or getattr(self.keys, key)
        if (not sizes and self.kind.needs_steps) or getattr(entry, other):
            kind, example = ("is adaptive", "1e-4, 1e-8") if by_tolerance else ("has a fixed step", "0.5, 1")
            raise InputError(f"{key}: the solver '{plugin.name}' {kind}, so give it {key} = [{example}]")
        if len(set(sizes)) < len(sizes):
            raise InputError(f"{key}: a value is listed twice")
        return [(None, size) if by_tolerance else (size, None) for size in sizes] or [(None, None)]

    def _cells(
        self, variants: list[tuple[SolverEntry, Registered, dict[str, Any]]], model: Model
    ) -> Iterator[tuple[Registered | None, dict[str, Any], str, float | None, float | None]]:
        if not variants:
            yield None, {}, "reference", None, None
        seen = set()
        for entry, plugin, options in variants:
            with located(f"solvers: {plugin.name}"):
                label = entry.label or plugin.item.labelled(model, options)
                for h, tol in self._sizes(entry, plugin):
                    if (label, h or tol) in seen:
                        raise InputError(
                            f"'{label}' is listed twice. Remove one, or give it a label of its own."
                        )
                    seen.add((label, h or tol))
                    if h and self.kind.needs_end:
                        Grid.of(*model.span, h * self.settings.time_scale)
                    yield plugin, options, label, h, tol


def horizon(model: Model, settings: Settings, kind: StudyKind) -> Model:
    if settings.t_end is None and not kind.needs_end:
        return model
    return model.until(None if settings.t_end is None else settings.t_end * settings.time_scale)


def same(wanted: Any, found: Any) -> bool:
    """Whether a cell is what a `where` asks for."""
    if isinstance(wanted, (int, float)) and isinstance(found, (int, float)):
        return math.isclose(wanted, found, rel_tol=1e-9)
    return str(wanted).casefold() == str(found).casefold()


def _check_expectation(expectation: Expectation, study: Study, quantities: set[str]) -> None:
    columns = [*COLUMNS, *study.columns, *LAST_COLUMNS]
    if expectation.metric not in (*columns, *quantities):
        raise unknown("metric", expectation.metric, [*study.columns, *sorted(quantities), "status"])
    cases = [case.task.options | case.identity for case in study.cases]
    for key, wanted in expectation.where.items():
        if any(key in case for case in cases):
            choices = dict.fromkeys(f"{case[key]}" for case in cases if case.get(key) is not None)
            cases = [case for case in cases if same(wanted, case.get(key))]
            if not cases:
                raise InputError(f"where: no case matches: {unknown(key, str(wanted), choices)}")
        elif key not in columns and expectation.metric not in quantities:
            raise InputError(f"where: {unknown('key', key, cases[0])}")
