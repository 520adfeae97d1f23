"""Finds which entry of y is which state, as far as the names of a function's variables say.

The function is called with states that are all different, and its variables are watched for those values.
That finds every way of writing, from `S, I = y` to `S = max(y[FIRST], 0)` in a helper. Such
names settle the order. Others, such as `dS` for the first result, only hint at it. A hint that contradicts
the user's order is an error.
"""

import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bench.algebra.syntax import normalise
from bench.base.errors import InputError, shorten
from bench.model.language.families import stem
from bench.model.python.calling import Point, local_variables, quietly, rhs_or_nan
from bench.model.python.memory import GuardedFunction
from bench.model.python.places import DictEntries, Named, Snapshot

_TIMES = 12  # at which the function is called, in case a name is used only in some branch
_MAX_PERTURBED = 50  # states, up to which it is worth one call for each to see what depends on it

_DERIVATIVE = re.compile(r"d_?(\w+?)(?:_?dt)?|(\w+?)_?(?:dot|prime)")  # dS, dS_dt or Sdot

Positions = dict[str, tuple[int, ...]]
"""Names, each with the positions in y of the entries that it stands for."""


def names_in_use(
    f: GuardedFunction, points: Sequence[Point], states: Sequence[str]
) -> tuple[Positions, Positions]:
    """Returns the variables that hold entries of y, first assigned first, and the names that hint at one."""
    y = _distinct_states(points[0][1])
    position_of = {value: k for k, value in enumerate(y.tolist())}
    holders: Positions = {}
    reused: set[str] = set()  # such as the variable of a loop over the states
    with quietly():
        for t, _ in points[:_TIMES]:
            for name, value in _assignments(f, t, y):
                positions = _positions_in_y(value, position_of)
                if positions and holders.setdefault(name, positions) != positions:
                    reused.add(name)
        t = points[0][0]
        hints = _computed_from_one_state(f, t, y) if len(y) <= _MAX_PERTURBED else {}
        orders = [
            _helper_arguments(f, t, y, position_of),
            _derivative_names(f, t, y),
            _index_constants(f.reads.snapshot, states),
        ]
    for order in orders:
        if sorted(order.values()) == [(k,) for k in range(len(y))]:  # a part of one could be chance
            hints = order | hints
    return (
        {name: positions for name, positions in holders.items() if name not in reused},
        {name: positions for name, positions in hints.items() if name not in holders},
    )


def _distinct_states(initial: np.ndarray) -> np.ndarray:
    """Returns positive states near the initial ones, each of which can be recognised by its value."""
    sizes = np.abs(initial)
    sizes = np.where(sizes > 0, sizes, (sizes.max() or 1) / 100)
    return sizes * np.random.default_rng(0).uniform(0.9, 1, len(sizes))


def _positions_in_y(value: object, position_of: Mapping[float, int]) -> tuple[int, ...]:
    """Returns where a number, or each entry of an array, is in y. It is empty unless all are there."""
    if not isinstance(value, (float, np.ndarray)) or np.asarray(value).dtype != float:
        return ()
    if np.size(value) > len(position_of):
        return ()
    entries = np.ravel(value).tolist()
    return tuple(map(position_of.__getitem__, entries)) if position_of.keys() >= set(entries) else ()


def _computed_from_one_state(f: GuardedFunction, t: float, y: np.ndarray) -> Positions:
    """Returns the variables that depend on just one state, as in `S, I = y / N`, unless they are returned."""

    def first_values(y: np.ndarray) -> dict[str, float]:
        return {name: value for name, value in _assignments(f, t, y)[::-1] if isinstance(value, float)}

    unperturbed, returned = first_values(y), rhs_or_nan(f, t, y).tolist()
    perturbed = [first_values(y * (1 - unit / 100)) for unit in np.eye(len(y))]
    dependencies = {
        name: tuple(k for k, values in enumerate(perturbed) if values.get(name, value) != value)
        for name, value in unperturbed.items()
        if value not in returned
    }
    return {name: positions for name, positions in dependencies.items() if len(positions) == 1}


def _helper_arguments(
    f: GuardedFunction, t: float, y: np.ndarray, position_of: Mapping[float, int]
) -> Positions:
    """Returns the arguments of the first helper that gets each entry of y on its own, as in `rates(*y)`."""
    for event, variables in local_variables(f, f.reads.files, t, y):
        if event == "call":
            floats = {name: value for name, value in variables.items() if isinstance(value, float)}
            names: Positions = {
                normalise(name): (position_of[x],) for name, x in floats.items() if x in position_of
            }
            if len(names) == len(y):
                return names
    return {}


