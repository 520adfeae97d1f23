"""Following each branch of a function: it runs once for each path, and the results become one expression."""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar

from bench.algebra.expr import COMPARISONS, ONE, ZERO, Expr, apply, nodes, substitute, symbol, where

_PATHS, _FORKS, _OPERATIONS = 600, 300, 1_000_000  # in all, on one path, and on all paths but the first
FACTORS = {value: symbol(f"#factor{value}") for value in (-1.0, 0.0, 1.0)}
"""Stand-ins that a product keeps until its branches are merged, so that `beta = 0` leaves a term's shape."""

_NEUTRAL = {"add": ZERO, "sub": ZERO, "mul": ONE}


class Untraceable(BaseException):
    """No `except Exception` in the function must take this for one of its own."""


class Path:
    """It takes the `forced` branches first, and from there on each true one."""

    def __init__(self, forced: tuple[bool, ...]) -> None:
        self._forced, self.operations = forced, 0
        self.taken: dict[Expr, bool] = {}
        self._bounds: dict[Expr, tuple[float, float]] = {}

    def decide(self, condition: Expr) -> bool:
        test, negated = as_test(without_factors([condition])[0])
        if test.op == "number":
            return (test is not ZERO) != negated
        answer = self.taken.get(test, self._implied(test))
        if answer is None:
            if (count := len(self.taken)) == _FORKS:
                raise Untraceable("it loops for as long as a condition on time, a state or a parameter holds")
            answer = self.taken[test] = self._forced[count] if count < len(self._forced) else True
            if threshold := _threshold(test):
                x, last_below, holds_below = threshold
                low, high = self._bounds.get(x, (-math.inf, math.inf))
                below = answer == holds_below
                self._bounds[x] = (low, last_below) if below else (math.nextafter(last_below, math.inf), high)
        return answer != negated

    def _implied(self, test: Expr) -> bool | None:
        """By earlier tests against numbers. Without this, n doses would make 3^n paths."""
        if threshold := _threshold(test):
            x, last_below, holds_below = threshold
            low, high = self._bounds.get(x, (-math.inf, math.inf))
            if high <= last_below or low > last_below:
                return (high <= last_below) == holds_below
        return None


PATH: ContextVar[Path] = ContextVar("path")


def as_test(condition: Expr) -> tuple[Expr, bool]:
    """A comparison, and whether the condition is its opposite."""
    negated = False
    while condition.op == "sub" and condition.args[0] is ONE and _is_truth(condition.args[1]):
        condition, negated = condition.args[1], not negated
    return (condition, negated) if condition.op in COMPARISONS else (condition == 0, not negated)


def _is_truth(x: Expr) -> bool:
    return x.op in COMPARISONS or (x.op == "sub" and x.args[0] is ONE and _is_truth(x.args[1]))


def _threshold(test: Expr) -> tuple[Expr, float, bool] | None:
    """For x against a number: x, the last value on the lower side, and whether the test holds there."""
    a, b = test.args
    if test.op == "eq" or "number" not in (a.op, b.op):
        return None
    x, value, holds_below = (a, b.value, True) if b.op == "number" else (b, a.value, False)
    return x, math.nextafter(value, -math.inf) if (test.op == "lt") == holds_below else value, holds_below


def followed(run: Callable[[], list[Expr]]) -> list[Expr]:
    paths = operations = 0

    def follow(forced: tuple[bool, ...]) -> list[Expr]:
        nonlocal paths, operations
        token = PATH.set(path := Path(forced))
        try:
            found = run()
        finally:
            PATH.reset(token)
        paths, operations = paths + 1, operations + path.operations * bool(forced)
        if paths > _PATHS or operations > _OPERATIONS:
            raise Untraceable("its branches make too many paths. np.where or max would make none")
        for depth, test in reversed(list(enumerate(path.taken))[len(forced) :]):
            others, known = follow((*list(path.taken.values())[:depth], False)), dict[tuple[int, int], Expr]()
            found = [_merged(test, a, b, known) for a, b in zip(found, others)]
        return found

    return without_factors(follow(()))


def without_factors(roots: Sequence[Expr]) -> list[Expr]:
    return substitute(roots, {each: value for value, each in FACTORS.items()})


def _merged(test: Expr, a: Expr, b: Expr, known: dict[tuple[int, int], Expr], depth: int = 0) -> Expr:
    """The choice goes where the two differ, as one would type it, so that flows and signs still show."""
    if a is b:
        return a
    if (id(a), id(b)) not in known:
        found = None
        for op, ours, theirs in _alike(a, b) if depth < _FORKS else ():
            differing = sum(x is not y for x, y in zip(ours, theirs))
            if differing == 1 or (op in ("add", "sub") and a.op == b.op):
                found = apply(op, *(_merged(test, x, y, known, depth + 1) for x, y in zip(ours, theirs)))
                break
        if found is None and (a is ZERO or b is ZERO) and _is_gated(test, other := b if a is ZERO else a):
            found = where(test, a is other, b is other) * other
        known[id(a), id(b)] = where(test, a, b) if found is None else found
    return known[id(a), id(b)]


def _is_gated(test: Expr, term: Expr) -> bool:
    """For a product. But a test may be there to keep it from dividing by zero, and 0·∞ is not 0."""
    inside = nodes([term])
    tested = {node for node in nodes([test]) if node.op == "symbol"}
    is_plain = all(node.op in ("symbol", "number", "add", "sub", "mul", "neg") for node in inside)
    is_product = (term.args[0] if term.op == "neg" else term).op in ("mul", "div")
    return is_product and (is_plain or tested.isdisjoint(inside))


def _alike(a: Expr, b: Expr) -> list[tuple[str, tuple[Expr, ...], tuple[Expr, ...]]]:
    """Ways to see both as one operation. A zero or a one may have been dropped from either."""

    def beside(full: Expr, short: Expr) -> list[tuple[Expr, ...]]:
        if full.op not in _NEUTRAL:
            return []
        padded = [
            (short, _NEUTRAL[full.op]),
            (ZERO, -short) if full.op == "sub" else (_NEUTRAL[full.op], short),
        ]
        return [pair for pair in padded if pair[0] is full.args[0] or pair[1] is full.args[1]]

    if ZERO is a or ZERO is b:
        return []
    found = [(a.op, a.args, pair) for pair in beside(a, b)] + [(b.op, pair, b.args) for pair in beside(b, a)]
    return found + [(a.op, a.args, b.args)] * (a.op == b.op and a.op != "where" and bool(a.args))
