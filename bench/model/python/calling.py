"""Helpers for trial calls: calls of a user's function at points that no solver has asked for."""

import contextlib
import sys
import types
import warnings
from collections.abc import Callable, Container, Iterator
from typing import Any

import numpy as np

Function = Callable[[Any, np.ndarray], Any]
"""A right-hand side `f(t, y)`. It may return any sequence of numbers, or one number."""

Point = tuple[float, np.ndarray]
"""A time and the states."""

_RTOL = 1e-9  # a warm start for an inner iteration changes the last digits only
_MAX_VALUES = 2000  # of local variables, that are recorded in one call


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Suppresses warnings, which at points that the user did not choose would only confuse."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def rhs_or_nan(f: Function, t: float, y: np.ndarray) -> np.ndarray:
    """Returns f(t, y) as a new array, or NaN if the call raises, as it may outside the function's domain."""
    try:
        return np.array(f(t, y.copy()), float).reshape(y.shape)
    except Exception:
        return np.full(y.shape, np.nan)


def agree(a: np.ndarray, b: np.ndarray) -> bool:
    """Returns whether two results of a function are the same but for round-off."""
    return np.allclose(a, b, rtol=_RTOL, atol=0, equal_nan=True)


@contextlib.contextmanager
def stepping_through(on_line: Callable[[types.FrameType, str, Any], Any]) -> Iterator[None]:
    """Makes `on_line` the trace function of `sys.settrace`, and afterwards hands back to any debugger."""
    previous = sys.gettrace()
    sys.settrace(on_line)
    try:
        yield
    finally:
        sys.settrace(previous)


def local_variables(
    f: Function, files: Container[str], t: float, y: np.ndarray
) -> list[tuple[str, dict[str, object]]]:
    """Steps through one call, and returns the values that local variables take in code from these files.

    Each item is an event of `sys.settrace` with some values by name. "call" has the arguments, and "line" the
    variables that have changed. "return" has those, and the attributes of the objects in local variables.
    """
    records: list[tuple[str, dict[str, object]]] = []
    previous: dict[types.FrameType, dict[str, object]] = {}
    count = 0

    def on_line(frame: types.FrameType, event: str, _: object) -> Any:
        nonlocal count
        if frame.f_code.co_filename not in files or count > _MAX_VALUES:
            return None
        variables, before = dict(frame.f_locals), previous.get(frame, {})
        new = {name: value for name, value in variables.items() if before.get(name) is not value}
        if event == "return":
            for value in variables.values():
                if not isinstance(value, (type, types.ModuleType)):
                    new = getattr(value, "__dict__", {}) | new
        if new:
            records.append((event, {name: _frozen(value, len(y)) for name, value in new.items()}))
            count += 1 if event == "call" else len(new)
        previous[frame] = variables
        return on_line

    with stepping_through(on_line):
        rhs_or_nan(f, t, y)
    return records


def _frozen(value: object, max_size: int) -> object:
    """Returns a copy of a small array or dictionary, which later lines may change in place."""
    if type(value) is dict and len(value) <= max_size:
        return {key: entry.copy() if isinstance(entry, np.ndarray) else entry for key, entry in value.items()}
    return value.copy() if isinstance(value, np.ndarray) and value.size <= max_size else value
