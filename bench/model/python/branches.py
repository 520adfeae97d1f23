"""Follows every branch of a function: it runs once for each path, and the results become one expression."""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import NamedTuple

from bench.algebra.expr import COMPARISONS, ONE, ZERO, Expr, apply, nodes, substitute, symbol, where

_MAX_PATHS = 600
_MAX_TESTS = 300  # on one path; a function that makes more is taken to loop for ever
_MAX_OPERATIONS = 1_000_000  # on all paths but the first
_MAX_MERGE_DEPTH = 300  # which keeps the merging within Python's limit on recursion
_NEUTRAL_ELEMENTS = {"add": ZERO, "sub": ZERO, "mul": ONE}

FACTOR_PLACEHOLDERS = {value: symbol(f"#factor{value}") for value in (-1.0, 0.0, 1.0)}
"""Symbols for the factors that a product would simplify away.

They stay until the branches are merged, so that a term has the same shape on a path with `beta = 0`.
"""


class Untraceable(BaseException):
    """The function cannot be run on symbols.

    It is no `Exception`, so that an `except Exception` in the function does not swallow it.
    """


class Path:
    """One run through a function. It takes the `forced` branches first, and from there on each true one.

    Attributes:
        taken: The outcome of each test so far, in order.
        operations: The number of operations on symbols so far.
    """

    def __init__(self, forced: tuple[bool, ...]) -> None:
        self._forced = forced
        self._bounds: dict[Expr, tuple[float, float]] = {}  # that the tests so far put on an expression
        self.taken: dict[Expr, bool] = {}
        self.operations = 0

    def decide(self, condition: Expr) -> bool:
        """Returns the truth value that a condition has on this path."""
        test, negated = as_test(without_placeholders([condition])[0])
        if test.op == "number":
            return (test is not ZERO) != negated
        outcome = self.taken.get(test, self._implied_outcome(test))
        if outcome is None:
            outcome = self._branch(test)
        return outcome != negated

    def _branch(self, test: Expr) -> bool:
        count = len(self.taken)
        if count == _MAX_TESTS:
            raise Untraceable("it loops for as long as a condition on time, a state or a parameter holds")
        outcome = self.taken[test] = self._forced[count] if count < len(self._forced) else True
        if threshold := _as_threshold(test):
            low, high = self._bounds.get(threshold.x, (-math.inf, math.inf))
            if outcome == threshold.holds_below:
                high = threshold.last_below
            else:
                low = math.nextafter(threshold.last_below, math.inf)
            self._bounds[threshold.x] = low, high
        return outcome

    def _implied_outcome(self, test: Expr) -> bool | None:
        """Returns what earlier tests against numbers imply. Without this, n doses would make 3^n paths."""
        if threshold := _as_threshold(test):
            low, high = self._bounds.get(threshold.x, (-math.inf, math.inf))
            if high <= threshold.last_below:
                return threshold.holds_below
            if low > threshold.last_below:
                return not threshold.holds_below
        return None


PATH: ContextVar[Path] = ContextVar("path")
"""The path that is being followed."""


def as_test(condition: Expr) -> tuple[Expr, bool]:
    """Returns a comparison for any condition, and whether the condition is the opposite of it."""
    negated = False
    while _is_negation(condition):
        condition, negated = condition.args[1], not negated
    return (condition, negated) if condition.op in COMPARISONS else (condition == 0, not negated)


def _is_negation(x: Expr) -> bool:
    """Returns whether x is 1 minus a truth value."""
    return x.op == "sub" and x.args[0] is ONE and (x.args[1].op in COMPARISONS or _is_negation(x.args[1]))


class _Threshold(NamedTuple):
    """An inequality between an expression and a number."""

    x: Expr
    last_below: float  # the largest float on the lower side
    holds_below: bool  # whether the inequality is true on that side


def _as_threshold(test: Expr) -> _Threshold | None:
    a, b = test.args
    if test.op == "eq" or "number" not in (a.op, b.op):
        return None
    x, value, holds_below = (a, b.value, True) if b.op == "number" else (b, a.value, False)
    value_is_above = (test.op == "lt") == holds_below  # as in x < value, or value <= x
    return _Threshold(x, math.nextafter(value, -math.inf) if value_is_above else value, holds_below)


