"""Summarises what a function has written while it ran on symbols."""

import numbers
from collections.abc import Container, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import nodes, symbol
from bench.model.python.places import MISSING, ArrayEntries, Named, Place, Snapshot, changed, same
from bench.model.python.proxies import Proxies
from bench.model.python.symbols import Symbol

_MAX_DEPTH = 3  # to which a summary looks into a container that the function has stored
_VARIES = "varies"  # stands for any value that depends on the call


def make_unknown(before: Snapshot, lengths: dict[int, Symbol]) -> None:
    """Puts a new symbol in place of each number that has changed, and of each list's length that has.

    A counter then has every value at once, so the right-hand side shows whether any of them would matter.
    The symbols for lengths go into `lengths`, by the identity of the list.
    """
    for index, place in enumerate(changed(before)):
        value = place.read()
        if isinstance(value, list) and not isinstance(place, Named) and len(value) != len(before[place]):
            lengths[id(place.holder)] = Symbol(symbol(f"#length{index}"))
            continue
        if isinstance(place, ArrayEntries) and value.dtype != object:  # it cannot hold a symbol
            continue
        for key, entry in list(_changed_entries(place, before[place])):
            if isinstance(entry, (numbers.Real, np.bool_)) and not isinstance(entry, Symbol):
                unknown = Symbol(symbol(f"#unknown{index}.{key}"))
                if isinstance(place, Named):
                    value = unknown
                elif isinstance(value, np.ndarray):
                    value.flat[key] = unknown
                else:
                    value[key] = unknown
        if not isinstance(place.holder, set):
            place.write(value)


def summary(proxies: Proxies, unproxied: Snapshot, states: Sequence[str]) -> Hashable:
    """Returns a value that is equal for two runs that have left the same behind, and empty without a write.

    Values that depend on time or on the states all count as the same. `unproxied` has the first values of
    the places that the function writes to directly.
    """
    writes: set[tuple[int, Any, Hashable]] = set()
    start, state_names = proxies.initial_values | unproxied, set(states)
    for place in changed(start):
        label = proxies.original_ids.get(place, id(place))  # unlike a proxy, it is the same in every run
        if id(place.holder) in proxies.lengths:
            writes.add((label, None, _VARIES))
        else:
            for key, entry in _changed_entries(place, start[place]):
                writes.add((label, key, _fingerprint(entry, state_names)))
    return frozenset(writes)


def _changed_entries(place: Place, before: Any) -> Iterator[tuple[Any, Any]]:
    """Yields each key or position of a place whose value is new, with that value."""
    old, new = _entries(place, before), _entries(place, place.read())
    for key in old | new:
        if not same(old.get(key, MISSING), new.get(key, MISSING)):
            yield key, new.get(key, MISSING)


def _entries(place: Place, value: Any) -> dict[Any, Any]:
    """Returns the value of a place by key or position. A variable has one entry, under None."""
    if isinstance(place, Named) or not isinstance(value, (dict, list, np.ndarray)):
        return {None: value}
    if isinstance(value, dict):
        return value
    return dict(enumerate(value.ravel().tolist() if isinstance(value, np.ndarray) else value))


def _fingerprint(value: Any, states: Container[str], depth: int = _MAX_DEPTH) -> Hashable:
    if isinstance(value, Symbol):
        names = (node.name for node in nodes([value.expression]) if node.op == "symbol")
        # Time, earlier arguments and unknowns all have names that start with #.
        varies = any(name.startswith("#") or name in states for name in names)
        return _VARIES if varies else value.expression.rank
    if isinstance(value, (numbers.Number, str, np.generic, type(None))):
        return repr(value)
    if isinstance(value, np.ndarray):
        value = np.asarray(value).ravel().tolist()
    if isinstance(value, (list, tuple, dict)) and depth:
        parts = value.items() if isinstance(value, dict) else value
        return tuple(_fingerprint(part, states, depth - 1) for part in parts)
    return getattr(value, "__name__", type(value).__name__)
