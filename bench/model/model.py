"""A model: equations as expression graphs, with values for their parameters."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, evaluate, nodes, number, substitute, symbol
from bench.algebra.meaning import CALLS
from bench.algebra.syntax import NAME, normalise
from bench.base.errors import InputError, Skip, unknown
from bench.base.schema import validate
from bench.model.language.events import Event
from bench.model.language.families import stem
from bench.model.language.overrides import Overrides, overridden
from bench.model.language.scope import Scope
from bench.model.language.spec import ModelSpec
from bench.model.python.memory import Function
from bench.model.python.source import Source

STEP, PSI = symbol("#h"), symbol("#psi")
_MEMBER = rf"(?:{NAME})(?:\[[-\d, ]+\])?"  # a name, perhaps with indices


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
    derived_by: str = ""  # "driven" or "companion", if its equations are not those of `spec`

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
        """A model whose slope is SciPy's `f(t, y, *args)`. `keys` are those of a model file, such as `t_end`.

        `initial` is a list or a dictionary. `f` also receives the `parameters` that it names as arguments.
        Unless `trace` is false, it is run on symbols, which gives the model equations.
        `tfirst=False` says that it is odeint's `f(y, t, *args)`. By default the order is worked out from
        how the arguments are used, and a function that leaves it open is refused.
        """
        from bench.model.python.function import from_function

        return from_function(name, f, initial, args, parameters or {}, trace, tfirst, keys)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.states)} states>"

    def _repr_html_(self) -> str:
        from bench.model.language.display import as_html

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
    def discrete_states(self) -> tuple[Expr, ...]:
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
        return self.source.plain(self.parameters) if self.source else self.opaque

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
        entries = scope.entries | scope.discrete_states
        names = [name for name, entry in entries.items() if entry.table in ("parameters", "controls")]
        return dict(zip(names, map(float, evaluate([scope.meaning(n, True) for n in names], self.values))))

    def parse(self, text: str, **extra: Expr) -> Expr:
        """An expression in this model's names, those of its conserved quantities, and any `extra` ones."""
        is_needed = any(stem(normalise(name)) in normalise(text) for name in self.spec.conserved)
        return (self._scope_with_conserved if is_needed else self.scope).parse(text, extra)

    @functools.cached_property
    def _scope_with_conserved(self) -> Scope:
        """Has each conserved quantity as a definition, unless its name is taken or is no name."""
        spec = self.spec
        taken = {*map(stem, self.scope.entries), *spec.tables, *spec.indices, "t", "pi", "π", *CALLS}
        definitions = {
            member: text
            for name, whole in spec.conserved.items()
            for member, text in self.scope.written_out(name, whole).items()
            if re.fullmatch(_MEMBER, member) and stem(normalise(member)) not in taken
        }
        return Scope(spec.model_copy(update={"definitions": spec.definitions | definitions}))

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
        from bench.model.building import build_model
        from bench.model.python.function import current

        texts = validate(Overrides, {"parameters": dict(values)}).parameters
        if self.derived_by == "driven":
            raise InputError("a driven model takes no new values. Call with_values first, and then driven.")
        if self.derived_by == "companion":
            return self._companion_with(texts)
        model = current(self)
        return build_model(model.spec_with(texts), model.source)

    def _companion_with(self, texts: Mapping[str, Any]) -> Model:
        """Its equations have no text to read again, so only the values of their symbols can change."""
        starts = {normalise(name): text for name, text in texts.items() if normalise(name) in self.states}
        spec = self.spec_with({name: text for name, text in texts.items() if normalise(name) not in starts})
        old, new = self.scope, Scope(spec)
        names = [name for name, entry in old.entries.items() if entry.table == "parameters"]
        is_plain = spec.initial == self.spec.initial and old.entries.keys() == new.entries.keys()
        if not is_plain or any(old.meaning(name) is not new.meaning(name) for name in names):
            raise InputError(
                "a companion takes new values only for its own states, and for parameters that are plain "
                "numbers. Call with_values on the model first, and then make its companion."
            )
        start = tuple(
            number(new.constant(new.parse(starts[name]))) if name in starts else value
            for name, value in zip(self.states, self.start)
        )
        return dataclasses.replace(self, spec=spec, scope=new, values=new.values, start=start)

    def spec_with(self, texts: Mapping[str, Any]) -> ModelSpec:
        entries = self.scope.entries | self.scope.discrete_states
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
        from bench.model.python.function import current

        if (latest := current(self)) is not self:
            return latest.driven(signals, inputs, ranges)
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
        """Another system over the same parameters, such as the adjoint one. By default it starts at zero.

        If this model has events, `events` must say whether the companion has them too, since an adjoint or
        a sensitivity would need jumps of its own. Otherwise this raises `Skip`.
        """
        if self.events and events is None:
            raise Skip(
                "the model has events, which its companion may or may not share. "
                "Give events=True to keep them as they are, or events=False to leave them out"
            )
        kept = self.events if events else ()
        parts = [part for event in kept for change in (event.formulas(), *event.changes) for part in change]
        for state in set(nodes(parts)).intersection(self.y).difference(rates):
            raise InputError(f"events: they use '{state.name}', which is no state of the companion")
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
            events=kept,
            derived_by="companion",
        )

    @functools.cached_property
    def autonomous(self) -> bool:
        """Whether time drops out of the equations at these parameter values. Events do not count."""
        if self.source and self.source.memory:
            return False
        if self.opaque:
            times = self.t_start + self.duration * np.random.default_rng(0).random(64)
            y = self.initial * 1.01 + 1e-3
            slopes = [np.asarray(self.opaque(t, y.copy()), float) for t in (self.t_start, *times)]
            return all(np.array_equal(slope, slopes[0]) for slope in slopes)
        known = {name: value for name, value in self.values.items() if name not in self.ranges}
        return TIME not in set(nodes(self.rates)) or TIME not in set(nodes(substitute(self.rates, known)))
