"""What a column of data measures: an expression, in which diff(X) is the change since the row before."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np

import bench

_DIFF = re.compile(r"\bdiff\s*\(")


def parts(text: str) -> tuple[str, dict[str, str]]:
    """With a name in place of each diff(…), and what is inside each."""
    inside: dict[str, str] = {}
    while found := _DIFF.search(text):
        depths = np.cumsum([(each == "(") - (each == ")") for each in text[found.end() :]])
        if not np.any(depths < 0):
            raise bench.InputError(f"')' is missing at the end of \"{text}\"")
        end, name = found.end() + int(np.argmax(depths < 0)), f"diff__{len(inside)}"
        inside[name], text = text[found.end() : end], f"{text[: found.start()]}({name}){text[end + 1 :]}"
    return text, inside


def is_change(text: str) -> bool:
    return bool(_DIFF.search(text))


def parsed(model: bench.Model, text: str) -> tuple[bench.Expr, dict[bench.Expr, bench.Expr]]:
    outer, inside = parts(text)
    names = {name: bench.symbol(name) for name in inside}
    return model.parse(outer, **names), {names[name]: model.parse(each) for name, each in inside.items()}


def values(model: bench.Model, text: str, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """`t` and `y` begin with the model's start, which gets no value."""
    expression, inside = parsed(model, text)
    changes = np.diff(model.evaluate(list(inside.values()), t, y), axis=0).T
    return model.evaluate([expression], t[1:], y[1:], dict(zip(inside, changes)))[:, 0]


def meaning(model: bench.Model, heading: str) -> str | None:
    """The expression in the states that a heading is, perhaps with a unit or in another letter case."""
    bare = re.sub(r"\s*(\([^()]*\)|\[[^][]*\])$", "", heading)
    alike = [state for state in model.states if state.casefold() in (heading.casefold(), bare.casefold())]
    for text in (heading, bare, *alike[: len(alike) == 1]) if heading != "t" else ():
        with suppress(bench.InputError):
            expression, inside = parsed(model, text)
            if not set(model.y).isdisjoint(bench.nodes([expression, *inside.values()])):
                return text
    return None
