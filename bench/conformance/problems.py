"""The problems that a solver is checked on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.analysis.truth import Truth
from bench.base.errors import InputError
from bench.model.building import build_model
from bench.model.language.spec import model_spec
from bench.model.model import Model
from bench.model.structure.invariants import linear_invariants

_SAME_WEIGHT = 1e-13  # the round-off of a least-squares fit
_EPIDEMIC = {"S": "-3*S*I + R/10", "I": "3*S*I - I/2", "R": "I/2 - R/10"}


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    model: Model
    truth: Truth | None = None  # for a model of the user's; the built-in ones have states of size 1

    @property
    def scale(self) -> np.ndarray:
        return self.truth.reference.scale if self.truth else np.ones(len(self.model.y))

    @property
    def doubt(self) -> float:
        """The scaled error of the solution that errors are measured against."""
        return self.truth.reference.error_scaled if self.truth else 0.0

    @property
    def nonnegative(self) -> bool:
        return self.model.nonnegative and not (self.truth and self.truth.negative_states())

    @property
    def closed(self) -> bool:
        """Whether the states' total is constant. A `conservative` solver need keep no other invariant."""
        basis, ones = linear_invariants(self.model).T, np.ones(len(self.model.y))
        return bool(np.abs(basis @ np.linalg.lstsq(basis, ones)[0] - ones).max() < _SAME_WEIGHT)

    def error(self, t: np.ndarray, y: np.ndarray) -> float:
        """The largest, in scaled states."""
        true = (
            self.truth.reference.beside(t, y) if self.truth else self.model.evaluate(self.model.exact, t, y)
        )
        return float((np.abs(y - true) / self.scale).max())


def given(model: Model) -> Problem:
    truth = Truth(model.until(None))
    if not truth.reference.complete:
        raise InputError(f"the model has no true solution to check against. {truth.reference.note}")
    return Problem(f"the model {model.name}".strip(), truth.model, truth)


def _built(name: str, t_end: float, initial: Mapping[str, Any], **tables: Any) -> Problem:
    return Problem(name, build_model(model_spec({"t_end": t_end, "initial": initial, **tables})))


def autonomous() -> Problem:
    """Nonnegative, so that positive schemes apply, and neither linear nor scalar. So is `forced`."""
    return _built(
        "two reactions: a' = -a^2, b' = a^2 - a*b",
        2,
        {"a": 1, "b": 0.5},
        equations={"a": "-a^2", "b": "a^2 - a*b"},
        exact={"a": "1/(1 + t)", "b": "(0.5 + log(1 + t))/(1 + t)"},
    )


def forced() -> Problem:
    return _built(
        "forced reactions: a' = -k(t)*a^2, b' = k(t)*a*exp(-b)",
        2,
        {"a": 1, "b": 0.5},
        definitions={"clock": "1 + 1.5*t + sin(2*t)/2"},
        equations={"a": "-(1.5 + cos(2*t))*a^2", "b": "(1.5 + cos(2*t))*a*exp(-b)"},
        exact={"a": "1/clock", "b": "log(exp(0.5) + log(clock))"},
    )


def epidemic() -> Problem:
    return _built("an SIRS epidemic", 80, {"S": 0.6, "I": 0.4, "R": 0}, equations=_EPIDEMIC)


def at_rest() -> Problem:
    return _built("an SIRS epidemic at rest", 2, {"S": "1/6", "I": "5/36", "R": "25/36"}, equations=_EPIDEMIC)


def stiff() -> Problem:
    equations = {"a": "b*c - 50*a", "b": "50*a - b*c - 2000*b^2", "c": "2000*b^2"}
    return _built("three stiff reactions", 40, {"a": 1, "b": 0, "c": 1e-8}, equations=equations)


def clock() -> Problem:
    return _built("a clock: y' = 1", 1, {"clock": 1}, equations={"clock": "1"})
