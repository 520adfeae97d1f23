"""A model: equations as expression graphs, with values for their parameters."""

from __future__ import annotations

import dataclasses
import functools
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, evaluate, nodes, number, substitute, symbol
from bench.algebra.syntax import normalise
from bench.base.errors import InputError, Skip, located, unknown
from bench.base.schema import validate
from bench.model.events import Event, common_period, read_events
from bench.model.families import Entry, stem
from bench.model.overrides import Overrides, overridden
from bench.model.python.arguments import Function, Source
from bench.model.scope import Scope
from bench.model.spec import ModelSpec

STEP, PSI = symbol("#h"), symbol("#psi")


@dataclass(frozen=True, eq=False)
class Scheme:
    """A hand-derived difference scheme: each state's new value, in terms of `psi`."""

    denominator: Expr
    updates: tuple[Expr, ...]

    def new_values(self, denominator: Expr | None = None) -> list[Expr]:
        """The updates in terms of the step, with the scheme's own denominator or another."""
        return substitute(self.updates, {PSI: self.denominator if denominator is None else denominator})


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An initial value problem. Get one from `bench.load_model` or `Model.from_function`."""

    spec: ModelSpec
    scope: Scope
    states: tuple[str, ...]
    equations: tuple[Expr, ...]  # empty if the model is `opaque`
    start: tuple[Expr, ...]
    values: Mapping[Expr, float]
    t_start: float
    t_end: float | None
    period: float | None = None
    nonnegative: bool = False
    opaque: Function | None = None  # the slope, if it is a Python function that could not be traced
    infected: tuple[str, ...] = ()
    new_infections: Mapping[str, Expr] = field(default_factory=dict)  # by state, if the model declares them
    conserved: Mapping[str, Expr] = field(default_factory=dict)
    exact: tuple[Expr, ...] = ()
    schemes: Mapping[str, Scheme] = field(default_factory=dict)
    controls: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    inputs: tuple[Expr, ...] = ()  # symbols that take a new value at every step
    ranges: Mapping[Expr, tuple[float, float]] = field(default_factory=dict)  # known only by bounds
    events: tuple[Event, ...] = ()
    source: Source | None = None  # the Python function that it was made from

    @staticmethod
    def from_function(
        name: str,
        f: Callable[..., Any],
        initial: Any,
        args: Any = (),
        parameters: Mapping[str, Any] | None = None,
        *,
        trace: bool = True,
        **keys: Any,
    ) -> Model:
        """A model whose slope is SciPy's `f(t, y, *args)`. `keys` are those of a model file, such as `t_end`.

        `initial` is a list or a dictionary. `f` also receives the `parameters` that it names as arguments.
        Unless `trace` is false, it is run on symbols, which gives the model equations.
        """
        from bench.model.python.function import from_function

        return from_function(name, f, initial, args, parameters or {}, trace, keys)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.states)} states>"

    def _repr_html_(self) -> str:
        from bench.model.display import as_html

        return as_html(self.spec, len(self.states))

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def time_unit(self) -> str:
        return self.spec.time_unit

    @property
    def t(self) -> Expr:
        return TIME

    @property
    def h(self) -> Expr:
        return STEP

    @functools.cached_property
    def y(self) -> tuple[Expr, ...]:
        return tuple(map(symbol, self.states))

    @functools.cached_property
    def held(self) -> tuple[Expr, ...]:
        """The states that only events change."""
        return tuple(y for y, rate in zip(self.y, self.equations) if rate is ZERO and self.events)

    @property
    def has_equations(self) -> bool:
        return self.opaque is None

    @property
    def obstacle(self) -> str:
        """Why it has no equations, as a clause."""
        cause = getattr(self.spec, "obstacle", "")
        return "the model is a Python function" + f" that could not be traced ({cause})" * bool(cause)

    @functools.cached_property
    def function(self) -> Function | None:
        """f(t, y) at these parameter values, if the model was made from a Python function."""
        return self.opaque or (self.source.bound(self.parameters) if self.source else None)

    @property
    def rates(self) -> tuple[Expr, ...]:
        """d(state)/dt for each state. Raises `Skip` for a model without equations."""
        if self.opaque:
            raise Skip(f"this needs the model's equations, and {self.obstacle}")
        return self.equations

    @functools.cached_property
    def initial(self) -> np.ndarray:
        initial = np.array(evaluate(self.start, self.values), dtype=float)
        initial.flags.writeable = False
        return initial

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value at the start, and each control's default."""
        scope = self.scope
        entries = scope.entries | scope.held
        names = [name for name, entry in entries.items() if entry.table in ("parameters", "controls")]
        return dict(zip(names, map(float, evaluate([scope.meaning(n, True) for n in names], self.values))))

    def parse(self, text: str, **extra: Expr) -> Expr:
        """An expression in this model's names, and any `extra` ones."""
        return self.scope.parse(text, extra)

    def written_out(self, name: str, text: str | None = None) -> dict[str, str]:
        """An expression by name, for each value of its free indices: `I[i]` gives `I[1]`, `I[2]`, …"""
        return self.scope.written_out(name, text)

    def evaluate(
        self, expressions: Sequence[Expr], t: Any, y: np.ndarray, others: Mapping[Expr, Any] | None = None
    ) -> np.ndarray:
        """A column of values for each, at times `t` with a row of `y` each. `others` gives other symbols."""
        found = evaluate(expressions, {**self.values, TIME: t, **dict(zip(self.y, y.T)), **(others or {})})
        columns = np.empty((*y.shape[:-1], len(found)))
        for index, column in enumerate(found):
            columns[..., index] = column
        return columns

    def with_values(self, values: Mapping[str, Any]) -> Model:
        """A copy with other values for parameters, or starting values for states."""
        texts = validate(Overrides, {"parameters": dict(values)}).parameters
        return build_model(self.spec_with(texts), self.source)

    def spec_with(self, texts: Mapping[str, Any]) -> ModelSpec:
        entries = self.scope.entries | self.scope.held
        tables = {name: entry.table for name, entry in entries.items() if entry.table != "definitions"}
        stems = {stem(name): table for name, table in tables.items()}
        for name in texts:
            if stem(name) not in stems:
                raise unknown("parameter or state", name, tables)
        homes = {name: tables.get(normalise(name)) or stems[stem(name)] for name in texts}
        initial = {name: text for name, text in texts.items() if homes[name] == "equations"}
        parameters = {name: text for name, text in texts.items() if name not in initial}
        return overridden(self.spec, parameters, initial, self.scope)

    def until(self, t_end: float | None) -> Model:
        """A copy that ends at `t_end`, or at its own end if that is None."""
        t_end = self.t_end if t_end is None else t_end
        if t_end is None:
            raise InputError("t_end: no end time is given. Set t_end in the model or the study, or --t-end.")
        if not self.t_start < t_end < np.inf:
            raise InputError(
                f"t_end: the end ({t_end:g}) must be finite and after the start ({self.t_start:g}). "
                "To go back in time, substitute -t for t in the equations."
            )
        if t_end == self.t_end:
            return self
        spec = self.spec.model_copy(update={"t_end": repr(float(t_end))})
        return dataclasses.replace(self, spec=spec, t_end=float(t_end))

    @functools.cached_property
    def span(self) -> tuple[float, float]:
        t_end = self.until(None).t_end
        assert t_end is not None
        return self.t_start, t_end

    @property
    def duration(self) -> float:
        """The length of the interval, or 1 if no end is given."""
        return 1.0 if self.t_end is None else self.t_end - self.t_start

    def driven(
        self, signals: Mapping[Expr, Expr], inputs: Iterable[Expr], ranges: Mapping[Expr, tuple[float, float]]
    ) -> Model:
        """A copy in which symbols are replaced by signals: expressions in t and per-step `inputs`."""
        if self.events:
            raise Skip("the model has events, across which no control is computed")
        schemes = {
            name: Scheme(substitute([old.denominator], signals)[0], tuple(substitute(old.updates, signals)))
            for name, old in self.schemes.items()
        }
        return dataclasses.replace(
            self,
            equations=tuple(substitute(self.rates, signals)),
            schemes=schemes,
            inputs=tuple(inputs),
            ranges={signals[name]: bounds for name, bounds in ranges.items()},
            exact=(),
        )

    def companion(
        self,
        rates: Mapping[Expr, Expr],
        start: Sequence[float] | None = None,
        span: tuple[float, float] | None = None,
        inputs: Iterable[Expr] = (),
    ) -> Model:
        """Another system over the same parameters, such as the adjoint one. By default it starts at zero."""
        states, equations = tuple(state.name for state in rates), tuple(rates.values())
        begins = tuple(map(number, [0] * len(rates) if start is None else start))
        t_start, t_end = (self.t_start, self.t_end) if span is None else map(float, span)
        return Model(
            self.spec,
            self.scope,
            states,
            equations,
            begins,
            self.values,
            t_start,
            t_end,
            inputs=tuple(inputs),
        )

    @functools.cached_property
    def autonomous(self) -> bool:
        """Whether time drops out of the equations at these parameter values. Events do not count."""
        if self.opaque:
            times = self.t_start + self.duration * np.random.default_rng(0).random(64)
            y = self.initial * 1.01 + 1e-3
            slopes = [np.asarray(self.opaque(t, y.copy()), float) for t in (self.t_start, *times)]
            return all(np.array_equal(slope, slopes[0]) for slope in slopes)
        known = {name: value for name, value in self.values.items() if name not in self.ranges}
        return TIME not in set(nodes(self.rates)) or TIME not in set(nodes(substitute(self.rates, known)))


