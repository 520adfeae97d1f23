"""Whether the dense output that a `solve` yields belongs to its steps."""

import itertools

import numpy as np

from bench.base.errors import GaveUp, Skip
from bench.conformance.trial import NotApplicable, Trial, Verdict
from bench.integrate.external_stepper import ExternalStepper, Point
from bench.problem.ode import Ode

_STEPS, _TOL = 64, 1e-7
_MAX_YIELDS = 2000  # which is plenty, and bounds the work on a long model
_SHARES = np.array([0.13, 0.5, 0.71, 0.94])  # of a step
# An interpolant of one order less than its method is usual, and a multistep code's meets the earlier point
# only to its tolerance. Both stay within this many times the larger of the tolerance and the steps' error.
_ALLOWED = 100
_WORSE_THAN_CUBIC = 10  # the cubic through a step's ends is what a solver with no dense output gets
_ROUND_OFF = 1e-12


def dense_output(trial: Trial) -> Verdict:
    """Checks its shape, that it meets both ends of each step, and its error inside."""
    problem, solver, model = trial.problem, trial.solver, trial.problem.model
    run = trial.run(model.duration / _STEPS, _TOL)
    if model.events:
        raise Skip("cannot tell: it is tried only on a model with no events")
    ode = Ode(model)
    assert solver.solve
    whole = ExternalStepper(
        solver.solve, ode, solver.prepared(ode, solver.given(run.options, run.tol, run.atol))
    )
    before, errors = Point(model.t_start, model.initial), []
    try:
        with whole.keeping_warnings():
            for point in itertools.islice(
                whole.points(run.h, before.t, before.y, model.span[1]), _MAX_YIELDS
            ):
                if point.interpolant:
                    errors.append(_errors(trial, whole, before, point))
                before = point
    except GaveUp as reason:
        raise Skip(f"cannot tell: the solver gave up: {reason}") from None
    if not errors:
        raise NotApplicable("it yields none")
    at_points, at_ends, inside, of_cubic = np.max(errors, axis=0)
    allowed = _ALLOWED * max(at_points, run.tol or 0.0, problem.doubt, _ROUND_OFF)
    if not at_ends <= allowed:
        return (
            False,
            f"it misses the ends of a step by {at_ends:.1e}, where the steps' error is {at_points:.1e}",
        )
    detail = f"error {inside:.1e} inside the steps, and {at_points:.1e} at their ends"
    if not inside <= max(allowed, _WORSE_THAN_CUBIC * of_cubic):
        return False, f"{detail}; with no dense output, a cubic would give {of_cubic:.1e}"
    return True, detail


def _errors(trial: Trial, whole: ExternalStepper, before: Point, point: Point) -> list[float]:
    """Returns four scaled errors: of the points, of the dense output at and between them, and of a cubic."""
    assert point.interpolant
    own_t, own_y = point.block or (np.array([point.t]), point.y[None])
    t, y = np.append(before.t, own_t), np.vstack([before.y, own_y])
    # A solve never asks for the very start of a step, which is the point before.
    ends = np.append(np.nextafter(t[0], t[1]), t[1:])
    times = (t[:-1, None] + np.diff(t)[:, None] * _SHARES).ravel()
    problem = trial.problem
    return [
        problem.error(t, y),
        float((np.abs(point.interpolant(ends) - y) / problem.scale).max()),
        problem.error(times, point.interpolant(times)),
        problem.error(times, whole.cubic(t, y)(times)),
    ]
