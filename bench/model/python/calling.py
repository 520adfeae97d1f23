"""Helpers for trial calls: calls of a user's function at points that no solver has asked for."""

import contextlib
import sys
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Function = Callable[[Any, np.ndarray], Any]
"""A right-hand side `f(t, y)`. It may return any sequence of numbers, or one number."""

Point = tuple[float, np.ndarray]
"""A time and the states."""

_RTOL = 1e-9  # a warm start for an inner iteration changes the last digits only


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
