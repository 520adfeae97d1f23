"""What a function's signature leaves open: which argument is time, and which entry of y is which state."""

import functools
import re
import types
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.syntax import normalise
from bench.base.errors import InputError, shorten
from bench.model.families import stem
from bench.model.python.memory import Function, Guarded, Point, agree, quietly, slope_or_nan, stepping
from bench.model.python.source import signature

_TIME = ("t", "time")
_LIKE_TIME = re.compile(r"_*(t+|ts|t\d|t_\w+|\w+_t|\w*[Tt]ime\w*|tau|τ|days?|age)_*")
_LIKE_STATE = re.compile(r"_*([yYuU]|ys|yy|y\d|[yu]_?vec|y_\w+|\w*[Ss]tates?\w*)_*")
# What Python and NumPy say when a number is indexed, unpacked or treated as an array.
_NO_ARRAY = re.compile(
    r"'float' object (is not|has no)|non-iterable float|'float' has no len|0-d|index to scalar|float64"
)
_POINTS = 12  # at which it is seen whether the slope depends on an argument
_MOST_ASSIGNMENTS = 2000  # that are watched in one call; states are unpacked near its start
_SAY_WHICH = (
    "Give tfirst=True for f(t, y), as solve_ivp calls it, or tfirst=False for f(y, t), as odeint does."
)


class _Trial(NamedTuple):
    """How a call in one order went."""

    fails: bool  # for a reason that no other values would mend
    needs_an_array: bool  # where it was given the time


def _trial(function: Function, t: float, y: np.ndarray) -> _Trial:
    try:
        wrong_size = np.asarray(function(t, y.copy())).size != len(y)
    except (TypeError, IndexError, AttributeError, ValueError) as error:
        needs_an_array = bool(_NO_ARRAY.search(str(error)))
        is_domain = str(error).startswith(("math domain", "expected a"))
        # With one state, code that wants a number may choke on either argument.
        return _Trial(needs_an_array or (len(y) > 1 and not is_domain), needs_an_array)
    except Exception:
        return _Trial(False, False)
    return _Trial(wrong_size, False)


def first_two(f: Callable[..., Any]) -> tuple[str, str]:
    """The names of the function's first two arguments, or empty texts."""
    plain = [each.name for each in signature(f)[:2] if each.kind is not each.VAR_POSITIONAL]
    return (plain[0], plain[1]) if len(plain) == 2 else ("", "")


def is_swapped_by_name(names: tuple[str, str]) -> bool | None:
    """Whether the second argument is time, if just one of the two is called t or time."""
    first, second = (name in _TIME for name in names)
    return None if first == second else second


def is_swapped(
    guarded: Guarded, names: tuple[str, str], points: Sequence[Point], tfirst: bool | None
) -> bool:
    """Whether the function is f(y, t). `guarded` passes its two arguments on in the order it gets them.

    Raises `InputError` if both orders are plausible and differ, or if the use contradicts the names.
    """
    stated = is_swapped_by_name(names) if tfirst is None else not tfirst
    orders: list[Function] = [guarded, lambda t, y: guarded(y, t)]
    if guarded.reads.iterators:  # it cannot be tried
        return _by_names(names, (True, True)) if stated is None else stated
    with quietly():
        if stated is not None:
            if (
                _trial(orders[stated], *points[0]).needs_an_array
                and not _trial(orders[not stated], *points[0]).fails
            ):
                which = "second" if stated else "first"
                raise InputError(
                    f"the function's {which} argument is taken to be time, but it is used as an array of "
                    f"states. {_SAY_WHICH}"
                )
            return stated
        scipy, odeint = (_trial(order, *points[0]) for order in orders)
        if scipy.fails and odeint.fails:
            return odeint.needs_an_array < scipy.needs_an_array  # the caller meets the function's own error
        if scipy.fails or odeint.fails:
            return scipy.fails
        return _by_dependence(orders, names, points[:_POINTS])


def _by_dependence(orders: Sequence[Function], names: tuple[str, str], points: Sequence[Point]) -> bool:
    slopes = [[slope_or_nan(order, *point) for point in points] for order in orders]
    if all(map(agree, *slopes)):
        return False

    def depends_on_state(order: Function, found: Sequence[np.ndarray]) -> bool:
        others = (slope_or_nan(order, t, y) for (t, _), (_, y) in zip(points, [*points[1:], points[0]]))
        return not all(map(agree, found, others))

    second, first = map(depends_on_state, orders, slopes)
    return _by_names(names, (first, second))