def build_model(spec: ModelSpec, source: Source | None = None) -> Model:
    try:
        return _build(spec, source)
    except RecursionError:
        raise InputError(
            "an index, a table or t_start depends on itself, or initial(…) is nested too deeply"
        ) from None
    except Skip as reason:  # the limit on operations
        raise InputError(str(reason)) from None


def _build(spec: ModelSpec, source: Source | None) -> Model:
    scope, opaque = Scope(spec), source and not spec.equations

    def constant(key: str, text: str | None, default: Any = None, bound: Any = None) -> Any:
        with located(key):
            return default if text is None else scope.constant(scope.parse(text, bound))

    def graphs(entries: Mapping[str, Entry], names: Iterable[str]) -> tuple[Expr, ...]:
        return tuple(_graph(scope, entries[name]) for name in names)

    with located("infected"):
        infected = tuple(
            dict.fromkeys(each for name in spec.infected for each in scope.written_out(normalise(name)))
        )
        for name in infected:
            if name not in scope.states:
                raise unknown("state", name, scope.states)
    for name in scope.held:
        if opaque or stem(name) in getattr(spec, "fixed", ()):
            raise InputError(f"events: the Python function cannot see the parameter '{name}' change")
    with located("conserved"):
        totals = [
            each for name, text in spec.conserved.items() for each in scope.written_out(name, text).items()
        ]
    exact = spec.exact and not scope.held
    declared = scope.members("new_infections", spec.new_infections)
    for name, entry in declared.items():
        if name not in infected:
            cause = f"'{name}' is not listed in `infected`"
            raise InputError(
                f"{entry}: {cause if name in scope.states else unknown('state', name, scope.states)}"
            )
    model = Model(
        spec=spec,
        scope=scope,
        states=tuple(scope.states),
        equations=() if opaque else graphs(scope.entries, scope.states),
        start=tuple(scope.meaning(name, at_start=True) for name in scope.states),
        values=scope.values,
        t_start=constant("t_start", spec.t_start),
        t_end=constant("t_end", spec.t_end),
        period=constant("period", spec.period),
        nonnegative=spec.nonnegative,
        source=source,
        infected=infected,
        new_infections=dict(zip(declared, graphs(declared, declared))),
        conserved={name: _graph(scope, Entry("conserved", name, e)) for name, e in totals},
        exact=graphs(scope.per_state("exact", spec.exact), scope.states) if exact else (),
        events=read_events(scope),
        schemes={name: _scheme(scope, name) for name in spec.schemes},
        controls={
            name: (
                constant(f"{entry}.min", spec.controls[entry.key].min, -np.inf, entry.bound),
                constant(f"{entry}.max", spec.controls[entry.key].max, np.inf, entry.bound),
            )
            for name, entry in scope.entries.items()
            if entry.table == "controls"
        },
    )
    if source and opaque:
        model = dataclasses.replace(model, opaque=source.bound(model.parameters))
    scope.families.require_whole_lists()
    _check(model)
    if model.period is None and (period := common_period(model.events, model.values)) and model.autonomous:
        return dataclasses.replace(model, period=period)
    return model


