"""`advise`, which writes a suite with one `targets` study of a model, runs it, and gives its answers."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from bench import api
from bench.base.errors import InputError, located
from bench.data.python_values import as_toml
from bench.integrate.high_accuracy.scale import state_scales
from bench.model.language.families import stem
from bench.model.model import Model
from bench.registry.plugins import OWN_PACKAGE, Registry
from bench.report import notebook
from bench.report.cells import slug
from bench.report.document import Document, timing_caveat
from bench.report.progress import bar
from bench.study.exhibits import Answer
from bench.study.folder import Results
from bench.suite.paths import names_a_file
from bench.suite.sources import ModelLike, as_file, find_model

if TYPE_CHECKING:
    import pandas

TIMEOUT = 120.0
"""The time limit for the search of one solver, in seconds."""

# The best of each family, and those that people try first. Any solver that a plugin adds joins them.
# The longest searches come first, so that no worker is left with one at the end.
_SOLVERS = [
    "scipy-lsoda", "scipy-radau", "scipy-bdf", "scipy-dop853", "scipy-rk45", "scipy-rk23",
    "radau5", "rodas5p", "rodas4", "dop853", "tsit5", "dopri5", "taylor",
    "dtm", "mprk43", "mprk22", "nsfd", "implicit-euler", "rk4", "euler",
]  # fmt: skip

# On a model of typical length and size, a solver that needs more for one solve is far from the best.
_MAX_STEPS, _MAX_SECONDS = 200_000, 0.3
_TYPICAL_STEPS, _TYPICAL_STATES = 5000, 25
_MAX_SIZE_FACTOR = 8  # by which a large number of states may raise the time limit

_HEADER = "# Written by `bench advise`, which replaces it. Edit a copy.\n"


@dataclass(frozen=True, eq=False)
class Advice:
    """What `advise` recommends. It prints as the command does.

    Attributes:
        text: The advice in sentences, with a `bench solve` command for each target.
        choices: For each target that any solver meets, the row of the quickest trusted solver.
        results: The rows of results.csv: one for each solver and target.
        folder: Where the suite, the results and the report are.
    """

    text: str
    choices: pandas.DataFrame
    results: pandas.DataFrame
    folder: Path
    _html: str = field(default="", repr=False)

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self._html


def advise(
    model: ModelLike,
    *,
    t_end: float | None = None,
    targets: Sequence[float] | float | None = None,
    out: str | os.PathLike[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> Advice:
    """Finds the quickest solver, with its step size or tolerance, that can be trusted to a given accuracy.

    It searches with twenty bundled solvers and with any that plugins add, which can take a minute.

    Args:
        model: Anything that `load_model` takes.
        t_end: The end time. By default it is the model's.
        targets: The errors to reach, relative to the size of each state. By default 1e-3, 1e-6 and 1e-9.
        out: The folder for the suite and its results. By default it is reports/advice-NAME, after the model.
        parameters: Other values for some of the model's parameters.
        initial: Other initial conditions for some of its states.
        jobs: The number of worker processes. By default there is one for each core.
        progress: Whether a notebook or a terminal shows a progress bar.

    Returns:
        The advice, with the results that it rests on.

    Raises:
        InputError: An argument or the model is wrong, or `out` holds a suite that `advise` did not write.

    Examples:
        >>> import tempfile
        >>> import bench
        >>> with tempfile.TemporaryDirectory() as out:
        ...     advice = bench.advise("detest-a1", targets=1e-3, out=out, progress=False)
        >>> (best,) = advice.choices.itertuples()
        >>> best.target, best.error_scaled <= best.target
        (0.001, True)
    """
    if parameters or initial:
        api.load_model(model, parameters=parameters, initial=initial)  # refuses a name in the wrong one
    values = {**(parameters or {}), **(initial or {})}
    suite, folder = write_suite(model, t_end=t_end, targets=targets, out=out, values=values)
    with bar(progress) as show_progress:
        finished = api.run_and_report(
            suite, folder, jobs=jobs, timeout=TIMEOUT, warn=warnings.warn, progress=show_progress
        )

    lines = []
    for answer in answers(finished.results, finished.document):
        lines.append(answer.text)
        if answer.command:
            lines.append(f"    {answer.command}")
    results = finished.to_frame()
    choices = (
        results[results["slowdown"] == 1].drop_duplicates("target").sort_values("target", ascending=False)
    )
    if len(choices):
        choices = choices.dropna(axis="columns", how="all")
    return Advice("\n".join(lines), choices, results, folder, notebook.run_html(finished.document, folder))


def answers(results: Results, document: Document) -> list[Answer]:
    """Returns the report's answers, followed by any doubt about the times that they rest on."""
    all_answers = [answer for _, study_answers in document.answers for answer in study_answers]
    if doubt := timing_caveat(results):
        all_answers.append(Answer(doubt))
    return all_answers


