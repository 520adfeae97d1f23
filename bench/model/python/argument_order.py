"""Whether a function is f(t, y) or f(y, t), by how it uses its arguments and by their names."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import InputError
from bench.model.python.memory import Function, Guarded, Point, agree, quietly, slope_or_nan
from bench.model.python.source import signature

_TIME = ("t", "time")
_LIKE_TIME = re.compile(r"_*(t+|ts|t\d|t_\w+|\w+_t|\w*[Tt]ime\w*|tau|τ|days?|age)_*")
_LIKE_STATE = re.compile(r"_*([yYuU]|ys|yy|y\d|[yu]_?vec|y_\w+|\w*[Ss]tates?\w*)_*")
# What Python and NumPy say when a number is indexed, unpacked or treated as an array.
_NO_ARRAY = re.compile(
    r"'float' object (is not|has no)|non-iterable float|'float' has no len|0-d|index to scalar|float64"
)
_POINTS = 12  # at which it is seen whether the slope depends on an argument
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
        if stated is None:
            return _by_use(orders, names, points[:_POINTS])
        if (
            _trial(orders[stated], *points[0]).needs_an_array
            and not _trial(orders[not stated], *points[0]).fails
        ):
            raise InputError(
                f"the function's {'second' if stated else 'first'} argument is taken to be time, but it is "
                f"used as an array of states. {_SAY_WHICH}"
            )
    return stated


def _by_use(orders: Sequence[Function], names: tuple[str, str], points: Sequence[Point]) -> bool:
    scipy, odeint = (_trial(order, *points[0]) for order in orders)
    if scipy.needs_an_array and not odeint.needs_an_array:
        return True
    if odeint.fails:  # if both do, the caller meets the function's own error
        return False
    if scipy.fails:
        # It may only have a mistake in it, which the other order hides.
        return not _LIKE_STATE.fullmatch(names[1]) and not _LIKE_TIME.fullmatch(names[0])
    return _by_dependence(orders, names, points)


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
