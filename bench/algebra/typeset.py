"""Presents a model's definition to a reader: its equations typeset, and the rest as plain text.

It reads the tables of the model's file, as JSON-like data, so that a report can show a stored model without
loading it. The report's templates use this module as `equations`.
"""

import re
from collections.abc import Mapping
from typing import Any

from bench.algebra.notation import MATHML, TEX, Notation, typeset
from bench.algebra.syntax import parse
from bench.base.errors import shorten

__all__ = ["MATHML", "TEX", "events", "lines", "names_a_state", "shown", "values"]

MAX_LINES = 40
"""How many equations, or events, are shown by default."""

_MAX_FORMULA_LENGTH = 2000  # characters; a longer formula is left out
_MAX_VALUE_LENGTH = 400  # characters; a longer value is cut short


def lines(spec: Mapping[str, Any], to: Notation, limit: int = MAX_LINES) -> tuple[list[tuple[str, str]], int]:
    """Returns the typeset sides of the equations and definitions, and how many of them were left out."""
    equations = spec.get("equations", {})
    entries = [(name, text, True) for name, text in equations.items()]
    entries += [(name, text, False) for name, text in spec.get("definitions", {}).items()]
    sides = []
    for name, text, is_equation in entries[:limit]:
        if isinstance(text, str) and len(text) <= _MAX_FORMULA_LENGTH:
            key = parse(name)
            left = typeset(key, to)
            if is_equation and names_a_state(key.text, equations):
                d, t = to.word("d"), to.word("t")
                left = to.fraction.format(to.row.format(d + left), to.row.format(d + t))
            sides.append((left, typeset(parse(text), to)))
    return sides, len(entries) - len(sides)


def names_a_state(key: str, equations: Mapping[str, str]) -> bool:
    """Returns whether an equation's key is a state, as x is, and not itself a derivative, as x'' may be."""
    return not key.endswith("'") or any(parse(other).text == key[:-1] for other in equations)


def events(spec: Mapping[str, Any]) -> list[str]:
    """Returns a line for each event, which says when it fires and what it changes."""
    return [f"{_trigger(event)}: {_effect(event)}" for event in spec.get("events", ())]


def _trigger(event: Mapping[str, Any]) -> str:
    phrases = [f"{key} {event[key]}" for key in ("when", "every", "from", "until") if key in event]
    if "at" in event:
        phrases.append(f"at {', '.join(event['at'])}")
    if event.get("fires_at_start"):
        phrases.append("(at the start too)")
    if "delay" in event:
        phrases.append(f"after a delay of {event['delay']}")
    return " ".join(phrases)


def _effect(event: Mapping[str, Any]) -> str:
    def spelled_out(word: re.Match[str]) -> str:
        return event.get("remembered", {}).get(word[0], word[0])

    changes = [
        name + " becomes " + re.sub(r"\w+", spelled_out, text) for name, text in event.get("set", {}).items()
    ]
    if event.get("terminal"):
        changes.append("the run ends")
    return "; ".join(changes) or "nothing changes"


def values(spec: Mapping[str, Any], limit: int = 100) -> list[tuple[str, str]]:
    """Returns a title and a line of text for the parameters, the initial condition and the tables.

    Each line lists at most `limit` items.
    """

    def assignments(key: str) -> list[str]:
        table = spec.get(key, {})
        return [f"{name} = {shorten(shown(value), _MAX_VALUE_LENGTH)}" for name, value in table.items()]

    sections = {
        "Parameters": assignments("parameters"),
        "Start": assignments("initial"),
        "Tables": [f"{name}: {_table_summary(table)}" for name, table in spec.get("tables", {}).items()],
        "A Python function, not traced": [spec["obstacle"]] if spec.get("obstacle") else [],
    }
    return [
        (title, "; ".join([*items[:limit], "…"] if len(items) > limit else items))
        for title, items in sections.items()
        if items
    ]


def _table_summary(table: Mapping[str, Any]) -> str:
    times = table["t"]
    return f"{len(times)} values from {times[0]} to {times[-1]}, {table.get('between', 'linear')}"


def shown(value: object) -> str:
    """Returns a formula, or nested lists of them, as text without quotes."""
    return f"[{', '.join(map(shown, value))}]" if isinstance(value, list) else str(value)
