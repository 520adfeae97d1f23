"""A model from SciPy's f(t, y, *args). Its equations count only if they give the function's own numbers."""

import copy
import dataclasses
import numbers
import operator
import types
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bench.algebra.expr import nodes
from bench.algebra.syntax import normalise
from bench.base.errors import InputError, NotTraced
from bench.base.schema import as_toml, validate
from bench.model.building import build_model
from bench.model.language.families import stem
from bench.model.language.scope import Scope
from bench.model.language.spec import FunctionSpec, ModelSpec
from bench.model.language.table_files import with_files_read
from bench.model.model import Model
from bench.model.python import agreement, argument_order, state_order
from bench.model.python.arguments import CHOICES, EVERY_NUMBER, Arguments, unpacked
from bench.model.python.branches import Untraceable
from bench.model.python.memory import Guarded, Point, defined_at, memory_found_by_probing, quietly
from bench.model.python.places import Named, restore
from bench.model.python.reads import nested_code
from bench.model.python.source import Given, Source, reads_of

_POINTS = 48  # at which the function is first probed
_NEAR = 3  # of them, from which each switch is approached

_renewed: weakref.WeakKeyDictionary[Model, Model] = weakref.WeakKeyDictionary()
"""The latest tracing for each model whose function has changed, so that one change costs one tracing."""


def from_function(
    name: str,
    f: Callable[..., Any],
    initial: Any,
    args: Any,
    parameters: Mapping[str, Any],
    trace: bool,
    tfirst: bool | None,
    keys: Any,
) -> Model:
    args = tuple(args) if isinstance(args, (tuple, list)) else () if args is None else (args,)
    if "equations" in keys:
        raise InputError("equations: the function takes their place")
    if tfirst not in (None, True, False):
        raise InputError(f"tfirst: this must be True or False, not {tfirst!r}")
    table = {"name": name, "parameters": as_toml(parameters), **as_toml(keys)}
    reads = reads_of(f, args, parameters)
    try:
        spec, given, swapped = _settled(
            table, f, initial, args, copy.deepcopy(dict(parameters)), trace, tfirst
        )
        restore(reads.state)
        model = _Examination(spec, given, swapped).model()
    finally:
        restore(reads.state)
        for cached in reads.empty_caches:
            cached.cache_clear()
    if obstacle := obstacle_of(model):
        warnings.warn(untraced(name, obstacle), NotTraced, stacklevel=3)
    return model


def _settled(
    table: Mapping[str, Any],
    f: Callable[..., Any],
    initial: Any,
    args: tuple[Any, ...],
    parameters: Mapping[str, Any],
    trace: bool,
    tfirst: bool | None,
) -> tuple[FunctionSpec, Given, bool]:
    """The model's keys with the states in the function's order, and whether the function is f(y, t)."""
    names = argument_order.first_two(f)

    def described(swapped: bool) -> tuple[FunctionSpec, Model]:
        start = _by_name(f, initial, names[0 if swapped else 1] or "y", parameters)
        spec = with_files_read(FunctionSpec(**dict(validate(ModelSpec, {**table, "initial": start}))), Path())
        return spec, _outline(spec)

    assumed = bool(argument_order.is_swapped_by_name(names)) if tfirst is None else not tfirst
    try:
        spec, outline = described(assumed)
    except InputError as error:  # other keys may name the states as the other order does
        try:
            spec, outline = described(assumed := not assumed)
        except InputError:
            raise error from None
    given = Given(f, args, parameters, trace, spec.definitions, spec.tables)
    unswapped = _Examination(spec, given, False).guarded()
    swapped = argument_order.is_swapped(unswapped, names, _probes(outline), tfirst)
    if swapped != assumed:
        spec, outline = described(swapped)
    if isinstance(initial, Mapping):
        guarded = _Examination(spec, given, swapped).guarded()
        spec = _in_order_of_use(spec, outline, guarded, names[0 if swapped else 1], f)
    return spec, given, swapped


def obstacle_of(model: Model) -> str:
    """Why the function runs as Python, with the line. Empty if it does not, or if that was asked for."""
    return getattr(model.spec, "obstacle", "")


def untraced(name: str, obstacle: str) -> str:
    return f"{name} runs as Python, without the solvers that need equations, because of {obstacle}"


