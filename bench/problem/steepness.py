"""Bounds how much steeper a right-hand side is between two states than at either of them.

Newton's method sees the equations only at its iterates, so it can leap over a narrow feature, such as
the dip of a saturating rate at zero, and converge quickly to a root beyond it. The expression graph shows
such features: interval arithmetic bounds each term's derivative along the line between the two states.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bench.algebra.calculus import STEPWISE, partial_derivative
from bench.algebra.expr import NAN, ONE, TIME, ZERO, Expr, apply, dependents, nodes, substitute, symbol, where
from bench.codegen.code import Function, larger, smaller
from bench.linalg.elimination import symbols

_EXPECTED = 2  # a term may be this many times as steep inside as at its steeper end
_POLE = 1e-30  # stands for zero in a divisor, as a share of its size, so that bounds stay finite
_RADIAN = 1  # across a wider range, the ends of a sine say nothing of what lies between
_TURNS_AT_ZERO = ("pow", "cosh", "tanh", "atan", "asinh", "erf", "erfc")  # in value or in derivative
_NOT_POLYNOMIAL = 3  # stands for every degree above 2
_ARGUMENT = symbol("#argument")


class _Bounds(NamedTuple):
    """Bounds on an expression along the line, whose parameter runs from 0 to 1."""

    ends: Sequence[Expr]  # its values at the two ends
    extremes: Sequence[Expr]  # two values, in either order, between which it stays
    end_slopes: Sequence[Expr]  # the size of its derivative's terms at the two ends
    max_slope: Expr  # a bound on that size all along the line
    ordered: bool = False  # whether the lower extreme is known to come first, which saves comparing them
    nonnegative: bool = False  # likewise, whether the sign is known from the graph

    @property
    def low(self) -> Expr:
        return self.extremes[0] if self.ordered else smaller(*self.extremes)

    @property
    def high(self) -> Expr:
        return self.extremes[1] if self.ordered else larger(*self.extremes)

    @property
    def size(self) -> Expr:
        if self.nonnegative:
            return self.high
        return larger(-self.low, self.high) if self.ordered else larger(*self.absolute(self.extremes))

    def absolute(self, values: Sequence[Expr]) -> Sequence[Expr]:
        return values if self.nonnegative else [abs(each) for each in values]


def is_linear(rates: tuple[Expr, ...], states: tuple[Expr, ...]) -> bool:
    """Returns whether the right-hand side is affine in the states."""
    degrees = _degrees(rates, states)
    return all(degrees[rate] <= 1 for rate in rates)


@functools.lru_cache(maxsize=8)
def _degrees(rates: tuple[Expr, ...], states: tuple[Expr, ...]) -> dict[Expr, int]:
    """Returns the degree of each node as a polynomial in the states."""
    degrees = dict.fromkeys(states, 1)
    for node in nodes(rates):
        inner = [degrees[arg] for arg in node.args]
        if not any(inner):
            degrees.setdefault(node, 0)
        elif node.op == "mul":
            degrees[node] = min(sum(inner), _NOT_POLYNOMIAL)
        else:
            degrees[node] = max(inner) if _is_linear_in_arguments(node, inner) else _NOT_POLYNOMIAL
    return degrees


def _is_linear_in_arguments(node: Expr, degrees: Sequence[int]) -> bool:
    if node.op == "mul":
        return not all(degrees)
    if node.op == "div":
        return not degrees[1]
    if node.op == "where":
        return not degrees[0]
    return node.op in ("add", "sub", "neg")


@functools.lru_cache(maxsize=8)
def hidden_change(rates: tuple[Expr, ...], states: tuple[Expr, ...]) -> Function | None:
    """Returns how much each component may change between two states, beyond what its ends suggest.

    The result is a function of t and the two states. It is None for a quadratic model, such as mass action,
    whose Jacobian has its extremes at the ends. Each term is judged alone, so that a fast linear exchange
    does not hide a slow saturating loss.
    """
    degrees, order = _degrees(rates, states), nodes(rates)
    if all(degrees[rate] < _NOT_POLYNOMIAL for rate in rates):
        return None
    points = symbols("from", len(states)), symbols("to", len(states))
    values = zip(*(substitute(order, dict(zip(states, point))) for point in points))
    moving = dependents(rates, states)
    bounds: dict[Expr, _Bounds] = {}
    hidden = dict.fromkeys(order, ZERO)
    for node, ends in zip(order, values):
        if degrees[node] <= 1:
            slope = abs(ends[1] - ends[0]) if node in moving else ZERO
            bounds[node] = _Bounds(
                ends, ends, (slope, slope), slope, nonnegative=node.op == "number" and node.value >= 0
            )
            continue
        own = bounds[node] = _operation(node, [bounds[arg] for arg in node.args])._replace(ends=ends)
        if degrees[node] < _NOT_POLYNOMIAL:
            continue
        if not _is_linear_in_arguments(node, [degrees[arg] for arg in node.args]):
            hidden[node] = larger(ZERO, own.max_slope - _EXPECTED * larger(*own.end_slopes))
        elif node.op == "where":
            hidden[node] = where(node.args[0], hidden[node.args[1]], hidden[node.args[2]])
        else:
            for position, arg in enumerate(node.args):
                if arg in moving:
                    hidden[node] += abs(partial_derivative(node, position)) * hidden[arg]
    return Function(((TIME,), *points), tuple(hidden[rate] for rate in rates))


def _operation(node: Expr, args: Sequence[_Bounds]) -> _Bounds:
    """Returns the bounds of a node from those of its arguments."""
    first, last = args[0], args[-1]
    match node.op:
        case "add":
            return _sum(first, last)
        case "sub":
            return _sum(first, _negated(last))
        case "neg":
            return _negated(first)
        case "mul":
            return _square(first) if node.args[0] is node.args[1] else _product(first, last)
        case "div":
            return _product(first, _reciprocal(last))
        case "tan":
            return _product(_wave("sin", first), _reciprocal(_wave("cos", first)))
        case "sin" | "cos":
            return _wave(node.op, first)
        case "lt" | "le":
            return _stepwise(apply(node.op, first.high, last.low), apply(node.op, first.low, last.high))
        case "where":
            return _choice(*args)
        case "pow" if _is_constant(last):
            return _function(_ARGUMENT ** node.args[1], first)
        case "pow":
            return _function(_ARGUMENT.exp(), _product(last, _function(_ARGUMENT.log(), first)))
        case op if op in STEPWISE:
            return _stepwise(*(apply(op, *each) for each in zip(*(arg.extremes for arg in args))))
    return _function(apply(node.op, _ARGUMENT), first)


def _is_constant(x: _Bounds) -> bool:
    return x.extremes[0] is x.extremes[1]


def _hull(*values: Expr) -> tuple[Expr, Expr]:
    return functools.reduce(smaller, values), functools.reduce(larger, values)


def _stepwise(*extremes: Expr) -> _Bounds:
    return _Bounds(extremes, extremes, (ZERO, ZERO), ZERO)


def _negated(x: _Bounds) -> _Bounds:
    ends, extremes = [-each for each in x.ends], [-each for each in reversed(x.extremes)]
    return x._replace(ends=ends, extremes=extremes, nonnegative=False)


def _sum(x: _Bounds, y: _Bounds) -> _Bounds:
    return _Bounds(
        [a + b for a, b in zip(x.ends, y.ends)],
        (x.low + y.low, x.high + y.high),
        [a + b for a, b in zip(x.end_slopes, y.end_slopes)],
        x.max_slope + y.max_slope,
        ordered=True,
        nonnegative=x.nonnegative and y.nonnegative,
    )


def _product(x: _Bounds, y: _Bounds) -> _Bounds:
    corners = list(dict.fromkeys(a * b for a in x.extremes for b in y.extremes))
    nonnegative = x.nonnegative and y.nonnegative
    if nonnegative:
        extremes, ordered = (x.low * y.low, x.high * y.high), True
    elif len(corners) == 2:
        extremes, ordered = (corners[0], corners[1]), False
    else:
        extremes, ordered = _hull(*corners), True
    sizes = zip(x.end_slopes, y.absolute(y.ends), y.end_slopes, x.absolute(x.ends))
    return _Bounds(
        [a * b for a, b in zip(x.ends, y.ends)],
        extremes,
        [x_slope * y_size + y_slope * x_size for x_slope, y_size, y_slope, x_size in sizes],
        x.max_slope * y.size + y.max_slope * x.size,
        ordered,
        nonnegative,
    )


def _contains_zero(x: _Bounds) -> Expr:
    return ZERO if x.nonnegative else where(x.low < 0, x.high > 0, ZERO)


def _square(x: _Bounds) -> _Bounds:
    low, high = _hull(*(each * each for each in x.extremes))
    extremes = (where(_contains_zero(x), ZERO, low), high)
    return _product(x, x)._replace(extremes=extremes, ordered=True, nonnegative=True)


def _reciprocal(x: _Bounds) -> _Bounds:
    ends = [1 / each for each in x.ends]
    if _is_constant(x):
        return x._replace(ends=ends, extremes=ends)
    pole = _contains_zero(x)
    smallest = x.low if x.nonnegative else where(pole, ZERO, smaller(*x.absolute(x.extremes)))
    largest = 1 / larger(smallest, _POLE * x.size)
    extremes = (
        where(pole, -largest, 1 / x.high),
        largest if x.nonnegative else where(pole, largest, 1 / x.low),
    )
    slopes = [slope * each * each for slope, each in zip(x.end_slopes, ends)]
    return _Bounds(ends, extremes, slopes, x.max_slope * largest * largest, True, x.nonnegative)


def _function(formula: Expr, x: _Bounds) -> _Bounds:
    """Bounds a formula in `_ARGUMENT` that is monotone on each side of zero, as its derivative is."""
    derivative = abs(partial_derivative(formula, 0))

    if formula.op == "pow":  # which saves raising to a second power
        at_zero = substitute([derivative], {_ARGUMENT: ZERO})[0]
        derivative = where(_ARGUMENT == 0, at_zero, abs(formula.args[1] * formula / _ARGUMENT))

    def at(points: Sequence[Expr], expression: Expr) -> list[Expr]:
        return [substitute([expression], {_ARGUMENT: point})[0] for point in points]

    extremes: Sequence[Expr] = at(x.extremes, formula)
    steepest = larger(*at(x.extremes, derivative))
    if formula.op in _TURNS_AT_ZERO and not x.nonnegative:
        (value,), (slope,) = at([ZERO], formula), at([ZERO], derivative)
        extremes = _hull(*extremes, where(_contains_zero(x), value, extremes[0]))
        steepest = larger(steepest, where(_contains_zero(x), slope, ZERO))
    slopes = [outer * inner for outer, inner in zip(at(x.ends, derivative), x.end_slopes)]
    nonnegative = formula.op in ("exp", "sqrt") or (formula.op == "pow" and x.nonnegative)
    return _Bounds(at(x.ends, formula), extremes, slopes, steepest * x.max_slope, nonnegative=nonnegative)


def _wave(name: str, x: _Bounds) -> _Bounds:
    """Bounds a sine or cosine which, like its derivative, stays within width²/8 of its chord."""
    plain, width = _function(apply(name, _ARGUMENT), x), x.high - x.low
    bulge = width * width / 8
    return _Bounds(
        plain.ends,
        (larger(-ONE, plain.low - bulge), smaller(ONE, plain.high + bulge)),
        [where(width > _RADIAN, ZERO, slope) for slope in plain.end_slopes],
        smaller(x.max_slope, plain.max_slope + bulge * x.max_slope),
        ordered=True,
    )


def _choice(condition: _Bounds, yes: _Bounds, no: _Bounds) -> _Bounds:
    if no.ends[0] is NAN:  # the last branch of `min` and `max`, which only hands NaN on
        return yes
    may_hold, may_fail = condition.size > 0, where(condition.low <= 0, condition.high >= 0, ZERO)

    def either(if_true: Expr, if_false: Expr, both: Callable[[Expr, Expr], Expr]) -> Expr:
        return where(may_hold, where(may_fail, both(if_true, if_false), if_true), if_false)

    return _Bounds(
        list(map(where, condition.ends, yes.ends, no.ends)),
        (either(yes.low, no.low, smaller), either(yes.high, no.high, larger)),
        list(map(where, condition.ends, yes.end_slopes, no.end_slopes)),
        either(yes.max_slope, no.max_slope, larger),
        ordered=True,
    )
