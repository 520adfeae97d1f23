"""The problems that a solver is checked on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bench.analysis.truth import Truth
from bench.base.errors import InputError
from bench.model.language.spec import model_spec
from bench.model.model import Model, build_model
from bench.model.structure.invariants import linear_invariants

_FIT_ROUND_OFF = 1e-13  # of the least-squares fit of a sum of the states by the linear invariants
_EPIDEMIC = {"S": "-3*S*I + R/10", "I": "3*S*I - I/2", "R": "I/2 - R/10"}


@dataclass(frozen=True, eq=False)
class Problem:
    """A built-in problem. Its states are of size 1, and errors are measured against its closed form.

    Any correct method converges on it, so a check that fails there is the solver's fault.
    """

    name: str
    model: Model

    is_built_in: ClassVar[bool] = True

    @property
    def scale(self) -> np.ndarray:
        """The size of each state, by which its errors are divided."""
        return np.ones(len(self.model.y))

    @property
    def reference_error(self) -> float:
        """The scaled error of the solution that errors are measured against."""
        return 0.0

    @property
    def is_nonnegative(self) -> bool:
        """Whether the true solution has no negative state."""
        return self.model.nonnegative

    @property
    def is_closed(self) -> bool:
        """Whether the sum of the states is constant. A `conservative` solver need keep no other invariant."""
        basis, ones = linear_invariants(self.model).T, np.ones(len(self.model.y))
        return bool(np.abs(basis @ np.linalg.lstsq(basis, ones)[0] - ones).max() < _FIT_ROUND_OFF)

    def error(self, t: np.ndarray, y: np.ndarray) -> float:
        """Returns the largest scaled error of these points."""
        return float((np.abs(y - self._true_states(t, y)) / self.scale).max())

    def _true_states(self, t: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.model.evaluate(self.model.exact, t, y)


@dataclass(frozen=True, eq=False)
class _UserProblem(Problem):
    """A model of the user's, on which errors are measured against the reference solution.

    It may be stiff, rough or unstable, so a check must rule the model out before it blames the solver.
    """

    truth: Truth

    is_built_in: ClassVar[bool] = False

    @property
    def scale(self) -> np.ndarray:
        return self.truth.reference.scale

    @property
    def reference_error(self) -> float:
        return self.truth.reference.error_scaled

    @property
    def is_nonnegative(self) -> bool:
        return self.model.nonnegative and not self.truth.negative_states()

    def _true_states(self, t: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.truth.reference.beside(t, y)


def from_model(model: Model) -> Problem:
    """Returns a user's model as a problem, and raises `InputError` if it has no reference solution."""
    truth = Truth(model.until(None))
    if not truth.reference.complete:
        raise InputError(f"the model has no true solution to check against. {truth.reference.note}")
    return _UserProblem(f"the model {model.name}".strip(), truth.model, truth)


def _built_in(name: str, t_end: float, initial: Mapping[str, float | str], **tables: Any) -> Problem:
    return Problem(name, build_model(model_spec({"t_end": t_end, "initial": initial, **tables})))


def autonomous() -> Problem:
    """Returns a problem that is nonlinear, not scalar, and nonnegative so that positive schemes apply."""
    return _built_in(
        "two reactions: a' = -a^2, b' = a^2 - a*b",
        2,
        {"a": 1, "b": 0.5},
        equations={"a": "-a^2", "b": "a^2 - a*b"},
        exact={"a": "1/(1 + t)", "b": "(0.5 + log(1 + t))/(1 + t)"},
    )


def forced() -> Problem:
    """Returns a problem like `autonomous` whose right-hand side depends on time, and is not a polynomial."""
    return _built_in(
        "forced reactions: a' = -k(t)*a^2, b' = k(t)*a*exp(-b)",
        2,
        {"a": 1, "b": 0.5},
        definitions={"clock": "1 + 1.5*t + sin(2*t)/2"},
        equations={"a": "-(1.5 + cos(2*t))*a^2", "b": "(1.5 + cos(2*t))*a*exp(-b)"},
        exact={"a": "1/clock", "b": "log(exp(0.5) + log(clock))"},
    )


def epidemic() -> Problem:
    """Returns a closed system on which a long explicit step makes a state negative."""
    return _built_in("an SIRS epidemic", 80, {"S": 0.6, "I": 0.4, "R": 0}, equations=_EPIDEMIC)


def at_rest() -> Problem:
    """Returns `epidemic`, started at its endemic equilibrium."""
    return _built_in(
        "an SIRS epidemic at rest", 2, {"S": "1/6", "I": "5/36", "R": "25/36"}, equations=_EPIDEMIC
    )


def stiff() -> Problem:
    """Returns a closed system like Robertson's, which starts with states at and near zero."""
    equations = {"a": "b*c - 50*a", "b": "50*a - b*c - 2000*b^2", "c": "2000*b^2"}
    return _built_in("three stiff reactions", 40, {"a": 1, "b": 0, "c": 1e-8}, equations=equations)


def clock() -> Problem:
    """Returns a problem whose state measures the time over which the solver has integrated."""
    return _built_in("a clock: y' = 1", 1, {"clock": 1}, equations={"clock": "1"})
