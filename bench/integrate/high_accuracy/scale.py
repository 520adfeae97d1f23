"""The scale of each state, from a first look at the true solution.

A state's scale is its largest magnitude. One that stays at zero takes the size that its terms could
give it if they did not cancel, or else the size at which it would move another state by that state's
scale, or else 1. Each rule but the last follows the state's unit.
"""

import weakref
from dataclasses import dataclass

import numpy as np

from bench.algebra.rounding import ROUND_OFF, magnitudes
from bench.integrate.high_accuracy.solvers import IMPLICIT, switching
from bench.integrate.high_accuracy.trajectory import Accuracy, Path, integrate, max_steps, over
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.model.structure.periodic import periods_to_last_event
from bench.model.structure.sizes import after_events
from bench.problem.diagnosis import blow_up
from bench.problem.ode import Ode

_RTOL = 1e-7  # a scale needs only a few digits
_ATOL = 1e-12  # of a state's start, or of the size that it is expected to reach
_DEEP_ATOL = 1e-120  # for a state that returns from troughs far below that
_UNRESOLVED = 100  # times its atol: the errors of a few steps can change the sign of a smaller state
_CAUTION = 1e-6  # the size expected of an empty state is a guess, so expect this much less
_UNDERFLOW = 1e-200  # a state that stays below this counts as zero, since its errors cannot be held
_STEPS, _OPEN_ENDED_STEPS, _LEAST_STEPS = 300_000, 20_000, 512
_SCIPY_STEPS = 40_000  # beyond these, it is quicker to compile our own solver
_LINKS = 20  # how far along a chain of empty states a size is handed on
_SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Survey:
    scale: np.ndarray
    moves: np.ndarray  # false for a state that stays at zero
    signed: np.ndarray  # true for a state that goes below zero
    horizon: float  # the length of time that was looked at
    pilot: Path


_surveys: weakref.WeakKeyDictionary[Model, Survey] = weakref.WeakKeyDictionary()


def survey(model: Model) -> Survey:
    if model not in _surveys:
        with np.errstate(all="ignore"):
            _surveys[model] = _Surveyor(model).survey()
    return _surveys[model]


