"""The members of an ensemble: their values, their own models, and stepping them side by side."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from bench.algebra.expr import Expr, symbol
from bench.algebra.syntax import normalise
from bench.base.errors import InputError, Skip
from bench.integrate.lanes import Lanes
from bench.integrate.run import Run
from bench.model.model import Model, build_model

Rows = np.ndarray
"""The indices of some members."""

_GOLDEN_SECTION = (5**0.5 - 1) / 2


class Members:
    """The models of an ensemble. The arguments are those of `Ensemble`.

    Attributes:
        nominal: The model as it was given.
        model: The same model with a parameter for everything that varies, initial values included.
        all: The index of every member.
        initial: The initial condition of each member.
    """

    def __init__(
        self, model: Model, draws: Mapping[str, np.ndarray], bounds: Mapping[str, tuple[float, float]]
    ) -> None:
        self.nominal = model
        self.draws = {normalise(name): np.asarray(values, float) for name, values in draws.items()}
        if not model.has_equations and not set(self.draws) <= set(model.states):
            raise Skip(
                f"varying a parameter needs the model's equations, and {model.obstacle}. "
                "Vary only initial values, or write the model as equations"
            )
        self.bounds = {normalise(name): pair for name, pair in bounds.items()}
        self.all = np.arange(len(next(iter(draws.values()))))

        parametrised, parameters = _parametrised(model, list(self.draws))
        ranges = {parameters[name]: pair for name, pair in self.bounds.items()}
        self.model = dataclasses.replace(parametrised, t_end=model.t_end, ranges=ranges)
        self._values = {parameters[name]: values for name, values in self.draws.items()}
        self.initial = self.evaluate(self.model.start, self.all, np.zeros((len(self.all), len(model.y))))

    def values(self, rows: Rows) -> dict[Expr, np.ndarray]:
        """Returns the values that these members give to each varied parameter of `model`."""
        return {parameter: values[rows] for parameter, values in self._values.items()}

    def nominal_values(self) -> dict[Expr, np.ndarray]:
        """Returns the same as `values`, for one member that is the nominal model."""
        return {parameter: np.array([self.model.values[parameter]]) for parameter in self._values}

    def evaluate(self, expressions: Sequence[Expr], rows: Rows, y: np.ndarray) -> np.ndarray:
        """Evaluates expressions at the start time, for each of these members at its row of y."""
        return self.model.evaluate(expressions, self.model.t_start, y, self.values(rows))

    def models(self, rows: Rows) -> Iterator[tuple[int, Model]]:
        """Yields the index and the model of each of these members whose values make a valid model."""
        for row in rows:
            with suppress(InputError):  # as when the right-hand side is not finite at the initial condition
                yield row, self.nominal.with_values({name: draws[row] for name, draws in self.draws.items()})

    @functools.cached_property
    def generic(self) -> Model:
        """A member without special values. The nominal model may have a rate of 0, or two that are equal."""
        values = {}
        for index, (name, draws) in enumerate(self.draws.items(), 1):
            low, high = self.bounds.get(name, (draws.min(), draws.max()))
            fraction = index * _GOLDEN_SECTION % 1
            values[name] = low * (high / low) ** fraction if low > 0 else low + (high - low) * fraction
        with suppress(InputError):
            return self.nominal.with_values(values)
        return self.nominal

    def lanes(self, run: Run, minimised: Sequence[Expr] = ()) -> Lanes | None:
        """Compiles the solver's step for many members at once. Returns None if it must take them singly.

        The lanes also record the minimum over all steps of each expression in `minimised`.
        """
        graph = run.graph()
        return Lanes(self.model, graph, list(self._values), minimised) if graph else None


def _parametrised(model: Model, names: list[str]) -> tuple[Model, dict[str, Expr]]:
    """Returns the model with an independent parameter for each of these names, and those parameters.

    A varied initial value becomes a parameter too, so that any that is written in terms of it follows it.
    """
    values = model.parameters | dict(zip(model.states, model.initial.tolist()))
    initials = {name: f"start_of_state_{model.states.index(name)}" for name in names if name in model.states}
    spec = model.spec_with({name: initials.get(name, repr(values[name])) for name in names})
    new_parameters = {parameter: repr(values[name]) for name, parameter in initials.items()}
    spec = spec.model_copy(update={"parameters": spec.parameters | new_parameters})
    return build_model(spec, model.source), {name: symbol(initials.get(name, name)) for name in names}
