"""What `bench inspect` and the equilibria study report, as plain data."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from bench.analysis.tolerances import SMOOTH
from bench.base.errors import Skip

_REMARKS = {
    "zero eigenvalue": "An equilibrium with a zero eigenvalue is not isolated, or is degenerate. "
    "Those shown stand for any others like them, and none counts as stable.",
    "centre": "A centre has imaginary eigenvalues. To first order it neither attracts nor repels.",
    "no derivative": "Where the equations have a kink or an infinite slope, stability is not judged.",
}
_CLOSED = {
    True: "The solution approaches a limit cycle. Its Floquet multiplier 1, along the cycle, is left out.",
    False: "The solution goes round a centre: its orbit is closed, and neither attracts nor repels.",
}


def summarise(truth: Any) -> dict[str, Any]:
    """`truth` is a `Truth`, which calls this."""
    model, system, notes = truth.model, truth.system, []
    found: dict[str, Any] = {"equilibria": [], "equilibria_complete": None, "R0": None}
    found |= dict.fromkeys(("R0_elasticities", "infection_free", "infected", "F", "V"))

    def named(state: np.ndarray) -> dict[str, float]:
        return {name: value for name, value in zip(model.states, state.tolist()) if not np.isnan(value)}

    @contextmanager
    def asking(subject: str) -> Iterator[None]:
        try:
            yield
        except Skip as reason:
            notes.append(f"{subject}: {reason}.")

    with asking("Equilibria"):
        census = truth.census()
        found["equilibria_complete"] = not census.doubt
        for each in census.equilibria:
            eigenvalues = [[value.real, value.imag] for value in each.eigenvalues.tolist()]
            properties = {"stable": each.stable, "isolated": each.isolated, "kind": each.kind}
            found["equilibria"].append({"state": named(each.state), "eigenvalues": eigenvalues, **properties})
        notes += _about_equilibria(census, len(system.invariants), model.nonnegative)
    if system.kept and system.counters:
        names = ", ".join(model.states[index] for index in system.counters)
        notes.append(
            f"Counters feed nothing back and stay out of the analysis: {names}. "
            "One is shown only where an invariant fixes its value."
        )
    with asking("No reproduction number"):
        result = truth.reproduction
        found |= {
            "R0": result.R0,
            "infection_free": named(result.infection_free),
            "infected": result.infected,
        }
        found |= {"F": result.F.tolist(), "V": result.V.tolist(), "R0_elasticities": {}}
        with asking("No elasticities"):
            found["R0_elasticities"] = truth.elasticities()
        notes += result.notes
        if result.periodic:
            notes.append("R0 is that of the periodic rates. F and V are shown as their means over a period.")
    if model.period:
        found["periodic_orbit"] = found["floquet_moduli"] = None
        with asking("Periodic orbit"):
            found["periodic_orbit"] = named(truth.orbit.state)
            found["floquet_moduli"] = _moduli(truth.orbit.multipliers, truth.orbit.least, notes)
    elif found["equilibria_complete"] is not None:
        with suppress(Skip):
            if cycle := truth.destination.cycle:
                found |= {
                    "cycle_period": cycle.period,
                    "periodic_orbit": named(system.with_counters(cycle.points[0])),
                }
                found["floquet_moduli"] = _moduli(cycle.multipliers, SMOOTH, notes) if cycle.attracts else []
                notes.append(_CLOSED[cycle.attracts])
    return found | {"notes": notes}


def _moduli(multipliers: np.ndarray, least: float, notes: list[str]) -> list[float]:
    moduli = np.abs(multipliers)
    if np.any(moduli < least):
        notes.append(f"A Floquet modulus given as 0 is below {least:g}, too small to measure.")
    return np.where(moduli < least, 0.0, moduli).tolist()


def _about_equilibria(census: Any, invariants: int, nonnegative: bool) -> list[str]:
    which = "nonnegative equilibria" if nonnegative else "equilibria"
    if not census.equilibria:
        verdict = f"the search may have missed one, since {census.doubt}" if census.doubt else "there is none"
        return [f"Equilibria: no equilibrium was found, and {verdict}."]
    notes = [f"The list of {which} is complete, by exact algebra."]
    if census.doubt:
        notes = [
            f"The list of {which} is not known to be complete: it comes from a search, since {census.doubt}."
        ]
    if invariants:
        notes.append(
            "Linear invariants are held at their starting values, and their zero eigenvalues left out."
        )
    kinds = {"zero eigenvalue" if 0 in each.eigenvalues else each.kind for each in census.equilibria}
    return notes + [remark for kind, remark in _REMARKS.items() if kind in kinds]
