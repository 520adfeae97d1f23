"""Computes one case, or times one batch. This is what a worker process does."""

import dataclasses
import functools
import traceback
from pathlib import Path

import numpy as np

from bench.analysis.truth import Truth
from bench.base import cache
from bench.base.clock import off_the_clock
from bench.base.errors import GaveUp, InputError, Skip
from bench.base.schema import validate
from bench.base.stopwatch import interleaved
from bench.integrate.run import Run
from bench.methods.contributed.many_runs import many_runs
from bench.methods.solver import SCALED, Solver
from bench.registry.plugins import Registry
from bench.runner.outcomes import OutcomeData, as_data, empty_outcome
from bench.runner.timing import TimingBatch, TimingEntry
from bench.study.case import Case
from bench.study.kinds import Outcome, StudyKind, fallback_note
from bench.study.settings import Settings
from bench.suite.model_data import to_model
from bench.suite.plan import Task, with_end_time

load_registry = functools.lru_cache(maxsize=1)(Registry)
"""Returns the registry for a tuple of local plugins, which a worker loads only once."""

_latest_truth: dict[str, Truth] = {}  # by the model's key; consecutive cases of one model share it


def execute(job: Task | TimingBatch, plugins: tuple[Path, ...]) -> OutcomeData:
    """Runs a job and returns its outcome. Whatever a plugin raises becomes the status and the message."""
    try:
        with np.errstate(all="ignore"):  # a solver that overflows is a result, not a warning
            registry = load_registry(plugins)
            outcome = _time(job, registry) if isinstance(job, TimingBatch) else _measure(job, registry)
        outcome.columns.setdefault("status", "ok")
        return as_data(outcome)
    except Skip as reason:
        return empty_outcome("skipped", str(reason))
    except GaveUp as reason:
        return empty_outcome("failed", str(reason))
    except InputError as error:
        return empty_outcome("error", str(error))
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}:{frame.lineno}"
        return empty_outcome("error", f"{type(error).__name__}: {error} ({place})")


def _measure(task: Task, registry: Registry) -> Outcome:
    case = _build_case(task, registry)
    with many_runs() as runs:
        outcome: Outcome = registry.get("studies", task.kind).item.measure(case)
    # The study may have read the backend before any step was taken, or have made runs of its own.
    if runs.fallback:
        if (note := fallback_note(runs.fallback)) not in outcome.notes:
            outcome.notes.append(note)
        if "backend" in outcome.columns:
            outcome.columns |= {"backend": "python", "kernel": ""}
    return outcome


def _time(batch: TimingBatch, registry: Registry) -> Outcome:
    with off_the_clock():  # each entry has finished within the time limit already
        runs = [_warm_run(entry, registry) for entry in batch.entries]
        timings = interleaved([run.solve_again for run in runs])
    return Outcome(values=[timing._asdict() for timing in timings])


def _warm_run(entry: TimingEntry, registry: Registry) -> Run:
    """Returns the run that an entry asks for, compiled and verified, so that only the solve is timed."""
    case, request = _build_case(entry.task, registry), entry.request
    options = dict(case.options)
    if request["scaled"]:
        options["atol"] = SCALED
    run = dataclasses.replace(case, h=request["h"], tol=request["tol"], options=options).run()
    run.compile()
    run.verify()
    return run


def _build_case(task: Task, registry: Registry) -> Case:
    """Turns the names and plain data of a task back into objects."""
    _require_same_code(task, registry)
    kind: StudyKind = registry.get("studies", task.kind).item
    settings = validate(kind.settings or Settings, task.settings)

    model_key = cache.digest(task.model, settings.t_end, settings.time_scale, kind.needs_end)
    if model_key not in _latest_truth:
        _latest_truth.clear()
        model = with_end_time(to_model(task.model, registry), settings, kind)
        _latest_truth[model_key] = Truth(model, model_key)
    truth = _latest_truth[model_key]

    solver, options = None, {}
    if task.solver:
        solver, options = registry.get("solvers", task.solver).item.resolved(task.options)
    other_solvers = {entry.use: registry.get("solvers", entry.use).item for entry in settings.other_solvers()}

    # `Case.shared` values are cached under keys that change with any code that could have computed them.
    study_code: list[object] = [task.fingerprints[f"studies:{kind.name}"]]
    for entry in settings.other_solvers():
        study_code.append(_fingerprints(other_solvers[entry.use].resolved(entry.options)[0], registry))
    return Case(
        settings=settings,
        model=truth.model,
        truth=truth,
        solver=solver,
        options=options,
        h=None if task.h is None else task.h * settings.time_scale,
        tol=task.tol,
        metrics=[registry.get("metrics", name).item for name in task.metrics],
        other_solvers=other_solvers,
        other_model=lambda data: to_model(data, registry),
        _study_key=cache.digest(model_key, task.settings, study_code),
        _solver_key=cache.digest(_fingerprints(solver, registry), task.solver, task.options),
    )


def _require_same_code(task: Task, registry: Registry) -> None:
    """Raises `InputError` unless this worker has the same plugins as the process that planned the task."""
    for name, fingerprint in task.fingerprints.items():
        if registry.get_qualified(name).fingerprint != fingerprint:
            raise InputError(
                f"the code of {name} in this worker is not the code that the run started with. "
                "If it was edited meanwhile, run the suite again; on a cluster, install the same everywhere."
            )


def _fingerprints(solver: Solver | None, registry: Registry) -> list[str]:
    """Returns the fingerprints of a solver and of those that it wraps."""
    if solver is None:
        return []
    return [registry.get("solvers", link.name).fingerprint for link in solver.chain]
