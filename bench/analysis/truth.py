"""One place to ask what the true solution of a model does."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from bench.algebra.expr import Expr
from bench.analysis.epidemics.elasticities import r0_elasticities
from bench.analysis.epidemics.reproduction import Reproduction, reproduction_number
from bench.analysis.equilibria.equilibrium import Equilibrium
from bench.analysis.equilibria.search import EquilibriumSearch, find_equilibria
from bench.analysis.limit_sets.limit_set import LimitSet, find_limit_set, no_attractor
from bench.analysis.limit_sets.periodic_orbit import Orbit, find_periodic_orbit
from bench.analysis.reference.closed_form import closed_form_reference
from bench.analysis.reference.integration import numerical_reference
from bench.analysis.reference.solution import MIN_CHECK_STEPS, Reference, truly_negative
from bench.analysis.stability.continuation import Branch
from bench.analysis.stability.radius import is_stable, radius_on
from bench.analysis.summary import summarise
from bench.analysis.system import System, system_of
from bench.base.cache import fetch_or_compute
from bench.base.errors import Skip
from bench.integrate.high_accuracy.scale import state_scales
from bench.integrate.iteration import Iteration
from bench.integrate.run import Run
from bench.model.from_function.retracing import up_to_date_with_warning
from bench.model.model import Model
from bench.model.structure.invariants import conserved_quantities

_T = TypeVar("_T")
_EIGENVALUE_SAMPLES = 24  # points along the solution, if it approaches no equilibrium


class Truth:
    """What the true solution of a model does: its values, equilibria, attractor and R0.

    Each costly answer is computed once. A question that has no answer raises `Skip`, with the reason.

    Accumulators, which are states that feed nothing back, take no part in equilibria, orbits or
    eigenvalues. Linear invariants keep their initial values, and the eigenvalues that they cause are left
    out.

    Args:
        model: The model.
        key: A name that identifies the model. With one, processes share the costly answers through the
            disk cache.

    Examples:
        >>> import bench
        >>> logistic = {"t_end": 10, "initial": {"y": 0.1}, "equations": {"y": "y*(2 - y)"}}
        >>> truth = bench.Truth(bench.load_model(logistic))
        >>> [(point.state.round(6).tolist(), point.kind) for point in truth.equilibria()]
        [([0.0], 'unstable'), ([2.0], 'stable')]
        >>> truth.attractor.round(6).tolist(), truth.rates().round(6).tolist()
        ([2.0], [2.0])
    """

    def __init__(self, model: Model, key: str | None = None) -> None:
        self.model, self.key = up_to_date_with_warning(model), key
        self._answers: dict[str, Any] = {}

    def cached(self, name: str, compute: Callable[[], _T]) -> _T:
        """Returns `compute()`, which runs only once for each `name`. A `Skip` is cached and raised again."""

        def answer() -> _T | Skip:
            try:
                return compute()
            except Skip as reason:
                return Skip(str(reason))

        if name not in self._answers:
            self._answers[name] = fetch_or_compute(f"{self.key} {name}", answer) if self.key else answer()
        if isinstance(self._answers[name], Skip):
            raise Skip(str(self._answers[name]))
        return self._answers[name]

    @functools.cached_property
    def reference(self) -> Reference:
        """The reference solution, with a bound on its own error. Call it with times to get the states.

        It is the model's closed form if that solves the equations, and otherwise a checked integration.
        """
        model = self.model
        if model.exact and not model.events and (exact := closed_form_reference(model)):
            return exact
        reference = self.cached("reference", lambda: numerical_reference(model))
        note = reference.note
        if not model.has_equations:
            note = note or f"The reference is {reference.method}."
            note += (
                f" As {model.obstacle}, the reference cannot see its jumps. It can miss a dose or a pulse "
                f"shorter than {model.duration / MIN_CHECK_STEPS:.2g}, and then every error here is wrong."
            )
        if model.exact:
            fault = "does not solve this model over this interval"
            if model.events:
                fault = "cannot be checked across events"
            note = f"The [exact] table {fault}, so it was not used. {note}".strip()
        return reference if note == reference.note else dataclasses.replace(reference, note=note)

    def negative_states(self) -> list[str]:
        """Finds the states that go below zero by more than the error of the reference explains.

        Returns:
            Their names.
        """
        reference = self.reference
        negative = truly_negative(self.model, reference.lowest, reference.size, reference.errors)
        return [name for name, is_negative in zip(self.model.states, negative) if is_negative]

    @functools.cached_property
    def conserved(self) -> dict[str, Expr]:
        """The conserved quantities by name: those that the model declares, and its linear invariants."""
        return conserved_quantities(self.model)

    @functools.cached_property
    def system(self) -> System:
        """The model as the analysis sees it."""
        return system_of(self.model)

    def require_autonomous(self) -> None:
        """Raises `Skip` unless the active states obey an autonomous system, which can have equilibria."""
        if self.model.events:
            raise Skip("the model has events, so no equilibrium of its equations says where it ends")
        if not (self.system.model if self.system.active else self.model).autonomous:
            advice = "" if self.model.period else ". If they are periodic, give the model a `period`"
            raise Skip(f"the equations depend on time, so there is no equilibrium{advice}")
        if not self.system.active:
            raise Skip("no equilibrium was found, as every state is an accumulator that feeds nothing back")

    def find_equilibria(self, hints: Iterable[np.ndarray] | None = None) -> EquilibriumSearch:
        """Returns what `equilibria` does, together with any reason why there may be others."""
        self.require_autonomous()
        if hints is None:
            hints = []
            with suppress(Skip):
                if approached := self.destination.equilibrium:
                    hints.append(approached.state)
            with suppress(Skip):
                hints.append(self.reproduction.infection_free)
        return find_equilibria(self.system, [np.asarray(hint, float)[self.system.active] for hint in hints])

    def equilibria(self, hints: Iterable[np.ndarray] | None = None) -> list[Equilibrium]:
        """Finds the equilibria, by exact algebra where that is possible and by Newton's method.

        Args:
            hints: States from which the search also starts. By default they are the equilibrium that the
                solution approaches and the disease-free state, which can be costly to find.

        Returns:
            The equilibria, with the stable ones last. Each has `state`, `eigenvalues`, `kind`, `stable`
            and `isolated`.

        Raises:
            Skip: If the model has events or depends on time.
        """
        return self.find_equilibria(hints).equilibria

    @property
    def orbit(self) -> Orbit:
        """The stable periodic orbit of a forced model, with its `state`, `multipliers` and `path`.

        Raises:
            Skip: If the model has no `period`, or its solution approaches no such orbit.
        """
        if not self.model.period:
            raise Skip(
                "the model declares no period. If its equations are periodic in time, give it a `period`"
            )
        return self.cached("orbit", lambda: find_periodic_orbit(self.system))

    @property
    def destination(self) -> LimitSet:
        """The limit set of the solution, with its `kind`, whether it `attracts`, and `points` on it.

        Raises:
            Skip: If the solution approaches no equilibrium, periodic orbit or closed orbit.
        """
        if self.system.active and not len(self.system.independent):
            raise Skip(
                "every state that the right-hand side depends on is constant, "
                "so there is no attractor to find"
            )
        if self.model.period:
            return self.cached("destination", lambda: LimitSet.from_orbit(self.system, self.orbit))
        self.require_autonomous()
        return self.cached("destination", lambda: find_limit_set(self.system))

    @property
    def attractor(self) -> np.ndarray:
        """The isolated stable equilibrium that the solution approaches, or the start of its forced orbit.

        An accumulator that has no definite value there keeps its initial value.

        Raises:
            Skip: If the solution approaches neither.
        """
        return self._point_attractor().state.copy()

    def _point_attractor(self) -> LimitSet:
        if not self.destination.is_point_attractor:
            raise no_attractor(self.destination)
        return self.destination

    def rates(self) -> np.ndarray:
        """Computes the rates at which the solution can change near its `attractor`.

        Returns:
            The moduli of the eigenvalues of the Jacobian there.

        Raises:
            Skip: If there is no `attractor`.
        """
        return np.abs(self._point_attractor().eigenvalues)

    def eigenvalues(self) -> tuple[np.ndarray, str]:
        """Computes the eigenvalues of the Jacobian that limit a solver's step size.

        Returns:
            The eigenvalues at the equilibrium that attracts the solution, or else at points along the
            solution; and a phrase that says which.
        """
        with suppress(Skip):
            if self.destination.equilibrium and self.destination.attracts:
                return self.destination.eigenvalues, "at the equilibrium that the solution approaches"
        path, system = state_scales(self.model).pilot, self.system
        values = [np.zeros(0, complex)]
        if system.active:
            samples = np.unique(np.linspace(0, len(path.t) - 1, _EIGENVALUE_SAMPLES).astype(int))
            values += [system.eigenvalues(path.y[k, system.active], path.t[k]) for k in samples]
        return np.concatenate(values), "along the true solution"

    @functools.cached_property
    def reproduction(self) -> Reproduction:
        """The basic reproduction number `R0`, with the matrices `F` and `V` that it comes from.

        Raises:
            Skip: If the model lists no `infected` states, or R0 is not defined for it.
        """
        return reproduction_number(self.system)

    def elasticities(self) -> dict[str, float | None]:
        """Computes the elasticity d(log R0)/d(log p) for each parameter p.

        Returns:
            The elasticities by name. One is None if R0 is 0, or is undefined after a small change of p.

        Raises:
            Skip: If there is no R0, or the model is too large.
        """
        return r0_elasticities(self.system, self.reproduction)

    def summary(self) -> dict[str, Any]:
        """Collects the equilibria, R0 and the periodic orbit, as `bench inspect` reports them.

        Returns:
            Plain data that can be written as JSON. Its `notes` say why anything is missing.
        """
        return summarise(self)

    def spectral_radius(self, run: Run) -> float:
        """Computes the spectral radius of a solver's map at its own counterpart of the true attractor.

        Args:
            run: A fixed-step solver on this model.

        Returns:
            The radius of one step at a fixed point, or of one period on an orbit or a limit cycle.

        Raises:
            GaveUp: If the solver has lost that counterpart to instability.
            Skip: If the solver is adaptive, or the true solution has no attractor.
        """
        if run.h is None:
            raise Skip("an adaptive solver has no map from one state to the next")
        limit_set = self.destination
        with np.errstate(all="ignore"):
            return radius_on(Branch(Iteration(run), self.system, limit_set), run.h).value

    @staticmethod
    def is_stable(spectral_radius: float) -> bool | None:
        """Judges a spectral radius.

        Args:
            spectral_radius: The radius of a solver's map.

        Returns:
            Whether it is below 1, or None if it cannot be distinguished from 1.
        """
        return is_stable(spectral_radius)
