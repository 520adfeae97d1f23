"""The commands as Python functions, followed by the parts of them that the command line shares."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bench.base import cores, eviction
from bench.base.errors import InputError
from bench.inspection import inspect_model
from bench.methods.solver import Solver, require_solver
from bench.model.model import Model
from bench.registry.plugins import Registry
from bench.report import notebook
from bench.report.build import UNFINISHED, report_files
from bench.report.document import Document, arrange
from bench.report.inspection import Inspection
from bench.report.progress import bar
from bench.runner.cluster import Cluster
from bench.runner.dispatch import Progress, run_suite
from bench.runner.pool import LocalPool, Pool
from bench.runner.process import DEFAULT_TIMEOUT
from bench.solution import Solution
from bench.study import folder
from bench.study.staging import replace_files
from bench.suite.load import load_suite
from bench.suite.sources import ModelLike, find_model

if TYPE_CHECKING:
    import pandas

    from bench.integrate.run import Run

DEFAULT_TOLERANCE = 1e-8

SuiteLike = str | os.PathLike[str] | Mapping[str, Any]
"""A suite file, the name of a bundled suite, or the tables of a suite file."""


def load_model(
    model: ModelLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
) -> Model:
    """Loads a model.

    Args:
        model: A registered name, a TOML or SBML file, a dictionary with a model file's tables, or a `Model`.
        parameters: Other values for some of its parameters, as numbers or expressions.
        initial: Other initial conditions for some of its states.

    Returns:
        The model, with those values.

    Raises:
        InputError: The model cannot be found or read, or has no parameter or state of a name that is given.

    Examples:
        >>> import bench
        >>> model = bench.load_model("sir", parameters={"beta": 0.8})
        >>> model.states, model.parameters["beta"]
        (('S', 'I', 'R'), 0.8)
        >>> bench.load_model({"initial": {"y": 1}, "equations": {"y": "-y"}}).states
        ('y',)
    """
    registry = Registry()
    loaded = find_model(model, registry, parameters, initial)
    _issue_warnings(registry)
    return loaded


def inspect(
    model: ModelLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
) -> Inspection:
    """Finds a model's conserved quantities, equilibria, R0 and periodic orbit.

    Args:
        model: Anything that `load_model` takes.
        parameters: Other values for some of its parameters.
        initial: Other initial conditions for some of its states.

    Returns:
        The dictionary that `bench inspect --json` gives. It prints as the page that `bench inspect` shows.

    Raises:
        InputError: The model cannot be loaded.

    Examples:
        >>> import bench
        >>> logistic = bench.inspect({"initial": {"y": 0.1}, "equations": {"y": "y*(1 - y)"}})
        >>> sorted((round(point["state"]["y"]), point["kind"]) for point in logistic["equilibria"])
        [(0, 'unstable'), (1, 'stable')]
    """
    return inspect_model(load_model(model, parameters=parameters, initial=initial))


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
    """Solves a model's initial value problem with one solver.

    Args:
        model: Anything that `load_model` takes.
        solver: A registered name, as `bench list solvers` shows them, or a `Solver`.
        step: The step size, for a fixed-step solver.
        tol: The tolerance, for an adaptive solver. By default it is 1e-8.
        t_end: The end time. By default it is the model's.
        every: The spacing of the times at which to return the solution, from the solver's dense output.
            By default the solution is returned at the solver's own points.
        options: The solver's options.
        parameters: Other values for some of the model's parameters.
        initial: Other initial conditions for some of its states.
        jumps: Whether an adaptive solver is to "stop" at discontinuities of the right-hand side, or to
            "ignore" them.

    Returns:
        The solution, for as far as the solver got. If that diverges or gives up, no exception is raised:
        the solution's `status` and `message` say so.

    Raises:
        InputError: An argument or the model is wrong.
        Skip: The solver does not apply to the model.

    Examples:
        >>> import bench
        >>> decay = {"initial": {"y": 1}, "equations": {"y": "-y"}}
        >>> solution = bench.solve(decay, "rk4", step=0.1, t_end=1, every=0.5)
        >>> solution.status, solution.t.tolist(), solution["y"].round(4).tolist()
        ('ok', [0.0, 0.5, 1.0], [1.0, 0.6065, 0.3679])
    """
    # These load Numba, which `load_model` does not need.
    from bench.integrate.function_check import Mistraced
    from bench.integrate.output import rows

    registry = Registry()
    problem = find_model(model, registry, parameters, initial).until(t_end)
    run = make_run(problem, solver, registry, step=step, tol=tol, options=options, jumps=jumps)
    _issue_warnings(registry)
    was_compiled = not run.fallback
    if not was_compiled:
        warnings.warn(fallback_warning(run), stacklevel=2)
    run.keep_dense_output()
    try:
        chunks = list(rows(run, every))
    except Mistraced as error:  # the model's Python function is then solved itself, with a warning
        return solve(error.model, solver, step=step, tol=tol, every=every, options=options, jumps=jumps)
    if was_compiled and run.fallback:  # the compiled step differed from Python, perhaps only late in the run
        warnings.warn(fallback_warning(run), stacklevel=2)
        chunks = list(rows(run, every))
    t, y = (np.concatenate(parts) for parts in zip(*chunks))
    message = "; ".join(filter(None, [run.ending, run.message]))
    return Solution(t, y, run.model.states, run.status, message, run.backend, run)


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
    """Runs a suite in worker processes, and writes its results and its report to a folder.

    Args:
        suite: A suite file, the name of a bundled suite, or the tables of a suite file as a dictionary.
        out: The folder for the results. By default it is reports/NAME, after the suite.
        jobs: The number of worker processes. By default there is one for each core.
        timeout: The number of seconds after which a case is stopped.
        fresh: Whether to compute every case again, even if the cache has it.
        scheduler: The address of a Dask scheduler, to run the cases on its cluster.
        progress: Whether a notebook or a terminal shows a progress bar.

    Returns:
        The rows of results.csv. `attrs["folder"]` is where they are stored, and `attrs["checks"]` has the
        rows of checks.csv. An expectation that fails also gives a warning. A notebook displays the DataFrame
        as the verdict and the main figure.

    Raises:
        InputError: The suite or an argument is wrong. A case that fails raises nothing, but has a `status`.

    Examples:
        >>> import tempfile
        >>> import bench
        >>> decay = {"initial": {"y": 1}, "equations": {"y": "-y"}, "t_end": 1}
        >>> study = {"solvers": ["euler"], "steps": [0.1, 0.05], "metrics": ["accuracy"]}
        >>> with tempfile.TemporaryDirectory() as out:
        ...     results = bench.run({"model": decay, "study": [study]}, out, progress=False)
        >>> results["error_final"].round(4).tolist()
        [0.0192, 0.0094]
    """
    with bar(progress) as show_progress:
        finished = run_and_report(
            suite,
            out,
            jobs=jobs,
            timeout=timeout,
            fresh=fresh,
            scheduler=scheduler,
            warn=warnings.warn,
            progress=show_progress,
        )
    if failures := sum(check["status"] == "fail" for check in finished.results.checks):
        warnings.warn(f"{failures} expectation(s) failed: see {finished.folder / 'checks.csv'}", stacklevel=2)
    return finished.to_frame()


def _issue_warnings(registry: Registry) -> None:
    for warning in registry.warnings:
        warnings.warn(warning, stacklevel=3)  # at the line that called the public function


def make_run(
    model: Model,
    solver: str | Solver,
    registry: Registry,
    *,
    step: float | None,
    tol: float | None,
    options: Mapping[str, Any] | None,
    jumps: str,
) -> Run:
    """Returns the `Run` for the arguments of `solve`, once they are checked. Nothing is solved yet."""
    from bench.integrate.run import Run

    method = require_solver(registry.get("solvers", solver).item if isinstance(solver, str) else solver)
    if method.adaptive and tol is None:
        tol = DEFAULT_TOLERANCE
    run = Run(model, method, step, tol, options, jumps=jumps)
    if step is not None:
        _ = run.grid  # refuses a step size that is too small, before there is any output
    return run


def fallback_warning(run: Run) -> str:
    """Returns the warning for a run whose step could not be compiled."""
    return f"the step runs as Python, because of {run.fallback}"


class FinishedRun(NamedTuple):
    """The results of a suite, its report, and the folder that holds both."""

    results: folder.Results
    document: Document
    folder: Path

    def to_frame(self) -> pandas.DataFrame:
        """Returns the DataFrame that `run` describes."""
        import pandas

        frame = pandas.DataFrame(self.results.rows, columns=self.results.columns)
        empty = [column for column in frame if frame[column].isna().all()]
        frame[empty] = frame[empty].astype(float)  # NaN, as pandas would read them from the file
        frame.attrs = {"folder": str(self.folder), "checks": self.results.checks}
        notebook.attach_display(frame, self.document, self.folder)
        return frame


def run_and_report(
    source: SuiteLike,
    out: str | os.PathLike[str] | None,
    *,
    jobs: int | None,
    timeout: float,
    fresh: bool = False,
    scheduler: str | None = None,
    warn: Callable[[str], None],
    progress: Progress,
) -> FinishedRun:
    """Does the work of `run`, and leaves it to the caller how warnings and progress are shown."""
    if not timeout > 0 or (jobs is not None and jobs < 1):
        raise InputError("the timeout and the number of jobs must be positive")
    eviction.limit()  # refuses a wrong BENCH_CACHE_LIMIT before any work is done
    suite = load_suite(source if isinstance(source, Mapping) else Path(source), warn)
    destination = Path("reports", suite.name) if out is None else Path(out)
    try:
        destination.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable_folder(destination, error) from None
    if jobs and jobs > len(cores.AVAILABLE):
        warn(f"using {len(cores.AVAILABLE)} jobs, one for each core, so that no two timed runs share one")

    with ExitStack() as stack:
        local_pool = stack.enter_context(closing(LocalPool(jobs)))  # it draws the figures in any case
        pool: Pool = stack.enter_context(closing(Cluster(scheduler, warn))) if scheduler else local_pool
        files = run_suite(suite, pool, timeout, fresh, progress).files()
        # The report is drawn from the results as they are stored, so `bench report` gives the same again.
        results = folder.parse({name: content.decode() for name, content in files.items()})
        replace_files(destination, files | UNFINISHED)  # the results are safe even if drawing crashes
        document, report = report_files(arrange(results, suite.registry), local_pool.map)
        replace_files(destination, files | report)
    return FinishedRun(results, document, destination)


def unwritable_folder(path: Path, error: OSError) -> InputError:
    """Returns the error for a result folder that cannot be made or written to."""
    return InputError(f"{path}: results cannot go here: {error.strerror}. Choose another folder with --out.")


def redraw(path: Path) -> Document:
    """Draws the report of a result folder again, from its stored results alone."""
    document = arrange(folder.read(path), Registry())
    with closing(LocalPool(None)) as pool:
        document, report = report_files(document, pool.map)
    replace_files(path, report)
    return document