def _by_names(names: tuple[str, str], matters: tuple[bool, bool]) -> bool:
    """For a function that runs in both orders. `matters` says which arguments the slope depends on."""
    time_first, time_second = (bool(_LIKE_TIME.fullmatch(name)) for name in names)
    state_first, state_second = (bool(_LIKE_STATE.fullmatch(name)) for name in names)
    for_scipy, for_odeint = time_first or state_second, time_second or state_first
    if for_scipy and not for_odeint:
        return False
    if not matters[0] and for_scipy == for_odeint:  # an autonomous equation, in the documented order
        return False
    if matters[0] and for_odeint and not for_scipy and (not matters[1] or time_second or names[1] == "x"):
        return True
    called = f"f({names[0]}, {names[1]})" if names[0] else "the function"
    raise InputError(
        f"the order of the arguments is unclear: {called} runs with time first and with the states first, "
        f"and gives different slopes. {_SAY_WHICH}"
    )


def names_in_use(guarded: Guarded, points: Sequence[Point]) -> dict[str, tuple[int, ...]]:
    """The variables that the function puts entries of y in, each with the positions of those entries.

    It is called with states that are all different, and its variables are watched for those values.
    """
    start = np.abs(points[0][1])
    marked = np.where(start > 0, start, (start.max() or 1) / 100) * np.random.default_rng(0).uniform(
        0.9, 1, len(start)
    )
    positions = {value: k for k, value in enumerate(marked.tolist())}
    files = {code.co_filename for code in guarded.reads.code}
    found: dict[str, tuple[int, ...]] = {}
    reused: set[str] = set()  # such as the variable of a loop over the states
    with quietly():
        for t, _ in points[:_POINTS]:
            for name, value in _assignments(functools.partial(slope_or_nan, guarded, t, marked), files):
                held = _positions(value, positions)
                if held and found.setdefault(name, held) != held:
                    reused.add(name)
    first_names = {held: name for name, held in reversed(found.items()) if name not in reused}
    return {normalise(name): held for held, name in sorted(first_names.items())}


def _positions(value: object, positions: Mapping[float, int]) -> tuple[int, ...]:
    if not isinstance(value, (float, np.ndarray)) or np.asarray(value).dtype != float:
        return ()
    entries = np.ravel(value).tolist() if np.size(value) <= len(positions) else []
    return tuple(positions[each] for each in entries) if all(each in positions for each in entries) else ()


def _assignments(call: Callable[[], object], files: Container[str]) -> list[tuple[str, object]]:
    """Each new value of a local variable during the call, in order. Arguments do not count."""
    found: list[tuple[str, object]] = []
    known: dict[types.FrameType, dict[str, object]] = {}

    def step(frame: types.FrameType, event: str, _: object) -> Any:
        if frame.f_code.co_filename not in files or len(found) > _MOST_ASSIGNMENTS:
            return None
        now = dict(frame.f_locals)
        before = known.get(frame, now)
        new = {name: value for name, value in now.items() if before.get(name) is not value}
        found.extend(
            (name, value.copy() if isinstance(value, np.ndarray) else value) for name, value in new.items()
        )
        known[frame] = now
        return step

    with stepping(step):
        call()
    return found


def in_order_of_use(
    initial: Mapping[str, Any], states: Sequence[str], used: Mapping[str, tuple[int, ...]]
) -> dict[str, Any]:
    """The initial values in the order in which the function takes their names out of y.

    Raises `InputError` if it names only some of them, and those in another order.
    """
    exact, loose = _placed(states, used, str), _placed(states, used, str.casefold)
    if all(states[position] == name for name, position in (loose | exact).items()):
        return dict(initial)
    if sorted(exact.values()) == list(range(len(states))):
        wanted = sorted(states, key=exact.__getitem__)
        keys = {stem(normalise(key)): key for key in initial}
        families = list(dict.fromkeys(map(stem, wanted)))
        if len(keys) == len(initial) and wanted == sorted(
            states, key=lambda name: families.index(stem(name))
        ):
            return {keys[family]: initial[keys[family]] for family in families}
    labels = {position: name for name, held in used.items() if len(held) < len(states) for position in held}
    theirs = ", ".join(labels.get(position, "_") for position in range(len(states)))
    raise InputError(
        f"initial: the states are listed in the order {shorten(', '.join(states))}, but the function takes "
        f"them out of y in the order {shorten(theirs)}. List them in the function's order."
    )


def _placed(
    states: Sequence[str], used: Mapping[str, tuple[int, ...]], spelling: Callable[[str], str]
) -> dict[str, int]:
    """The position in y of each state that the function names, alone or as a member of a family."""
    families: dict[str, list[str]] = {}
    for name in states:
        families.setdefault(spelling(stem(name)), []).append(name)
    found: dict[str, int] = {}
    for name, held in used.items():
        members = families.get(spelling(name), [])
        if len(members) == len(held) and len(set(map(stem, members))) == 1:
            found |= dict(zip(members, held))
    return found