def _graph(scope: Scope, entry: Entry, extra: Mapping[str, Expr] | None = None) -> Expr:
    with located(entry):
        return scope.parse(entry.text, ChainMap(entry.bound, extra or {}))  # type: ignore[arg-type]


def _scheme(scope: Scope, name: str) -> Scheme:
    spec, table = scope.spec.schemes[name], f"schemes.{name}"
    for own in ("h", "psi"):
        if own in scope.entries:
            raise InputError(
                f"{table}: in a scheme '{own}' is the step, but the model defines it too. Rename it."
            )
    names = {"h": STEP, "psi": PSI} | {f"next({held})": symbol(held) for held in scope.held}
    for state, entry in scope.per_state(f"{table}.updates", spec.updates).items():
        names[f"next({state})"] = _graph(scope, entry, names)
    denominator = _graph(scope, Entry(table, "denominator", spec.denominator), {"h": STEP})
    return Scheme(denominator, tuple(names[f"next({state})"] for state in scope.states))


def _check(model: Model) -> None:
    if model.period is not None and model.period <= 0:
        raise InputError("period: this must be positive")
    for name, (low, high) in model.controls.items():
        if low > high:
            raise InputError(f"controls.{name}: min ({low:g}) is above max ({high:g})")
    for state in set(model.y).intersection(nodes(model.exact)):
        raise InputError(
            f"exact: a closed form cannot use the state '{state!r}'. Did you mean initial({state!r})?"
        )
    for name, value in zip(model.states, model.initial):
        if not np.isfinite(value):
            raise InputError(f"initial.{name}: the value is {value}, not a finite number")
        if model.nonnegative and value < 0 and name not in model.scope.held:
            raise InputError(f"initial.{name}: {value:g} is negative, but the model says nonnegative = true")
    if model.opaque:
        slope = np.ravel(np.asarray(model.opaque(model.t_start, model.initial.copy()), float))
        if slope.shape != model.initial.shape:
            raise InputError(f"the function returns {slope.size} values for {len(model.states)} states")
    else:
        slope = model.evaluate(model.rates, model.t_start, model.initial)
    for name, value in zip(model.states, slope):
        if not np.isfinite(value):
            raise InputError(
                f"equations.{name}: the slope at the start (t = {model.t_start:g}) is {value}. Look for a "
                "division by zero, or a root or logarithm of a negative number, at the initial values."
            )
