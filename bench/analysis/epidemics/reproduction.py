"""R0, from the infected states linearised at the infection-free state as F - V.

For constant rates it is the spectral radius of F·V⁻¹. For periodic ones it is the factor by which F
must be divided for F(t) - V(t) to neither grow nor decay over a period.
"""

import copy
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from bench.algebra.calculus import derivatives
from bench.algebra.expr import ZERO, Expr, nodes, substitute
from bench.algebra.rounding import EPSILON, ROUND_OFF, magnitudes
from bench.analysis import spectrum
from bench.analysis.epidemics.disease_free import infection_free
from bench.analysis.epidemics.trend import Trend
from bench.analysis.limit_sets.monodromy import growth, monodromy, sampling
from bench.analysis.limit_sets.periodic_orbit import require_periodic
from bench.analysis.system import System
from bench.analysis.tolerances import NEAR, SETTLED, SHIFT, SMOOTH
from bench.base.arrays import finite_or_zero
from bench.base.errors import InputError, Skip
from bench.model.building import build_model
from bench.model.infections.incidence import new_infections
from bench.model.language.families import stem
from bench.problem.stop_times import segments

_STEPS = [2**power for power in range(6, 15)]  # to a period, doubled until R0 settles
_MOST_MEMBERS, _LARGEST = 9, 20_000  # of a list, and operations of a model, for elasticities
_LIMIT = 1e-8  # an entry that moves less, while the population's size changes manyfold, has reached its limit
_ADVICE = 'Give the model a table [new_infections], with a line such as I = "beta*S*I"'


@dataclass(frozen=True, eq=False)
class Reproduction:
    R0: float
    infection_free: np.ndarray  # at the start time; counters keep their starting values
    infected: list[str]  # the rows and columns of F and V
    F: np.ndarray  # for a periodic model, the mean over a period
    V: np.ndarray
    periodic: bool
    notes: tuple[str, ...] = ()  # what a reader must know of how it was defined


def reproduction(system: System) -> Reproduction:
    model = system.model
    if not system.whole.infected:
        raise Skip("R0 needs the model to list its `infected` states")
    model.rates  # noqa: B018  (a Python function has none to read)
    if system.whole.events:
        raise Skip("R0 is not computed for a model with events")
    if not model.autonomous:
        if not model.period:
            raise Skip("R0 is not defined for equations that depend on time, unless they have a `period`")
        require_periodic(system)
    infected = [index for index, name in enumerate(model.states) if name in model.infected]
    if not infected:
        raise Skip("R0 is not defined: the `infected` states feed nothing back")
    with np.errstate(all="ignore"):
        return _Linearisation(system, infected).reproduction()


