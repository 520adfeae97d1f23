"""The values of a solution between the points of one chunk."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from bench.integrate.interpolants import StoredInterpolant
from bench.model.model import Model
from bench.problem.stop_times import instant

Lookup = Callable[[np.ndarray], np.ndarray]
"""Returns a row of states for each of some times."""


class DenseOutput(ABC):
    """A chunk of a solver's points, with a way to get the values between them.

    Attributes:
        t: The times. That of an event comes twice, and the value there is the one after it.
        y: A row of states for each time.
        is_own: Whether the values are the method's own dense output, and not only a stand-in for one.
        rounding: Times this near to a point are that point, as are those within `instant` of it.
    """

    is_own = True
    rounding = 0.0

    def __init__(self, model: Model, t: np.ndarray, y: np.ndarray) -> None:
        self._model, self.t, self.y = model, t, y

    @property
    def size(self) -> int:
        """How many numbers it stores."""
        return self.y.size

    def at(self, times: np.ndarray, own_only: bool = False) -> np.ndarray:
        """Returns a row of states for each time. With `own_only`, nothing replaces a poor interpolant."""
        rounding = np.maximum(instant(times, *self._model.span), self.rounding)
        steps = np.maximum(np.searchsorted(self.t, times + rounding, "right") - 1, 0)
        values, is_inside = self.y[steps], times - self.t[steps] > rounding
        if is_inside.any():
            values[is_inside] = self.inside(steps[is_inside], times[is_inside], own_only)
        return values

    @abstractmethod
    def inside(self, steps: np.ndarray, times: np.ndarray, own_only: bool) -> np.ndarray:
        """Returns the states at times that lie strictly inside these steps."""

    def stored(self, solve_again: Lookup) -> "DenseOutput":
        """Returns the same in a form that outlives the solve. `solve_again` gives what cannot be stored."""
        return self

    def first_points(self, count: int) -> Self:
        """Returns the same for only the first points."""
        part = copy.copy(self)
        part.t, part.y = self.t[:count], self.y[:count]
        return part


class ShorterSteps(DenseOutput):
    """Takes a shorter step from the point before, which keeps the method's order and its positivity.

    Args:
        model: The model.
        t: The times.
        y: The states.
        inputs: The problem's inputs in each step, or None if it has none.
        step_to: Takes times, states, inputs and later times, a row of each, and returns the states then.
        is_own: Whether that counts as the method's own dense output.
    """

    def __init__(
        self,
        model: Model,
        t: np.ndarray,
        y: np.ndarray,
        inputs: np.ndarray | None,
        step_to: Callable[[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray], np.ndarray],
        is_own: bool,
    ) -> None:
        super().__init__(model, t, y)
        self._inputs, self._step_to, self.is_own = inputs, step_to, is_own

    def inside(self, steps: np.ndarray, times: np.ndarray, own_only: bool) -> np.ndarray:
        inputs = None if self._inputs is None else self._inputs[steps]
        return self._step_to(self.t[steps], self.y[steps], inputs, times)


class Interpolants(DenseOutput):
    """Evaluates the method's own interpolant, from the records that the loop has written.

    In a step where the loop found the interpolant inaccurate, as can happen on a stiff problem, a shorter
    step takes its place.
    """

    def __init__(
        self, shorter_steps: ShorterSteps, interpolant: StoredInterpolant, records: np.ndarray
    ) -> None:
        super().__init__(shorter_steps._model, shorter_steps.t, shorter_steps.y)
        self._shorter_steps, self.rounding = shorter_steps, shorter_steps.rounding
        self._weights = interpolant.weights
        self._is_accurate, self._h, self._increments = interpolant.layout.columns(records)

    @property
    def size(self) -> int:
        return self.y.size + self._increments.size

    def inside(self, steps: np.ndarray, times: np.ndarray, own_only: bool) -> np.ndarray:
        theta = (times - self.t[steps]) / self._h[steps]
        weights = np.broadcast_arrays(theta, *self._weights(theta))[1:]
        with np.errstate(all="ignore"):  # the last steps before a blow-up may overflow
            values = self.y[steps] + np.einsum("ik,kin->kn", weights, self._increments[steps])
        is_poor = self._is_accurate[steps] == 0
        if is_poor.any() and not own_only:
            values[is_poor] = self._shorter_steps.inside(steps[is_poor], times[is_poor], own_only)
        return values


def values_at(outputs: Iterable[DenseOutput], times: np.ndarray, states: int) -> np.ndarray:
    """Returns a row of states for each time after the first point; NaN for one that no chunk covers."""
    values = np.full((len(times), states), np.nan)
    for output in outputs:
        is_covered = (times > output.t[0]) & (times <= output.t[-1])
        values[is_covered] = output.at(times[is_covered])
        if output.t[-1] >= times.max():
            break
    return values
