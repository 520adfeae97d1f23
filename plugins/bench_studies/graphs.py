"""Reading an expression's graph."""

from collections.abc import Iterable

from bench import Expr


def parts(roots: Iterable[Expr]) -> list[Expr]:
    """Each node under the roots once, arguments first."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in roots]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack += [(node, True), *((arg, False) for arg in node.args)]
    return order
