"""Graphs as text that parses back to the same graphs."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from bench.algebra.expr import NAN, TIME, ZERO, Expr

_COMPARES, _ADDS, _MULTIPLIES, _NEGATES, _ATOM = range(5)  # how tightly each binds
_INFIX = {"add": (" + ", _ADDS), "sub": (" - ", _ADDS), "mul": ("*", _MULTIPLIES), "div": ("/", _MULTIPLIES)}
_INFIX |= {"lt": (" < ", _COMPARES), "le": (" <= ", _COMPARES), "eq": (" == ", _COMPARES)}
_REPEATED, _LONGEST, _DEEPEST = 48, 1500, 20  # characters and brackets, past which a part gets a name

Calls = Mapping[Expr, tuple[str, Expr]]  # symbols that stand for a named function of an argument


def written(roots: Sequence[Expr], calls: Calls, names: Iterator[str]) -> tuple[list[str], dict[str, str]]:
    """The text of each root, and the definitions that they use, which take their `names` in turn."""
    order, uses = [], Counter(roots)
    forms: dict[Expr, tuple[str, tuple[Expr, ...]]] = {}
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in forms:
            forms[node] = (calls[node][0], calls[node][1:]) if node in calls else _form(node)
            uses.update(forms[node][1])
            stack += [(node, True), *((arg, False) for arg in reversed(forms[node][1]))]

    texts: dict[Expr, tuple[str, int, int]] = {}  # with how tightly it binds, and its depth
    definitions = {}
    for node in order:
        op, args = forms[node]
        text, level = _joined(op, [texts[arg][:2] for arg in args]) if args else _leaf(node)
        depth = max(
            (texts[arg][2] + (op not in _INFIX or texts[arg][1] < level or k) for k, arg in enumerate(args)),
            default=0,
        )
        if args and (len(text) > (_REPEATED if uses[node] > 1 else _LONGEST) or depth > _DEEPEST):
            definitions[name := next(names)] = text
            text, level, depth = name, _ATOM, 0
        texts[node] = text, level, depth
    return [texts[root][0] for root in roots], definitions


def _form(node: Expr) -> tuple[str, tuple[Expr, ...]]:
    """abs, min, max and squares as they are typed."""
    if node.op == "mul" and node.args[0] is node.args[1]:
        return "square", node.args[:1]
    if node.op == "where" and node.args[0].op == "lt":
        (a, b), then, otherwise = node.args[0].args, *node.args[1:]
        if b is ZERO and otherwise is a and then is -a:
            return "abs", (a,)
        if otherwise.op == "where" and otherwise.args[0] is (b <= a) and otherwise.args[2] is NAN:
            for name, (first, second) in (("max", (b, a)), ("min", (a, b))):
                if then is first and otherwise.args[1] is second:
                    return name, (a, b)
    return node.op, node.args


def _leaf(node: Expr) -> tuple[str, int]:
    if node.op == "symbol":
        return "t" if node is TIME else node.name, _ATOM
    if not math.isfinite(node.value):
        return f"({0 if math.isnan(node.value) else math.copysign(1, node.value):g}/0)", _ATOM
    text = "pi" if node.value == math.pi else repr(node.value).removesuffix(".0")
    return text, _NEGATES if node.value < 0 else _ATOM


def _joined(op: str, parts: list[tuple[str, int]]) -> tuple[str, int]:
    def within(part: tuple[str, int], level: int) -> str:
        return part[0] if part[1] >= level else f"({part[0]})"

    if op in _INFIX:
        sign, level = _INFIX[op]
        right = within(parts[1], _ATOM if parts[1][0].startswith("-") and level > _COMPARES else level + 1)
        return within(parts[0], max(level, _ADDS)) + sign + right, level
    if op == "neg":
        return f"-{within(parts[0], _ATOM)}", _NEGATES
    if op in ("pow", "square"):
        return f"{within(parts[0], _ATOM)}^{within(parts[1], _ATOM) if parts[1:] else 2}", _NEGATES
    return f"{op}({', '.join(text for text, _ in parts)})", _ATOM