class _Surveyor:
    def __init__(self, model: Model) -> None:
        self.model, self.ode = model, Ode(model)
        self.start = np.abs(model.initial)
        self.coupling = abs(self.ode.sparse_jacobian(model.t_start, model.initial)).tocsr()
        self.horizon = self._horizon()
        self.memory = 1 / (1 / self.horizon + self.coupling.diagonal())  # how long a state keeps what it gets
        self.times = model.t_start + self.horizon * np.r_[0, np.random.default_rng(0).random(_SAMPLES)]

    def _horizon(self) -> float:
        """The model's interval. With no end, a period, or ten times the slowest time at the start."""
        model = self.model
        if model.t_end is not None:
            return model.duration
        if model.period:
            return model.period * (1 + periods_to_last_event(model))
        slopes = np.abs(self.ode.slope(model.t_start, model.initial))
        own = slopes / np.where(self.start > 0, self.start, np.inf)
        rates = np.maximum((self.coupling * self.coupling.T).sqrt().max(axis=1).toarray().ravel(), own)
        return float(10 / rates[rates > 0].min()) if rates.any() else 1.0

    def survey(self) -> Survey:
        expected = self._expected()
        for _ in range(3):  # again, if a state turns out too small to have been resolved
            pilot = self._pilot(expected)
            size = np.abs(pilot.y).max(axis=0)
            moves = self._moves(pilot, size)
            missed = moves & (size * _RTOL < expected * _ATOL)
            if not missed.any():
                break
            expected = np.where(missed, size * _CAUTION, expected)
        signed = pilot.y.min(axis=0) < -_RTOL * size
        return Survey(self._completed(np.where(moves, size, 0)), moves, signed, self.horizon, pilot)

    def _slopes(self, t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each state's largest slope that is more than round-off, and the largest size of its terms."""
        model, y = self.model, np.broadcast_to(y, (len(t), len(self.start)))
        if model.opaque:
            slopes = terms = np.abs([self.ode.slope(*point) for point in zip(t, y)])
        else:
            slopes, terms = np.hsplit(
                np.abs(model.evaluate([*model.rates, *magnitudes(model.rates)], t, y)), 2
            )
        slopes, terms = np.nan_to_num([slopes, terms], posinf=0)
        return np.where(slopes > ROUND_OFF * terms, slopes, 0).max(axis=0), terms.max(axis=0)

    def _expected(self) -> np.ndarray:
        """The start, and for an empty state a little of what an event or a flow brings it."""
        y = after_events(self.model, self.model.initial)
        expected = np.where(self.start > 0, self.start, _CAUTION * np.abs(y))
        for _ in range(0 if y.all() else _LINKS):
            slopes, terms = self._slopes(self.times, y)
            reached = (y == 0) & (terms > 0)
            if not reached.any():
                break
            y[reached] = (np.where(slopes > 0, slopes, terms) * self.memory.min())[reached]
            # Terms that cancel leave round-off, which no integrator can resolve.
            expected[reached] = np.where(slopes > 0, y * _CAUTION, terms * self.memory)[reached]
        unknown = _CAUTION * (self.start[self.start > 0].min() if self.start.any() else 1.0)
        return np.maximum(np.where(expected > 0, expected, unknown), _UNDERFLOW)

    def _pilot(self, expected: np.ndarray) -> Path:
        """By SciPy, which needs no compiling; or by our own solver, if SciPy's fails or is too slow."""
        model = self.model
        ending = over(model, model.initial, self.horizon) if model.t_end is None else model

        def path(solver: Solver, budget: int, atol: np.ndarray | float = _ATOL) -> Path:
            accuracy = Accuracy(_RTOL, atol, expected)
            return integrate(solver, ending, accuracy, budget, self.horizon / _LEAST_STEPS)

        scipy_budget = our_budget = _OPEN_ENDED_STEPS if model.t_end is None else _STEPS
        may_be_long = model.t_end is not None and not model.opaque
        if may_be_long:
            # Radau can take twice the steps of the explicit method that gives the reference.
            scipy_budget, our_budget = _SCIPY_STEPS, max(_STEPS, 2 * max_steps(model, dense=True))
        pilot = path(switching(self.ode), scipy_budget)
        if pilot.exhausted and may_be_long:
            pilot = max(pilot, path(IMPLICIT, our_budget), key=lambda each: each.t[-1])
        if pilot.complete or pilot.undefined:
            return pilot
        lost = _lost_in_troughs(pilot, _ATOL * expected)
        if may_be_long and lost.any():
            deeper = path(IMPLICIT, our_budget, np.where(lost, _DEEP_ATOL, _ATOL))
            if deeper.complete:
                return deeper
        if pilot.exhausted or blow_up(model, pilot.t[-1], pilot.y[-1]):
            return pilot
        second = path(IMPLICIT, our_budget)
        return second if second.complete else pilot

    def _moves(self, pilot: Path, size: np.ndarray) -> np.ndarray:
        """Whether each state ever leaves zero by more than the round-off in its slope explains."""
        moves = size > _UNDERFLOW
        picks = np.unique(
            np.r_[np.linspace(0, len(pilot.t) - 1, _SAMPLES), np.abs(pilot.y).argmax(axis=0)[:_SAMPLES]]
        )
        t, y = pilot.t[picks.astype(int)], pilot.y[picks.astype(int)]
        if self.start[moves].all():
            return moves
        slopes, terms = self._slopes(t, y)
        jumped = np.diff(pilot.y, axis=0)[np.diff(pilot.t) == 0].any(axis=0)
        return moves & ((self.start > 0) | jumped | (slopes > 0) | (size > ROUND_OFF * terms * self.memory))

    def _completed(self, scale: np.ndarray) -> np.ndarray:
        """With a scale for each state that stays at zero."""
        for _ in range(_LINKS):
            known = scale > 0
            if known.all():
                break
            gathered = self._slopes(self.times, np.copysign(scale, self.model.initial))[1] * self.memory
            effects = self.coupling * np.where(known, self.memory / scale, 0)[:, None]
            effect = effects.max(axis=0).toarray().ravel()
            found = np.where(gathered > 0, gathered, np.where(effect > 0, 1 / effect, 0))
            if not found[~known].any():
                break
            scale = np.where(known, scale, found)
        return np.where((scale > _UNDERFLOW) & (scale < np.inf), scale, 1.0)


def _lost_in_troughs(path: Path, atol: np.ndarray) -> np.ndarray:
    """Whether each state went negative from a value too small to be resolved, which can derail the rest."""
    before, after = path.y[:-1], path.y[1:]
    return np.any((before > 0) & (before < _UNRESOLVED * atol) & (after < 0), axis=0)
