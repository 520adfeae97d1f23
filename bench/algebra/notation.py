"""Typesets a parsed formula as MathML or as TeX, keeping the form in which it was typed."""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass

from bench.algebra.syntax import Tree

_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_SMALL += " phi chi psi omega"
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
GREEK = dict(zip(f"{_SMALL} {_CAPITAL}".split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"))
"""The Greek letters that TeX has a command for, by the command's name."""

# Each sign in MathML and in TeX. One that is not listed is written as it is typed.
_SIGNS = {
    "-": ("−", "-"),
    "*": ("·", r"\cdot "),
    "<": ("&lt;", r"\lt "),
    ">": ("&gt;", r"\gt "),
    "<=": ("≤", r"\le "),
    ">=": ("≥", r"\ge "),
    "!=": ("≠", r"\ne "),
    "==": ("=", "="),
    "and": ("∧", r"\land "),
    "or": ("∨", r"\lor "),
    "sum": ("∑", r"\textstyle\sum"),
    "'": ("′", "'"),
}


@dataclass(frozen=True)
class Notation:
    """A markup language: a format string for each construct, and how it spells signs and words."""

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


def _tex_word(word: str) -> str:
    if word in GREEK:
        return f"\\{word} "
    escaped = word.replace("_", r"\_")
    return word if len(word) == 1 else rf"\mathrm{{{escaped}}}"


MATHML = Notation(
    row="<mrow>{}</mrow>",
    number="<mn>{}</mn>",
    fraction="<mfrac>{}{}</mfrac>",
    power="<msup>{}{}</msup>",
    index="<msub>{}{}</msub>",
    root="<msqrt>{}</msqrt>",
    brackets='<mrow><mo stretchy="false">(</mo>{}<mo stretchy="false">)</mo></mrow>',
    space='<mspace width="0.17em"></mspace>',
    sign=lambda sign: f"<mo>{_SIGNS[sign][0] if sign in _SIGNS else sign}</mo>",
    word=lambda word: f"<mi>{html.escape(GREEK.get(word, word))}</mi>",
)
TEX = Notation(
    row="{{{}}}",
    number="{}",
    fraction=r"\frac{{{}}}{{{}}}",
    power="{{{}}}^{{{}}}",
    index="{{{}}}_{{{}}}",
    root=r"\sqrt{{{}}}",
    brackets=r"\left({}\right)",
    space=r"\,",
    sign=lambda sign: _SIGNS[sign][1] if sign in _SIGNS else sign,
    word=_tex_word,
)


def typeset(tree: Tree, to: Notation) -> str:
    """Returns a formula's markup in a notation."""
    parts = [typeset(child, to) for child in tree.children]
    match tree.kind:
        case "number":
            return _number(tree.text, to)
        case "name":
            return _name(tree.text, to)
        case "index":
            return to.index.format(_name(tree.text, to), _comma_separated(parts, to))
        case "group":
            return to.brackets.format(parts[0])
        case "negative":
            return to.row.format(to.sign("-") + parts[0])
        case "power":
            return to.power.format(parts[0], _without_brackets(tree.children[1], parts[1], to))
        case "call":
            return _call(tree, parts, to)
    return _chain(tree, parts, to)


def _number(text: str, to: Notation) -> str:
    """Typesets a number, with 2e-3 as a multiple of a power of ten."""
    digits, _, exponent = text.lower().partition("e")
    mantissa = to.number.format(digits)
    if not exponent:
        return mantissa
    minus = to.sign("-") if int(exponent) < 0 else ""
    power = to.row.format(minus + to.number.format(abs(int(exponent))))
    return to.row.format(mantissa + to.sign("*") + to.power.format(to.number.format(10), power))


def _name(name: str, to: Notation) -> str:
    """Typesets a name with its primes. The ending of k_on or of x1 becomes a subscript."""
    if primes := name.count("'"):
        return to.row.format(to.row.format(_name(name.rstrip("'"), to)) + to.sign("'") * primes)
    split = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", name)
    return to.index.format(to.word(split[1]), to.word(split[2] or split[3])) if split else to.word(name)


def _call(tree: Tree, arguments: list[str], to: Notation) -> str:
    if tree.text == "sum" and len(arguments) > 1:
        *indices, summand = arguments
        signs = tree.children[-1].signs
        if signs and signs[0] not in ("*", "/"):
            summand = to.brackets.format(summand)
        return to.brackets.format(to.index.format(to.sign("sum"), _comma_separated(indices, to)) + summand)
    if tree.text == "sqrt":
        return to.root.format(*arguments)
    return to.row.format(to.word(tree.text) + to.brackets.format(to.sign(",").join(arguments)))


def _chain(tree: Tree, operands: list[str], to: Notation) -> str:
    """Typesets operands joined by signs. A product has a dot only before a number or a minus sign."""
    markup = _without_brackets(tree.children[0], operands[0], to) if tree.signs[0] == "/" else operands[0]
    for sign, child, operand in zip(tree.signs, tree.children[1:], operands[1:]):
        leading = child.children[0] if child.kind == "power" else child
        if sign == "/":
            markup = to.fraction.format(to.row.format(markup), _without_brackets(child, operand, to))
        elif sign == "*" and leading.kind not in ("number", "negative"):
            markup += to.space + operand
        else:
            markup += to.sign(sign) + operand
    return to.row.format(markup)


def _without_brackets(tree: Tree, markup: str, to: Notation) -> str:
    """Removes a group's brackets, which a fraction bar or an exponent makes needless."""
    opening, closing = to.brackets.split("{}")
    return to.row.format(markup[len(opening) : -len(closing)]) if tree.kind == "group" else markup


def _comma_separated(parts: list[str], to: Notation) -> str:
    return to.row.format(to.sign(",").join(parts)) if len(parts) > 1 else parts[0]
