"""The public `Model`: how to make one from a function, and how to derive one model from another."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import Expr, nodes, number, substitute
from bench.algebra.syntax import normalise
from bench.base.errors import InputError, Skip, unknown
from bench.base.schema import validate
from bench.model.base import STEP, ModelBase, Scheme
from bench.model.building import build
from bench.model.from_function.creation import model_from_function
from bench.model.from_function.retracing import up_to_date_with_warning
from bench.model.language.families import stem
from bench.model.language.overrides import Overrides, overridden
from bench.model.language.scope import Scope
from bench.model.language.spec import ModelSpec
from bench.model.python.source import Source

__all__ = ["STEP", "Model", "build_model"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model(ModelBase):
    """An initial value problem y' = f(t, y), with values for its parameters.

    Get one from `bench.load_model` or `Model.from_function`. A model never changes: `with_values`, `until`,
    `driven` and `companion` each return another.

    Attributes:
        states: The names of the states, in the order of every array of states. Parameters that events set
            come last.
        t_start: The time of the initial condition.
        t_end: The end of the interval of integration, or None if the model gives none.
        period: The period of the model's forcing or of its repeated events, or None.
        nonnegative: Whether the model declares that no state can become negative.
        controls: The lower and upper bound of each control, by name.
        schemes: The model's own difference schemes, by name.
        ranges: True if some parameters are known only by their bounds, as when an ensemble varies them. Only
            its truth value is public.
        events: True if the model has events. Only its truth value is public.

    Examples:
        >>> import bench
        >>> model = bench.load_model(
        ...     {"t_end": 5, "parameters": {"k": 0.5}, "initial": {"y": 2}, "equations": {"y": "-k*y"}}
        ... )
        >>> model.states, model.initial.tolist(), model.parameters, model.span
        (('y',), [2.0], {'k': 0.5}, (0.0, 5.0))
        >>> model.autonomous
        True
    """

    @staticmethod
    def from_function(
        name: str,
        f: Callable[..., Any],
        initial: Any,
        args: Any = (),
        parameters: Mapping[str, Any] | None = None,
        *,
        trace: bool = True,
        tfirst: bool | None = None,
        **keys: Any,
    ) -> Model:
        """Makes a model from a right-hand side that is written for SciPy.

        The function is traced: it is run on symbols, which gives the model equations. If that fails, a
        warning names the line at fault, and the function runs as Python. The model follows later changes to
        the variables that the function reads.

        Args:
            name: The model's name.
            f: The right-hand side, `f(t, y, *args)` or `f(y, t, *args)`.
            initial: The initial condition: a sequence, or a dictionary by the states' names.
            args: Further arguments of `f`. The numbers in them become parameters.
            parameters: Parameters by name. `f` receives those that it names as arguments.
            trace: Whether to trace the function. Without equations, some solvers and analyses are skipped.
            tfirst: True for `f(t, y)`, as `solve_ivp` calls it, and False for `f(y, t)`, as `odeint` does.
                By default the order is worked out from the arguments' names and use.
            **keys: Any other keys of a model file, such as `t_end`, `events` or `conserved`.

        Returns:
            The model.

        Raises:
            InputError: If the order of the arguments or of the states is unclear, an argument has no value,
                a key is wrong, or `f` does not return a finite real number for each state at the start.

        Examples:
            >>> import bench
            >>> def sir(t, y, beta, gamma):
            ...     S, I = y
            ...     return [-beta * S * I, beta * S * I - gamma * I]
            >>> model = bench.Model.from_function("sir", sir, [0.99, 0.01], args=(0.3, 0.1), t_end=160)
            >>> model.states, model.parameters, model.has_equations
            (('S', 'I'), {'beta': 0.3, 'gamma': 0.1}, True)
        """
        return model_from_function(Model, name, f, initial, args, parameters or {}, trace, tfirst, keys)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.states)} states>"

    def _repr_html_(self) -> str:
        from bench.model.language.display import as_html

        return as_html(self.spec, len(self.states))

    @functools.cached_property
    def span(self) -> tuple[float, float]:
        """The interval of integration, `(t_start, t_end)`.

        Raises:
            InputError: If the model has no end time. `until` gives it one.
        """
        return self.t_start, self._checked_end(self.t_end)

    def until(self, t_end: float | None) -> Model:
        """Returns the same model with another end time.

        Args:
            t_end: The new end time, or None to keep the model's own.

        Raises:
            InputError: If neither gives an end time, or it is not finite and after `t_start`.
        """
        t_end = self._checked_end(self.t_end if t_end is None else t_end)
        if t_end == self.t_end:
            return self
        spec = self.spec.model_copy(update={"t_end": repr(float(t_end))})
        return dataclasses.replace(self, spec=spec, t_end=float(t_end))

    def _checked_end(self, t_end: float | None) -> float:
        if t_end is None:
            raise InputError("t_end: no end time is given. Set t_end in the model or the study, or --t-end.")
        if not self.t_start < t_end < np.inf:
            raise InputError(
                f"t_end: the end ({t_end:g}) must be finite and after the start ({self.t_start:g}). "
                "To go back in time, substitute -t for t in the equations."
            )
        return t_end

    def with_values(self, values: Mapping[str, Any]) -> Model:
        """Returns the same model with other parameter values or another initial condition.

        Args:
            values: A number or an expression for each parameter or state that is to change. For a state it
                is the initial value. A family takes one value for all its members, or a list.

        Raises:
            InputError: If a name is unknown, or a new value could not reach the equations, as in a model
                that was made by `driven`.

        Examples:
            >>> import bench
            >>> tables = {"parameters": {"k": 1, "y0": "2*k"}, "initial": {"y": "y0"}}
            >>> model = bench.load_model(tables | {"equations": {"y": "-k*y"}})
            >>> model.with_values({"k": 3}).initial.tolist()
            [6.0]
            >>> model.with_values({"y": 0.5}).initial.tolist(), model.initial.tolist()
            ([0.5], [2.0])
        """
        texts = validate(Overrides, {"parameters": dict(values)}).parameters
        if self.derived_by == "driven":
            raise InputError("a driven model takes no new values. Call with_values first, and then driven.")
        if self.derived_by == "companion":
            return self._companion_with(texts)
        model = up_to_date_with_warning(self)
        return build_model(model.spec_with(texts), model.source)

    def spec_with(self, texts: Mapping[str, Any]) -> ModelSpec:
        """Returns the model's text with these formulas for parameters and for initial values."""
        entries = self.scope.entries | self.scope.discrete_states
        table_of_name = {name: entry.table for name, entry in entries.items() if entry.table != "definitions"}
        table_of_family = {stem(name): table for name, table in table_of_name.items()}
        parameters, initial = {}, {}
        for name, text in texts.items():
            if stem(name) not in table_of_family:
                raise unknown("parameter or state", name, table_of_name)
            if (table_of_name.get(normalise(name)) or table_of_family[stem(name)]) == "equations":
                initial[name] = text
            else:
                parameters[name] = text
        return overridden(self.spec, parameters, initial, self.scope)

    def _companion_with(self, texts: Mapping[str, Any]) -> Model:
        """Gives a companion new values. It has no text to read again, so only symbols' values can change."""
        initial = {normalise(name): text for name, text in texts.items() if normalise(name) in self.states}
        spec = self.spec_with({name: text for name, text in texts.items() if normalise(name) not in initial})
        scope = Scope(spec)
        if spec.initial != self.spec.initial or not _have_same_parameter_graphs(self.scope, scope):
            raise InputError(
                "a companion takes new values only for its own states, and for parameters that are plain "
                "numbers. Call with_values on the model first, and then make its companion."
            )
        start = tuple(
            number(scope.constant(scope.parse(initial[name]))) if name in initial else value
            for name, value in zip(self.states, self.start)
        )
        return dataclasses.replace(self, spec=spec, scope=scope, values=scope.values, start=start)

    def driven(
        self, signals: Mapping[Expr, Expr], inputs: Iterable[Expr], ranges: Mapping[Expr, tuple[float, float]]
    ) -> Model:
        """Returns the model with some symbols replaced by signals, as when its controls vary in time.

        Args:
            signals: For each symbol to replace, an expression in `t` and the `inputs`.
            inputs: Symbols that take a new value at every step, which `Run.with_inputs` supplies.
            ranges: For some of the replaced symbols, the bounds within which their signals stay.

        Raises:
            Skip: If the model has events, or has no equations.
        """
        model = up_to_date_with_warning(self)
        if model.events:
            raise Skip("the model has events, and optimal control is not supported across events")
        schemes = {
            name: Scheme(substitute([old.denominator], signals)[0], tuple(substitute(old.updates, signals)))
            for name, old in model.schemes.items()
        }
        return dataclasses.replace(
            model,
            equations=tuple(substitute(model.rates, signals)),
            schemes=schemes,
            inputs=tuple(inputs),
            ranges={signals[name]: bounds for name, bounds in ranges.items()},
            exact=(),
            derived_by="driven",
        )

    def companion(
        self,
        rates: Mapping[Expr, Expr],
        start: Sequence[float] | None = None,
        span: tuple[float, float] | None = None,
        inputs: Iterable[Expr] = (),
        *,
        events: bool | None = None,
    ) -> Model:
        """Returns another system with the same parameters, such as the adjoint or the sensitivity equations.

        Args:
            rates: The right-hand side of the new system: an expression for the symbol of each state.
            start: Its initial condition, in the same order. By default it is zero.
            span: Its interval of integration. By default it is this model's.
            inputs: Symbols that take a new value at every step, which `Run.with_inputs` supplies.
            events: Whether it has this model's events. A model with events must say, because an adjoint or
                a sensitivity would need jump conditions of its own.

        Raises:
            Skip: If the model has events and `events` is not given.
            InputError: If the events are kept and use a state that the new system lacks.
        """
        if self.events and events is None:
            raise Skip(
                "the model has events, which its companion may or may not share. "
                "Give events=True to keep them as they are, or events=False to leave them out"
            )
        shared_events = self.events if events else ()
        formulas = [
            formula
            for event in shared_events
            for group in (event.formulas(), *event.changes)
            for formula in group
        ]
        if lacking := set(nodes(formulas)).intersection(self.y).difference(rates):
            raise InputError(f"events: they use '{lacking.pop().name}', which is no state of the companion")
        t_start, t_end = (self.t_start, self.t_end) if span is None else map(float, span)
        return Model(
            spec=self.spec,
            scope=self.scope,
            states=tuple(state.name for state in rates),
            equations=tuple(rates.values()),
            start=tuple(map(number, [0] * len(rates) if start is None else start)),
            values=self.values,
            t_start=t_start,
            t_end=t_end,
            inputs=tuple(inputs),
            events=shared_events,
            derived_by="companion",
        )


def build_model(spec: ModelSpec, source: Source | None = None) -> Model:
    """Returns the model that a text describes. `source` is the Python function behind it, if there is one."""
    return build(Model, spec, source)


def _have_same_parameter_graphs(old: Scope, new: Scope) -> bool:
    """Returns whether two scopes differ in nothing but the values of their parameters' symbols."""
    if old.entries.keys() != new.entries.keys():
        return False
    parameters = (name for name, entry in old.entries.items() if entry.table == "parameters")
    return all(old.meaning(name) is new.meaning(name) for name in parameters)
