"""Parses and evaluates what a column of data measures.

That is an expression of the model, in which diff(X) is the change in X since the previous row. Incidence, for
instance, is the diff of the cumulative number of cases.
"""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np

import bench

_DIFF = re.compile(r"\bdiff\s*\(")
_TRAILING_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^][]*\])$")  # as in "weight (kg)" or "weight [kg]"


def has_diff(text: str) -> bool:
    """Returns whether an expression uses diff(…), so that a row of data covers an interval of time."""
    return bool(_DIFF.search(text))


def parse(model: bench.Model, text: str) -> tuple[bench.Expr, dict[bench.Expr, bench.Expr]]:
    """Returns the expression with a symbol in place of each diff(…), and their arguments by symbol."""
    outer, arguments = _extract_diffs(text)
    symbols = {name: bench.symbol(name) for name in arguments}
    expression = model.parse(outer, **symbols)
    return expression, {symbols[name]: model.parse(argument) for name, argument in arguments.items()}


def evaluate(model: bench.Model, text: str, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Returns the expression at every time but the first, which is only where the first diff begins."""
    expression, arguments = parse(model, text)
    changes = np.diff(model.evaluate(list(arguments.values()), t, y), axis=0).T
    return model.evaluate([expression], t[1:], y[1:], dict(zip(arguments, changes)))[:, 0]


def from_heading(model: bench.Model, heading: str) -> str | None:
    """Returns the expression in the states that a column's heading stands for, if there is one.

    The heading may end in a unit, or be a state's name in another letter case.
    """
    if heading == "t":
        return None
    without_unit = _TRAILING_UNIT.sub("", heading)
    readings = [heading, without_unit]
    states = [
        name for name in model.states if name.casefold() in (heading.casefold(), without_unit.casefold())
    ]
    if len(states) == 1:
        readings += states
    for text in readings:
        with suppress(bench.InputError):
            expression, arguments = parse(model, text)
            if not set(model.y).isdisjoint(bench.nodes([expression, *arguments.values()])):
                return text
    return None


def _extract_diffs(text: str) -> tuple[str, dict[str, str]]:
    """Returns the text with a name in place of each diff(…), and the argument of each by its name."""
    arguments: dict[str, str] = {}
    while match := _DIFF.search(text):
        end, name = _closing_bracket(text, match.end()), f"diff__{len(arguments)}"
        arguments[name] = text[match.end() : end]
        text = f"{text[: match.start()]}({name}){text[end + 1 :]}"
    return text, arguments


def _closing_bracket(text: str, start: int) -> int:
    """Returns the index of the bracket that closes the one just before `start`."""
    depth = 1
    for index in range(start, len(text)):
        depth += {"(": 1, ")": -1}.get(text[index], 0)
        if not depth:
            return index
    raise bench.InputError(f"')' is missing at the end of \"{text}\"")
