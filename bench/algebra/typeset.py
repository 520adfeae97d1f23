"""Typesets a model's equations from their own text, as MathML or as TeX."""

import html
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bench.algebra.syntax import Tree, parse
from bench.base.errors import shorten

_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_SMALL += " phi chi psi omega"
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
GREEK = dict(zip(f"{_SMALL} {_CAPITAL}".split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"))
"""The letters that TeX has a command for, by its name."""

MOST_LINES, LONGEST_LINE, _LONGEST_VALUE = 40, 2000, 400
_SIGNS = {"<=": ("≤", r"\le "), ">=": ("≥", r"\ge "), "!=": ("≠", r"\ne "), "==": ("=", "="), "-": ("−", "-")}
_SIGNS |= {
    "and": ("∧", r"\land "),
    "or": ("∨", r"\lor "),
    "sum": ("∑", r"\textstyle\sum"),
    "'": ("′", "'"),
    "*": ("·", r"\cdot "),
    "<": ("&lt;", r"\lt "),
    ">": ("&gt;", r"\gt "),
}


@dataclass(frozen=True)
class Notation:
    """Format strings for each construct, and how signs and letters are spelt."""

    row: str
    number: str
    fraction: str
    power: str
    index: str
    root: str
    brackets: str
    space: str
    sign: Callable[[str], str]
    word: Callable[[str], str]


MATHML = Notation(
    "<mrow>{}</mrow>",
    "<mn>{}</mn>",
    "<mfrac>{}{}</mfrac>",
    "<msup>{}{}</msup>",
    "<msub>{}{}</msub>",
    "<msqrt>{}</msqrt>",
    '<mrow><mo stretchy="false">(</mo>{}<mo stretchy="false">)</mo></mrow>',
    '<mspace width="0.17em"></mspace>',
    lambda sign: f"<mo>{_SIGNS.get(sign, sign)[0]}</mo>",
    lambda word: f"<mi>{html.escape(GREEK.get(word, word))}</mi>",
)
TEX = Notation(
    "{{{}}}",
    "{}",
    r"\frac{{{}}}{{{}}}",
    "{{{}}}^{{{}}}",
    "{{{}}}_{{{}}}",
    r"\sqrt{{{}}}",
    r"\left({}\right)",
    r"\,",
    lambda sign: _SIGNS.get(sign, sign * 2)[1],
    lambda word: (
        f"\\{word} "
        if word in GREEK
        else word
        if len(word) == 1
        else rf"\mathrm{{{word.replace('_', chr(92) + '_')}}}"
    ),
)


def typeset(tree: Tree, to: Notation) -> str:
    if tree.kind == "number":
        digits, _, exponent = tree.text.lower().partition("e")
        shown = to.number.format(digits)
        if not exponent:
            return shown
        power = to.row.format(to.sign("-") * (int(exponent) < 0) + to.number.format(abs(int(exponent))))
        return to.row.format(shown + to.sign("*") + to.power.format(to.number.format(10), power))
    if tree.kind == "name":
        return _name(tree.text, to)
    parts = [typeset(child, to) for child in tree.children]
    if tree.kind == "index":
        return to.index.format(_name(tree.text, to), _listed(parts, to))
    if tree.kind == "group":
        return to.brackets.format(parts[0])
    if tree.kind == "negative":
        return to.row.format(to.sign("-") + parts[0])
    if tree.kind == "power":
        return to.power.format(parts[0], _bare(tree.children[1], parts[1], to))
    if tree.kind == "call":
        if tree.text == "sum" and len(parts) > 1:
            adds = tree.children[-1].signs[:1] not in ((), ("*",), ("/",))
            below = to.index.format(to.sign("sum"), _listed(parts[:-1], to))
            return to.brackets.format(below + (to.brackets.format(parts[-1]) if adds else parts[-1]))
        if tree.text == "sqrt":
            return to.root.format(*parts)
        return to.row.format(to.word(tree.text) + to.brackets.format(to.sign(",").join(parts)))
    shown = _bare(tree.children[0], parts[0], to) if tree.signs[0] == "/" else parts[0]
    for sign, child, part in zip(tree.signs, tree.children[1:], parts[1:]):
        if sign == "/":
            shown = to.fraction.format(to.row.format(shown), _bare(child, part, to))
        else:
            first = child.children[0] if child.kind == "power" else child
            shown += (
                to.space if sign == "*" and first.kind not in ("number", "negative") else to.sign(sign)
            ) + part
    return to.row.format(shown)


def _bare(tree: Tree, shown: str, to: Notation) -> str:
    """Without the brackets that a fraction bar or an exponent makes needless."""
    before, after = to.brackets.split("{}")
    return to.row.format(shown[len(before) : -len(after)]) if tree.kind == "group" else shown


def _listed(parts: list[str], to: Notation) -> str:
    return to.row.format(to.sign(",").join(parts)) if len(parts) > 1 else parts[0]


def _name(name: str, to: Notation) -> str:
    if primes := name.count("'"):
        return to.row.format(to.row.format(_name(name.rstrip("'"), to)) + to.sign("'") * primes)
    split = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", name)
    return to.index.format(to.word(split[1]), to.word(split[2] or split[3])) if split else to.word(name)


def events(spec: Mapping[str, Any]) -> list[str]:
    """A sentence for each."""
    found = []
    for event in spec.get("events", ()):
        when = [f"{key} {event[key]}" for key in ("when", "every", "from", "until") if key in event]
        when += [f"at {', '.join(event['at'])}"] if "at" in event else []
        when += ["(at the start too)"] if event.get("fires_at_start") else []
        when += [f"after a delay of {event['delay']}"] if "delay" in event else []
        changes = [f"{name} becomes {_spelled(text, event)}" for name, text in event.get("set", {}).items()]
        changes += ["the run ends"] if event.get("terminal") else []
        found.append(f"{' '.join(when)}: {'; '.join(changes) or 'nothing changes'}")
    return found


def shown(value: Any) -> str:
    """A formula, or a list of them."""
    return f"[{', '.join(map(shown, value))}]" if isinstance(value, list) else str(value)


def values(spec: Mapping[str, Any], most: int = 100) -> list[tuple[str, str]]:
    """The parameters, the start and the tables, each as a title and a line of text."""

    def table(rows: Mapping[str, Any]) -> str:
        times = rows["t"]
        return f"{len(times)} values from {times[0]} to {times[-1]}, {rows.get('between', 'linear')}"

    found = {
        title: [
            f"{name} = {shorten(shown(value), _LONGEST_VALUE)}" for name, value in spec.get(key, {}).items()
        ]
        for key, title in (("parameters", "Parameters"), ("initial", "Start"))
    }
    found["Tables"] = [f"{name}: {table(rows)}" for name, rows in spec.get("tables", {}).items()]
    found["A Python function, not traced"] = [spec["obstacle"]] if spec.get("obstacle") else []
    return [
        (title, "; ".join(each[:most] + ["…"] * (len(each) > most))) for title, each in found.items() if each
    ]


def _spelled(text: str, event: Mapping[str, Any]) -> str:
    return re.sub(r"\w+", lambda word: event.get("remembered", {}).get(word[0], word[0]), text)


def names_a_state(key: str, equations: Mapping[str, str]) -> bool:
    """Or else a derivative, as x'' does."""
    return not key.endswith("'") or any(parse(other).text == key[:-1] for other in equations)


def lines(spec: Mapping[str, Any], to: Notation, most: int = MOST_LINES) -> tuple[list[tuple[str, str]], int]:
    """The left and right side of each equation and definition, and how many there was no room for."""
    found = []
    entries: list[tuple[Any, ...]] = [(True, *each) for each in spec.get("equations", {}).items()]
    entries += [(False, *each) for each in spec.get("definitions", {}).items()]
    for is_rate, name, text in entries[:most]:
        if isinstance(text, str) and len(text) <= LONGEST_LINE:
            left = typeset(key := parse(name), to)
            if is_rate and names_a_state(key.text, spec["equations"]):
                left = to.fraction.format(
                    to.row.format(to.word("d") + left), to.row.format(to.word("d") + to.word("t"))
                )
            found.append((left, typeset(parse(text), to)))
    return found, len(entries) - len(found)
