"""Equations of other kinds, which are refused by name so that nobody rewrites them into another model."""

import re

from bench.algebra.syntax import Tree
from bench.base.errors import DELAYS, InputError

_FRACTIONAL = "fractional derivatives are not supported, only those of whole order such as x' and x''"
_FRACTIONAL_NAMES = re.compile(r"caputo|riemann|fractional|frac_?(d|deriv\w*|diff)$", re.IGNORECASE)


def refuse_key(key: str) -> None:
    whole = re.match(r"d\^[({]?\d+[)}]?\s*[^\W\d]", key)  # as in d^2x/dt^2
    if not whole and re.match(r".{0,8}[dD]\w{0,8}\s*(\^|\*\*)|.{0,40}\^\W{0,2}(alpha|α|\d*\.\d)", key):
        raise InputError(_FRACTIONAL)
    if _FRACTIONAL_NAMES.match(key) and not key.isidentifier() and "[" not in key:
        raise InputError(_FRACTIONAL)
    if re.fullmatch(r"d.+/d.+", key):
        raise InputError("name the state itself: x for dx/dt, and \"x''\" for a second derivative")


def refuse_call(call: Tree, table: str) -> None:
    """`table` is the one that defines the name that is called, if any."""
    if not table and (_FRACTIONAL_NAMES.match(call.text) or (call.text == "D" and len(call.children) == 2)):
        raise InputError(_FRACTIONAL)
    if not table and call.text.casefold() in ("delay", "lag", "past", "history", "lagvalue"):
        raise InputError(DELAYS)
    if table in ("equations", "definitions") and len(call.children) == 1:
        (argument,) = call.children
        shifted = argument.kind == "chain" and argument.children[0].text == "t" and argument.signs[0] == "-"
        if shifted or (table == "equations" and argument.kind != "name" and _has_time(argument)):
            raise InputError(f"{call.text} is taken at another time than t, and {DELAYS}")


def _has_time(tree: Tree) -> bool:
    return (tree.kind, tree.text) == ("name", "t") or any(map(_has_time, tree.children))
