"""One place to ask what the true solution of a model does."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from bench.algebra.expr import Expr
from bench.analysis.epidemics import reproduction
from bench.analysis.equilibria.equilibrium import Equilibrium
from bench.analysis.equilibria.search import Census, census
from bench.analysis.limit_sets.attractor import Destination, destination, eigenvalues_at, of_orbit
from bench.analysis.limit_sets.periodic_orbit import Orbit, periodic_orbit
from bench.analysis.reference import solution as reference
from bench.analysis.reference.integration import integrated
from bench.analysis.stability import invariant_curve
from bench.analysis.stability.radius import Branch, Radius, is_stable, require_a_map
from bench.analysis.summary import summarise
from bench.analysis.system import System
from bench.base.cache import remembered
from bench.base.errors import Skip
from bench.integrate.high_accuracy.scale import survey
from bench.integrate.iteration import Iteration
from bench.integrate.run import Run
from bench.model.model import Model
from bench.model.python.function import current
from bench.model.structure.invariants import conserved_quantities

_T = TypeVar("_T")
_NOT_STABLE = {
    "zero eigenvalue": "is not isolated, or has a zero eigenvalue",
    "unstable": "is not asymptotically stable",
    "centre": "is a centre, and so not asymptotically stable to first order",
    "no derivative": "lies on a kink or an infinite slope of the equations",
}
_NO_POINT = {
    "cycle": "the true solution settles at no equilibrium, but on a limit cycle",
    "centre": "the true solution settles at no equilibrium, but goes round a centre: "
    "its orbit is closed, and neither attracts nor repels its neighbours",
}
_SAMPLES = 24  # times along the solution


def _unseen(model: Model) -> str:
    return (
        f"As {model.obstacle}, the reference cannot see its jumps. It can miss a dose or a pulse "
        f"shorter than {model.duration / reference.CELLS:.2g}, and then every error here is wrong."
    )


def no_attractor(true: Destination) -> Skip:
    if true.equilibrium:
        return Skip(f"the true solution ends at an equilibrium that {_NOT_STABLE[true.equilibrium.kind]}")
    return Skip(_NO_POINT[true.kind])


def radius_of(branch: Branch, h: float) -> Radius:
    """At the solver's own counterpart of any kind of attractor."""
    if not branch.true.attracts:
        raise no_attractor(branch.true)
    require_a_map(branch.iteration, branch.system)
    if branch.true.cycle:
        return invariant_curve.radius(branch.iteration, branch.system, branch.true, h)
    return branch.radius(h)


