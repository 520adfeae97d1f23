"""Prints graphs as text that parses back to the same graphs.

A graph shares its subexpressions, and text repeats them. So a part that is long, deep or repeated is given
a name and a definition, which keeps the text linear in the size of the graph.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from bench.algebra.expr import NAN, TIME, ZERO, Expr

_COMPARISON, _SUM, _PRODUCT, _UNARY, _ATOM = range(5)  # precedences, from the loosest to the tightest
_INFIX = {
    "lt": (" < ", _COMPARISON),
    "le": (" <= ", _COMPARISON),
    "eq": (" == ", _COMPARISON),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
}

# Past any of these, a part gets a name.
_MAX_LENGTH = 1500  # characters
_MAX_REPEATED_LENGTH = 48  # characters, for a part that is used more than once
_MAX_DEPTH = 20  # levels of nesting

Calls = Mapping[Expr, tuple[str, Expr]]
"""Symbols that stand for a call, each with the function's name and its argument."""

_Form = tuple[str, tuple[Expr, ...]]  # an operation or function as it is printed, and its operands


class _Text(NamedTuple):
    text: str
    precedence: int
    depth: int = 0


def to_text(roots: Sequence[Expr], calls: Calls, names: Iterator[str]) -> tuple[list[str], dict[str, str]]:
    """Returns the text of each root, and the definitions that they use, which take their `names` in turn."""
    forms = _forms(roots, calls)
    uses = Counter([*roots, *(arg for _, args in forms.values() for arg in args)])
    texts: dict[Expr, _Text] = {}
    definitions = {}
    for node, (op, args) in forms.items():
        part = _operation(op, [texts[arg] for arg in args]) if args else _leaf(node)
        max_length = _MAX_REPEATED_LENGTH if uses[node] > 1 else _MAX_LENGTH
        if args and (len(part.text) > max_length or part.depth > _MAX_DEPTH):
            name = next(names)
            definitions[name] = part.text
            part = _Text(name, _ATOM)
        texts[node] = part
    return [texts[root].text for root in roots], definitions


def _forms(roots: Sequence[Expr], calls: Calls) -> dict[Expr, _Form]:
    """Returns the form of each node that is printed, with operands before what uses them."""
    forms: dict[Expr, _Form] = {}
    order = []
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, operands_done = stack.pop()
        if operands_done:
            order.append(node)
        elif node not in forms:
            forms[node] = (calls[node][0], calls[node][1:]) if node in calls else _form(node)
            stack += [(node, True), *((arg, False) for arg in reversed(forms[node][1]))]
    return {node: forms[node] for node in order}


def _form(node: Expr) -> _Form:
    """Returns a node's form. It recognises the graphs of a square, abs, min and max."""
    if node.op == "mul" and node.args[0] is node.args[1]:
        return "square", node.args[:1]
    if node.op == "where" and node.args[0].op == "lt":
        test, then, otherwise = node.args
        a, b = test.args
        if b is ZERO and otherwise is a and then is -a:
            return "abs", (a,)
        if otherwise.op == "where" and otherwise.args[0] is (b <= a) and otherwise.args[2] is NAN:
            if then is b and otherwise.args[1] is a:
                return "max", (a, b)
            if then is a and otherwise.args[1] is b:
                return "min", (a, b)
    return node.op, node.args


def _leaf(node: Expr) -> _Text:
    if node.op == "symbol":
        return _Text("t" if node is TIME else node.name, _ATOM)
    if math.isnan(node.value):
        return _Text("(0/0)", _ATOM)
    if math.isinf(node.value):
        return _Text("(1/0)" if node.value > 0 else "(-1/0)", _ATOM)
    text = "pi" if node.value == math.pi else repr(node.value).removesuffix(".0")
    return _Text(text, _UNARY if node.value < 0 else _ATOM)


def _operation(op: str, operands: list[_Text]) -> _Text:
    if op in _INFIX:
        return _infix(op, *operands)
    depth = 1 + max(operand.depth for operand in operands)
    first = _bracketed(operands[0], _ATOM)
    if op == "neg":
        return _Text(f"-{first}", _UNARY, depth)
    if op == "square":
        return _Text(f"{first}^2", _UNARY, depth)
    if op == "pow":
        return _Text(f"{first}^{_bracketed(operands[1], _ATOM)}", _UNARY, depth)
    return _Text(f"{op}({', '.join(operand.text for operand in operands)})", _ATOM, depth)


def _infix(op: str, left: _Text, right: _Text) -> _Text:
    sign, precedence = _INFIX[op]
    # Operators associate to the left, except comparisons: a < b < c would be read as a chain.
    left_text = _bracketed(left, max(precedence, _SUM))
    has_two_signs = right.text.startswith("-") and precedence > _COMPARISON  # as in a - -b
    right_text = _bracketed(right, _ATOM if has_two_signs else precedence + 1)
    left_depth = left.depth + 1 if left.precedence < precedence else left.depth
    return _Text(left_text + sign + right_text, precedence, max(left_depth, right.depth + 1))


def _bracketed(operand: _Text, min_precedence: int) -> str:
    """Returns an operand's text, in brackets if it binds less tightly than its place needs."""
    return operand.text if operand.precedence >= min_precedence else f"({operand.text})"
