"""The scale of each state, from a pilot integration at a loose tolerance.

A state's scale is its largest magnitude. A state that stays at zero takes the first of these that exists:

1. the size that the terms of its equation could give it if they did not cancel;
2. the size at which it would move another state by that state's scale;
3. the number 1.

Every rule but the last follows the state's unit, so a judgement made in scales does not depend on units.
"""

import weakref
from dataclasses import dataclass

import numpy as np

from bench.algebra.rounding import ROUND_OFF, magnitudes
from bench.integrate.high_accuracy.solvers import IMPLICIT, scipy_solver_for
from bench.integrate.high_accuracy.trajectory import (
    Accuracy,
    Trajectory,
    integrate,
    restarted,
    steps_that_fit,
)
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.model.structure.periodic import periods_to_last_event
from bench.model.structure.sizes import with_zeros_set_by_events
from bench.problem.diagnosis import blow_up
from bench.problem.ode import Ode

_RTOL = 1e-7  # a scale needs only a few digits
_ATOL = 1e-12  # relative to the size expected of a state
_TROUGH_ATOL = 1e-120  # likewise, for a state that returns from troughs far below that
_UNRESOLVED = 100  # times its atol: the errors of a few steps can change the sign of a smaller state
_SAFETY_FACTOR = 1e-6  # the size expected of a state that starts at zero is a guess, so expect this much less
_UNDERFLOW = 1e-200  # a state that stays below this counts as zero, since its error cannot be controlled

_MIN_STEPS, _MAX_STEPS = 512, 300_000
_MAX_OPEN_ENDED_STEPS = 20_000  # for a model with no t_end
_MAX_SCIPY_STEPS = 40_000  # beyond these, it is quicker to compile our own solver
_MAX_PILOTS = 3  # the pilot is repeated if a state turns out too small for its atol
_MAX_CHAIN_LENGTH = 20  # how far a size is passed along a chain of states that are zero
_SAMPLES = 64  # times at which the right-hand side is evaluated
_TIME_CONSTANTS = 10  # for which a model with no end and no period is followed


@dataclass(frozen=True, eq=False)
class StateScales:
    """What the pilot integration shows of a model.

    Attributes:
        scale: The scale of each state, which is always positive.
        nonzero: Whether each state is ever different from zero, by more than round-off.
        signed: Whether each state goes below zero.
        horizon: The length of the interval that was integrated.
        pilot: The integration itself, without dense output.
    """

    scale: np.ndarray
    nonzero: np.ndarray
    signed: np.ndarray
    horizon: float
    pilot: Trajectory


_cache: weakref.WeakKeyDictionary[Model, StateScales] = weakref.WeakKeyDictionary()


def state_scales(model: Model) -> StateScales:
    """Returns the scales of the model's states. They are computed once for each model."""
    if model not in _cache:
        estimator = _UntraceableEstimator if model.opaque else _Estimator
        with np.errstate(all="ignore"):
            _cache[model] = estimator(model).estimate()
    return _cache[model]