class _Linearisation:
    """Matrices are in scaled states, with one for each time."""

    def __init__(self, system: System, infected: list[int]) -> None:
        self.system, self.model, self.infected = system, system.model, infected
        model = system.model
        self.period = None if model.autonomous else model.period
        self.cuts = segments(model, model.t_start + self.period) if self.period else np.zeros(0)
        self.free = infection_free(system, infected)
        self.states = self.free.at
        self.dilution = 0.0  # a rate that is added to V's diagonal, for the threshold of the share infected
        self.faded = np.zeros((2, len(infected), len(infected)), bool)  # entries of F and V that tend to 0
        self.notes: list[str] = []
        far = self.states(np.array([model.t_start]))[0]
        self.start = far if self.free.shares is None else self.free.shares
        self.branches = system.branches(far)
        new = substitute(self._new_infections(), self.branches)
        self.arising = [entry for rate in new for entry in derivatives(rate, [model.y[i] for i in infected])]

    def _sampling(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        return sampling(self.cuts, steps) if self.period else (np.array([self.model.t_start]), np.ones(1))

    def _evaluate(self, expressions: list[Expr] | tuple[Expr, ...], times: np.ndarray) -> np.ndarray:
        return self.model.evaluate(expressions, times, self.states(times), self.branches)

    def _new_infections(self) -> list[Expr]:
        model, times = self.model, self._sampling(_STEPS[0])[0]
        rates = tuple(model.rates[i] for i in self.infected)
        if np.any(
            np.abs(self._evaluate(rates, times)) > ROUND_OFF * self._evaluate(magnitudes(rates), times)
        ):
            raise Skip("R0 is not defined: infection arrives from outside, so no equilibrium is free of it")
        self._require_all_listed(times)
        if model.new_infections:
            return [model.new_infections.get(model.states[i], ZERO) for i in self.infected]
        sizes = self.system.sizes(self.start)
        if self.free.trend:  # the scales cover the model's whole interval, so may dwarf the start
            sizes[self.start == 0] *= min(1, np.abs(self.start / self.system.scale).max())
        trace = self.start + SHIFT * sizes
        smooth = substitute(model.rates, self.branches)
        new, self.notes = new_infections(model, smooth, self.infected, trace, times)
        if all(rate is ZERO for rate in new):
            raise Skip(f"no gain of an infected state draws on the uninfected. {_ADVICE}")
        return new

    def _jacobians(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of all the states, with the size of the terms in each entry."""
        system, entries = self.system, self.system.ode.jacobian_entries[1]
        matrices, terms = (
            system.scaled(system.matrices(self._evaluate(each, times)))
            for each in (entries, magnitudes(entries))
        )
        return matrices, np.where(np.isfinite(terms), terms, np.abs(matrices))

    def _require_all_listed(self, times: np.ndarray) -> None:
        matrices, terms = self._jacobians(times)
        feeds = (np.abs(matrices) > ROUND_OFF * terms)[:, self.infected].any(axis=0)
        feeds[:, self.infected] = False
        for row, column in np.argwhere(feeds)[:1]:
            target, missing = self.model.states[self.infected[row]], self.model.states[column]
            raise Skip(
                f"{missing} alone gives rise to {target}, so {missing} is likely missing from `infected`"
            )

    def _split(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """F, V and the size of the terms in V."""
        scale, (matrices, terms) = self.system.scale[self.infected], self._jacobians(times)
        arising = (
            self._evaluate(self.arising, times).reshape(-1, len(scale), len(scale)) * scale / scale[:, None]
        )
        matrices, terms = (each[:, self.infected][:, :, self.infected] for each in (matrices, terms))
        leaving, terms = arising - matrices, terms + np.abs(arising)
        if not np.isfinite(leaving).all():
            raise Skip("R0 is not defined: the equations have no derivative at the infection-free state")
        arising, leaving = (
            np.where(np.abs(each) > ROUND_OFF / 100 * terms, each, 0) for each in (arising, leaving)
        )
        if np.any(arising < 0) or np.any(leaving * (1 - np.eye(len(scale))) > 0):
            cause = "a rate of new infection, or of moving between infected states, would be negative"
            raise Skip(f"{cause}. {'Check [new_infections]' if self.model.new_infections else _ADVICE}")
        arising, leaving = np.where(self.faded[:, None], 0, [arising, leaving])
        return arising, leaving + self.dilution * np.eye(len(scale)), terms

    def _require_settled(self, trend: Trend) -> None:
        """Check that F and V tend to constants while the population grows or shrinks without end."""
        times, names = self._sampling(_STEPS[0])[0], [self.model.states[i] for i in self.infected]
        stages = []
        for states in (*self.free.earlier, self.free.at):
            self.states = states
            stages.append(self._split(times)[:2])
        first, before, last = np.abs(stages).max(axis=2)
        self.faded = (last < before) & (last <= ROUND_OFF * first)
        moving = np.abs(np.subtract(stages[2], stages[1])).max(axis=1) > _LIMIT * last
        for matrix, row, column in np.argwhere(moving & ~self.faded)[:1]:
            raise Skip(
                f"R0 is not defined: without infection the population {trend.verb} without end, and "
                f"{'FV'[matrix]}[{names[row]}, {names[column]}] tends to no constant. It depends on the "
                "population's size, as mass action does and standard incidence (beta*S*I/N) does not"
            )

    def _about_the_trend(self, trend: Trend) -> str:
        opening = f"Without infection the population {trend.verb} without end"
        limits = "F and V are their limits, and the infection-free state shows the shares that it settles at."
        if self.faded[0].any():
            limits += " Some new infections fade to 0 as the size changes."
        if not trend.rate:
            return f"{opening}, but not exponentially. {limits}"
        diluted = copy.copy(self)
        diluted.dilution = trend.rate
        try:
            share = f"For that, add the rate to V's diagonal, which gives {diluted._r0()[0]:.7g}."
        except Skip:
            share = "That grows even without new infections."
        return (
            f"{opening}, at the rate {trend.rate:.6g}. R0 says whether the number infected grows, "
            f"not their share of the population. {share} {limits}"
        )

    def _r0(self) -> tuple[float, int]:
        return self._periodic() if self.period else (self._constant(), 1)

    def reproduction(self) -> Reproduction:
        notes = list(self.notes)
        if trend := self.free.trend:
            self._require_settled(trend)
        r0, steps = self._r0()
        if trend:
            notes.append(self._about_the_trend(trend))
        elif not r0 and not self.start.any() and np.delete(self.model.initial, self.infected).any():
            notes.append("Without infection the population dies out, and R0 is taken where none is left.")
        times, lengths = self._sampling(steps)
        self._require_threshold(r0, times, lengths)
        scale, weights = self.system.scale[self.infected], np.repeat(lengths, len(times) // len(lengths))
        arising, leaving = (
            np.average(each, 0, weights) / scale * scale[:, None] for each in self._split(times)[:2]
        )
        whole = self.system.with_starts(self.start)
        names = [self.model.states[i] for i in self.infected]
        return Reproduction(r0, whole, names, arising, leaving, bool(self.period), tuple(notes))

    def _never_empties(self) -> Skip:
        return Skip(f"R0 is not finite: without new infections, the infected states do not empty. {_ADVICE}")

    def _constant(self) -> float:
        (arising,), (leaving,), (terms,) = self._split(self._sampling(1)[0])
        if spectrum.eigenvalues(leaving, EPSILON * terms).real.min() <= 0:
            raise self._never_empties()
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(leaving, arising))).max())

    def _periodic(self) -> tuple[float, int]:
        """R0, and the steps to a period at which it settled."""
        previous = math.nan
        for steps in _STEPS:
            r0 = self._periodic_at(steps, previous if previous > 0 else 1.0)
            if abs(r0 - previous) <= SETTLED * r0:
                return r0 + (r0 - previous) / 15, steps  # Richardson's step, for order four
            previous = r0
        raise Skip("R0 does not settle as the period is cut finer: the rates vary too abruptly")

    def _periodic_at(self, steps: int, guess: float) -> float:
        from scipy.optimize import brentq

        times, lengths = self._sampling(steps)
        arising, leaving, _ = self._split(times)
        if growth(-leaving, lengths) > -SETTLED:
            raise self._never_empties()

        def excess(log_r0: float) -> float:
            return growth(arising * math.exp(-log_r0) - leaving, lengths)

        near, reach = math.log(guess), NEAR
        direction = 1 if excess(near) > 0 else -1
        while direction * excess(far := near + direction * reach) > 0:
            if far < math.log(ROUND_OFF):  # no chain of infections closes
                return 0.0
            near, reach = far, min(30 * reach, 2)
        return math.exp(brentq(excess, near, far, xtol=ROUND_OFF))

    def _require_threshold(self, r0: float, times: np.ndarray, lengths: np.ndarray) -> None:
        """The second route: the infection-free state is unstable if R0 > 1, and only then."""
        system = self.system
        matrices, terms = (finite_or_zero(each) for each in self._jacobians(times))
        if self.free.trend:  # the uninfected grow or shrink whatever the infection does
            matrices, terms = (each[:, self.infected][:, :, self.infected] for each in (matrices, terms))
        if self.period:
            matrix, rate = monodromy(matrices, lengths)[0], growth(matrices, lengths)
            grows = rate > SMOOTH or (rate > 0 and r0 > 1)  # a closed population's rate is zero, roughly
        elif self.free.trend:
            matrix = matrices[0]
            grows = bool(np.any(spectrum.eigenvalues(matrix, EPSILON * terms[0]).real > 0))
        else:
            errors = EPSILON * terms[0][system.independent] @ np.abs(system.free)
            matrix = matrices[0]
            grows = bool(np.any(spectrum.eigenvalues(system.reduced(matrices[0]), errors).real > 0))
        if grows == (r0 > 1) or abs(r0 - 1) < SMOOTH:
            return
        side, fate = ("below", "unstable") if grows else ("above", "stable")
        cause = f"R0 would be {side} 1, yet the infection-free state is {fate}"
        values, left, right = scipy.linalg.eig(matrix, left=True)
        part = np.abs(left * right)[:, np.argmax(np.abs(values) if self.period else values.real)]
        if not grows or self.free.trend or np.argmax(part) in self.infected:
            raise Skip(f"{cause}. {_ADVICE}")
        missing = self.model.states[np.argmax(part)]
        raise Skip(f"{cause}: {missing} grows there, and is likely missing from `infected`")


def _scaled(text: Any, factor: float) -> Any:
    return [_scaled(each, factor) for each in text] if isinstance(text, list) else f"({text})*{factor!r}"


def elasticities(system: System, nominal: Reproduction) -> dict[str, float | None]:
    """d(log R0)/d(log p) for each parameter; None where R0 does not survive a small change of it.

    A large list or matrix is scaled as a whole.
    """
    model = system.whole
    if len(nodes(model.rates)) > _LARGEST:
        raise Skip("the model is too large to compute R0 again for each parameter")
    values, families = model.parameters, Counter(map(stem, model.parameters))
    wholes = {
        stem(key)
        for key, text in model.spec.parameters.items()
        if families[stem(key)] > _MOST_MEMBERS and (isinstance(text, list) or "," in key)
    }
    values = {stem(name) if stem(name) in wholes else name: value for name, value in values.items()}
    # A periodic R0 is costly and has fewer digits, so it gets a difference of order two, not four.
    weights, digits = ({1: 1 / 2}, 6) if nominal.periodic else ({1: 2 / 3, 2: -1 / 12}, 10)

    def r0(name: str, shift: float) -> float:
        factor = 1 + shift * NEAR
        if name in wholes:
            own = {
                key: _scaled(text, factor) for key, text in model.spec.parameters.items() if stem(key) == name
            }
            changed = build_model(model.spec.model_copy(update={"parameters": model.spec.parameters | own}))
        else:
            changed = model.with_values({name: values[name] * factor})
        if changed.states != model.states:
            raise Skip("the parameter counts states")
        return reproduction(System.of(changed, like=model)).R0

    found: dict[str, float | None] = {}
    for name, value in values.items():
        if name in model.controls and not value:
            continue
        try:
            slope = sum(weight * (r0(name, k) - r0(name, -k)) for k, weight in weights.items()) / NEAR
            found[name] = round(slope / nominal.R0, digits) + 0.0 if nominal.R0 else None
        except (Skip, InputError):
            found[name] = None
    return found
