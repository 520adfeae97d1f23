"""The reference from a model's [exact] table, which is first checked against the equations."""

import numpy as np

from bench.algebra.calculus import derivatives
from bench.algebra.expr import TIME
from bench.algebra.rounding import EPSILON, ROUND_OFF, magnitudes
from bench.analysis.reference.solution import Reference, largest_magnitudes, scale_from
from bench.integrate.high_accuracy.scale import state_scales
from bench.model.model import Model
from bench.problem.ode import Ode

_RESIDUAL_RTOL = 1e-10  # a closed form may contain constants that were typed to ten digits
_SAMPLES = 2000  # random times at which it is checked; about as many of the pilot's are searched for peaks


def closed_form_reference(model: Model) -> Reference | None:
    """Returns the model's closed form, or None unless it solves the problem over the whole interval."""

    def solution(times: np.ndarray) -> np.ndarray:
        return model.evaluate(model.exact, times, np.zeros((len(times), len(model.y))))

    t0, t_end = model.span
    scales = state_scales(model)
    random_times = np.random.default_rng(0).uniform(t0, t_end, _SAMPLES)
    pilot_times = scales.pilot.t[:: 1 + len(scales.pilot.t) // _SAMPLES]
    times = np.unique([t0, *random_times, *pilot_times, t_end])
    y = solution(times)
    # A formula can satisfy the equations on both sides of a pole, where the solution and the pilot end.
    if not (np.isfinite(y).all() and scales.pilot.complete):
        return None
    if not _matches_initial_condition(model, y[0]):
        return None
    if not _satisfies_equations(model, random_times, solution(random_times)):
        return None
    size = largest_magnitudes(solution, times, y)
    return Reference(
        method="the closed form",
        t_start=t0,
        t_end=t_end,
        complete=True,
        errors=EPSILON * size,
        lowest=y.min(axis=0),
        size=size,
        scale=scale_from(size, scales),
        note="",
        _values=solution,
    )


def _matches_initial_condition(model: Model, y0: np.ndarray) -> bool:
    terms = model.evaluate(magnitudes(model.exact), model.t_start, model.initial)
    return bool(np.all(np.abs(y0 - model.initial) <= ROUND_OFF * np.nan_to_num(terms)))


def _satisfies_equations(model: Model, t: np.ndarray, y: np.ndarray) -> bool:
    """Returns whether the closed form's derivative equals f(t, y) at these points of it.

    The residual may be as large as typed constants, round-off in y and round-off in y' can make it.
    """
    ode = Ode(model)

    def rhs(y: np.ndarray) -> np.ndarray:
        return np.array([ode.slope(*point) for point in zip(t, y)])

    formulas = tuple(derivatives(formula, [TIME])[0] for formula in model.exact)
    derivative, f = model.evaluate(formulas, t, y), rhs(y)
    from_constants = _RESIDUAL_RTOL * (np.abs(f) + np.abs(y) / model.duration)
    from_y = np.abs(rhs(y + ROUND_OFF * model.evaluate(magnitudes(model.exact), t, y)) - f)
    from_derivative = ROUND_OFF * np.nan_to_num(model.evaluate(magnitudes(formulas), t, y))
    return bool(np.all(np.abs(derivative - f) <= from_constants + from_y + from_derivative))
