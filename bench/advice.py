"""`advise`: a targets study of one model, from a suite that it writes itself."""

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
from bench.base.schema import as_toml
from bench.integrate.high_accuracy.scale import survey
from bench.model.language.families import stem
from bench.model.model import Model
from bench.registry.plugins import Registry
from bench.report import notebook
from bench.report import progress as bars
from bench.report.cells import slug
from bench.report.document import Document, unsettled
from bench.study.exhibits import Answer
from bench.study.folder import Results
from bench.suite import sources

if TYPE_CHECKING:
    import pandas

TIMEOUT = 120.0

# The best of each kind, and those that people reach for first. Any solver that a plugin adds joins them.
# Those that take longest to search come first, so that no worker is left with one at the end.
_SOLVERS = [f"scipy-{name}" for name in ("lsoda", "radau", "bdf", "dop853", "rk45", "rk23")]
_SOLVERS += ["radau5", "rodas5p", "rodas4", "dop853", "tsit5", "dopri5", "taylor"]
_SOLVERS += ["dtm", "mprk43", "mprk22", "nsfd", "implicit-euler", "rk4", "euler"]
# A solver that needs more is far from the best. They grow for a model that is long or large.
_STEPS, _SECONDS = 200_000, 0.3
_USUAL_STEPS, _USUAL_STATES, _MOST_FOR_SIZE = 5000, 25, 8
_HEADING = "# Written by `bench advise`, which replaces it. Edit a copy.\n"


@dataclass(frozen=True, eq=False)
class Advice:
    """It prints as the command does."""

    text: str
    choices: pandas.DataFrame  # the quickest trusted row for each target that has one
    results: pandas.DataFrame  # a row for each solver and target
    folder: Path
    _html: str = field(default="", repr=False)

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self._html


def advise(
    model: sources.ModelLike,
    *,
    t_end: float | None = None,
    targets: Sequence[float] | float | None = None,
    out: str | os.PathLike[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> Advice:
    """Which solver and setting to use for each target of the scaled error, by default 1e-3, 1e-6 and 1e-9.

    `jobs` is the number of worker processes, by default one for each core.
    """
    if parameters or initial:
        api.load_model(model, parameters=parameters, initial=initial)  # refuses a name in the wrong place
    suite, where = prepared(model, t_end, targets, out, {**(parameters or {}), **(initial or {})}, [])
    with bars.bar(progress) as report:
        results, document, _ = api.run_and_report(
            suite, where, jobs, TIMEOUT, False, None, warnings.warn, report
        )
    text = "\n".join(
        each.text + f"\n    {each.command}" * bool(each.command) for each in answers(results, document)
    )
    frame = api.as_frame(results, document, where)
    choices = frame[frame["slowdown"] == 1].drop_duplicates("target").sort_values("target", ascending=False)
    return Advice(
        text,
        choices.dropna(axis="columns", how="all") if len(choices) else choices,
        frame,
        where,
        notebook.run_html(document, where),
    )


def answers(results: Results, document: Document) -> list[Answer]:
    """With any doubt about the times that they rest on."""
    found = [answer for _, own in document.answers for answer in own]
    return [*found, Answer(doubt)] if (doubt := unsettled(results)) else found


def found_any(results: Results) -> bool:
    return any(row["status"] == "ok" or row.get("accurate_error") is not None for row in results.rows)


def prepared(
    model: sources.ModelLike,
    t_end: float | None,
    targets: Sequence[float] | float | None,
    out: str | os.PathLike[str] | None,
    values: Mapping[str, Any],
    plugins: Sequence[Path],
) -> tuple[api.SuiteLike, Path]:
    """The suite to run, and the folder that holds it and will hold its results."""
    wanted = as_toml([targets] if isinstance(targets, (int, float)) else targets)
    if wanted is not None and not (
        wanted and all(type(each) in (int, float) and 0 < each < 1 for each in wanted)
    ):
        raise InputError("a target is an error relative to each state's size, so it must be between 0 and 1")
    registry = Registry(plugins)
    given = sources.find_model(model, registry)
    with located("--set"):
        built = given.with_values(values) if values else given
    built = built.until(t_end)
    name = built.name or "model"
    where = Path("reports", f"advice-{slug(name, set())}") if out is None else Path(out)

    table: dict[str, Any] = {} if t_end is None else {"t_end": float(t_end)}
    states = set(map(stem, built.states))
    for key, value in as_toml(values).items():
        table.setdefault("initial" if stem(key) in states else "parameters", {})[key] = value
    suite: dict[str, Any] = {"title": f"Which solver for {name}?"}
    suite |= {"relative_targets": wanted} if wanted else {}
    suite |= {"plugins": [_seen_from(where, plugin) for plugin in plugins]} if plugins else {}
    suite |= {"model": table, "study": [_study(built, registry)]}
    if isinstance(model, (str, os.PathLike)):
        text = os.fspath(model)
        table |= {"file": _seen_from(where, Path(text))} if sources.names_a_file(text) else {"use": text}
    elif tables := sources.as_file(given):
        _write(where / "model.toml", tables)
        table["file"] = "model.toml"
    else:
        table["use"] = given
        return suite, where
    return _write(where / "suite.toml", suite), where


def _study(model: Model, registry: Registry) -> dict[str, Any]:
    added = [each.name for each in registry.all("solvers").values() if each.package != "stepbench"]
    effort = math.ceil(len(survey(model).pilot.t) / _USUAL_STEPS)
    seconds = _SECONDS * max(effort, min(len(model.states) / _USUAL_STATES, _MOST_FOR_SIZE))
    limits = {"max_steps": _STEPS * effort, "max_seconds": round(seconds, 2)}
    return {"kind": "targets", "solvers": list(dict.fromkeys([*_SOLVERS, *added])), **limits}


def _seen_from(folder: Path, file: Path) -> str:
    return str(file) if file.is_absolute() else os.path.relpath(file.resolve(), folder.resolve())


def _write(file: Path, tables: Mapping[str, Any]) -> Path:
    try:
        if file.exists() and not file.read_bytes().startswith(_HEADING.encode()):
            raise InputError(f"{file} is not advise's own, and would be replaced. Choose another --out.")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(_HEADING + tomli_w.dumps(tables), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{file.parent}: results cannot go here: {error.strerror}") from None
    return file
