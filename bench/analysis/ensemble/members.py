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
from bench.model.building import build_model
from bench.model.model import Model

Rows = np.ndarray  # indices of members

_GOLDEN = (5**0.5 - 1) / 2


class Members:
    """`model` has a parameter for all that varies, and `nominal` is the model as it was given."""

    def __init__(
        self, model: Model, draws: Mapping[str, np.ndarray], bounds: Mapping[str, tuple[float, float]]
    ) -> None:
        self.nominal = model
        self.draws = {normalise(name): np.asarray(values, float) for name, values in draws.items()}
        if model.opaque and not set(self.draws) <= set(model.states):
            raise Skip(f"a parameter can vary only in equations, and {model.obstacle}")
        self.bounds = {normalise(name): pair for name, pair in bounds.items()}
        self.all = np.arange(len(next(iter(draws.values()))))
        # A varied start becomes a parameter, so that starts written in terms of it follow.
        names = {
            name: f"start_of_state_{model.states.index(name)}" if name in model.states else name
            for name in self.draws
        }
        values = model.parameters | dict(zip(model.states, model.initial.tolist()))
        texts = {name: names[name] if name in model.states else repr(values[name]) for name in names}
        spec = model.spec_with(texts)
        extra = {names[name]: repr(values[name]) for name in names if name in model.states}
        spec = spec.model_copy(update={"parameters": spec.parameters | extra})
        ranges = {symbol(names[name]): pair for name, pair in self.bounds.items()}
        self.model = dataclasses.replace(build_model(spec, model.source), t_end=model.t_end, ranges=ranges)
        self._values = {symbol(names[name]): each for name, each in self.draws.items()}
        self.initial = self.evaluate(self.model.start, self.all, np.zeros((len(self.all), len(model.y))))

    def values(self, rows: Rows) -> dict[Expr, np.ndarray]:
        return {name: values[rows] for name, values in self._values.items()}

    def nominal_values(self) -> dict[Expr, np.ndarray]:
        return {name: np.array([self.model.values[name]]) for name in self._values}

    def evaluate(self, expressions: Sequence[Expr], rows: Rows, y: np.ndarray) -> np.ndarray:
        return self.model.evaluate(expressions, self.model.t_start, y, self.values(rows))

    def models(self, rows: Rows) -> Iterator[tuple[int, Model]]:
        for row in rows:
            with suppress(InputError):  # such as a slope that is not finite: the member keeps its NaN
                yield row, self.nominal.with_values({name: each[row] for name, each in self.draws.items()})

    @functools.cached_property
    def typical(self) -> Model:
        """A member with no special value. The nominal one may have a rate of 0, or two that are equal."""
        values = {}
        for index, (name, draws) in enumerate(self.draws.items(), 1):
            low, high = self.bounds.get(name, (draws.min(), draws.max()))
            share = index * _GOLDEN % 1
            values[name] = low * (high / low) ** share if low > 0 else low + (high - low) * share
        with suppress(InputError):
            return self.nominal.with_values(values)
        return self.nominal

    def lanes(self, run: Run, watched: Sequence[Expr] = ()) -> Lanes | None:
        """None for a solver that has to take the members one by one."""
        graph = run.graph()
        return Lanes(self.model, graph, list(self._values), watched) if graph else None
