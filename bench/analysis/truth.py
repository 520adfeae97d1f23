"""One place to ask what the true solution of a model does."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from bench.algebra.expr import Expr
from bench.analysis import radius, reference, reproduction
from bench.analysis.equilibria import Equilibrium, Search
from bench.analysis.orbit import Orbit, periodic_orbit
from bench.analysis.summary import summarise
from bench.base.cache import remembered
from bench.base.errors import Skip
from bench.model.invariants import conserved_quantities, linear_invariants
from bench.model.model import Model
from bench.stepping.run import Run

_T = TypeVar("_T")


class Truth:
    """Each answer is worked out once. A question with no answer raises `Skip`, saying why.

    With a `key` that names the model, the costly answers are shared through the disk cache.
    """

    def __init__(self, model: Model, key: str | None = None) -> None:
        self.model, self._key = model, key
        self._answers: dict[str, Any] = {}

    def _once(self, name: str, compute: Callable[[], _T]) -> _T:
        def answer() -> _T | Skip:
            try:
                return compute()
            except Skip as reason:
                return Skip(str(reason))

        if name not in self._answers:
            self._answers[name] = remembered(f"{self._key} {name}", answer) if self._key else answer()
        if isinstance(self._answers[name], Skip):
            raise Skip(str(self._answers[name]))
        return self._answers[name]

    @functools.cached_property
    def reference(self) -> reference.Reference:
        if self.model.exact and (closed := reference.closed_form(self.model)):
            return closed
        found = self._once("reference", lambda: reference.integrated(self.model))
        if self.model.exact:
            warning = "The [exact] table does not solve this model over this interval, so it was not used."
            return dataclasses.replace(found, note=f"{warning} {found.note}".strip())
        return found

    def negative_states(self) -> list[str]:
        """The states that truly go below zero, by more than the reference could be wrong."""
        found = self.reference
        margin = (
            np.minimum(10 * found.error, 1e-9 * found.size) if self.model.nonnegative else 1e-13 * found.size
        )
        return [name for name, negative in zip(self.model.states, found.lowest < -margin) if negative]

    @functools.cached_property
    def conserved(self) -> dict[str, Expr]:
        """The declared conserved quantities, and the exact linear invariants."""
        return conserved_quantities(self.model)

    @functools.cached_property
    def neutral_directions(self) -> int:
        """How many exact linear invariants the model has."""
        return len(linear_invariants(self.model))

    def _require_autonomous(self) -> None:
        if not self.model.autonomous:
            advice = "" if self.model.period else ". If they are periodic, give the model a `period`"
            raise Skip(f"the equations depend on time, so there is no equilibrium{advice}")

    def equilibria(self, hints: Iterable[np.ndarray] | None = None) -> list[Equilibrium]:
        """Those that a search finds, the stable ones last. `hints` replace its costliest starts."""
        self._require_autonomous()
        search = Search(self.model)
        if hints is None:
            hints = []
            for start in (lambda: search.approached().state, lambda: self.reproduction.infection_free):
                try:
                    hints.append(start())
                except Skip:
                    continue
        return search.every(hints)

    @property
    def orbit(self) -> Orbit:
        if not self.model.period:
            raise Skip("the model declares no period")
        return self._once("orbit", lambda: periodic_orbit(self.model))

    @property
    def attractor(self) -> np.ndarray:
        """The isolated stable equilibrium that the solution approaches, or the start of its orbit."""
        if self.neutral_directions == len(self.model.states):
            raise Skip("nothing in this model ever changes")
        if self.model.period:
            return self.orbit.state
        self._require_autonomous()
        found = self._once("equilibrium", lambda: Search(self.model).approached())
        if not found.isolated:
            raise Skip(
                "the true solution ends at an equilibrium that is not isolated, or has a zero eigenvalue"
            )
        if not found.stable:
            raise Skip("the equilibrium at which the true solution stays is not asymptotically stable")
        return found.state

    @functools.cached_property
    def reproduction(self) -> reproduction.Reproduction:
        return reproduction.reproduction(self.model)

    def elasticities(self) -> dict[str, float | None]:
        """Of R0, to each parameter."""
        return reproduction.elasticities(self.model, self.reproduction.R0)

    def summary(self) -> dict[str, Any]:
        """Equilibria, R0 and the periodic orbit as plain data, with a note for each that is missing."""
        return summarise(self)

    def spectral_radius(self, run: Run) -> float:
        """Of the solver's own step at the attractor; for a periodic model, of its map over a period."""
        if not run.one_step:
            raise Skip("an adaptive or multistep solver has no one-step map")
        return radius.spectral_radius(run, self.attractor, self.neutral_directions)

    @staticmethod
    def is_stable(spectral_radius: float) -> bool | None:
        """None if the radius cannot be told from 1."""
        return None if abs(spectral_radius - 1) < radius.NEUTRAL else spectral_radius < 1