def _by_name(
    f: Callable[..., Any], initial: Any, variable: str, parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """The initial values. A list's are named as the function unpacks them, or else as it would index them."""
    if isinstance(initial, Mapping):
        return as_toml(initial)
    values = np.ravel(initial).tolist()
    names = unpacked(f, variable, len(values))
    # A named tuple or a pandas Series says which value is which.
    labels = getattr(initial, "_fields", None) or getattr(initial, "keys", tuple)()
    labelled = dict(zip(map(str, labels), values))
    if len(labelled) == len(values):
        values = list(state_order.in_order_of_use(labelled, [*labelled], _in_turn(names), {}).values())
    if not names or set(names) & {"t", "pi", *parameters}:
        names = [f"{variable}[{k}]" for k in range(len(values))]
    return dict(zip(names, values))


def _in_order_of_use(
    spec: FunctionSpec, outline: Model, guarded: Guarded, variable: str, f: Callable[..., Any]
) -> FunctionSpec:
    states = _states(outline.scope)
    held = _in_turn(unpacked(f, variable, len(states)))
    computed: state_order.Names = {}
    if not guarded.reads.iterators:  # which a call would use up
        seen, computed = state_order.names_in_use(guarded, _probes(outline))
        computed = {name: positions for name, positions in computed.items() if name not in held}
        held |= {name: positions for name, positions in seen.items() if name not in held}
    initial = state_order.in_order_of_use(spec.initial, states, held, computed)
    return spec.model_copy(update={"initial": initial})


def _in_turn(names: list[str]) -> state_order.Names:
    return {normalise(name): (k,) for k, name in enumerate(names)}


def _states(scope: Scope) -> list[str]:
    """Those that the function has slopes for."""
    return [name for name in scope.states if name not in scope.discrete_states]


def _outline(spec: ModelSpec) -> Model:
    """The model with slopes of zero, which has its times and values before the function is ever called."""
    return build_model(spec.model_copy(update={"equations": dict.fromkeys(_states(Scope(spec)), "0")}))


def _probes(outline: Model) -> list[Point]:
    return agreement.arguments(outline, agreement.scattered(outline, _POINTS))


class _Examination:
    """Makes a model of the function as it is now.

    `spec` has none of the parameters that come from `args`. `overrides` are values that `with_values`
    gave to parameters of either kind, and `texts` the values that they replaced.
    """

    def __init__(
        self,
        spec: ModelSpec,
        given: Given,
        swapped: bool,
        overrides: Mapping[str, Any] = types.MappingProxyType({}),
        texts: Mapping[str, Any] | None = None,
    ) -> None:
        self._spec, self._given, self._swapped, self._overrides = spec, given, swapped, overrides
        self._texts = spec.parameters if texts is None else texts
        self._reads = reads_of(given.f, given.args, given.parameters)
        self._taken = {"t", "pi", *Scope(spec).entries, *spec.tables}
        self._mentioned = set(_mentioned(given.f))

    def _prepared(self, symbolic: Callable[[Any, bool], bool]) -> tuple[ModelSpec, Source, Arguments]:
        given = self._given
        found = Arguments(given.f, given.args, given.parameters, self._taken, symbolic)
        added = validate(ModelSpec, {"parameters": found.added}).parameters
        source = Source(
            given,
            self._reads,
            found.positional,
            found.named,
            self._swapped,
            [*added],
            {**self._texts, **added},
        )
        values = {name: self._overrides.get(name, text) for name, text in added.items()}
        return self._spec.model_copy(update={"parameters": self._spec.parameters | values}), source, found

    def _lost_overrides(self, spec: ModelSpec, found: Arguments) -> list[str]:
        """Those that would not reach the function."""
        return [
            name for name in self._overrides if name not in spec.parameters or stem(name) in found.constant
        ]

    def guarded(self) -> Guarded:
        spec, source, _ = self._prepared(EVERY_NUMBER)
        return source.bound(_outline(spec).parameters)

    def model(self) -> Model:
        try:
            model = self._traced_or_python()
        finally:
            restore(self._reads.state)
        self._warn_of_namesakes(model)
        return model

    def _warn_of_namesakes(self, model: Model) -> None:
        """Of each parameter whose name the function knows as a variable with another value."""
        values = model.parameters
        fixed = set(getattr(model.spec, "fixed", ())) & values.keys()
        for place, own in self._reads.state.items():
            name = place.name if isinstance(place, Named) else ""
            if name in fixed and isinstance(own, numbers.Real) and own != values[name]:
                warnings.warn(
                    f"{model.name}: '{name}' is {values[name]:g} in `parameters`, but the function uses its "
                    f"own variable, which is {float(own):g}. Make it an argument, as in f(t, y, {name}).",
                    stacklevel=5,
                )

    def _traced_or_python(self) -> Model:
        spec, source, found = self._prepared(EVERY_NUMBER)
        for name in self._lost_overrides(spec, found):
            raise InputError(
                f"'{name}' was given a value of its own, but is no longer among the function's arguments. "
                "Make the model again with Model.from_function."
            )
        outline = _outline(spec)
        guarded, probes = source.bound(outline.parameters), _probes(outline)
        wider = agreement.arguments(outline, agreement.far_and_wide(outline, _POINTS // 2))
        obstacle = memory = memory_found_by_probing(guarded, [*probes[: _POINTS // 2], *wider])
        if self._given.trace and not memory:
            from bench.model.python.tracing import Remembers

            try:
                model = self._traced()
            except Untraceable as error:
                obstacle, memory = str(error), str(error) if isinstance(error, Remembers) else ""
            else:
                _require_real(guarded, probes[0])
                return model
        if not self._reads.iterators:
            _require_real(guarded, probes[0])
        spec = spec.model_copy(update={"obstacle": obstacle})
        written = frozenset(id(place.holder) for place in guarded.watched)
        source = dataclasses.replace(source, memory=memory, written=written)
        return self._with_fixed(build_model(spec, source), found)

    def _traced(self) -> Model:
        """With as many of the numbers in the arguments as can be symbols."""
        from bench.model.python.tracing import Remembers

        tried, obstacle = [], Untraceable()
        for symbolic in CHOICES:
            spec, source, found = self._prepared(symbolic)
            choice = list(found.added), found.constant
            if choice not in tried and not self._lost_overrides(spec, found):
                tried.append(choice)
                try:
                    return self._with_fixed(_with_equations(spec, source, self._mentioned), found)
                except Remembers:
                    raise
                except Untraceable as error:
                    obstacle = error
        raise obstacle

    def _with_fixed(self, model: Model, found: Arguments) -> Model:
        """Marks the parameters whose values the function takes from elsewhere, by name or as a number."""
        used = {node.name for node in nodes([*model.start, *model.equations]) if node.op == "symbol"}
        values, read = model.parameters, self._mentioned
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


def _mentioned(f: Callable[..., Any]) -> Iterator[Any]:
    """The outer names, texts and numbers in it."""
    for code in nested_code(f.__code__) if hasattr(f, "__code__") else ():
        for each in (*code.co_names, *code.co_freevars, *code.co_consts):
            if isinstance(each, (str, float)):
                yield each if isinstance(each, str) else abs(each)


def _require_real(guarded: Guarded, start: Point) -> None:
    """Calls the function at the start, where any error is the user's to see."""
    with quietly():
        slope = guarded(start[0], start[1].copy())
    if np.iscomplexobj(slope) and np.imag(slope).any():
        raise InputError(
            "the function returns complex numbers at the start, but states are real. "
            "Make the real and the imaginary part a state each."
        )


def _with_equations(spec: ModelSpec, source: Source, read: set[Any]) -> Model:
    from bench.model.python.tracing import traced

    scope = Scope(spec)
    found = traced(source, _states(scope), {*scope.entries, *spec.tables}, read)
    found["definitions"] = spec.definitions | found["definitions"]
    found["tables"] = spec.tables | found["tables"]
    try:
        model = build_model(spec.model_copy(update=found), source)
    except InputError as error:
        raise Untraceable(f"{defined_at(source.reads)}: its equations are refused: {error}") from None
    t, y = agreement.scattered(model, _POINTS)
    for points in ((t, y), agreement.beside_switches(model, (t[:_NEAR], y[:_NEAR]))):
        if difference := agreement.difference(model, points):
            raise Untraceable(_unlike(source, difference))
    return model


def _unlike(source: Source, difference: str) -> str:
    cause = "as when it asks for a value's type, or keeps a memory where that cannot be seen"
    return f"{defined_at(source.reads)}: on numbers it gives {difference}, {cause}"


def _without_equations(model: Model) -> ModelSpec:
    assert model.source
    given = model.source.given
    return model.spec.model_copy(
        update={"equations": {}, "definitions": given.definitions, "tables": given.tables}
    )


def as_python(model: Model, difference: str) -> Model:
    """The same model without its equations, which have turned out to differ from the function."""
    assert model.source
    spec = _without_equations(model).model_copy(update={"obstacle": _unlike(model.source, difference)})
    return build_model(spec, model.source)


def renewed(model: Model) -> Model:
    """The model itself, or a new tracing if anything that its function reads has changed, or may have."""
    if not model.source:
        return model
    source, latest = model.source, _renewed.get(model, model)
    assert latest.source
    has_changed = latest.source.reads.have_changed()
    may_have_changed = latest.has_equations and not latest.source.reads.complete
    if not (has_changed or may_have_changed) or not _is_as_built(model):
        return latest
    values = model.spec.parameters
    overrides = {name: text for name, text in values.items() if text != source.texts.get(name)}
    own = {name: text for name, text in values.items() if name not in source.added}
    texts = {name: text for name, text in source.texts.items() if name not in source.added}
    spec = _without_equations(model).model_copy(update={"parameters": own, "fixed": [], "obstacle": ""})
    found = _Examination(spec, source.given, source.swapped, overrides, texts).model()
    if not has_changed and found.spec == latest.spec:
        return latest
    _renewed[model] = found
    return found


def current(model: Model) -> Model:
    """As `renewed`, with a warning if the function can no longer be traced."""
    found = renewed(model)
    if obstacle_of(found) and not obstacle_of(model):
        warnings.warn(untraced(found.name, obstacle_of(found)), NotTraced, stacklevel=3)
    return found


def _is_as_built(model: Model) -> bool:
    """False for a variant with other equations or another start, which a new tracing would not have."""
    if model.inputs or model.ranges or model.derived_by:
        return False
    start = (model.scope.meaning(name, at_start=True) for name in model.states)
    if not all(map(operator.is_, model.start, start)):
        return False
    return not model.has_equations or all(
        map(operator.is_, model.equations, build_model(model.spec).equations)
    )