def _derivative_names(f: GuardedFunction, t: float, y: np.ndarray) -> Positions:
    """Returns S for the position at which a variable such as `dS` is returned."""
    results = rhs_or_nan(f, t, y).tolist()
    names: Positions = {}
    for name, value in _assignments(f, t, y):
        if (match := _DERIVATIVE.fullmatch(name)) and isinstance(value, float) and results.count(value) == 1:
            names[match[1] or match[2]] = (results.index(value),)
    return names


def _index_constants(outer_values: Snapshot, states: Sequence[str]) -> Positions:
    """Returns the outer integers that are named as the states, as for `y[S]` or `y[INDEX["S"]]`."""
    variables: dict[Any, Any] = {}
    for place, value in outer_values.items():
        if isinstance(place, Named):
            variables[place.name] = value
        elif isinstance(place, DictEntries) and value.keys() >= set(states):
            variables |= value
    return {
        name: (int(variables[name]),) for name in states if isinstance(variables.get(name), numbers.Integral)
    }


def _assignments(f: GuardedFunction, t: float, y: np.ndarray) -> list[tuple[str, object]]:
    """Returns each new value of a local variable during one call, in order. Arguments do not count."""
    return [
        part
        for event, variables in local_variables(f, f.reads.files, t, y)
        if event != "call"
        for name, value in variables.items()
        for part in _named_parts(name, value)
    ]


def _named_parts(name: str, value: object) -> Iterator[tuple[str, object]]:
    """Yields the variable, or the fields of one such as `State(*y)` or `dict(zip(names, y))`."""
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        value = dict(zip(value._fields, value))
    for key, part in value.items() if isinstance(value, dict) else [(name, value)]:
        if isinstance(key, str):
            yield normalise(key), part


def in_order_of_use(
    initial: Mapping[str, Any], states: Sequence[str], holders: Positions, hints: Positions
) -> dict[str, Any]:
    """Returns the initial values in the order in which the function takes their names out of y.

    Raises `InputError` if the names hint at another order, but do not settle it for every state.
    """
    certain = _locate_states(states, holders, str)
    likely = _locate_states(states, holders | hints, _loose_spelling) | certain
    if all(states[position] == name for name, position in likely.items()):
        return dict(initial)
    if sorted(certain.values()) == list(range(len(states))):
        order = sorted(states, key=certain.__getitem__)
        key_of_family = {stem(normalise(key)): key for key in initial}
        families = list(dict.fromkeys(map(stem, order)))
        keeps_families_together = order == sorted(states, key=lambda name: families.index(stem(name)))
        if keeps_families_together and len(key_of_family) == len(initial):
            return {key_of_family[family]: initial[key_of_family[family]] for family in families}
    raise InputError(
        f"initial: the states are listed in the order {shorten(', '.join(states))}, but the function takes "
        f"them out of y in the order {shorten(', '.join(_labels(holders | hints, len(states))))}. "
        "List them in the function's order."
    )


def _loose_spelling(name: str) -> str:
    """Makes S, s, S0 and S_0 equal."""
    return re.sub(r"(?<=[^\d_])_?0$", "", name).casefold()


def _locate_states(states: Sequence[str], names: Positions, spelling: Callable[[str], str]) -> dict[str, int]:
    """Returns the position in y of each state that the function names, alone or as a member of a family.

    Two names match if `spelling` makes them equal.
    """
    families: dict[str, list[str]] = {}
    for name in states:
        families.setdefault(spelling(stem(name)), []).append(name)
    located: dict[str, int] = {}
    for name, positions in names.items():
        members = families.get(spelling(name), [])
        is_first_name = set(positions).isdisjoint(located.values())  # a later name for an entry is a copy
        is_one_family = len(set(map(stem, members))) == 1
        if is_first_name and is_one_family and len(members) == len(positions):
            located = dict(zip(members, positions)) | located
    return located


def _labels(names: Positions, count: int) -> list[str]:
    """Returns the function's first name for each entry of y, or "_" where it has none."""
    labels: dict[int, str] = {}
    for name, positions in names.items():
        if len(positions) < count:
            labels = dict.fromkeys(positions, name) | labels
    return [labels.get(position, "_") for position in range(count)]
