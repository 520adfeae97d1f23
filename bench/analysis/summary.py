"""What `bench inspect` and the equilibria study report, as plain data."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from bench.analysis.epidemics.reproduction import Reproduction
from bench.analysis.equilibria.search import EquilibriumSearch
from bench.analysis.limit_sets.limit_set import LimitSet
from bench.analysis.limit_sets.periodic_orbit import Orbit
from bench.analysis.system import System
from bench.analysis.tolerances import NEGLIGIBLE
from bench.base.errors import Skip

_KEYS = ("equilibria_complete", "R0", "R0_elasticities", "infection_free", "infected", "F", "V")
_REMARKS = {
    "zero eigenvalue": "An equilibrium with a zero eigenvalue is not isolated, or is degenerate. "
    "Those shown stand for any others like them, and none counts as stable.",
    "centre": "A centre has imaginary eigenvalues. To first order it neither attracts nor repels.",
    "no derivative": "Where the equations have a kink or an infinite derivative, stability is not judged.",
}


class _Truth(Protocol):
    """The part of `Truth` that is summarised. That class imports this module, so it cannot be named here."""

    @property
    def system(self) -> System: ...
    @property
    def reproduction(self) -> Reproduction: ...
    @property
    def orbit(self) -> Orbit: ...
    @property
    def destination(self) -> LimitSet: ...
    def find_equilibria(self) -> EquilibriumSearch: ...
    def elasticities(self) -> dict[str, float | None]: ...


def summarise(truth: _Truth) -> dict[str, Any]:
    """Returns the equilibria, R0 and any closed orbit, with a note for each that is missing."""
    summary = _Summary(truth)
    summary.add_equilibria()
    summary.add_reproduction()
    if truth.system.full_model.period:
        summary.add_forced_orbit()
    elif summary.data["equilibria_complete"] is not None:
        summary.add_cycle()
    return summary.data | {"notes": summary.notes}


class _Summary:
    """Collects the data and the notes, one subject at a time."""

    def __init__(self, truth: _Truth) -> None:
        self.truth, self.system, self.model = truth, truth.system, truth.system.full_model
        self.data: dict[str, Any] = {"equilibria": [], **dict.fromkeys(_KEYS)}
        self.notes: list[str] = []

    def add_equilibria(self) -> None:
        with self._noting_skip("Equilibria"):
            search = self.truth.find_equilibria()
            self.data["equilibria_complete"] = not search.doubt
            self.data["equilibria"] = [
                {
                    "state": self._by_name(equilibrium.state),
                    "eigenvalues": [[value.real, value.imag] for value in equilibrium.eigenvalues.tolist()],
                    "stable": equilibrium.stable,
                    "isolated": equilibrium.isolated,
                    "kind": equilibrium.kind,
                }
                for equilibrium in search.equilibria
            ]
            self.notes += self._search_notes(search)
        if self.system.active and self.system.accumulators:
            names = ", ".join(self.model.states[index] for index in self.system.accumulators)
            self.notes.append(
                f"Accumulators feed nothing back and stay out of the analysis: {names}. "
                "One is shown only where an invariant fixes its value."
            )

    def _search_notes(self, search: EquilibriumSearch) -> list[str]:
        doubt = search.doubt
        if not search.equilibria:
            verdict = f"the search may have missed one, since {doubt}" if doubt else "there is none"
            return [f"Equilibria: no equilibrium was found, and {verdict}."]
        subject = "The list of nonnegative equilibria" if self.model.nonnegative else "The list of equilibria"
        if doubt:
            notes = [f"{subject} is not known to be complete: it comes from a search, since {doubt}."]
        else:
            notes = [f"{subject} is complete, by exact algebra."]
        if len(self.system.invariants):
            notes.append(
                "Linear invariants keep their initial values, and their zero eigenvalues are left out."
            )
        kinds = {"zero eigenvalue" if 0 in point.eigenvalues else point.kind for point in search.equilibria}
        return notes + [remark for kind, remark in _REMARKS.items() if kind in kinds]

    def add_reproduction(self) -> None:
        with self._noting_skip("No reproduction number"):
            reproduction = self.truth.reproduction
            self.data |= {
                "R0": reproduction.R0,
                "R0_elasticities": {},
                "infection_free": self._by_name(reproduction.infection_free),
                "infected": reproduction.infected,
                "F": reproduction.F.tolist(),
                "V": reproduction.V.tolist(),
            }
            with self._noting_skip("No elasticities"):
                self.data["R0_elasticities"] = self.truth.elasticities()
            self.notes += reproduction.notes
            if reproduction.periodic:
                self.notes.append(
                    "R0 is that of the periodic rates. F and V are shown as their means over a period."
                )

    def add_forced_orbit(self) -> None:
        self.data["periodic_orbit"] = self.data["floquet_moduli"] = None
        with self._noting_skip("Periodic orbit"):
            orbit = self.truth.orbit
            self.data["periodic_orbit"] = self._by_name(orbit.state)
            self._add_moduli(orbit.multipliers, orbit.least)

    def add_cycle(self) -> None:
        try:
            cycle = self.truth.destination.cycle
        except Skip:
            return
        if cycle is None:
            return
        self.data["cycle_period"] = cycle.period
        self.data["periodic_orbit"] = self._by_name(self.system.implied_state(cycle.points[0]))
        if cycle.attracts:
            self._add_moduli(cycle.multipliers, NEGLIGIBLE)
            self.notes.append(
                "The solution approaches a limit cycle. Its Floquet multiplier 1, along the cycle, "
                "is left out."
            )
        else:
            self.data["floquet_moduli"] = []
            self.notes.append(
                "The solution goes round a centre: its orbit is closed, and neither attracts nor repels."
            )

    def _add_moduli(self, multipliers: np.ndarray, resolution: float) -> None:
        moduli = np.abs(multipliers)
        if np.any(moduli < resolution):
            self.notes.append(f"A Floquet modulus given as 0 is below {resolution:g}, too small to measure.")
        self.data["floquet_moduli"] = np.where(moduli < resolution, 0.0, moduli).tolist()

    def _by_name(self, state: np.ndarray) -> dict[str, float]:
        """Returns a full state as a dictionary, without the accumulators that have no value."""
        return {name: value for name, value in zip(self.model.states, state.tolist()) if not np.isnan(value)}

    @contextmanager
    def _noting_skip(self, subject: str) -> Iterator[None]:
        """Turns a `Skip` into a note."""
        try:
            yield
        except Skip as reason:
            self.notes.append(f"{subject}: {reason}.")
