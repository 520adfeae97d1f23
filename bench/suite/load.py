"""Reads a suite and checks all of it, so that a mistake is found before anything runs."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, located, unknown
from bench.base.schema import validate
from bench.base.text import read_toml
from bench.data.python_values import as_toml
from bench.registry.bundled import bundled_suites
from bench.registry.plugins import Registry
from bench.suite import sources
from bench.suite.expectations import matches
from bench.suite.paths import resolve_path
from bench.suite.plan import Study, Suite
from bench.suite.schema import ReportKeys, SuiteFile
from bench.suite.studies import StudyReader


def load_suite(suite: str | Path | Mapping[str, Any], warn: Callable[[str], None]) -> Suite:
    """Reads a suite, runs the code of its local plugins, and plans its cases.

    Args:
        suite: A file, the name of a bundled suite, or the tables of a suite file.
        warn: Called with each warning.

    Raises:
        InputError: Anything in the suite is wrong.
    """
    if isinstance(suite, Mapping):
        return _read_suite(as_toml(suite), "suite", Path(), warn)
    path = _find_file(suite)
    with located(path):
        return _read_suite(read_toml(path), path.stem, path.parent, warn)


def _find_file(suite: str | Path) -> Path:
    """Returns the file that is meant. A bare name is a bundled suite, or else a file without its suffix."""
    path, name = Path(suite), str(suite)
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    bundled = bundled_suites()
    if name not in bundled and path.with_suffix(".toml").is_file():
        return path.with_suffix(".toml")
    if name.lower() not in bundled:
        raise unknown("suite", name, bundled)
    return bundled[name.lower()]


def _read_suite(tables: Mapping[str, Any], name: str, folder: Path, warn: Callable[[str], None]) -> Suite:
    if isinstance(tables.get("study"), Mapping):
        raise InputError("study: write [[study]] with double brackets")
    if "equations" in tables:
        raise InputError("this is a model, not a suite. `bench new suite NAME` writes a suite to use it in.")
    file = validate(SuiteFile, tables)
    plugins = [resolve_path(folder, plugin).resolve() for plugin in file.plugins]
    registry = Registry(plugins)
    try:
        studies = _read_studies(file, folder, registry)
    finally:  # a plugin that was left out may be the reason for an error
        for warning in registry.warnings:
            warn(warning)
    return Suite(
        name=name,
        title=file.title or name,
        description=file.description,
        criteria=file.criteria,
        report=_report_record(file.report, studies),
        folder=folder,
        plugins=plugins,
        registry=registry,
        studies=studies,
    )


def _read_studies(file: SuiteFile, folder: Path, registry: Registry) -> list[Study]:
    with located("model"):
        model = None if file.model is None else sources.from_table(file.model, folder, registry)
    studies: list[Study] = []
    for number, table in enumerate(file.study, 1):
        with located(f"study '{table['name']}'" if "name" in table else f"study {number}"):
            studies.append(StudyReader(table, file, folder, registry, model).plan(earlier=studies))
    return studies


def _report_record(keys: ReportKeys, studies: Iterable[Study]) -> dict[str, Any]:
    """Returns the [report] table for run.json. A group may name solvers, and is stored with their labels."""
    cases = [case.identity for study in studies for case in study.cases if case.identity["solver"]]
    solvers = {case["label"]: case["solver"] for case in cases}
    groups: dict[str, list[str]] = {}
    for group, names in keys.groups.items():
        for name in names:
            labels = [
                label for label, solver in solvers.items() if matches(name, label) or matches(name, solver)
            ]
            if not labels:
                choices = dict.fromkeys([*solvers, *solvers.values()])
                raise InputError(f"report.groups: {unknown('solver', name, choices)}")
            if any(label in members for label in labels for members in groups.values()):
                raise InputError(
                    f"report.groups: '{name}' is listed twice. A solver can be in one group only."
                )
            groups.setdefault(group, []).extend(labels)
    return keys.model_dump(exclude_defaults=True) | {"groups": groups}
