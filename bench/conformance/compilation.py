"""Checks that a compiled step gives what the same function gives in Python, at short steps and long ones."""

import itertools
from collections.abc import Iterator

from bench.base.errors import Skip
from bench.conformance.behaviour import is_bounded, long_steps
from bench.conformance.trial import NotApplicable, Trial, Verdict
from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.run import Run

_ACCURATE_STEPS, _ACCURATE_TOL = 256, 1e-8  # of the first run
_LONG_STEP_COUNTS = (1, 2, 4)  # in the runs at each long step size
_MAX_CHUNKS = 2  # of points in each run, which bounds the work of an explicit method on a stiff problem


def same_as_python(trial: Trial) -> Verdict:
    """Repeats steps of several runs in Python. An exception there is left to fail the check."""
    trial = trial.innermost()
    solver = trial.solver
    accurate_run = trial.run(trial.problem.model.duration / _ACCURATE_STEPS, _ACCURATE_TOL)
    if accurate_run.backend == "python":
        raise NotApplicable("the step is not compiled")
    if accurate_run.stepper.kernel == "generated" and solver.controlled and solver.remembers:
        # The points of an adaptive run do not show the step size that its memory was started with.
        return same_as_python(trial.at_fixed_step())

    any_compared = False
    for run in itertools.chain([accurate_run], _long_runs(trial)):
        chunks = list(itertools.islice(run.chunks(), _MAX_CHUNKS))
        if run.fallback:
            return Verdict(False, f"the step has to run as Python, because of {run.fallback}")
        if run.stepper.kernel == "arrays":  # Numba's code is compared with Python as it runs
            any_compared = True
        elif isinstance(run.stepper, CompiledStepper):
            if run.stepper.takes_expressions:
                raise NotApplicable("the step evaluates expressions, which are the same in both")
            comparison = run.stepper.compare_generated(*chunks[0], run.h)
            if comparison.difference:
                return Verdict(False, comparison.difference)
            any_compared = any_compared or comparison.steps > 0
    if not any_compared:
        raise Skip("cannot tell: none of its steps could be repeated in Python")
    return Verdict(True, "the compiled step gives Python's results, also at very long steps")


def _long_runs(trial: Trial) -> Iterator[Run]:
    """Yields runs at loose tolerances, or of a few long steps.

    A step may take as many substeps as a runaway state asks for, so the runs grow only while none runs away.
    """
    problem, model = trial.problem, trial.problem.model
    for h, tol in long_steps(problem):
        if trial.solver.adaptive:
            yield trial.run(None, tol)
            continue
        for count in _LONG_STEP_COUNTS:
            if count * h > model.duration:
                break
            run = trial.run(h, model=model.until(model.t_start + count * h))
            yield run
            if not is_bounded(problem, run.points()[1]):
                break
