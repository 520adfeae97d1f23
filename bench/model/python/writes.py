"""What a function has written while it ran on symbols."""

import numbers
from collections.abc import Container, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import nodes, symbol
from bench.model.python.places import MISSING, Named, Numbers, Place, State, changed, same
from bench.model.python.proxies import Twins
from bench.model.python.symbols import Symbol

_DEPTH = 3  # to which a summary looks into a container that the function has stored
_VARIES = "varies"


def _items(place: Place, value: Any) -> dict[Any, Any]:
    """What a place holds, by key or position."""
    if isinstance(place, Named) or not isinstance(value, (dict, list, np.ndarray)):
        return {None: value}
    if isinstance(value, dict):
        return value
    return dict(enumerate(value.ravel().tolist() if isinstance(value, np.ndarray) else value))


def _differences(place: Place, before: Any) -> Iterator[tuple[Any, Any]]:
    """Each key whose value is new, with that value."""
    old, new = _items(place, before), _items(place, place.read())
    for key in old | new:
        if not same(old.get(key, MISSING), new.get(key, MISSING)):
            yield key, new.get(key, MISSING)


def make_unknown(before: State, lengths: dict[int, Symbol]) -> None:
    """Puts a symbol in place of each number that has changed, and of the length of each list that has.

    A counter then has every value at once, so the slope shows whether any of them would matter.
    """
    for index, place in enumerate(changed(before)):
        value = place.read()
        if isinstance(value, list) and not isinstance(place, Named) and len(value) != len(before[place]):
            lengths[id(place.holder)] = Symbol(symbol(f"#length{index}"))
            continue
        if isinstance(place, Numbers) and value.dtype != object:
            continue
        for key, new in list(_differences(place, before[place])):
            if isinstance(new, (numbers.Real, np.bool_)) and not isinstance(new, Symbol):
                unknown = Symbol(symbol(f"#unknown{index}.{key}"))
                if isinstance(place, Named):
                    value = unknown
                else:
                    (value.flat if isinstance(value, np.ndarray) else value)[key] = unknown
        if not isinstance(place.holder, set):
            place.write(value)


def summary(twins: Twins, real: State, states: Sequence[str]) -> Hashable:
    """The places that differ from the start, with their values. Those that depend on the call are alike."""
    found = set()
    start, varying = twins.pristine | real, set(states)
    for place in changed(start):
        label = twins.originals.get(place, id(place))
        if id(place.holder) in twins.lengths:
            found.add((label, None, _VARIES))
        else:
            found |= {(label, key, _kind(new, varying)) for key, new in _differences(place, start[place])}
    return frozenset(found)


def _kind(value: Any, states: Container[str], depth: int = _DEPTH) -> Any:
    if isinstance(value, Symbol):
        names = (node.name for node in nodes([value.expression]) if node.op == "symbol")
        return _VARIES if any(name[0] == "#" or name in states for name in names) else value.expression.rank
    if isinstance(value, (numbers.Number, str, np.generic, type(None))):
        return repr(value)
    if isinstance(value, np.ndarray):
        value = np.asarray(value).ravel().tolist()
    if isinstance(value, (list, tuple, dict)) and depth:
        parts = value.items() if isinstance(value, dict) else value
        return tuple(_kind(each, states, depth - 1) for each in parts)
    return getattr(value, "__name__", type(value).__name__)
