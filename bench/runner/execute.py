"""Runs one task. This is what a worker process does."""

import dataclasses
import functools
import math
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from bench.analysis.truth import Truth
from bench.base import cache
from bench.base.clock import off_the_clock
from bench.base.errors import GaveUp, InputError, Skip
from bench.base.schema import validate
from bench.base.stopwatch import interleaved
from bench.methods.contributed.many_runs import many_runs
from bench.methods.solver import SCALED, Solver
from bench.registry.plugins import Registry
from bench.runner.process import stopped
from bench.runner.timing import Race
from bench.study.case import Case
from bench.study.kinds import Outcome
from bench.study.settings import Settings
from bench.suite.plan import Task
from bench.suite.sources import to_model
from bench.suite.studies import horizon

load_registry = functools.lru_cache(maxsize=1)(Registry)
_truths: dict[str, Truth] = {}  # of the model in hand, so that its cases share it


def execute(task: Task | Race, plugins: tuple[Path, ...]) -> dict[str, Any]:
    """The outcome, as plain data. Whatever a plugin raises becomes the case's status."""
    try:
        with np.errstate(all="ignore"):
            if isinstance(task, Race):
                outcome = _race(task, load_registry(plugins))
            else:
                case, measure = _case(task, load_registry(plugins))
                with many_runs() as runs:
                    outcome = measure(case)
                if runs.fallback:
                    _note_fallback(outcome, runs.fallback)
        outcome.columns.setdefault("status", "ok")
        return {part: _plain(content, arrays=part == "curves") for part, content in vars(outcome).items()}
    except Skip as reason:
        return stopped("skipped", str(reason))
    except GaveUp as reason:
        return stopped("failed", str(reason))
    except InputError as error:
        return stopped("error", str(error))
    except (Exception, SystemExit) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        return stopped("error", f"{type(error).__name__}: {error} ({Path(last.filename).name}:{last.lineno})")


def _note_fallback(outcome: Outcome, reason: str) -> None:
    """A study may have read the backend before any step was taken, or have made runs of its own."""
    note = f"The step runs as Python, because of {reason}"
    if note not in outcome.notes:
        outcome.notes.append(note)
    if "backend" in outcome.columns:
        outcome.columns |= {"backend": "python", "kernel": ""}


def _race(race: Race, registry: Registry) -> Outcome:
    with off_the_clock():  # each entry has finished within the time limit already
        runs = []
        for entry in race.entries:
            case, wanted = _case(entry.task, registry)[0], entry.request
            options = {**case.options, **({"atol": SCALED} if wanted["scaled"] else {})}
            runs.append(dataclasses.replace(case, h=wanted["h"], tol=wanted["tol"], options=options).run())
            runs[-1].compile()
            runs[-1].verify()
        return Outcome(values=[each._asdict() for each in interleaved([run.solve_again for run in runs])])


def _case(task: Task, registry: Registry) -> tuple[Case, Any]:
    for name, wanted in task.code.items():
        if registry.get(*name.split(":", 1)).fingerprint != wanted:
            raise InputError(f"the code of {name} here is not the code that the run started with")
    kind = registry.get("studies", task.kind).item
    settings = validate(kind.settings or Settings, task.settings)
    model_key = cache.digest(task.model, settings.t_end, settings.time_scale, kind.needs_end)
    if model_key not in _truths:
        _truths.clear()
        _truths[model_key] = Truth(horizon(to_model(task.model, registry), settings, kind), model_key)
    others = {entry.use: registry.get("solvers", entry.use) for entry in settings.other_solvers()}
    solver, options = (
        registry.get("solvers", task.solver).item.resolved(task.options) if task.solver else (None, {})
    )

    def code_of(solver: Solver | None) -> list[str]:
        return [registry.get("solvers", each.name).fingerprint for each in (solver.chain if solver else ())]

    beside = [others[entry.use].item.resolved(entry.options)[0] for entry in settings.other_solvers()]
    shared_code = [task.code[f"studies:{kind.name}"], *map(code_of, beside)]
    case = Case(
        settings=settings,
        model=_truths[model_key].model,
        truth=_truths[model_key],
        solver=solver,
        options=options,
        h=task.h and task.h * settings.time_scale,
        tol=task.tol,
        metrics=[registry.get("metrics", name).item for name in task.metrics],
        other_solvers={name: each.item for name, each in others.items()},
        other_model=lambda data: to_model(data, registry),
        _study_key=cache.digest(model_key, task.settings, shared_code),
        _solver_key=cache.digest(code_of(solver), task.solver, task.options),
    )
    return case, kind.measure


def _plain(value: Any, arrays: bool) -> Any:
    """Lists, dictionaries, text and numbers, with None for NaN; and arrays of floats, if allowed."""
    if arrays and isinstance(value, np.ndarray) and value.dtype == float:
        return value
    if isinstance(value, dict):
        return {str(key): _plain(each, arrays) for key, each in value.items()}
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, (list, tuple)):
        return [_plain(each, arrays) for each in value]
    if isinstance(value, float) and math.isnan(value):
        return None
    if not isinstance(value, (str, int, float, type(None))):
        raise TypeError(f"a result cannot hold a {type(value).__name__}")
    return value
