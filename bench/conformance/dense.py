"""Checks that the dense output which an external solver yields belongs to its steps."""

import itertools
from typing import NamedTuple

import numpy as np

from bench.base.errors import GaveUp, Skip
from bench.conformance.problems import Problem
from bench.conformance.trial import NotApplicable, Trial, Verdict
from bench.integrate.external_stepper import ExternalStepper, Point
from bench.integrate.run import Run
from bench.problem.ode import Ode

_STEPS, _TOL = 64, 1e-7
_MAX_YIELDS = 2000  # which bounds the work on a long model
_FRACTIONS = np.array([0.13, 0.5, 0.71, 0.94])  # of a step, at which the interpolant is tested
# An interpolant of one order less than its method is usual, and a multistep code's meets the earlier point
# only to its tolerance. Both stay within this many times the larger of the tolerance and the steps' error.
_MAX_OVER_STEP_ERROR = 100
_MAX_OVER_CUBIC_ERROR = 10  # a solver with no dense output gets the cubic Hermite interpolant
_ROUND_OFF = 1e-12


class _Errors(NamedTuple):
    """The largest scaled errors over some steps."""

    steps: float  # of the solver's own points
    mismatch: float  # between the interpolant and those points
    inside: float  # of the interpolant, between the points
    cubic: float  # of the cubic Hermite interpolant, at the same times


def dense_output(trial: Trial) -> Verdict:
    """Checks the interpolant's shape, that it meets both ends of each step, and its error inside."""
    problem = trial.problem
    run = trial.run(problem.model.duration / _STEPS, _TOL)
    if problem.model.events:
        raise Skip("cannot tell: it is tried only on a model with no events")
    try:
        errors_by_step = _measure(trial, run)
    except GaveUp as reason:
        raise Skip(f"cannot tell: the solver gave up: {reason}") from None
    if not errors_by_step:
        raise NotApplicable("the solver yields no dense output")

    errors = _Errors(*np.max(errors_by_step, axis=0))
    allowed = _MAX_OVER_STEP_ERROR * max(errors.steps, run.tol or 0.0, problem.reference_error, _ROUND_OFF)
    if not errors.mismatch <= allowed:
        miss = f"it misses the ends of a step by {errors.mismatch:.1e}"
        return Verdict(False, f"{miss}, where the steps' error is {errors.steps:.1e}")
    detail = f"error {errors.inside:.1e} inside the steps, and {errors.steps:.1e} at their ends"
    if not errors.inside <= max(allowed, _MAX_OVER_CUBIC_ERROR * errors.cubic):
        return Verdict(False, f"{detail}; with no dense output, a cubic would give {errors.cubic:.1e}")
    return Verdict(True, detail)


def _measure(trial: Trial, run: Run) -> list[_Errors]:
    """Solves with a run's settings, and returns the errors of each step or block that has an interpolant."""
    solver, model = trial.solver, trial.problem.model
    assert solver.solve
    ode = Ode(model)
    arguments = solver.prepared(ode, solver.given(run.options, run.tol, run.atol))
    stepper = ExternalStepper(solver.solve, ode, arguments)
    previous, errors = Point(model.t_start, model.initial), []
    with stepper.keeping_warnings():
        points = stepper.points(run.h, previous.t, previous.y, model.span[1])
        for point in itertools.islice(points, _MAX_YIELDS):
            if point.interpolant:
                errors.append(_errors(trial.problem, stepper, previous, point))
            previous = point
    return errors


def _errors(problem: Problem, stepper: ExternalStepper, previous: Point, point: Point) -> _Errors:
    """Returns the errors of the step or block of steps that leads from `previous` to `point`."""
    assert point.interpolant
    new_t, new_y = point.block or (np.array([point.t]), point.y[None])
    t, y = np.append(previous.t, new_t), np.vstack([previous.y, new_y])
    # A solve never asks for the very start of a step, which is the point before.
    ends = np.append(np.nextafter(t[0], t[1]), t[1:])
    inner_times = (t[:-1, None] + np.diff(t)[:, None] * _FRACTIONS).ravel()
    return _Errors(
        steps=problem.error(t, y),
        mismatch=float((np.abs(point.interpolant(ends) - y) / problem.scale).max()),
        inside=problem.error(inner_times, point.interpolant(inner_times)),
        cubic=problem.error(inner_times, stepper.cubic(t, y)(inner_times)),
    )
