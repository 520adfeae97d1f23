"""Builds a model from its text, with every check that needs no solve."""

import dataclasses
from collections import ChainMap
from collections.abc import Iterable, Mapping

import numpy as np

from bench.algebra.expr import Expr, evaluate, nodes, symbol
from bench.algebra.syntax import normalise
from bench.base.errors import InputError, Skip, located, unknown
from bench.model.base import PSI, STEP, ModelBase, ModelT, Scheme
from bench.model.language.events import common_period, read_events
from bench.model.language.families import Entry, stem
from bench.model.language.scope import Scope
from bench.model.language.spec import FunctionSpec, ImportedSpec, ModelSpec
from bench.model.python.source import Source


def build(cls: type[ModelT], spec: ModelSpec, source: Source | None = None) -> ModelT:
    """Returns the model that `spec` describes, as an instance of `cls`.

    `source` is the Python function that the model was made from. If `spec` has no equations, that function
    is the right-hand side. Raises `InputError`, with the key at fault, if the text is no valid model.
    """
    try:
        model = _assemble(cls, spec, source)
        _check(model)
        return _with_period_of_events(model)
    except RecursionError:
        raise InputError(
            "an index, a table or t_start depends on itself, or initial(…) is nested too deeply"
        ) from None
    except Skip as reason:  # the limit on the number of operations
        raise InputError(str(reason)) from None


def _assemble(cls: type[ModelT], spec: ModelSpec, source: Source | None) -> ModelT:
    scope = Scope(spec)
    runs_as_python = source is not None and not spec.equations
    infected = _infected_states(scope)
    _require_events_reach_function(scope, runs_as_python)
    has_closed_form = spec.exact and not scope.discrete_states
    model = cls(
        spec=spec,
        scope=scope,
        states=tuple(scope.states),
        equations=() if runs_as_python else _graphs(scope, scope.entries, scope.states),
        start=tuple(scope.meaning(name, at_start=True) for name in scope.states),
        values=scope.values,
        t_start=_constant(scope, "t_start", spec.t_start),
        t_end=None if spec.t_end is None else _constant(scope, "t_end", spec.t_end),
        period=None if spec.period is None else _constant(scope, "period", spec.period),
        nonnegative=spec.nonnegative,
        source=source,
        infected=infected,
        new_infections=_new_infections(scope, infected),
        conserved=_conserved_quantities(scope),
        exact=_graphs(scope, scope.per_state("exact", spec.exact), scope.states) if has_closed_form else (),
        events=read_events(scope),
        schemes={name: _scheme(scope, name) for name in spec.schemes},
        controls=_control_bounds(scope),
    )
    if source and runs_as_python:
        return dataclasses.replace(model, opaque=source.bind_guarded(model.parameters))
    return model


def _with_period_of_events(model: ModelT) -> ModelT:
    """Gives an autonomous model the period of its repeated events, unless it declares one."""
    if model.period is None and (period := common_period(model.events, model.values)) and model.autonomous:
        return dataclasses.replace(model, period=period)
    return model


def _constant(scope: Scope, key: str, text: str, indices: Mapping[str, Expr] | None = None) -> float:
    with located(key):
        return scope.constant(scope.parse(text, indices))


def _graph(scope: Scope, entry: Entry, extra_names: dict[str, Expr] | None = None) -> Expr:
    with located(entry):
        return scope.parse(entry.text, ChainMap(dict(entry.bindings), extra_names or {}))


def _graphs(scope: Scope, entries: Mapping[str, Entry], names: Iterable[str]) -> tuple[Expr, ...]:
    return tuple(_graph(scope, entries[name]) for name in names)


def _infected_states(scope: Scope) -> tuple[str, ...]:
    with located("infected"):
        names = [member for name in scope.spec.infected for member in scope.written_out(normalise(name))]
        for name in names:
            if name not in scope.states:
                raise unknown("state", name, scope.states)
    return tuple(dict.fromkeys(names))


def _new_infections(scope: Scope, infected: tuple[str, ...]) -> dict[str, Expr]:
    entries = scope.members("new_infections", scope.spec.new_infections)
    for name, entry in entries.items():
        if name not in scope.states:
            raise InputError(f"{entry}: {unknown('state', name, scope.states)}")
        if name not in infected:
            raise InputError(f"{entry}: '{name}' is not listed in `infected`")
    return {name: _graph(scope, entry) for name, entry in entries.items()}