class _Estimator:
    """Finds the scales of a model that has equations.

    An integration needs absolute tolerances, which need scales. So the size of each state is first guessed
    from the equations, and the pilot is repeated if a guess proves too large.
    """

    has_compiled_solver = True  # whether our Radau IIA is much quicker than SciPy over many steps

    def __init__(self, model: Model) -> None:
        self.model, self.ode = model, Ode(model)
        self.initial_size = np.abs(model.initial)
        self.abs_jacobian = abs(self.ode.sparse_jacobian(model.t_start, model.initial)).tocsr()
        self.horizon = self._horizon()
        # A constant inflow f brings a state to about f times this.
        self.residence_time = 1 / (1 / self.horizon + self.abs_jacobian.diagonal())
        fractions = np.r_[0, np.random.default_rng(0).random(_SAMPLES)]
        self.sample_times = model.t_start + self.horizon * fractions

    def estimate(self) -> StateScales:
        expected_size = self._expected_size()
        for _ in range(_MAX_PILOTS):
            pilot = self._pilot(expected_size)
            size = np.abs(pilot.y).max(axis=0)
            nonzero = self._is_nonzero(pilot, size)
            unresolved = nonzero & (size * _RTOL < expected_size * _ATOL)
            if not unresolved.any():
                break
            expected_size = np.where(unresolved, size * _SAFETY_FACTOR, expected_size)
        signed = pilot.y.min(axis=0) < -_RTOL * size
        scale = self._fill_in_zero_states(np.where(nonzero, size, 0))
        return StateScales(scale, nonzero, signed, self.horizon, pilot)

    def _horizon(self) -> float:
        """Returns the length of the interval to integrate.

        That is the model's own. With no t_end it is one period past the last event that does not repeat,
        or else several times the slowest time constant at the initial condition.
        """
        model = self.model
        if model.t_end is not None:
            return model.duration
        if model.period:
            return model.period * (1 + periods_to_last_event(model))
        rhs = np.abs(self.ode.slope(model.t_start, model.initial))
        relative_rates = rhs / np.where(self.initial_size > 0, self.initial_size, np.inf)
        # sqrt|J_ij·J_ji| is a rate whatever the units of the two states are.
        coupling_rates = (self.abs_jacobian * self.abs_jacobian.T).sqrt().max(axis=1).toarray().ravel()
        rates = np.maximum(coupling_rates, relative_rates)
        return float(_TIME_CONSTANTS / rates[rates > 0].min()) if rates.any() else 1.0

    def _rhs_and_terms(self, t: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Returns |f|, and the size of its terms before they cancel, each with a row for each point."""
        rates = self.model.rates
        return np.hsplit(np.abs(self.model.evaluate([*rates, *magnitudes(rates)], t, y)), 2)

    def _max_rhs_and_terms(self, t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the maxima of `_rhs_and_terms` over the points. An |f| that is round-off counts as 0."""
        y = np.broadcast_to(y, (len(t), len(self.initial_size)))
        rhs, terms = np.nan_to_num(self._rhs_and_terms(t, y), posinf=0)
        return np.where(rhs > ROUND_OFF * terms, rhs, 0).max(axis=0), terms.max(axis=0)

    def _expected_size(self) -> np.ndarray:
        """Returns a low guess at the size of each state.

        It is the initial value or, where that is zero, a little of what an event or an inflow brings.
        """
        initial_size = self.initial_size
        y = with_zeros_set_by_events(self.model, self.model.initial)
        expected = np.where(initial_size > 0, initial_size, _SAFETY_FACTOR * np.abs(y))
        for _ in range(_MAX_CHAIN_LENGTH):
            if y.all():
                break
            rhs, terms = self._max_rhs_and_terms(self.sample_times, y)
            has_inflow = (y == 0) & (terms > 0)
            if not has_inflow.any():
                break
            y[has_inflow] = (np.where(rhs > 0, rhs, terms) * self.residence_time.min())[has_inflow]
            # Terms that cancel leave round-off, which no integrator can resolve.
            guess = np.where(rhs > 0, y * _SAFETY_FACTOR, terms * self.residence_time)
            expected[has_inflow] = guess[has_inflow]
        default = _SAFETY_FACTOR * (initial_size[initial_size > 0].min() if initial_size.any() else 1.0)
        return np.maximum(np.where(expected > 0, expected, default), _UNDERFLOW)

    def _pilot(self, expected_size: np.ndarray) -> Trajectory:
        """Integrates with SciPy, which needs no compiling, or with Radau IIA if that fails or is too slow."""
        model = self.model
        open_ended = model.t_end is None
        bounded_model = restarted(model, model.initial, self.horizon) if open_ended else model

        def run(solver: Solver, budget: int, atol: np.ndarray | float = _ATOL) -> Trajectory:
            accuracy = Accuracy(_RTOL, atol, expected_size)
            return integrate(solver, bounded_model, accuracy, budget, self.horizon / _MIN_STEPS)

        may_be_long = self.has_compiled_solver and not open_ended
        if may_be_long:
            # Radau IIA can take twice the steps of the explicit method that gives the reference.
            radau_budget = max(_MAX_STEPS, 2 * steps_that_fit(model, dense=True))
            scipy_budget = _MAX_SCIPY_STEPS
        else:
            scipy_budget = radau_budget = _MAX_OPEN_ENDED_STEPS if open_ended else _MAX_STEPS

        pilot = run(scipy_solver_for(self.ode), scipy_budget)
        if pilot.exhausted and may_be_long:
            pilot = max(pilot, run(IMPLICIT, radau_budget), key=lambda trajectory: trajectory.t[-1])
        if pilot.complete or pilot.undefined:
            return pilot

        lost = _lost_in_troughs(pilot, _ATOL * expected_size)
        if may_be_long and lost.any():
            retry = run(IMPLICIT, radau_budget, np.where(lost, _TROUGH_ATOL, _ATOL))
            if retry.complete:
                return retry
        if pilot.exhausted or blow_up(model, pilot.t[-1], pilot.y[-1]):
            return pilot
        retry = run(IMPLICIT, radau_budget)
        return retry if retry.complete else pilot

    def _is_nonzero(self, pilot: Trajectory, size: np.ndarray) -> np.ndarray:
        """Returns whether each state differs from zero by more than round-off in its equation explains."""
        above_underflow = size > _UNDERFLOW
        if self.initial_size[above_underflow].all():
            return above_underflow
        even_rows = np.linspace(0, len(pilot.t) - 1, _SAMPLES)
        peak_rows = np.abs(pilot.y).argmax(axis=0)[:_SAMPLES]
        rows = np.unique(np.r_[even_rows, peak_rows]).astype(int)
        rhs, terms = self._max_rhs_and_terms(pilot.t[rows], pilot.y[rows])
        set_by_event = np.diff(pilot.y, axis=0)[np.diff(pilot.t) == 0].any(axis=0)
        above_round_off = size > ROUND_OFF * terms * self.residence_time
        return above_underflow & ((self.initial_size > 0) | set_by_event | (rhs > 0) | above_round_off)

    def _fill_in_zero_states(self, scale: np.ndarray) -> np.ndarray:
        """Returns the scales with each zero replaced, by the rules in this module's docstring."""
        for _ in range(_MAX_CHAIN_LENGTH):
            known = scale > 0
            if known.all():
                break
            _, terms = self._max_rhs_and_terms(self.sample_times, np.copysign(scale, self.model.initial))
            size_from_terms = terms * self.residence_time
            # Entry (i, j) is how many of its scales state i moves for each unit of state j.
            effects = self.abs_jacobian * np.where(known, self.residence_time / scale, 0)[:, None]
            max_effect = effects.max(axis=0).toarray().ravel()
            size_from_effect = np.where(max_effect > 0, 1 / max_effect, 0)
            new_scale = np.where(size_from_terms > 0, size_from_terms, size_from_effect)
            if not new_scale[~known].any():
                break
            scale = np.where(known, scale, new_scale)
        return np.where((scale > _UNDERFLOW) & (scale < np.inf), scale, 1.0)


class _UntraceableEstimator(_Estimator):
    """Finds the scales of a Python function that cannot be traced, whose terms cannot be seen."""

    has_compiled_solver = False

    def _rhs_and_terms(self, t: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        rhs = np.abs([self.ode.slope(*point) for point in zip(t, y)])
        return [rhs, rhs]


def _lost_in_troughs(trajectory: Trajectory, atol: np.ndarray) -> np.ndarray:
    """Returns whether each state went negative from a value too small to resolve, which can derail a run."""
    before, after = trajectory.y[:-1], trajectory.y[1:]
    return np.any((before > 0) & (before < _UNRESOLVED * atol) & (after < 0), axis=0)
