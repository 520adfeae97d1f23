"""Reads a suite and checks all of it, so that a slip is found before anything runs."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from bench.base import limits
from bench.base.errors import InputError, located, unknown
from bench.base.schema import as_toml, validate
from bench.base.text import read_toml
from bench.registry.bundled import bundled_suites
from bench.registry.plugins import Registry
from bench.suite import sources
from bench.suite.expectations import same
from bench.suite.plan import Study, Suite
from bench.suite.schema import ReportKeys, SuiteFile
from bench.suite.studies import StudyReader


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
                study = StudyReader(keys, file, folder, registry, model).study(studies, room)
                studies[study.name], room = study, room - len(study.cases)
    finally:
        for warning in registry.warnings:
            warn(warning)
    about = (
        name,
        file.title or name,
        file.description,
        file.standard,
        _report(file.report, studies.values()),
    )
    return Suite(*about, folder, plugins, registry, [*studies.values()])


def _report(keys: ReportKeys, studies: Iterable[Study]) -> dict[str, Any]:
    """With each group as the labels in it."""
    cases = [case.identity for study in studies for case in study.cases if case.identity["solver"]]
    solvers = {case["label"]: case["solver"] for case in cases}
    groups: dict[str, list[str]] = {}
    for group, names in keys.groups.items():
        for name in names:
            labels = [label for label, solver in solvers.items() if same(name, label) or same(name, solver)]
            if not labels:
                known = dict.fromkeys([*solvers, *solvers.values()])
                raise InputError(f"report.groups: {unknown('solver', name, known)}")
            if any(label in other for label in labels for other in groups.values()):
                raise InputError(f"report.groups: '{name}' is listed twice")
            groups.setdefault(group, []).extend(labels)
    return keys.model_dump(exclude_defaults=True) | {"groups": groups}