def _conserved_quantities(scope: Scope) -> dict[str, Expr]:
    texts: dict[str, str] = {}
    with located("conserved"):
        for label, text in scope.spec.conserved.items():
            texts |= scope.written_out(label, text)
    return {label: _graph(scope, Entry("conserved", label, text)) for label, text in texts.items()}


def _control_bounds(scope: Scope) -> dict[str, tuple[float, float]]:
    bounds = {}
    for name, entry in scope.entries.items():
        if entry.table == "controls":
            control = scope.spec.controls[entry.key]
            bounds[name] = (
                -np.inf
                if control.min is None
                else _constant(scope, f"{entry}.min", control.min, entry.bindings),
                np.inf
                if control.max is None
                else _constant(scope, f"{entry}.max", control.max, entry.bindings),
            )
    return bounds


def _scheme(scope: Scope, name: str) -> Scheme:
    spec, table = scope.spec.schemes[name], f"schemes.{name}"
    for reserved in ("h", "psi"):
        if reserved in scope.entries:
            raise InputError(
                f"{table}: in a scheme '{reserved}' is the step, but the model defines it too. Rename it."
            )
    names = {"h": STEP, "psi": PSI} | {f"next({state})": symbol(state) for state in scope.discrete_states}
    for state, entry in scope.per_state(f"{table}.updates", spec.updates).items():
        names[f"next({state})"] = _graph(scope, entry, names)  # later updates may use it
    denominator = _graph(scope, Entry(table, "denominator", spec.denominator), {"h": STEP})
    return Scheme(denominator, tuple(names[f"next({state})"] for state in scope.states))


def _require_events_reach_function(scope: Scope, runs_as_python: bool) -> None:
    """Refuses an event that sets a parameter whose new value a Python function would not receive."""
    fixed = scope.spec.fixed if isinstance(scope.spec, FunctionSpec) else ()
    for name in scope.discrete_states:
        if runs_as_python or stem(name) in fixed:
            raise InputError(
                f"events: the Python function cannot see the parameter '{name}' change. An event can set "
                "a parameter only if the function takes it as an argument and can be traced."
            )


def _check(model: ModelBase) -> None:
    model.scope.families.require_lists_fully_used()
    if isinstance(model.spec, ImportedSpec):
        for name in model.spec.unset:
            _require_unused_at_start(model.spec, name)
    if model.period is not None and model.period <= 0:
        raise InputError("period: this must be positive")
    for name, (low, high) in model.controls.items():
        if low > high:
            raise InputError(f"controls.{name}: min ({low:g}) is above max ({high:g})")
    if states_used := set(model.y).intersection(nodes(model.exact)):
        state = states_used.pop()
        raise InputError(
            f"exact: a closed form cannot use the state '{state!r}'. Did you mean initial({state!r})?"
        )
    _check_initial_condition(model)
    _check_rhs_at_start(model)


def _require_unused_at_start(spec: ModelSpec, name: str) -> None:
    """Refuses a parameter without a value if the start depends on it, which a NaN in its place shows."""
    scope = Scope(spec.model_copy(update={"parameters": spec.parameters | {name: "0/0"}}))
    texts = [*(state for state in scope.states if state != name), *spec.equations.values()]
    if np.isnan(evaluate([scope.parse(f"initial({text})") for text in texts], scope.values)).any():
        raise InputError(
            f"'{name}' has no value until an event sets it, but the equations need it from the start. "
            "Give it a value in the file, or among the model's parameters in a suite or in Python."
        )


def _check_initial_condition(model: ModelBase) -> None:
    for name, value in zip(model.states, model.initial):
        if not np.isfinite(value):
            raise InputError(f"initial.{name}: the value is {value}, not a finite number")
        if model.nonnegative and value < 0 and name not in model.scope.discrete_states:
            raise InputError(
                f"initial.{name}: {value:g} is negative, but the model says nonnegative = true. "
                "Correct the value, or remove that key."
            )


def _check_rhs_at_start(model: ModelBase) -> None:
    if not model.opaque:
        rhs = model.evaluate(model.rates, model.t_start, model.initial)
    elif model.source and model.source.reads.iterators:
        return  # a trial call would use up an item
    else:
        rhs = np.ravel(np.asarray(model.opaque(model.t_start, model.initial.copy()), float))
        if rhs.shape != model.initial.shape:
            raise InputError(f"the function returns {rhs.size} values for {len(model.states)} states")
    for name, value in zip(model.states, rhs):
        if not np.isfinite(value):
            raise InputError(
                f"equations.{name}: the right-hand side at the start (t = {model.t_start:g}) is {value}. "
                "Look for a division by zero, or a root or logarithm of a negative number, at the start."
            )
