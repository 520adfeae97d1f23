"""The basic reproduction number R0, by the next-generation method.

The equations of the infected states are linearised about the disease-free solution as x' = (F - V)·x, where
F has the new infections and V everything else. For constant rates, R0 is the spectral radius of F·V⁻¹ (van
den Driessche and Watmough). For periodic rates, it is the number by which F must be divided for the
solutions to neither grow nor decay over a period (Wang and Zhao).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from bench.algebra.calculus import derivatives
from bench.algebra.expr import ZERO, Expr, substitute
from bench.algebra.rounding import EPSILON, ROUND_OFF, magnitudes
from bench.analysis import spectrum
from bench.analysis.epidemics.disease_free import StatesAt, find_disease_free
from bench.analysis.epidemics.floquet import log_spectral_radius, magnus_grid, monodromy
from bench.analysis.epidemics.trend import Trend
from bench.analysis.limit_sets.period_map import require_periodic
from bench.analysis.system import EquationSystem, System
from bench.analysis.tolerances import CONVERGED, FD_STEP, NEAR, NEGLIGIBLE
from bench.base.arrays import finite_or_zero
from bench.base.errors import Skip
from bench.model.infections.incidence import new_infections
from bench.problem.stop_times import segments

_STEPS_PER_PERIOD = [2**power for power in range(6, 15)]  # tried in turn until R0 converges
_LIMIT_RTOL = 1e-8  # an entry that changes less while the population changes manyfold has reached its limit
_ADVICE = 'Give the model a table [new_infections], with a line such as I = "beta*S*I"'
_NEVER_EMPTY = f"R0 is not finite: without new infections, the infected states do not empty. {_ADVICE}"


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The basic reproduction number, and what it is computed from.

    Attributes:
        R0: The basic reproduction number.
        infection_free: The disease-free state at the start time. Accumulators have their initial values.
        infected: The names of the infected states, in the order of the rows and columns of F and V.
        F: The Jacobian of the new infections. For a periodic model, it is the mean over a period.
        V: The Jacobian of all other losses and transfers, likewise.
        periodic: Whether the rates are periodic, so that R0 is not the spectral radius of F·V⁻¹.
        notes: What a reader must know about how R0 was defined for this model.
    """

    R0: float
    infection_free: np.ndarray
    infected: list[str]
    F: np.ndarray
    V: np.ndarray
    periodic: bool
    notes: tuple[str, ...] = ()


def reproduction_number(system: System) -> Reproduction:
    """Computes R0, or raises `Skip` with the reason why the model has none."""
    model = system.model
    if not system.full_model.infected:
        raise Skip('R0 needs the model to list its `infected` states, as in infected = ["E", "I"]')
    system = system.require_equations("R0")
    if system.full_model.events:
        raise Skip("R0 is not computed for a model with events")
    if not model.autonomous:
        if not model.period:
            raise Skip("R0 is not defined for equations that depend on time, unless they have a `period`")
        require_periodic(system)
    infected = [index for index, name in enumerate(model.states) if name in model.infected]
    if not infected:
        raise Skip(
            "R0 is not defined: the `infected` states feed nothing back into the equations, "
            "as with cumulative counts. List the states that transmit the infection"
        )
    with np.errstate(all="ignore"):
        return _NextGeneration(system, infected).reproduction()


class _Splitting(NamedTuple):
    """The matrices F and V in scaled states, and the size of the terms in V. Each has an axis for time."""

    F: np.ndarray
    V: np.ndarray
    terms: np.ndarray


