"""A model from SciPy's f(t, y, *args). Its equations count only if they give the function's own numbers."""

import types
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bench.algebra.expr import nodes
from bench.algebra.rounding import magnitudes
from bench.base.errors import InputError, NotTraced
from bench.base.schema import as_toml, validate
from bench.model.building import build_model
from bench.model.model import Model
from bench.model.python.arguments import (
    CHOICES,
    EVERY_NUMBER,
    Arguments,
    Source,
    is_swapped,
    signature,
    unpacked,
)
from bench.model.python.branches import Untraceable
from bench.model.scope import Scope
from bench.model.spec import FunctionSpec, ModelSpec
from bench.model.table_files import with_files_read

_POINTS, _FEW = 48, 6  # at which the equations are held against the function: at first, and before each use
_AGREES = 1e-10  # of the size of a slope's terms, which leaves room for a sum in another order


def from_function(
    name: str,
    f: Callable[..., Any],
    initial: Any,
    args: Any,
    parameters: Mapping[str, Any],
    trace: bool,
    keys: Any,
) -> Model:
    args = tuple(args) if isinstance(args, (tuple, list)) else () if args is None else (args,)
    if "equations" in keys:
        raise InputError("equations: the function takes their place")
    start = as_toml(initial) if isinstance(initial, Mapping) else _named(f, initial, parameters)
    table = {"name": name, "initial": start, "parameters": as_toml(parameters), **as_toml(keys)}
    spec = with_files_read(FunctionSpec(**dict(validate(ModelSpec, table))), Path())
    taken = {"t", "pi", *Scope(spec).entries, *spec.tables}

    def prepared(symbolic: Callable[[Any, bool], bool]) -> tuple[FunctionSpec, Source, Arguments]:
        found = Arguments(f, args, parameters, taken, symbolic)
        added = validate(ModelSpec, {"parameters": found.added}).parameters
        source = Source(f, found.positional, found.named, is_swapped(f), (spec.definitions, spec.tables))
        return spec.model_copy(update={"parameters": spec.parameters | added}), source, found

    obstacle, read, tried = "", set(_mentioned(getattr(f, "__code__", None))), []
    for symbolic in CHOICES if trace else ():
        own, source, found = prepared(symbolic)
        if (choice := (list(found.added), found.constant)) not in tried:
            tried.append(choice)
            try:
                return _with_fixed(_traced(own, source, read), found, read)
            except Untraceable as error:
                obstacle = str(error)
    own, source, found = prepared(EVERY_NUMBER)
    model = _with_fixed(build_model(own.model_copy(update={"obstacle": obstacle}), source), found, read)
    if obstacle:
        warnings.warn(untraced(name, obstacle), NotTraced, stacklevel=3)
    return model


def untraced(name: str, obstacle: str) -> str:
    return f"{name} runs as Python, without the solvers that need equations, because of {obstacle}"


def _named(f: Callable[..., Any], initial: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """As the function unpacks them, or else as it would index them."""
    values, given = np.ravel(initial).tolist(), [each.name for each in signature(f)]
    variable = given[0 if is_swapped(f) else 1] if len(given) > 1 else "y"
    names = unpacked(f, variable, len(values))
    if not names or set(names) & {"t", "pi", *parameters}:
        names = [f"{variable}[{k}]" for k in range(len(values))]
    return dict(zip(names, values))


def _mentioned(code: types.CodeType | None) -> Iterator[Any]:
    """The outer names, texts and numbers in it."""
    for each in (*code.co_names, *code.co_freevars, *code.co_consts) if code else ():
        if isinstance(each, types.CodeType):
            yield from _mentioned(each)
        elif isinstance(each, (str, float)):
            yield each if isinstance(each, str) else abs(each)


def _with_fixed(model: Model, found: Arguments, read: set[Any]) -> Model:
    """Marks the parameters whose values the function takes from elsewhere, by their name or as a number."""
    used = {node.name for node in nodes([*model.start, *model.equations]) if node.op == "symbol"}
    values = model.parameters
    fixed = [
        name
        for name in model.spec.parameters
        if name not in found.received
        and name not in found.added
        and (name in read or (name not in used and abs(values.get(name, np.nan)) in read))
    ]
    if not (fixed := [*fixed, *found.constant]):
        return model
    return build_model(model.spec.model_copy(update={"fixed": fixed}), model.source)


def _traced(spec: ModelSpec, source: Source, read: set[Any]) -> Model:
    from bench.model.python.tracing import defined_at, traced

    scope = Scope(spec)
    states = [name for name in scope.states if name not in scope.held]
    found = traced(source, states, {*scope.entries, *spec.tables}, read)
    found["definitions"] = spec.definitions | found["definitions"]
    found["tables"] = spec.tables | found["tables"]
    try:
        model = build_model(spec.model_copy(update=found), source)
    except InputError as error:
        raise Untraceable(f"{defined_at(source.f)}: its equations are refused: {error}") from None
    if difference := _difference(model, _POINTS):
        cause = "as when it is random, keeps a memory or asks for a value's type"
        raise Untraceable(f"{defined_at(source.f)}: on numbers it gives {difference}, {cause}")
    return model


def _difference(model: Model, points: int) -> str:
    """Between the function and the equations, at the start and at random times and states."""
    assert model.function
    random, start = np.random.default_rng(0), model.initial
    count = len(start) - len(model.scope.held)
    length = 10 ** random.uniform(-2, 3, points) if model.t_end is None else model.duration
    t = model.t_start + length * random.random(points)
    sizes = np.where(start != 0, start, np.abs(start[:count]).max() or 1)
    y = sizes * 10 ** random.uniform(-1.5, 1, (points, len(start)))
    y[::4] *= random.choice([-1, 1], y[::4].shape)
    t[0], y[0], y[:, count:] = model.t_start, start, start[count:]
    ours, terms = (
        model.evaluate(each[:count], t, y) for each in (model.equations, magnitudes(model.equations))
    )
    for row in range(points):
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                theirs = np.ravel(np.asarray(model.function(t.item(row), y[row, :count].copy()), float))
        except Exception:  # outside its domain
            if row:
                continue
            raise
        allowed = _AGREES * np.where(np.isfinite(terms[row]), terms[row], np.abs(theirs))
        for k in np.flatnonzero(np.isfinite(theirs) & ~(np.abs(ours[row] - theirs) <= allowed)):
            return f"{theirs[k]:.6g} and not {ours[row, k]:.6g} for {model.states[k]} at t = {t[row]:.6g}"
    return ""


def current(model: Model) -> Model:
    """Traced again if the function has changed since, as through a global variable."""
    source = model.source
    if not source or model.opaque or model.inputs or not _difference(model, _FEW):
        return model
    definitions, tables = source.own
    spec = model.spec.model_copy(update={"equations": {}, "definitions": definitions, "tables": tables})
    try:
        return _traced(spec, source, set())
    except Untraceable as error:
        return build_model(spec.model_copy(update={"obstacle": str(error)}), source)
