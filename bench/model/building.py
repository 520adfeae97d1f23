"""A model's text to a `Model`, with every check that needs no solve."""

import dataclasses
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bench.algebra.expr import Expr, evaluate, nodes, symbol
from bench.algebra.syntax import normalise
from bench.base.errors import InputError, Skip, located, unknown
from bench.model.language.events import common_period, read_events
from bench.model.language.families import Entry, stem
from bench.model.language.scope import Scope
from bench.model.language.spec import ModelSpec
from bench.model.model import PSI, STEP, Model, Scheme
from bench.model.python.source import Source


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
    for name in scope.discrete_states:
        if opaque or stem(name) in getattr(spec, "fixed", ()):
            raise InputError(f"events: the Python function cannot see the parameter '{name}' change")
    with located("conserved"):
        totals = [
            each for name, text in spec.conserved.items() for each in scope.written_out(name, text).items()
        ]
    exact = spec.exact and not scope.discrete_states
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
    for name in getattr(spec, "unset", ()):
        _require_unused_at_start(spec, name)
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
    names = {"h": STEP, "psi": PSI} | {f"next({held})": symbol(held) for held in scope.discrete_states}
    for state, entry in scope.per_state(f"{table}.updates", spec.updates).items():
        names[f"next({state})"] = _graph(scope, entry, names)
    denominator = _graph(scope, Entry(table, "denominator", spec.denominator), {"h": STEP})
    return Scheme(denominator, tuple(names[f"next({state})"] for state in scope.states))


def _require_unused_at_start(spec: ModelSpec, name: str) -> None:
    """Refuses a parameter with no value that the solution needs at once, which NaN in its place shows."""
    scope = Scope(spec.model_copy(update={"parameters": spec.parameters | {name: "0/0"}}))
    texts = [*(state for state in scope.states if state != name), *spec.equations.values()]
    if np.isnan(evaluate([scope.parse(f"initial({text})") for text in texts], scope.values)).any():
        raise InputError(
            f"'{name}' has no value until an event sets it, but the equations need it from the start. "
            "Give it a value in the file, or among the model's parameters in a suite or in Python."
        )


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
        if model.nonnegative and value < 0 and name not in model.scope.discrete_states:
            raise InputError(f"initial.{name}: {value:g} is negative, but the model says nonnegative = true")
    if model.opaque:
        if model.source and model.source.reads.iterators:  # a trial call would use up an item
            return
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