class Truth:
    """Each answer is worked out once. A question with no answer raises `Skip`, saying why.

    With a `key` that names the model, the costly answers are shared through the disk cache.
    """

    def __init__(self, model: Model, key: str | None = None) -> None:
        self.model, self.key = current(model), key
        self._answers: dict[str, Any] = {}

    def once(self, name: str, compute: Callable[[], _T]) -> _T:
        """An answer about the true solution, which `name` must identify."""

        def answer() -> _T | Skip:
            try:
                return compute()
            except Skip as reason:
                return Skip(str(reason))

        if name not in self._answers:
            self._answers[name] = remembered(f"{self.key} {name}", answer) if self.key else answer()
        if isinstance(self._answers[name], Skip):
            raise Skip(str(self._answers[name]))
        return self._answers[name]

    @functools.cached_property
    def reference(self) -> reference.Reference:
        if self.model.exact and not self.model.events and (closed := reference.closed_form(self.model)):
            return closed
        found = self.once("reference", lambda: integrated(self.model))
        if self.model.opaque:
            note = found.note or f"The reference is {found.method}."
            found = dataclasses.replace(found, note=f"{note} {_unseen(self.model)}")
        if self.model.exact:
            warning = "The [exact] table does not solve this model over this interval, so it was not used."
            if self.model.events:
                warning = "The [exact] table cannot be checked across events, so it was not used."
            return dataclasses.replace(found, note=f"{warning} {found.note}".strip())
        return found

    def negative_states(self) -> list[str]:
        """The states that truly go below zero, by more than the reference could be wrong."""
        found = self.reference
        negative = reference.truly_negative(self.model, found.lowest, found.size, found.errors)
        return [name for name, below in zip(self.model.states, negative) if below]

    @functools.cached_property
    def conserved(self) -> dict[str, Expr]:
        """The declared conserved quantities, and the exact linear invariants."""
        return conserved_quantities(self.model)

    @functools.cached_property
    def system(self) -> System:
        return System.of(self.model)

    def require_autonomous(self) -> None:
        if self.model.events:
            raise Skip("the model has events, so no equilibrium of its equations says where it ends")
        if not (self.system.model if self.system.kept else self.model).autonomous:
            advice = "" if self.model.period else ". If they are periodic, give the model a `period`"
            raise Skip(f"the equations depend on time, so there is no equilibrium{advice}")
        if not self.system.kept:
            raise Skip("no equilibrium was found, as every state is a counter that feeds nothing back")

    def census(self, hints: Iterable[np.ndarray] | None = None) -> Census:
        self.require_autonomous()
        if hints is None:
            hints = []
            with suppress(Skip):
                hints += [found.state] if (found := self.destination.equilibrium) else []
            with suppress(Skip):
                hints.append(self.reproduction.infection_free)
        return census(self.system, [np.asarray(hint, float)[self.system.kept] for hint in hints])

    def equilibria(self, hints: Iterable[np.ndarray] | None = None) -> list[Equilibrium]:
        """Those that can be found, the stable ones last. `hints` replace the search's costliest starts."""
        return self.census(hints).equilibria

    @property
    def orbit(self) -> Orbit:
        if not self.model.period:
            raise Skip("the model declares no period")
        return self.once("orbit", lambda: periodic_orbit(self.system))

    @property
    def destination(self) -> Destination:
        """Where the solution goes: its `kind`, whether that `attracts`, and `points` on it."""
        if self.system.kept and not len(self.system.independent):
            raise Skip("nothing that feeds back in this model ever changes")
        if self.model.period:
            return self.once("destination", lambda: of_orbit(self.system, self.orbit))
        self.require_autonomous()
        return self.once("destination", lambda: destination(self.system))

    @property
    def attractor(self) -> np.ndarray:
        """The isolated stable equilibrium that the solution approaches, or the start of its orbit.

        A counter that has no one value there keeps its starting value.
        """
        if self.destination.kind not in ("equilibrium", "orbit"):
            raise no_attractor(self.destination)
        return self.destination.state.copy()

    def rates(self) -> np.ndarray:
        """The moduli of the Jacobian's eigenvalues at the attractor, or at the start of its orbit."""
        self.attractor  # noqa: B018
        return np.abs(self.destination.eigenvalues)

    def eigenvalues(self) -> tuple[np.ndarray, str]:
        """The Jacobian's where the solution comes to rest, or else along it; and which, in words."""
        with suppress(Skip):
            if self.destination.equilibrium and self.destination.attracts:
                return self.destination.eigenvalues, "at the equilibrium that the solution approaches"
        path, system = survey(self.model).pilot, self.system
        picks = np.unique(np.linspace(0, len(path.t) - 1, _SAMPLES * bool(system.kept)).astype(int))
        found = [eigenvalues_at(system, path.y[k, system.kept], path.t[k]) for k in picks]
        return np.concatenate([np.zeros(0, complex), *found]), "along the true solution"

    @functools.cached_property
    def reproduction(self) -> reproduction.Reproduction:
        return reproduction.reproduction(self.system)

    def elasticities(self) -> dict[str, float | None]:
        """Of R0, to each parameter."""
        return reproduction.elasticities(self.system, self.reproduction)

    def summary(self) -> dict[str, Any]:
        """Equilibria, R0 and the periodic orbit as plain data, with a note for each that is missing."""
        return summarise(self)

    def spectral_radius(self, run: Run) -> float:
        """Of the solver's step at its own fixed point; for an orbit or a cycle, over one period.

        Raises `GaveUp` if the solver has lost that to instability.
        """
        if run.h is None:
            raise Skip("an adaptive solver has no map from one state to the next")
        true = self.destination
        with np.errstate(all="ignore"):
            return radius_of(Branch(Iteration(run), self.system, true), run.h).value

    @staticmethod
    def is_stable(spectral_radius: float) -> bool | None:
        """None if the radius cannot be told from 1."""
        return is_stable(spectral_radius)
