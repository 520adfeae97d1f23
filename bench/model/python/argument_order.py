"""Tells `f(t, y)` from `f(y, t)`, by how the function uses its arguments and by their names."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import InputError
from bench.model.python.calling import Function, Point, agree, quietly, rhs_or_nan
from bench.model.python.memory import GuardedFunction
from bench.model.python.source import signature

_TIME_NAMES = ("t", "time")
_STATE_NAMES = ("y", "state", "states")  # not u or x, which as later arguments are often inputs
_LIKE_PARAMETERS = re.compile(r"p|k|theta|θ|args|par|pars|parms|params?|parameters")
_LIKE_TIME = re.compile(r"_*(t+|ts|t\d|t_\w+|\w+_t|\w*[Tt]ime\w*|tau|τ|days?|age)_*")
_LIKE_STATE = re.compile(r"_*([yYuU]|ys|yy|y\d|[yu]_?vec|y_\w+|\w*[Ss]tates?\w*)_*")
# What Python and NumPy say when a number is indexed, unpacked or treated as an array.
_NOT_AN_ARRAY = re.compile(
    r"'float' object (is not|has no)|non-iterable float|'float' has no len|0-d|index to scalar|float64"
)
_POINTS = 12  # at which it is seen whether the result depends on an argument
_SAY_WHICH = (
    "Give tfirst=True for f(t, y), as solve_ivp calls it, or tfirst=False for f(y, t), as odeint does."
)


def first_two_names(f: Callable[..., Any]) -> tuple[str, str]:
    """Returns the names of the function's first two arguments, or empty strings if it does not name them."""
    names = [argument.name for argument in signature(f)[:2] if argument.kind is not argument.VAR_POSITIONAL]
    return (names[0], names[1]) if len(names) == 2 else ("", "")


def time_is_second_by_name(names: tuple[str, str]) -> bool | None:
    """Returns whether the second argument is time, or None unless just one is called `t` or `time`."""
    first, second = (name in _TIME_NAMES for name in names)
    return None if first == second else second


def refuse_other_orders(f: Callable[..., Any]) -> None:
    """Refuses arguments in an order such as `(u, p, t)` or `(t, p, y)`, which might run mixed up."""
    names = [argument.name for argument in signature(f)]
    later_times = [name for name in names[2:] if name in _TIME_NAMES]
    if later_times and not any(map(_LIKE_TIME.fullmatch, names[:2])):
        raise InputError(
            f"time must be one of the first two arguments, but in f({', '.join(names)}) it seems to be "
            f"'{later_times[0]}'. Reorder the arguments, or if that is not time, say which is. {_SAY_WHICH}"
        )
    later_states = [name for name in names[2:] if name in _STATE_NAMES]
    if later_states and any(map(_LIKE_PARAMETERS.fullmatch, names[:2])):
        raise InputError(
            f"the states must be one of the first two arguments, but in f({', '.join(names)}) they seem to "
            f"be '{later_states[0]}'. Reorder the arguments, or if they are in order, say so. {_SAY_WHICH}"
        )


def time_is_second(
    as_written: GuardedFunction, names: tuple[str, str], points: Sequence[Point], tfirst: bool | None
) -> bool:
    """Returns whether the function is `f(y, t)`. `as_written` passes on two arguments in the order it gets.

    Raises `InputError` if both orders are plausible and differ, or if the use contradicts the names.
    """
    stated = time_is_second_by_name(names) if tfirst is None else not tfirst
    if as_written.reads.iterators:  # a trial call would use up an item
        return _by_names(names, first_matters=True, second_matters=True) if stated is None else stated

    def swapped(t: float, y: np.ndarray) -> Any:
        return as_written(y, t)  # type: ignore[arg-type]

    with quietly():
        if stated is None:
            return _by_use(as_written, swapped, names, points[:_POINTS])
        chosen, other = (swapped, as_written) if stated else (as_written, swapped)
        if _try(chosen, *points[0]).time_used_as_array and not _try(other, *points[0]).fails:
            raise InputError(
                f"the function's {'second' if stated else 'first'} argument is taken to be time, but it is "
                f"used as an array of states. {_SAY_WHICH}"
            )
    return stated


class _Trial(NamedTuple):
    """How a call in one order went."""

    fails: bool  # for a reason that no other values would mend
    time_used_as_array: bool = False


def _try(f: Function, t: float, y: np.ndarray) -> _Trial:
    try:
        return _Trial(fails=np.asarray(f(t, y.copy())).size != len(y))
    except (TypeError, IndexError, AttributeError, ValueError) as error:
        if _NOT_AN_ARRAY.search(str(error)):
            return _Trial(fails=True, time_used_as_array=True)
        is_domain_error = str(error).startswith(("math domain", "expected a"))
        # With one state, code that wants a number may choke on either argument.
        return _Trial(fails=len(y) > 1 and not is_domain_error)
    except Exception:
        return _Trial(fails=False)


def _by_use(
    time_first: Function, time_second: Function, names: tuple[str, str], points: Sequence[Point]
) -> bool:
    """Decides by which order runs at all, or else by which argument the result depends on."""
    as_solve_ivp, as_odeint = _try(time_first, *points[0]), _try(time_second, *points[0])
    if as_solve_ivp.time_used_as_array and not as_odeint.time_used_as_array:
        return True
    if as_odeint.fails:  # if both do, the caller meets the function's own error
        return False
    if as_solve_ivp.fails:
        # The function may only have a mistake in it, which the other order hides.
        return not _LIKE_STATE.fullmatch(names[1]) and not _LIKE_TIME.fullmatch(names[0])

    results_time_first = [rhs_or_nan(time_first, *point) for point in points]
    results_time_second = [rhs_or_nan(time_second, *point) for point in points]
    if all(map(agree, results_time_first, results_time_second)):
        return False
    second_matters = _depends_on_states(time_first, points, results_time_first)
    first_matters = _depends_on_states(time_second, points, results_time_second)
    return _by_names(names, first_matters, second_matters)


def _depends_on_states(f: Function, points: Sequence[Point], results: Sequence[np.ndarray]) -> bool:
    """Returns whether any result changes when its point takes the states of the next one."""
    next_points = [*points[1:], points[0]]
    other_results = (rhs_or_nan(f, t, y) for (t, _), (_, y) in zip(points, next_points))
    return not all(map(agree, results, other_results))


def _by_names(names: tuple[str, str], first_matters: bool, second_matters: bool) -> bool:
    """Decides for a function that runs in both orders, given which arguments its result depends on."""
    first, second = names
    second_is_like_time = bool(_LIKE_TIME.fullmatch(second))
    suggests_solve_ivp = bool(_LIKE_TIME.fullmatch(first) or _LIKE_STATE.fullmatch(second))
    suggests_odeint = second_is_like_time or bool(_LIKE_STATE.fullmatch(first))
    if suggests_solve_ivp and not suggests_odeint:
        return False
    if suggests_solve_ivp == suggests_odeint:
        if not first_matters:  # an autonomous equation, in the documented order
            return False
    elif first_matters and (not second_matters or second_is_like_time or second == "x"):
        return True
    call = f"f({first}, {second})" if first else "the function"
    raise InputError(
        f"the order of the arguments is unclear: {call} runs with time first and with the states first, "
        f"and gives different results. {_SAY_WHICH}"
    )
