"""Chooses the checks that apply to a solver, runs them, and reports the findings."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bench.base.errors import Skip
from bench.conformance import behaviour, compilation, conditions, convergence, dense, problems
from bench.conformance.problems import Problem
from bench.conformance.trial import NotApplicable, Trial, Verdict
from bench.methods.solver import Solver, require_solver
from bench.model.model import Model
from bench.registry.plugins import Registry
from bench.suite.sources import find_model

_Check = Callable[[Trial], Verdict]


@dataclass(frozen=True)
class Finding:
    """The outcome of one check on one problem.

    Attributes:
        check: The name of the check.
        status: How it ended. A note is neither a pass nor a failure.
        detail: What was observed, or why the check was skipped.
        problem: The name of the problem.
        unchecked: Whether it was skipped although the solver makes a claim that it would test.
    """

    check: str
    status: Literal["passed", "FAILED", "skipped", "note"]
    detail: str
    problem: str
    unchecked: bool = False

    def __str__(self) -> str:
        return f"{self.detail} [{self.problem}]"


def check_solver(solver: Solver | str, **options: Any) -> None:
    """Checks a solver against what it declares, as `bench check` does. It is meant for a test suite.

    The checks cover its order or tolerance, positivity, conservation, fixed points, end time, repeatability,
    dense output and compiled step. A warning names each check that could not be made, such as that of the
    order of a solver that chooses its own steps.

    Args:
        solver: A `Solver`, or the name of an installed one.
        **options: The solver's options. `model` replaces the built-in problems, and takes what `load_model`
            does. If the solver has an option of that name, only a `Model` is taken in this sense, and any
            other value goes to the option.

    Raises:
        AssertionError: If any check fails. The message has a line for each.
        InputError: If the solver, an option or the model is not valid.

    Examples:
        >>> import bench
        >>> euler = bench.Tableau(a=[[]], b=[1])
        >>> bench.check_solver(bench.Solver("mine", tableau=euler, order=1))
        >>> bench.check_solver(bench.Solver("mine", tableau=euler, order=2))  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        AssertionError: the solver 'mine' is not what it declares
        order conditions: they hold to order 1, declared 2: ...
    """
    solver = require_solver(Registry().get("solvers", solver).item if isinstance(solver, str) else solver)
    model = None
    if "model" not in solver.options or isinstance(options.get("model"), Model):
        source = options.pop("model", None)
        model = None if source is None else find_model(source, Registry())
    results = list(findings(solver, options, model))
    if unchecked := [finding for finding in results if finding.unchecked]:
        warnings.warn(
            _listing(f"of the solver '{solver.name}', these were not checked", unchecked), stacklevel=2
        )
    if failures := [finding for finding in results if finding.status == "FAILED"]:
        raise AssertionError(_listing(f"the solver '{solver.name}' is not what it declares", failures))


def _listing(heading: str, results: Iterable[Finding]) -> str:
    return "\n".join([heading, *(f"{finding.check}: {finding}" for finding in results)])


def summary(results: Iterable[Finding]) -> str:
    """Returns one line on the findings. It says that all checks passed only if every claim was tested."""
    results = list(results)
    statuses = [finding.status for finding in results]
    failures, skips = statuses.count("FAILED"), statuses.count("skipped")
    outcome = f"{failures} check(s) failed" if failures else "no check failed"
    if unchecked := dict.fromkeys(finding.check for finding in results if finding.unchecked):
        return f"{outcome}; not checked: {'; '.join(unchecked)}"
    if failures:
        return outcome
    return f"all checks passed ({skips} did not apply)" if skips else "all checks passed"


def findings(solver: Solver, options: Mapping[str, Any], model: Model | None = None) -> Iterator[Finding]:
    """Runs the checks one at a time, on the built-in problems or on a model, and yields each outcome."""
    solver, options = solver.resolved(options)
    user_problem = None if model is None else problems.from_model(model)
    for name, verdict in conditions.verdicts(solver):
        yield _verdict_finding(name, verdict, "its coefficients")

    python_trial, any_applied = None, False
    for name, check, problem in _plan(solver, user_problem):
        trial = Trial(solver, options, problem)
        finding = _run_check(name, check, trial)
        yield finding
        if trial.fallback and not python_trial:
            python_trial = trial
        if finding.status != "skipped" and user_problem in (None, problem):
            any_applied = True

    if python_trial:
        detail = f"the step runs as Python: {python_trial.fallback}"
        yield Finding("compilation", "note", detail, python_trial.problem.name)
    if not any_applied:
        what = "this model" if user_problem else "its problem"
        name = user_problem.name if user_problem else "the built-in problems"
        yield Finding("applies", "FAILED", f"every check skips {what}, so nothing is known", name)


def _plan(solver: Solver, user_problem: Problem | None) -> Iterator[tuple[str, _Check, Problem]]:
    """Yields each check with its name and its problem, which is the user's wherever that suits it."""
    general = user_problem or problems.forced()
    smooth = {"": user_problem} if user_problem else {"": problems.autonomous(), ", with time": general}
    if not solver.adaptive or solver.controlled:
        for suffix, problem in smooth.items():
            yield f"order{suffix}", convergence.order, problem
    else:
        yield "order", convergence.untested_order, smooth[""]
    if solver.adaptive:
        for suffix, problem in smooth.items():
            yield f"tolerance{suffix}", convergence.tolerance, problem

    epidemic = problems.epidemic()
    if user_problem and user_problem.is_nonnegative:
        yield "positivity", behaviour.positivity, user_problem
    else:
        yield "positivity", behaviour.positivity, epidemic
        if solver.positive:
            yield "positivity", behaviour.positivity, problems.stiff()
    closed = user_problem if user_problem and user_problem.is_closed else epidemic
    yield "conservation", behaviour.conservation, closed
    yield "fixed points", behaviour.fixed_points, problems.at_rest()
    yield "end time", behaviour.end_time, problems.clock()

    innermost = solver.chain[-1]
    if not innermost.coefficients:
        yield "inputs unchanged", behaviour.inputs_unchanged, general
    yield "repeatability", behaviour.repeatability, general
    if solver.solve:
        yield "dense output", dense.dense_output, general
    if innermost.step:
        for problem in [user_problem] if user_problem else [general, epidemic]:
            yield "same as Python", compilation.same_as_python, problem


def _run_check(name: str, check: _Check, trial: Trial) -> Finding:
    """Runs a check. Any exception but a `Skip` is a failure, since it would end a user's solve too."""
    try:
        with np.errstate(all="ignore"):
            verdict = check(trial)
    except Skip as reason:
        unchecked = not isinstance(reason, NotApplicable)
        return Finding(name, "skipped", str(reason), trial.problem.name, unchecked)
    except Exception as error:
        verdict = Verdict(False, f"{type(error).__name__}: {error}")
    return _verdict_finding(name, verdict, trial.problem.name)


def _verdict_finding(name: str, verdict: Verdict, problem: str) -> Finding:
    return Finding(name, "passed" if verdict.passed else "FAILED", verdict.detail, problem)