class _NextGeneration:
    """The linearisation of one model about its disease-free solution."""

    def __init__(self, system: EquationSystem, infected: list[int]) -> None:
        model = system.model
        self.system, self.model, self.infected = system, model, infected
        self.names = [model.states[index] for index in infected]
        self.period = None if model.autonomous else model.period
        self.stop_times = segments(model, model.t_start + self.period) if self.period else np.zeros(0)
        self.disease_free = find_disease_free(system, infected)
        self.coarse_times, _ = self._grid(_STEPS_PER_PERIOD[0])
        # The entries of F and of V that tend to 0 as the population's size changes.
        self.vanishing = np.zeros((2, len(infected), len(infected)), bool)

        y = self.disease_free.at(np.array([model.t_start]))[0]
        self.reported_state = y if self.disease_free.shares is None else self.disease_free.shares
        self.branch_values = system.branch_values(y)
        self._require_no_importation()
        self._require_all_infected_listed()
        rates, self.notes = self._new_infections()
        infected_states = [model.y[index] for index in infected]
        self.f_entries = [
            entry
            for rate in substitute(rates, self.branch_values)
            for entry in derivatives(rate, infected_states)
        ]

    def reproduction(self) -> Reproduction:
        """Computes R0, and checks it against the stability of the disease-free solution."""
        notes, trend = list(self.notes), self.disease_free.trend
        if trend:
            self.vanishing = self._vanishing_entries(trend)
        r0, steps = self._r0()
        starts_with_hosts = np.delete(self.model.initial, self.infected).any()
        if trend:
            notes.append(self._trend_note(trend))
        elif not r0 and starts_with_hosts and not self.reported_state.any():
            notes.append("Without infection the population dies out, and R0 is taken where none is left.")
        times, h = self._grid(steps)
        self._require_threshold(r0, times, h)

        scale, weights = self.system.scale[self.infected], np.repeat(h, len(times) // len(h))
        f, v = (np.average(part, 0, weights) / scale * scale[:, None] for part in self._split(times)[:2])
        state = self.system.full_state(self.reported_state)
        return Reproduction(r0, state, self.names, f, v, bool(self.period), tuple(notes))

    # Values along the disease-free solution.

    def _grid(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the times at which the matrices are needed, and the step sizes. Constant rates need one."""
        if self.period:
            return magnus_grid(self.stop_times, steps)
        return np.array([self.model.t_start]), np.ones(1)

    def _evaluate(
        self, expressions: Sequence[Expr], times: np.ndarray, states_at: StatesAt | None = None
    ) -> np.ndarray:
        states = (states_at or self.disease_free.at)(times)
        return self.model.evaluate(expressions, times, states, self.branch_values)

    def _jacobians(
        self, times: np.ndarray, states_at: StatesAt | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the scaled Jacobians of all the active states, and the size of the terms in each entry."""
        system = self.system
        jacobians, terms = (
            system.scaled(system.assemble(self._evaluate(entries, times, states_at)))
            for entries in (system.jacobian_entries, magnitudes(system.jacobian_entries))
        )
        return jacobians, np.where(np.isfinite(terms), terms, np.abs(jacobians))

    def _infected_block(self, matrices: np.ndarray) -> np.ndarray:
        return matrices[:, self.infected][:, :, self.infected]

    # The splitting into F and V.

    def _require_no_importation(self) -> None:
        rates, times = tuple(self.model.rates[index] for index in self.infected), self.coarse_times
        round_off = ROUND_OFF * self._evaluate(magnitudes(rates), times)
        if np.any(np.abs(self._evaluate(rates, times)) > round_off):
            raise Skip("R0 is not defined: infection arrives from outside, so no equilibrium is free of it")

    def _require_all_infected_listed(self) -> None:
        """Raises `Skip` if a state that is not listed as infected produces infection on its own."""
        jacobians, terms = self._jacobians(self.coarse_times)
        produces = (np.abs(jacobians) > ROUND_OFF * terms)[:, self.infected].any(axis=0)
        produces[:, self.infected] = False
        if produces.any():
            row, column = np.argwhere(produces)[0]
            target, missing = self.names[row], self.model.states[column]
            raise Skip(
                f"{missing} alone gives rise to {target}, so {missing} is likely missing from `infected`"
            )

    def _new_infections(self) -> tuple[list[Expr], list[str]]:
        """Returns the rate of new infections in each infected state, and a note on each ambiguous term."""
        model, y = self.model, self.reported_state
        if model.new_infections:
            return [model.new_infections.get(name, ZERO) for name in self.names], []
        sizes = self.system.sizes(y)
        if self.disease_free.trend:  # the scales cover the model's whole interval, so they may dwarf y
            sizes[y == 0] *= min(1, np.abs(y / self.system.scale).max())
        slightly_infected = y + FD_STEP * sizes
        smooth_rhs = substitute(model.rates, self.branch_values)
        rates, notes = new_infections(model, smooth_rhs, self.infected, slightly_infected, self.coarse_times)
        if all(rate is ZERO for rate in rates):
            raise Skip(
                "no new infections were found, "
                f"since no inflow to an infected state depends on the uninfected states. {_ADVICE}"
            )
        return rates, notes

    def _split(self, times: np.ndarray, states_at: StatesAt | None = None, dilution: float = 0) -> _Splitting:
        """Returns F and V at these times. The rate `dilution` is added to the diagonal of V."""
        n, scale = len(self.infected), self.system.scale[self.infected]
        jacobians, terms = map(self._infected_block, self._jacobians(times, states_at))
        f = self._evaluate(self.f_entries, times, states_at).reshape(-1, n, n) * scale / scale[:, None]
        v, terms = f - jacobians, terms + np.abs(f)
        if not np.isfinite(v).all():
            raise Skip("R0 is not defined: the equations have no derivative at the disease-free state")
        f, v = (np.where(np.abs(part) > ROUND_OFF / 100 * terms, part, 0) for part in (f, v))
        if np.any(f < 0) or np.any(v * (1 - np.eye(n)) > 0):
            cause = "a rate of new infection, or of moving between infected states, would be negative"
            raise Skip(f"{cause}. {'Check [new_infections]' if self.model.new_infections else _ADVICE}")
        f, v = np.where(self.vanishing[:, None], 0, [f, v])
        return _Splitting(f, v + dilution * np.eye(n), terms)

    # A population that grows or shrinks without bound.

    def _vanishing_entries(self, trend: Trend) -> np.ndarray:
        """Marks the entries of F and V that tend to 0. Raises `Skip` if any entry has no limit."""
        stages = (*self.disease_free.earlier, self.disease_free.at)
        matrices = np.array([self._split(self.coarse_times, states_at)[:2] for states_at in stages])
        first, previous, last = np.abs(matrices).max(axis=2)
        vanishing = (last < previous) & (last <= ROUND_OFF * first)
        changing = np.abs(matrices[2] - matrices[1]).max(axis=1) > _LIMIT_RTOL * last
        if np.any(changing & ~vanishing):
            matrix, row, column = np.argwhere(changing & ~vanishing)[0]
            entry = f"{'FV'[matrix]}[{self.names[row]}, {self.names[column]}]"
            raise Skip(
                f"R0 is not defined: without infection the population {trend.verb} without end, and "
                f"{entry} tends to no constant. It depends on the population's size, as mass action does "
                "and standard incidence (beta*S*I/N) does not"
            )
        return vanishing

    def _trend_note(self, trend: Trend) -> str:
        opening = f"Without infection the population {trend.verb} without end"
        limits = "F and V are their limits, and the disease-free state shows the shares that it settles at."
        if self.vanishing[0].any():
            limits += " Some new infections fade to 0 as the size changes."
        if not trend.rate:
            return f"{opening}, but not exponentially. {limits}"
        try:
            threshold, _ = self._r0(dilution=trend.rate)
            share = (
                f"The threshold for their share, with that rate added to V's diagonal, is {threshold:.7g}."
            )
        except Skip:
            share = "Their share grows even without new infections."
        return (
            f"{opening}, at the rate {trend.rate:.6g}. R0 says whether the number infected grows, "
            f"not their share of the population. {share} {limits}"
        )

    # R0 itself.

    def _r0(self, dilution: float = 0) -> tuple[float, int]:
        """Returns R0, and the number of steps in a period at which it converged."""
        if not self.period:
            return _constant_r0(self._split(self.coarse_times, dilution=dilution)), 1
        previous = math.nan
        for steps in _STEPS_PER_PERIOD:
            times, h = self._grid(steps)
            r0 = _periodic_r0(self._split(times, dilution=dilution), h, previous if previous > 0 else 1.0)
            if abs(r0 - previous) <= CONVERGED * r0:
                return r0 + (r0 - previous) / (2**4 - 1), steps  # Richardson extrapolation for order four
            previous = r0
        raise Skip(f"R0 does not converge with {steps} steps in a period: the rates vary too abruptly")

    def _require_threshold(self, r0: float, times: np.ndarray, h: np.ndarray) -> None:
        """Checks R0 by a second route: the disease-free solution is unstable if and only if R0 > 1."""
        system, trend = self.system, self.disease_free.trend
        jacobians, terms = map(finite_or_zero, self._jacobians(times))
        if trend:  # the uninfected grow or shrink whatever the infection does
            jacobians, terms = self._infected_block(jacobians), self._infected_block(terms)
        if self.period:
            matrix, growth = monodromy(jacobians, h)[0], log_spectral_radius(jacobians, h)
            # In a closed population the growth is zero, but for the error of the integration.
            unstable = growth > NEGLIGIBLE or (growth > 0 and r0 > 1)
        else:
            matrix, errors = jacobians[0], EPSILON * terms[0]
            if trend:
                eigenvalues = spectrum.eigenvalues(matrix, errors)
            else:
                errors = errors[system.independent] @ np.abs(system.basis)
                eigenvalues = spectrum.eigenvalues(system.reduced(matrix), errors)
            unstable = bool(np.any(eigenvalues.real > 0))
        if unstable == (r0 > 1) or abs(r0 - 1) < NEGLIGIBLE:
            return

        side, stability = ("below", "unstable") if unstable else ("above", "stable")
        cause = f"R0 would be {side} 1, yet the disease-free state is {stability}"
        if unstable and not trend and (index := self._dominant_state(matrix)) not in self.infected:
            missing = self.model.states[index]
            raise Skip(f"{cause}: {missing} grows there, and is likely missing from `infected`")
        raise Skip(f"{cause}. {_ADVICE}")

    def _dominant_state(self, matrix: np.ndarray) -> int:
        """Returns the state with the largest participation factor in the fastest-growing mode."""
        values, left, right = scipy.linalg.eig(matrix, left=True)
        mode = np.argmax(np.abs(values) if self.period else values.real)
        return int(np.argmax(np.abs(left * right)[:, mode]))


def _constant_r0(splitting: _Splitting) -> float:
    """Returns the spectral radius of the next-generation matrix."""
    (f,), (v,), (terms,) = splitting
    if spectrum.eigenvalues(v, EPSILON * terms).real.min() <= 0:
        raise Skip(_NEVER_EMPTY)
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(v, f))).max())


def _periodic_r0(splitting: _Splitting, h: np.ndarray, guess: float) -> float:
    """Returns the R0 at which x' = (F/R0 - V)·x has a largest Floquet multiplier of 1."""
    from scipy.optimize import brentq

    if log_spectral_radius(-splitting.V, h) > -CONVERGED:
        raise Skip(_NEVER_EMPTY)

    def growth(log_r0: float) -> float:
        return log_spectral_radius(splitting.F * math.exp(-log_r0) - splitting.V, h)

    # The growth falls as R0 rises. Ever longer strides from the guess bracket its zero.
    near, stride = math.log(guess), NEAR
    direction = 1 if growth(near) > 0 else -1
    while direction * growth(far := near + direction * stride) > 0:
        if far < math.log(ROUND_OFF):  # no chain of infections closes
            return 0.0
        near, stride = far, min(30 * stride, 2)
    return math.exp(brentq(growth, near, far, xtol=ROUND_OFF))
