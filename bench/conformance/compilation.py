"""Whether a compiled step gives what the same function gives in Python, at short steps and at long ones."""

import itertools
from collections.abc import Iterator

import numpy as np

from bench.base.errors import Skip
from bench.conformance.behaviour import STABLE, long_steps
from bench.conformance.trial import NotApplicable, Trial, Verdict
from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.run import Run

_SHORT_STEPS, _SHORT_TOL = 256, 1e-8
_LONG_COUNTS = (1, 2, 4)  # of long steps in a run
_CHUNKS = 2  # of points in each run, which bounds the work of an explicit method on a stiff problem


def same_as_python(trial: Trial) -> Verdict:
    """An exception that Python raises is left to fail the check, as it would end a solve."""
    solver, options = trial.solver, trial.options
    if solver.of:
        return same_as_python(Trial(solver.of, dict(solver.of.options), trial.problem))
    model = trial.problem.model
    first = trial.run(model.duration / _SHORT_STEPS, _SHORT_TOL)
    if first.backend == "python":
        raise NotApplicable("the step is not compiled")
    if first.stepper.kernel == "generated" and solver.controlled and solver.remembers:
        # The points of an adaptive run do not show the step size that its memory was started with.
        return same_as_python(Trial(solver.at_fixed_step(options), {}, trial.problem))
    compared = 0
    for run in itertools.chain([first], _long_runs(trial)):
        chunks = list(itertools.islice(run.chunks(), _CHUNKS))
        if run.fallback:
            return False, f"the step has to run as Python, because of {run.fallback}"
        if run.stepper.kernel == "arrays":  # which compares itself as it goes
            compared += 1
        elif isinstance(run.stepper, CompiledStepper):
            if run.stepper.takes_expressions:
                raise NotApplicable("the step evaluates expressions, which are the same in both")
            found = run.stepper.compare_generated(*chunks[0], run.h)
            if found.difference:
                return False, found.difference
            compared += found.steps
    if not compared:
        raise Skip("cannot tell: none of its steps could be repeated in Python")
    return True, "the compiled step gives Python's results, also at very long steps"


def _long_runs(trial: Trial) -> Iterator[Run]:
    """A step may take as many substeps as a runaway state asks for, so runs grow only while none does."""
    model = trial.problem.model
    for h, tol in long_steps(trial):
        if trial.solver.adaptive:
            yield trial.run(None, tol)
            continue
        for count in (each for each in _LONG_COUNTS if each * h <= model.duration):
            run = trial.run(h, model=model.until(model.t_start + count * h))
            yield run
            if not np.all(np.abs(run.points()[1]) < STABLE * trial.problem.scale):
                break