def meets_any_target(results: Results) -> bool:
    """Returns whether any solver was accurate enough for any target, whether or not it was also trusted."""
    return any(row["status"] == "ok" or row.get("accurate_error") is not None for row in results.rows)


def write_suite(
    model: ModelLike,
    *,
    t_end: float | None = None,
    targets: Sequence[float] | float | None = None,
    out: str | os.PathLike[str] | None = None,
    values: Mapping[str, Any],
    plugins: Sequence[Path] = (),
) -> tuple[api.SuiteLike, Path]:
    """Writes the suite for the arguments of `advise`. `values` has both parameters and initial conditions.

    Returns:
        The suite, and the folder for its results. The suite is a file in that folder, or else a dictionary,
        if no file can describe the model.
    """
    relative_targets = _validate_targets(targets)
    registry = Registry(plugins)
    original = find_model(model, registry)
    with located("--set"):
        problem = original.with_values(values) if values else original
    problem = problem.until(t_end)
    name = problem.name or "model"
    folder = Path("reports", f"advice-{slug(name, set())}") if out is None else Path(out)

    model_table = _changes_to_model(problem, t_end, values)
    suite: dict[str, Any] = {"title": f"Which solver for {name}?"}
    if relative_targets:
        suite["relative_targets"] = relative_targets
    if plugins:
        suite["plugins"] = [_path_from(folder, plugin) for plugin in plugins]
    suite |= {"model": model_table, "study": [_study(problem, registry)]}

    if isinstance(model, (str, os.PathLike)):
        text = os.fspath(model)
        model_table |= {"file": _path_from(folder, Path(text))} if names_a_file(text) else {"use": text}
    elif tables := as_file(original):
        _write_toml(folder / "model.toml", tables)
        model_table["file"] = "model.toml"
    else:
        model_table["use"] = original
        return suite, folder
    return _write_toml(folder / "suite.toml", suite), folder


def _validate_targets(targets: Sequence[float] | float | None) -> list[float] | None:
    if targets is None:
        return None
    numbers: list[float] = as_toml([targets] if isinstance(targets, (int, float)) else targets)
    if not numbers or not all(type(target) in (int, float) and 0 < target < 1 for target in numbers):
        raise InputError("a target is an error relative to each state's size, so it must be between 0 and 1")
    return numbers


def _changes_to_model(model: Model, t_end: float | None, values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the keys of a [model] table that set the end time and the values."""
    table: dict[str, Any] = {} if t_end is None else {"t_end": float(t_end)}
    states = set(map(stem, model.states))
    for name, value in as_toml(values).items():
        table.setdefault("initial" if stem(name) in states else "parameters", {})[name] = value
    return table


def _study(model: Model, registry: Registry) -> dict[str, Any]:
    """Returns the [[study]] table. Its limits grow for a model that takes many steps or has many states."""
    added = [solver.name for solver in registry.all("solvers").values() if solver.package != OWN_PACKAGE]
    length_factor = math.ceil(len(state_scales(model).pilot.t) / _TYPICAL_STEPS)
    size_factor = min(len(model.states) / _TYPICAL_STATES, _MAX_SIZE_FACTOR)
    return {
        "kind": "targets",
        "solvers": list(dict.fromkeys([*_SOLVERS, *added])),
        "max_steps": _MAX_STEPS * length_factor,
        "max_seconds": round(_MAX_SECONDS * max(length_factor, size_factor), 2),
    }


def _path_from(folder: Path, file: Path) -> str:
    """Returns how a suite in `folder` names a file."""
    return str(file) if file.is_absolute() else os.path.relpath(file.resolve(), folder.resolve())


def _write_toml(file: Path, tables: Mapping[str, Any]) -> Path:
    """Writes a file and returns its path. It refuses to replace one that `advise` did not write."""
    try:
        if file.exists() and not file.read_bytes().startswith(_HEADER.encode()):
            raise InputError(f"{file} is not advise's own, and would be replaced. Choose another --out.")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(_HEADER + tomli_w.dumps(tables), encoding="utf-8")
    except OSError as error:
        raise api.unwritable_folder(file.parent, error) from None
    return file
