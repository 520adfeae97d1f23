"""The commands, as Python functions."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.base import cores, eviction
from bench.base.errors import InputError
from bench.inspection import inspected
from bench.methods.solver import Solver, require_solver
from bench.model.model import Model
from bench.registry.plugins import Registry
from bench.report import notebook
from bench.report import progress as bars
from bench.report.build import UNFINISHED, report_files
from bench.report.document import Document, arrange
from bench.report.inspection import Inspection
from bench.runner.cluster import Cluster
from bench.runner.dispatch import Progress, run_suite
from bench.runner.pool import LocalPool
from bench.runner.process import DEFAULT_TIMEOUT
from bench.solution import Solution
from bench.study import folder
from bench.suite.load import load_suite
from bench.suite.sources import ModelLike, find_model

if TYPE_CHECKING:
    import pandas

    from bench.integrate.run import Run

DEFAULT_TOLERANCE = 1e-8

SuiteLike = str | os.PathLike[str] | Mapping[str, Any]


def load_model(
    model: ModelLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
) -> Model:
    """From a registered name, a TOML or SBML file, or the tables of a model file as a dictionary."""
    registry = Registry()
    found = find_model(model, registry, parameters, initial)
    _warn_all(registry)
    return found


def inspect(
    model: ModelLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
) -> Inspection:
    """What `bench inspect --json` gives, such as equilibria and R0. It prints as the command does."""
    return inspected(load_model(model, parameters=parameters, initial=initial))


def solve(
    model: ModelLike,
    solver: str | Solver,
    *,
    step: float | None = None,
    tol: float | None = None,
    t_end: float | None = None,
    every: float | None = None,
    options: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    jumps: str = "stop",
) -> Solution:
    """One trajectory: the solver's own points, or a point `every` so often.

    Raises `InputError` for bad input, and `Skip` if the solver does not apply to the model.
    """
    from bench.integrate.function_check import Mistraced
    from bench.integrate.output import rows

    registry = Registry()
    found = start(
        find_model(model, registry, parameters, initial).until(t_end),
        solver,
        step,
        tol,
        options,
        registry,
        jumps,
    )
    _warn_all(registry)
    was_compiled = not found.fallback
    if not was_compiled:
        warnings.warn(f"the step runs as Python, because of {found.fallback}", stacklevel=2)
    try:
        chunks = list(rows(found, every))
    except Mistraced as error:  # the function itself is then solved, with a warning
        return solve(error.model, solver, step=step, tol=tol, every=every, options=options, jumps=jumps)
    if was_compiled and found.fallback:  # the compiled step differed from Python, perhaps only late
        warnings.warn(f"the step runs as Python, because of {found.fallback}", stacklevel=2)
        chunks = list(rows(found, every))
    t, y = (np.concatenate(parts) for parts in zip(*chunks))
    message = "; ".join(filter(None, [found.ending, found.message]))
    return Solution(t, y, found.model.states, found.status, message, found.backend, found)


def start(
    model: Model,
    solver: str | Solver,
    step: float | None,
    tol: float | None,
    options: Any,
    registry: Registry,
    jumps: str = "stop",
) -> Run:
    from bench.integrate.run import Run

    method = require_solver(registry.get("solvers", solver).item if isinstance(solver, str) else solver)
    if method.adaptive and tol is None:
        tol = DEFAULT_TOLERANCE
    found = Run(model, method, step, tol, options, jumps=jumps)
    if step is not None:
        found.grid  # noqa: B018  (refuses a step that is too small, before any output)
    return found


def _warn_all(registry: Registry) -> None:
    for warning in registry.warnings:
        warnings.warn(warning, stacklevel=3)


def run(
    suite: SuiteLike,
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    fresh: bool = False,
    scheduler: str | None = None,
    progress: bool = True,
) -> pandas.DataFrame:
    """Runs a suite (a file, a bundled name, or its tables as a dictionary) and writes its report.

    Returns the rows of results.csv. `attrs["folder"]` is where they are, and `attrs["checks"]` has
    the rows of checks.csv. An expectation that fails also gives a warning. A notebook or a terminal
    shows the `progress`, and a notebook displays the rows as their verdict and main figure.
    """
    with bars.bar(progress) as report:
        results, document, where = run_and_report(
            suite, out, jobs, timeout, fresh, scheduler, warnings.warn, report
        )
    if failed := sum(check["status"] == "fail" for check in results.checks):
        warnings.warn(f"{failed} expectation(s) failed: see {where / 'checks.csv'}", stacklevel=2)
    return as_frame(results, document, where)


def as_frame(results: folder.Results, document: Document, where: Path) -> pandas.DataFrame:
    import pandas

    frame = pandas.DataFrame(results.rows, columns=results.columns)
    empty = [column for column in frame if frame[column].isna().all()]
    frame[empty] = frame[empty].astype(float)
    frame.attrs = {"folder": str(where), "checks": results.checks}
    notebook.attach_display(frame, document, where)
    return frame


def run_and_report(
    source: SuiteLike,
    out: str | os.PathLike[str] | None,
    jobs: int | None,
    timeout: float,
    fresh: bool,
    scheduler: str | None,
    warn: Callable[[str], None],
    progress: Progress,
) -> tuple[folder.Results, Document, Path]:
    if not timeout > 0 or (jobs is not None and jobs < 1):
        raise InputError("the timeout and the number of jobs must be positive")
    eviction.limit()  # refuses a wrong one before any work
    suite = load_suite(source if isinstance(source, Mapping) else Path(source), warn)
    where = Path("reports", suite.name) if out is None else Path(out)
    try:
        where.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{where}: results cannot go here: {error.strerror}") from None
    if jobs and jobs > len(cores.AVAILABLE):
        warn(f"using {len(cores.AVAILABLE)} jobs, one for each core, so that no two timed runs share one")
    with ExitStack() as stack:
        local = stack.enter_context(closing(LocalPool(jobs)))
        pool = stack.enter_context(closing(Cluster(scheduler, warn))) if scheduler else local
        files = run_suite(suite, pool, timeout, fresh, progress).files()
        # Drawn from what is stored, so that `bench report` gives the same again.
        results = folder.parse({name: content.decode() for name, content in files.items()})
        folder.write(where, files | UNFINISHED)
        document, report = report_files(arrange(results, suite.registry), local.map)
        folder.write(where, files | report)
    return results, document, where


def redraw(where: Path) -> Document:
    document = arrange(folder.read(where), Registry())
    with closing(LocalPool(None)) as pool:
        document, report = report_files(document, pool.map)
    folder.write(where, report)
    return document
