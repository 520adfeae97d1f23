"""R0, by the next-generation matrix at the infection-free equilibrium."""

from dataclasses import dataclass

import numpy as np

from bench.algebra.calculus import derivatives
from bench.algebra.expr import ZERO, Expr, substitute
from bench.algebra.syntax import normalise
from bench.analysis.equilibria import Search
from bench.base.errors import InputError, Skip
from bench.model.flows import OUTSIDE, transfers
from bench.model.invariants import linear_invariants
from bench.model.model import Model


@dataclass(frozen=True, eq=False)
class Reproduction:
    R0: float
    infection_free: np.ndarray


def reproduction(model: Model) -> Reproduction:
    if not model.spec.infected:
        raise Skip("R0 needs the model to list its `infected` states")
    if not model.autonomous:
        raise Skip("the next-generation R0 is not defined for equations that depend on time")
    infected = sorted({model.states.index(normalise(name)) for name in model.spec.infected})
    new, susceptible = _new_infections(model, infected)
    state = _infection_free(model, infected, susceptible)

    def matrix(rates: list[Expr]) -> np.ndarray:
        entries = [entry for rate in rates for entry in derivatives(rate, [model.y[i] for i in infected])]
        return model.evaluate(entries, model.t_start, state).reshape(len(infected), -1)

    arising = matrix(new)
    leaving = arising - matrix([model.rates[i] for i in infected])
    if (
        not np.isfinite(leaving).all()
        or np.linalg.eigvals(leaving).real.min() <= 1e-14 * np.abs(leaving).max()
    ):
        raise Skip("R0 is not finite: without new infections, the infected states do not empty")
    return Reproduction(float(np.abs(np.linalg.eigvals(np.linalg.solve(leaving, arising))).max()), state)


def _new_infections(model: Model, infected: list[int]) -> tuple[list[Expr], list[int]]:
    """The rate of new infection into each infected state, and the states that it draws on."""
    new = dict.fromkeys(infected, ZERO)
    healthy = {state: index for index, state in enumerate(model.y) if index not in new}
    sources: set[int] = set()
    linked = False
    for transfer in transfers(model):
        drawn = [healthy[factor] for factor, power in transfer.factors if power > 0 and factor in healthy]
        for source, target, rate in (
            (transfer.source, transfer.target, transfer.rate),
            (transfer.target, transfer.source, -transfer.rate),
        ):
            if target not in new or source in new:
                continue
            # A gain with no matching loss still counts if it needs someone uninfected, as in a*S*I.
            if source == OUTSIDE and not drawn:
                continue
            linked = linked or bool(drawn)
            if model.evaluate([rate], model.t_start, np.abs(model.initial) + 1e-3)[0] > 0:
                linked = True
                new[target] += rate
                sources.update(drawn if source == OUTSIDE else [source])
    if not linked:
        raise Skip(
            "R0 needs a flow from an uninfected state into an infected one, and the equations have none"
        )
    return list(new.values()), sorted(sources)


def _infection_free(model: Model, infected: list[int], susceptible: list[int]) -> np.ndarray:
    """Where the uninfected settle once the start's infected have been given back to the susceptible."""
    state = model.initial.copy()
    state[infected] = 0
    weights = linear_invariants(model)
    if len(weights) and susceptible:
        shares = np.sqrt(np.abs(state[susceptible]) + 1e-12 * np.abs(model.initial).max())
        missing = weights @ (model.initial - state)
        state[susceptible] += shares * np.linalg.lstsq(weights[:, susceptible] * shares, missing)[0]
    healthy = [index for index in range(len(state)) if index not in infected]
    rates = substitute([model.rates[i] for i in healthy], {model.y[i]: 0 for i in infected})
    rest = model.companion({model.y[i]: rate for i, rate in zip(healthy, rates)}, state[healthy].tolist())
    if model.evaluate(rates, model.t_start, state).any():
        try:
            state[healthy] = Search(rest).approached().state
        except Skip:
            raise Skip(
                "R0 is not defined: without infection, the other states settle at no equilibrium"
            ) from None
    if model.evaluate([model.rates[i] for i in infected], model.t_start, state).any():
        raise Skip("R0 is not defined: infection arrives from outside, so no equilibrium is free of it")
    return state


def elasticities(model: Model, r0: float) -> dict[str, float | None]:
    """d(log R0)/d(log p) for each parameter; None where R0 does not survive a small change of it."""
    found: dict[str, float | None] = {}
    for name, value in model.parameters.items():
        if name in model.controls and not value:
            continue
        try:
            at = [reproduction(model.with_values({name: value * (1 + k * 1e-4)})).R0 for k in (-2, -1, 1, 2)]
            found[name] = round(float(np.dot([1, -8, 8, -1], at)) / 12e-4 / r0, 10) + 0.0 if r0 else None
        except (Skip, InputError):
            found[name] = None
    return found
