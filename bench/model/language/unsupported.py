"""Recognises delay equations and fractional derivatives, and refuses them by name.

A message about syntax alone would lead the user to rewrite y(t - 2) as y*(t - 2), which is another model.
"""

import re

from bench.algebra.syntax import Tree
from bench.base.errors import DELAYS, InputError

_FRACTIONAL = "fractional derivatives are not supported, only those of whole order such as x' and x''"
_FRACTIONAL_NAME = re.compile(r"caputo|riemann|fractional|frac_?(d|deriv\w*|diff)$", re.IGNORECASE)
_DELAY_NAMES = ("delay", "lag", "past", "history", "lagvalue")

_INTEGER_ORDER = re.compile(r"d\^[({]?\d+[)}]?\s*[^\W\d]")  # d^2x/dt^2
_POWER_OF_D = re.compile(r".{0,8}[dD]\w{0,8}\s*(\^|\*\*)")  # D^q y, or cD_t**q y
_FRACTIONAL_POWER = re.compile(r".{0,40}\^\W{0,2}(alpha|α|\d*\.\d)")  # y^(alpha), or y^(0.9)
_LEIBNIZ_NOTATION = re.compile(r"d.+/d.+")  # dx/dt


def refuse_key(key: str) -> None:
    """Raises `InputError` if the key of a line is a fractional derivative, or is in Leibniz's notation."""
    has_order = _POWER_OF_D.match(key) or _FRACTIONAL_POWER.match(key)
    if has_order and not _INTEGER_ORDER.match(key):
        raise InputError(_FRACTIONAL)
    is_ordinary_name = key.isidentifier() or "[" in key
    if _FRACTIONAL_NAME.match(key) and not is_ordinary_name:
        raise InputError(_FRACTIONAL)
    if _LEIBNIZ_NOTATION.fullmatch(key):
        raise InputError("name the state itself: x for dx/dt, and \"x''\" for a second derivative")


def refuse_call(call: Tree, table: str) -> None:
    """Raises `InputError` if a call of something that is no function is a delay or a fractional derivative.

    `table` is the one that defines the name that is called, or "" if none does.
    """
    name, arguments = call.text, call.children
    if not table:
        if _FRACTIONAL_NAME.match(name) or (name == "D" and len(arguments) == 2):
            raise InputError(_FRACTIONAL)
        if name.casefold() in _DELAY_NAMES:
            raise InputError(DELAYS)
    elif table in ("equations", "definitions") and len(arguments) == 1:
        (argument,) = arguments
        is_lagged = argument.kind == "chain" and argument.children[0].text == "t" and argument.signs[0] == "-"
        is_state_at_other_time = table == "equations" and argument.kind != "name" and _has_time(argument)
        if is_lagged or is_state_at_other_time:
            raise InputError(f"{name} is taken at another time than t, and {DELAYS}")


def _has_time(tree: Tree) -> bool:
    return (tree.kind, tree.text) == ("name", "t") or any(map(_has_time, tree.children))