def follow_all_paths(run: Callable[[], list[Expr]]) -> list[Expr]:
    """Calls `run` once for each path, depth first, and returns its results with `where` for the branches."""
    paths = operations = 0

    def follow(forced: tuple[bool, ...]) -> list[Expr]:
        nonlocal paths, operations
        token = PATH.set(path := Path(forced))
        try:
            results = run()
        finally:
            PATH.reset(token)
        paths += 1
        if forced:
            operations += path.operations
        if paths > _MAX_PATHS or operations > _MAX_OPERATIONS:
            raise Untraceable(
                "its branches make too many paths to trace. Write them with np.where or max instead"
            )
        tests, outcomes = list(path.taken), list(path.taken.values())
        for depth in reversed(range(len(forced), len(tests))):
            results_if_false, merger = follow((*outcomes[:depth], False)), _Merger(tests[depth])
            results = [merger.merge(a, b) for a, b in zip(results, results_if_false)]
        return results

    return without_placeholders(follow(()))


def without_placeholders(roots: Sequence[Expr]) -> list[Expr]:
    """Returns the expressions with numbers in place of the `FACTOR_PLACEHOLDERS`."""
    return substitute(roots, {placeholder: value for value, placeholder in FACTOR_PLACEHOLDERS.items()})


class _Merger:
    """Merges the results of the two branches of one test.

    The choice goes as deep as the two differ, as a person would type it: `where(test, 2, 3)*S*I`, and not
    `where(test, 2*S*I, 3*S*I)`. The terms, flows and signs of the right-hand side can then still be read.
    """

    def __init__(self, test: Expr) -> None:
        self._test = test
        self._merged: dict[tuple[int, int], Expr] = {}

    def merge(self, a: Expr, b: Expr, depth: int = 0) -> Expr:
        """Returns an expression that is `a` where the test holds, and `b` elsewhere."""
        if a is b:
            return a
        key = id(a), id(b)
        if key not in self._merged:
            self._merged[key] = self._merge_unequal(a, b, depth)
        return self._merged[key]

    def _merge_unequal(self, a: Expr, b: Expr, depth: int) -> Expr:
        for op, a_args, b_args in _as_one_operation(a, b) if depth < _MAX_MERGE_DEPTH else ():
            differences = sum(x is not y for x, y in zip(a_args, b_args))
            if differences == 1 or (op in ("add", "sub") and a.op == b.op):
                return apply(op, *(self.merge(x, y, depth + 1) for x, y in zip(a_args, b_args)))
        if a is ZERO or b is ZERO:
            term = b if a is ZERO else a
            if self._can_switch_by_factor(term):
                return where(self._test, a is term, b is term) * term
        return where(self._test, a, b)

    def _can_switch_by_factor(self, term: Expr) -> bool:
        """Returns whether a factor of 0 or 1 can switch a product off and on.

        It cannot if the test may be there to prevent a division by zero, because 0·∞ is not 0.
        """
        term_nodes = nodes([term])
        tested_symbols = {node for node in nodes([self._test]) if node.op == "symbol"}
        is_polynomial = all(
            node.op in ("symbol", "number", "add", "sub", "mul", "neg") for node in term_nodes
        )
        is_product = (term.args[0] if term.op == "neg" else term).op in ("mul", "div")
        return is_product and (is_polynomial or tested_symbols.isdisjoint(term_nodes))


def _as_one_operation(a: Expr, b: Expr) -> list[tuple[str, tuple[Expr, ...], tuple[Expr, ...]]]:
    """Returns the ways to see both as the same operation, each as its name and the operands of a and of b."""
    if a is ZERO or b is ZERO:
        return []
    ways = [(a.op, a.args, operands) for operands in _padded_like(a, b)]
    ways += [(b.op, operands, b.args) for operands in _padded_like(b, a)]
    if a.op == b.op and a.op != "where" and a.args:
        ways.append((a.op, a.args, b.args))
    return ways


def _padded_like(full: Expr, short: Expr) -> list[tuple[Expr, ...]]:
    """Returns `short` as operands of the operation of `full`, in case a 0 or a 1 was dropped from it."""
    if full.op not in _NEUTRAL_ELEMENTS:
        return []
    neutral = _NEUTRAL_ELEMENTS[full.op]
    pairs = [(short, neutral), (ZERO, -short) if full.op == "sub" else (neutral, short)]
    return [pair for pair in pairs if pair[0] is full.args[0] or pair[1] is full.args[1]]
