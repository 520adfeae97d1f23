"""Which entry of y is which state, as far as the names of a function's variables say.

The function is called with states that are all different, and its variables are watched for those values.
That finds every way of writing, from `S, I = y` to `S = max(y[FIRST], 0)` in a helper.
"""

import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bench.algebra.syntax import normalise
from bench.base.errors import InputError, shorten
from bench.model.language.families import stem
from bench.model.python.memory import Guarded, Point, quietly, slope_or_nan, stepping

_TIMES = 12  # at which it is called, in case a name is used only in some branch
_MOST_ASSIGNMENTS = 2000  # that are watched in one call; states are unpacked near its start
_MOST_MOVED = 50  # states, for which it is worth one call each to see what depends on them

Names = dict[str, tuple[int, ...]]
"""Variables, each with the positions in y of the entries that it holds."""


def names_in_use(guarded: Guarded, points: Sequence[Point]) -> tuple[Names, Names]:
    """The variables that hold entries of y, first assigned first; and those computed from a single entry."""
    start = np.abs(points[0][1])
    sizes = np.where(start > 0, start, (start.max() or 1) / 100)
    marked = sizes * np.random.default_rng(0).uniform(0.9, 1, len(start))
    positions = {value: k for k, value in enumerate(marked.tolist())}
    found: Names = {}
    reused: set[str] = set()  # such as the variable of a loop over the states
    with quietly():
        for t, _ in points[:_TIMES]:
            for name, value in _assignments(guarded, t, marked):
                held = _positions(value, positions)
                if held and found.setdefault(name, held) != held:
                    reused.add(name)
        computed = _computed(guarded, points[0][0], marked) if len(marked) <= _MOST_MOVED else {}
    return (
        {name: held for name, held in found.items() if name not in reused},
        {name: held for name, held in computed.items() if name not in found},
    )


def _positions(value: object, positions: Mapping[float, int]) -> tuple[int, ...]:
    if not isinstance(value, (float, np.ndarray)) or np.asarray(value).dtype != float:
        return ()
    entries = np.ravel(value).tolist() if np.size(value) <= len(positions) else []
    return tuple(positions[each] for each in entries) if all(each in positions for each in entries) else ()


def _computed(guarded: Guarded, t: float, y: np.ndarray) -> Names:
    """As in `S, I = y / N`. A variable that is returned is a slope, and does not count."""

    def first_values(y: np.ndarray) -> dict[str, float]:
        return {name: value for name, value in _assignments(guarded, t, y)[::-1] if isinstance(value, float)}

    base, slopes = first_values(y), slope_or_nan(guarded, t, y).tolist()
    moved = [first_values(y * (1 - row / 100)) for row in np.eye(len(y))]
    causes = {
        name: tuple(k for k, values in enumerate(moved) if values.get(name, value) != value)
        for name, value in base.items()
        if value not in slopes
    }
    return {name: held for name, held in causes.items() if len(held) == 1}


def _assignments(guarded: Guarded, t: float, y: np.ndarray) -> list[tuple[str, object]]:
    """Each new value of a local variable during one call, in order. Arguments do not count."""
    files = {code.co_filename for code in guarded.reads.code}
    found: list[tuple[str, object]] = []
    known: dict[types.FrameType, dict[str, object]] = {}

    def step(frame: types.FrameType, event: str, _: object) -> Any:
        if frame.f_code.co_filename not in files or len(found) > _MOST_ASSIGNMENTS:
            return None
        now = dict(frame.f_locals)
        before = known.get(frame, now)
        for name, value in now.items():
            if before.get(name) is not value:
                found.extend(_named_parts(name, value))
        known[frame] = now
        return step

    with stepping(step):
        slope_or_nan(guarded, t, y)
    return found


def _named_parts(name: str, value: object) -> Iterator[tuple[str, object]]:
    """The variable, or the fields of one such as `State(*y)` or `dict(zip(names, y))`."""
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        value = dict(zip(value._fields, value))
    for key, part in value.items() if isinstance(value, dict) else [(name, value)]:
        if isinstance(key, str):
            yield normalise(key), part.copy() if isinstance(part, np.ndarray) else part


def in_order_of_use(
    initial: Mapping[str, Any], states: Sequence[str], held: Names, computed: Names
) -> dict[str, Any]:
    """The initial values in the order in which the function takes their names out of y.

    Raises `InputError` if the names hint at another order, but do not settle it for every state.
    """
    certain = _placed(states, held, str)
    likely = _placed(states, held | computed, str.casefold) | certain
    if all(states[position] == name for name, position in likely.items()):
        return dict(initial)
    if sorted(certain.values()) == list(range(len(states))):
        wanted = sorted(states, key=certain.__getitem__)
        keys = {stem(normalise(key)): key for key in initial}
        families = list(dict.fromkeys(map(stem, wanted)))
        is_in_blocks = wanted == sorted(states, key=lambda name: families.index(stem(name)))
        if is_in_blocks and len(keys) == len(initial):
            return {keys[family]: initial[keys[family]] for family in families}
    labels: dict[int, str] = {}
    for name, positions in (held | computed).items():
        if len(positions) < len(states):
            labels = dict.fromkeys(positions, name) | labels
    theirs = ", ".join(labels.get(position, "_") for position in range(len(states)))
    raise InputError(
        f"initial: the states are listed in the order {shorten(', '.join(states))}, but the function takes "
        f"them out of y in the order {shorten(theirs)}. List them in the function's order."
    )


def _placed(states: Sequence[str], names: Names, spelling: Callable[[str], str]) -> dict[str, int]:
    """The position in y of each state that the function names, alone or as a member of a family."""
    families: dict[str, list[str]] = {}
    for name in states:
        families.setdefault(spelling(stem(name)), []).append(name)
    found: dict[str, int] = {}
    for name, positions in names.items():
        members = families.get(spelling(name), [])
        is_first = set(positions).isdisjoint(found.values())  # a later name for an entry is a mere copy
        if is_first and len(members) == len(positions) and len(set(map(stem, members))) == 1:
            found = dict(zip(members, positions)) | found
    return found
