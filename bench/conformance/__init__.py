"""Tests a solver against what it declares, on problems with closed forms or on a model of the user's."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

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
    check: str
    status: str  # "passed", "FAILED", "skipped" or "note"
    detail: str
    problem: str
    is_open: bool = False  # it was skipped, though there was something to check

    def __str__(self) -> str:
        return f"{self.detail} [{self.problem}]"


def check_solver(solver: Solver | str, **options: Any) -> None:
    """For a test suite: raises `AssertionError`, naming each check that the solver fails.

    A warning names each check that could not be made, such as that of an adaptive solver's order.
    `model=` replaces the built-in problems, and takes what `load_model` does. If the solver has an option
    of that name, only a `Model` is taken so, and anything else goes to the option.
    """
    method = require_solver(Registry().get("solvers", solver).item if isinstance(solver, str) else solver)
    ours = "model" not in method.options or isinstance(options.get("model"), Model)
    given = options.pop("model", None) if ours else None
    model = None if given is None else find_model(given, Registry())
    found = list(findings(method, options, model))
    if left := [f"{each.check}: {each}" for each in found if each.is_open]:
        warnings.warn(
            "\n".join([f"of the solver '{method.name}', these were not checked", *left]), stacklevel=2
        )
    if failed := [f"{each.check}: {each}" for each in found if each.status == "FAILED"]:
        raise AssertionError("\n".join([f"the solver '{method.name}' is not what it declares", *failed]))


def summary(found: Iterable[Finding]) -> str:
    """Returns one line on the findings. It says that all checks passed only if none was left open."""
    found = list(found)
    failed = sum(each.status == "FAILED" for each in found)
    outcome = f"{failed} check(s) failed" if failed else "no check failed"
    if left := dict.fromkeys(each.check for each in found if each.is_open):
        return f"{outcome}; not checked: {'; '.join(left)}"
    if failed:
        return outcome
    skipped = sum(each.status == "skipped" for each in found)
    return f"all checks passed ({skipped} did not apply)" if skipped else "all checks passed"


def findings(solver: Solver, options: Mapping[str, Any], model: Model | None = None) -> Iterator[Finding]:
    (solver, options), own = solver.resolved(options), None if model is None else problems.given(model)
    for name, (passed, detail) in conditions.verdicts(solver):
        yield Finding(name, "passed" if passed else "FAILED", detail, "its coefficients")
    trials = []
    for name, check, problem in _plan(solver, own):
        trial = Trial(solver, options, problem)
        finding = _finding(name, check, trial)
        trials.append((trial, finding))
        yield finding
    if slow := next((trial for trial, _ in trials if trial.fallback), None):
        yield Finding("compilation", "note", f"the step runs as Python: {slow.fallback}", slow.problem.name)
    if all(finding.status == "skipped" for trial, finding in trials if own in (None, trial.problem)):
        what, name = ("this model", own.name) if own else ("its problem", "the built-in problems")
        yield Finding("applies", "FAILED", f"every check skips {what}, so nothing is known", name)


def _plan(solver: Solver, own: Problem | None) -> Iterator[tuple[str, _Check, Problem]]:
    """Each check with its problem: the user's, wherever the check means something on it."""
    timed = own or problems.forced()
    smooth = {"": own} if own else {"": problems.autonomous(), ", with time": timed}
    if convergence.has_fixed_step(solver):
        yield from ((f"order{suffix}", convergence.order, each) for suffix, each in smooth.items())
    else:
        yield "order", convergence.untried_order, smooth[""]
    if solver.adaptive:
        yield from ((f"tolerance{suffix}", convergence.tolerance, each) for suffix, each in smooth.items())
    epidemic = problems.epidemic()
    hard = [epidemic, problems.stiff()] if solver.positive else [epidemic]
    for each in [own] if own and own.nonnegative else hard:
        yield "positivity", behaviour.positivity, each
    yield "conservation", behaviour.conservation, own if own and own.closed else epidemic
    yield "fixed points", behaviour.fixed_points, problems.at_rest()
    yield "end time", behaviour.end_time, problems.clock()
    if not solver.chain[-1].coefficients:
        yield "inputs unchanged", behaviour.inputs_unchanged, timed
    yield "repeatability", behaviour.repeatability, timed
    if solver.solve:
        yield "dense output", dense.dense_output, timed
    if solver.chain[-1].step:
        for each in [own] if own else [timed, epidemic]:
            yield "same as Python", compilation.same_as_python, each


def _finding(name: str, check: _Check, trial: Trial) -> Finding:
    try:
        with np.errstate(all="ignore"):
            passed, detail = check(trial)
        status = "passed" if passed else "FAILED"
    except Skip as reason:
        return Finding(
            name, "skipped", str(reason), trial.problem.name, not isinstance(reason, NotApplicable)
        )
    except Exception as error:
        status, detail = "FAILED", f"{type(error).__name__}: {error}"
    return Finding(name, status, detail, trial.problem.name)
