"""Many copies of a model that differ in parameters or starting values."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise

import numpy as np
import scipy.integrate

from bench.algebra.expr import TIME, Expr, evaluate, symbol
from bench.algebra.syntax import normalise
from bench.analysis import radius
from bench.analysis.truth import Truth
from bench.base.errors import GaveUp, InputError, Skip
from bench.model.model import Model, build_model
from bench.stepping.lanes import Lanes, Stretch
from bench.stepping.ode import Ode
from bench.stepping.run import Run
from bench.stepping.solver import Solver, Tableau
from bench.stepping.traced import TracedStep

_DOP853 = scipy.integrate.DOP853
_EIGHTH_ORDER = Solver(
    "reference", tableau=Tableau(_DOP853.A.tolist(), _DOP853.B.tolist(), _DOP853.C.tolist())
)
_AGREED = 1e-10
_MOST_STEPS = 2**15
Rows = np.ndarray  # indices of members


class Ensemble:
    """Each result has an entry per member, which does not depend on which others are present.

    `draws` has a value per member for each varied parameter or state, and `bounds` their ranges.
    Traced solvers advance many members at once; any other solves them one by one.
    """

    def __init__(
        self, model: Model, draws: Mapping[str, np.ndarray], bounds: Mapping[str, tuple[float, float]]
    ) -> None:
        self.nominal = model
        self._draws = {normalise(name): values for name, values in draws.items()}
        self.size = len(next(iter(draws.values())))
        # A varied start becomes a parameter, so that starts written in terms of it follow.
        names = {
            name: f"start_of_state_{model.states.index(name)}" if name in model.states else name
            for name in self._draws
        }
        values = model.parameters | dict(zip(model.states, model.initial.tolist()))
        spec = model.spec.overridden(
            {name: repr(values[name]) for name in names if name not in model.states},
            {name: names[name] for name in names if name in model.states},
        )
        extra = {names[name]: repr(values[name]) for name in names if name in model.states}
        spec = spec.model_copy(update={"parameters": spec.parameters | extra})
        ranges = {symbol(names[normalise(name)]): pair for name, pair in bounds.items()}
        self.model = dataclasses.replace(build_model(spec, model.function), t_end=model.t_end, ranges=ranges)
        self._values = {symbol(names[name]): each for name, each in self._draws.items()}
        self._all = np.arange(self.size)
        self.initial = self._evaluate(self.model.start, self._all, np.zeros((self.size, len(model.y))))

    def _evaluate(self, expressions: tuple[Expr, ...], rows: Rows, y: np.ndarray) -> np.ndarray:
        point = {
            **self.model.values,
            **self._of(rows),
            TIME: self.model.t_start,
            **dict(zip(self.model.y, y.T)),
        }
        found = [np.broadcast_to(each, len(rows)) for each in evaluate(expressions, point)]
        return np.array(found, dtype=float).reshape(len(expressions), len(rows)).T

    def _of(self, rows: Rows) -> dict[Expr, np.ndarray]:
        return {name: values[rows] for name, values in self._values.items()}

    def _members(self, rows: Rows) -> Iterator[tuple[int, Model]]:
        for row in rows:
            with suppress(InputError):  # such as a slope that is not finite: the member keeps its NaN
                yield row, self.nominal.with_values({name: each[row] for name, each in self._draws.items()})

    def _lanes(self, run: Run) -> Lanes | None:
        if isinstance(run.stepper, TracedStep) and run.one_step and not run.watches_kinks:
            return Lanes(self.model, run.stepper.outputs, list(self._values))
        return None

    def checkpoints(self, run: Run, count: int = 16) -> np.ndarray:
        """Times at which members are compared: some of the solver's own, if it has a fixed step."""
        if run.h is None:
            return np.linspace(*self.model.span, count + 1)[1:]
        return np.array([run.grid.times(stop, stop)[0] for stop in _stops(run, count)])

    def solve(self, run: Run, count: int = 16) -> tuple[np.ndarray, np.ndarray]:
        """The states by checkpoint, member and state (NaN once lost), and each member's least value.

        `run` is the solver on `self.model`.
        """
        if lanes := self._lanes(run):
            grid = run.grid
            legs: list[list[Stretch]] = [
                [(grid.t0, grid.h, *ends)] for ends in pairwise([0, *_stops(run, count)])
            ]
            if grid.last_h != grid.h:
                last = (grid.t0 + (grid.steps - 1) * grid.h, grid.last_h, 0, 1)
                legs[-1] = [(grid.t0, grid.h, legs[-1][0][2], grid.steps - 1), last]
            return lanes.march(self._values, self.initial, legs)
        times = self.checkpoints(run, count)
        states, lowest = np.full((len(times), *self.initial.shape), np.nan), np.full(self.size, np.nan)
        for row, member in self._members(self._all):
            with suppress(Skip):
                own = Run(member, run.solver, run.h, run.tol, run.options)
                lowest[row] = min(y.min() for _, y in own.chunks())
                states[:, row] = own.at(times)
        return states, lowest

    @functools.cached_property
    def _accurate(self) -> Lanes | None:
        return self._lanes(Run(self.model, _EIGHTH_ORDER, self.model.duration))

    def _follow(
        self, rows: Rows, y: np.ndarray, times: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        assert self._accurate
        legs = []
        for a, b in pairwise([self.model.t_start, *times]):
            count = max(1, round(steps / len(times)))
            legs.append([(a, (b - a) / count, 0, count)])
        return self._accurate.march(self._of(rows), y, legs)

    def reference(self, times: np.ndarray, truth: Truth) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The true states as in `solve`, each member's least value, and each member's own error.

        Steps of an eighth-order method are halved until a member agrees with itself. A member that
        never does, being stiff or not smooth, gets a reference of its own.
        """
        states = np.full((len(times), *self.initial.shape), np.nan)
        lowest, errors, rows = np.full(self.size, np.nan), np.full(self.size, np.nan), self._all
        steps = self._steps_for_nominal(times, truth)
        coarse = self._follow(rows, self.initial, times, steps)[0] if steps else states
        while steps and len(rows) and steps < _MOST_STEPS:
            steps *= 2
            fine, least = self._follow(rows, self.initial[rows], times, steps)
            with np.errstate(invalid="ignore"):
                gaps = np.abs(fine - coarse).max(axis=(0, 2))
            done = gaps < _AGREED * np.abs(fine).max(axis=(0, 2)) + 1e-300
            states[:, rows[done]], lowest[rows[done]], errors[rows[done]] = (
                fine[:, done],
                least[done],
                gaps[done],
            )
            rows, coarse = rows[~done], fine[:, ~done]
        for row, member in self._members(rows):
            if (own := Truth(member).reference).complete:
                states[:, row], lowest[row], errors[row] = own(times), own.lowest.min(), own.error
        return states, lowest, errors

    def _steps_for_nominal(self, times: np.ndarray, truth: Truth) -> int:
        """Enough steps for the model's own values, so that no pulse is stepped over; 0 if none are."""
        if self._accurate and truth.reference.complete:
            draws = self.nominal.parameters | dict(zip(self.nominal.states, self.nominal.initial))
            alone = Ensemble(self.nominal, {name: np.array([draws[name]]) for name in self._draws}, {})
            alone._accurate, wanted = self._accurate, truth.reference(times)
            for steps in (2**power for power in range(5, 15)):
                found = alone._follow(alone._all, alone.initial, times, steps)[0][:, 0]
                if np.abs(found - wanted).max() <= 1e-7 * np.abs(wanted).max():
                    return steps
        return 0

    def attractors(self, truth: Truth) -> np.ndarray:
        """Each member's stable equilibrium or orbit, NaN if it has none. `Skip` if the model has none."""
        truth.attractor  # noqa: B018
        found = np.full(self.initial.shape, np.nan)
        if not self.model.function:
            with np.errstate(all="ignore"):
                found = (
                    self._orbits(truth) if self.model.period else self._equilibria(truth.neutral_directions)
                )
        for row, member in self._members(self._all[np.isnan(found).any(axis=1)]):
            with suppress(Skip):
                found[row] = Truth(member).attractor
        return found

    def _equilibria(self, neutral: int) -> np.ndarray:
        """Linearly implicit steps that grow until they are Newton's method."""
        n, y = len(self.model.y), self.initial.copy()
        positions, entries = Ode(self.model).jacobian_entries
        matrices, length = np.zeros((self.size, n * n)), np.zeros(self.size)
        for _ in range(110):
            matrices[:, positions] = np.nan_to_num(self._evaluate(entries, self._all, y), posinf=0, neginf=0)
            rate = np.abs(matrices).max(axis=1) + 1e-300
            length = np.clip(1.25 * length, 0.1 / rate, 1e7 / rate)
            system = np.eye(n) / length[:, None, None] - matrices.reshape(-1, n, n)
            change = _solve_each(system, self._evaluate(self.model.rates, self._all, y))
            y += change
        every = np.linalg.eigvals(matrices.reshape(-1, n, n))
        rates = np.take_along_axis(every, np.argsort(np.abs(every))[:, neutral:], -1)
        stable = np.all(rates.real < -1e-6 * rate[:, None], axis=1)
        return self._kept(y, change, stable)

    def _orbits(self, truth: Truth) -> np.ndarray:
        assert self.model.period
        end, steps = np.array([self.model.t_start + self.model.period]), 2 * len(truth.orbit.path.t)

        def period(y: np.ndarray) -> np.ndarray:
            return self._follow(self._all, y, end, steps)[0][0]

        y = self.initial
        for _ in range(60):
            y = period(y)
        for _ in range(6):
            matrices = np.nan_to_num(_jacobians(period, y), posinf=0, neginf=0)
            change = _solve_each((1 + 1e-6) * np.eye(y.shape[1]) - matrices, period(y) - y)
            y = y + change
        return self._kept(y, change, radius.largest_modulus(matrices, truth.neutral_directions) < 1 - 1e-6)

    def _kept(self, y: np.ndarray, change: np.ndarray, stable: np.ndarray) -> np.ndarray:
        size = np.maximum(np.abs(y), np.abs(self.initial)).max(axis=1, keepdims=True)
        y = np.where(np.abs(y) < 1e-12 * size, 0.0, y)
        signed = self.initial.min(axis=1, keepdims=True) < 0
        allowed = np.all((np.abs(change) <= 1e-8 * size) & ((y >= 0) | signed), axis=1)
        return np.where((stable & allowed)[:, None], y, np.nan)

    def spectral_radii(self, run: Run, attractors: np.ndarray, truth: Truth) -> np.ndarray:
        """NaN where a member has no attractor, and infinite where the solver's map fails."""
        if not run.one_step or run.h is None:
            raise Skip("an adaptive or multistep solver has no one-step map")
        steps, neutral = radius.steps_in_map(self.model, run.h), truth.neutral_directions
        found, rows = np.full(self.size, np.nan), self._all[np.isfinite(attractors).all(axis=1)]
        if (lanes := self._lanes(run)) and len(rows):
            leg = [[(self.model.t_start, run.h, 0, steps)]]

            def step(y: np.ndarray) -> np.ndarray:
                return lanes.march(self._of(rows), y, leg)[0][0]

            matrices = _jacobians(step, attractors[rows])
            finite = np.isfinite(matrices).all(axis=(1, 2))
            found[rows], found[rows[finite]] = np.inf, radius.largest_modulus(matrices[finite], neutral)
            if run.solver.positive:  # such a scheme may have no derivative at an empty state
                y = radius.off_the_boundary(attractors[rows])
                shift = 1e-7 * (np.abs(y).max(axis=1, keepdims=True) + 1e-7) * (attractors[rows] == 0)
                miss = step(y + shift) - step(y) - (matrices @ shift[..., None])[..., 0]
                found[rows[np.abs(miss).max(axis=1) > 1e-3 * shift.max(axis=1)]] = np.nan
            return found
        for row, member in self._members(rows):
            try:
                own = Run(member, run.solver, run.h, None, run.options)
                found[row] = radius.spectral_radius(own, attractors[row], neutral)
            except GaveUp:
                found[row] = np.inf
            except Skip:
                continue
        return found


def _stops(run: Run, count: int) -> list[int]:
    return sorted({-(-run.grid.steps * k // count) for k in range(1, count + 1)})


def _solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """NaN for a singular member, which must not stop the others."""
    singular = ~(np.abs(np.linalg.slogdet(matrices)[0]) > 0)
    matrices[singular] = np.eye(vectors.shape[1])
    return np.where(singular[:, None], np.nan, np.linalg.solve(matrices, vectors[..., None])[..., 0])


def _jacobians(function: Callable[[np.ndarray], np.ndarray], y: np.ndarray) -> np.ndarray:
    """By one-sided differences of second order, for every member at once."""
    size = np.abs(y).max(axis=1, keepdims=True)
    shifts = 1e-6 * np.where(y != 0, np.abs(y) + 1e-3 * size, np.where(size > 0, size, 1.0))
    y = radius.off_the_boundary(y)
    base = function(y)
    with np.errstate(all="ignore"):
        columns = [
            (2 * function(y + shifts * axis) - function(y + 2 * shifts * axis) / 2 - 1.5 * base)
            / shifts[:, [j]]
            for j, axis in enumerate(np.eye(y.shape[1]))
        ]
    return np.stack(columns, axis=-1)
