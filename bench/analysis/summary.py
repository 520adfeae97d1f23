"""What `bench inspect` and the equilibria study report, as plain data."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bench.base.errors import Skip

_SMALLEST_MULTIPLIER = 1e-12


def summarise(truth: Any) -> dict[str, Any]:
    """`truth` is a `Truth`, which calls this."""
    model, notes = truth.model, []
    found: dict[str, Any] = {"equilibria": [], "R0": None, "R0_elasticities": None, "infection_free": None}

    def named(state: np.ndarray) -> dict[str, float]:
        return dict(zip(model.states, state.tolist()))

    @contextmanager
    def asking(subject: str) -> Iterator[None]:
        try:
            yield
        except Skip as reason:
            notes.append(f"{subject}: {reason}.")

    with asking("Equilibria"):
        equilibria = truth.equilibria()
        if not equilibria:
            raise Skip("no equilibrium was found")
        for each in equilibria:
            eigenvalues = [[value.real, value.imag] for value in each.eigenvalues.tolist()]
            properties = {"stable": each.stable, "isolated": each.isolated}
            found["equilibria"].append({"state": named(each.state), "eigenvalues": eigenvalues, **properties})
        if truth.neutral_directions:
            notes.append(
                "Linear invariants are held at their starting values, and their zero eigenvalues left out."
            )
        if not all(each.isolated for each in equilibria):
            notes.append(
                "An equilibrium with a zero eigenvalue is not isolated, or is degenerate. "
                "Those shown stand for any others like them, and none counts as stable."
            )
    with asking("No reproduction number"):
        found["R0"] = truth.reproduction.R0
        found["infection_free"] = named(truth.reproduction.infection_free)
        found["R0_elasticities"] = truth.elasticities()
    if model.period:
        found["periodic_orbit"] = found["floquet_moduli"] = None
        with asking("Periodic orbit"):
            moduli = np.abs(truth.orbit.multipliers)
            found["periodic_orbit"] = named(truth.orbit.state)
            found["floquet_moduli"] = np.where(moduli < _SMALLEST_MULTIPLIER, 0.0, moduli).tolist()
            if 0 in found["floquet_moduli"]:
                notes.append(
                    f"A Floquet modulus given as 0 is below {_SMALLEST_MULTIPLIER:g}, too small to measure."
                )
    return found | {"notes": notes}
