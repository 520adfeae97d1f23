"""`Model.from_function`: settles the order of a function's arguments and states, and then translates it."""

import copy
import functools
import warnings
from collections.abc import Callable, Mapping
from inspect import Parameter
from pathlib import Path
from typing import Any

import numpy as np

from bench.algebra.syntax import normalise
from bench.base.errors import InputError, NotTraced, shorten
from bench.base.schema import validate
from bench.data.python_values import as_toml
from bench.model.base import ModelBase, ModelT
from bench.model.from_function.retracing import obstacle_of, untraced_warning
from bench.model.from_function.translation import Translator, continuous_states, outline_of, probe_points
from bench.model.language.spec import FunctionSpec, ModelSpec
from bench.model.language.table_files import with_files_read
from bench.model.python import argument_order, state_order
from bench.model.python.arguments import unpacked_names
from bench.model.python.memory import GuardedFunction
from bench.model.python.places import restore
from bench.model.python.source import UserInput, reads_of, signature


def model_from_function(
    cls: type[ModelT],
    name: str,
    f: Callable[..., Any],
    initial: Any,
    args: Any,
    parameters: Mapping[str, Any],
    trace: bool,
    tfirst: bool | None,
    keys: Mapping[str, Any],
) -> ModelT:
    """Does the work of `Model.from_function`. Whatever the trial calls write is undone."""
    args = _as_tuple(args)
    _check_call(f, initial, args)
    if "equations" in keys:
        raise InputError("equations: the function takes their place, so leave this key out")
    if tfirst not in (None, True, False):
        raise InputError(f"tfirst: this must be True or False, not {tfirst!r}")
    if tfirst is None:
        argument_order.refuse_other_orders(f)
    table = {"name": name, "parameters": as_toml(parameters), **as_toml(keys)}
    reads = reads_of(f, args, parameters)
    try:
        spec, user_input, time_is_second = _settle_conventions(
            table, f, initial, args, copy.deepcopy(dict(parameters)), trace, tfirst
        )
        restore(reads.snapshot)
        model = Translator(spec, user_input, time_is_second).translate(cls)
    finally:
        restore(reads.snapshot)
        for cached_function in reads.empty_caches:
            cached_function.cache_clear()
    if obstacle := obstacle_of(model):
        warnings.warn(untraced_warning(name, obstacle), NotTraced, stacklevel=3)
    return model


def _as_tuple(args: Any) -> tuple[Any, ...]:
    if isinstance(args, (tuple, list)):
        return tuple(args)
    return () if args is None else (args,)


def _check_call(f: Callable[..., Any], initial: Any, args: tuple[Any, ...]) -> None:
    """Refuses a function that cannot be called with time, these states and these arguments."""
    if not callable(f):
        raise InputError(f"f: this must be a function f(t, y), not {shorten(repr(f))}")
    if not (len(initial) if isinstance(initial, Mapping) else np.size(initial)):
        raise InputError("initial: give a value for at least one state")
    # A decorator may supply some of the arguments of the function that it wraps, or take others.
    kinds = [] if hasattr(f, "__wrapped__") else [argument.kind for argument in signature(f)]
    room = kinds.count(Parameter.POSITIONAL_ONLY) + kinds.count(Parameter.POSITIONAL_OR_KEYWORD)
    if kinds and Parameter.VAR_POSITIONAL not in kinds and room < 2 + len(args):
        if room < 2:
            raise InputError("the function must take time and the states, as f(t, y), even if it ignores one")
        raise InputError(
            f"args: the function takes {room - 2} after time and the states, but is given {len(args)}. "
            "To pass a list as one argument, put it in a tuple, as in args=([1, 2],)."
        )


def _settle_conventions(
    table: Mapping[str, Any],
    f: Callable[..., Any],
    initial: Any,
    args: tuple[Any, ...],
    parameters: Mapping[str, Any],
    trace: bool,
    tfirst: bool | None,
) -> tuple[FunctionSpec, UserInput, bool]:
    """Returns the model's text with the states in the function's order, the input, and whether f is f(y, t).

    The two questions depend on each other. The states of a list are named after the argument that holds them,
    and the trial calls that show which argument that is need the states. So one order is assumed at first.
    """
    argument_names = argument_order.first_two_names(f)

    def states_argument(time_is_second: bool) -> str:
        return argument_names[0 if time_is_second else 1]

    def describe(time_is_second: bool) -> tuple[FunctionSpec, ModelBase]:
        named_initial = _initial_by_name(f, initial, states_argument(time_is_second) or "y", parameters)
        spec = FunctionSpec(**dict(validate(ModelSpec, {**table, "initial": named_initial})))
        spec = with_files_read(spec, Path())
        return spec, outline_of(spec)

    assumed = bool(argument_order.time_is_second_by_name(argument_names)) if tfirst is None else not tfirst
    try:
        spec, outline = describe(assumed)
    except InputError as error:  # the other keys may name the states as the other order does
        assumed = not assumed
        try:
            spec, outline = describe(assumed)
        except InputError:
            raise error from None

    user_input = UserInput(f, args, parameters, trace, spec.definitions, spec.tables)
    as_written = Translator(spec, user_input, time_is_second=False).guarded_function()
    time_is_second = argument_order.time_is_second(as_written, argument_names, probe_points(outline), tfirst)
    if time_is_second != assumed:
        spec, outline = describe(time_is_second)
    labels = _labels(initial)
    if isinstance(initial, Mapping) or labels:
        guarded = Translator(spec, user_input, time_is_second).guarded_function()
        order_of = functools.partial(_in_order_of_use, outline, guarded, f, states_argument(time_is_second))
        if labels:  # the states keep the function's names, and the values move
            values = order_of(dict(zip(labels, spec.initial.values())), labels).values()
            ordered = dict(zip(spec.initial, values))
        else:
            ordered = order_of(spec.initial, continuous_states(outline.scope))
        spec = spec.model_copy(update={"initial": ordered})
    return spec, user_input, time_is_second


def _initial_by_name(
    f: Callable[..., Any], initial: Any, states_argument: str, parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """Returns the initial values by name. A list's are named as `f` unpacks them, or else y[0], y[1], …"""
    if isinstance(initial, Mapping):
        return as_toml(initial)
    values = np.ravel(initial).tolist()
    names = unpacked_names(f, states_argument, len(values))
    if not names or set(names) & {"t", "pi", *parameters}:
        names = [f"{states_argument}[{k}]" for k in range(len(values))]
    return dict(zip(names, values))


def _labels(initial: Any) -> list[str]:
    """Returns the labels by which a named tuple or a pandas Series says which value is which."""
    if isinstance(initial, Mapping):
        return []
    labels = list(map(str, getattr(initial, "_fields", None) or getattr(initial, "keys", tuple)()))
    return labels if len(set(labels)) == np.size(initial) else []


def _in_order_of_use(
    outline: ModelBase,
    guarded: GuardedFunction,
    f: Callable[..., Any],
    states_argument: str,
    initial: Mapping[str, Any],
    states: list[str],
) -> dict[str, Any]:
    """Returns the initial values in the order in which the function takes their names out of y."""
    names = unpacked_names(f, states_argument, len(states))
    certain: state_order.Positions = {normalise(name): (k,) for k, name in enumerate(names)}
    hints: state_order.Positions = {}
    if not guarded.reads.iterators:  # a call would use up an item
        observed, hints = state_order.names_in_use(guarded, probe_points(outline), states)
        hints = {name: positions for name, positions in hints.items() if name not in certain}
        certain |= {name: positions for name, positions in observed.items() if name not in certain}
    return state_order.in_order_of_use(initial, states, certain, hints)
