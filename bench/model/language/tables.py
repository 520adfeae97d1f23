"""Tables of values, such as a measured forcing, as piecewise polynomials in one argument."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bench.algebra.expr import Expr, apply, array, evaluate, number, where
from bench.base import limits
from bench.base.errors import InputError
from bench.model.language.spec import TableSpec

_MAX_ROWS_COMPARED = 32  # up to here, comparing with every knot is as quick as bisection
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,17}(\.[0-9]+)?(e-[0-9]+)?")  # it is finite, and needs no parser

Column = Sequence[float | Expr]
"""Numbers, with an expression for each entry that depends on parameters."""


class Table:
    """A piecewise polynomial that is constant outside its knots. Calling it builds the graph of its value.

    In that graph only the coefficients are discontinuous, so a solver can freeze them between stop times.

    Args:
        spec: The table's rows, and how to interpolate between them.
        parse_constant: Parses an entry, which must be constant.
        values: The values of the parameters, at which the knots must increase.
    """

    def __init__(
        self, spec: TableSpec, parse_constant: Callable[[str], Expr], values: Mapping[Expr, float]
    ) -> None:
        if len(spec.t) != len(spec.value) or not spec.t:
            raise InputError(
                f"give as many values as times, and at least one: t has {len(spec.t)}, and value has "
                f"{len(spec.value)}"
            )
        limits.at_most(limits.TABLE_ROWS, len(spec.t), "rows")
        knots = [_read_entry(text, parse_constant) for text in spec.t]
        ordinates = [_read_entry(text, parse_constant) for text in spec.value]
        # One knot that depends on a parameter rules out bisection, so then every row is in the graph.
        rows_in_graph = len(knots) if _formulas(knots) else len(_formulas(ordinates))
        limits.at_most(limits.TABLE_FORMULAS, rows_in_graph, "rows that depend on parameters")
        _require_increasing(knots, values)

        self._knots = knots
        # There is a column for each power, highest first. It has the coefficient on the piece before the
        # first knot, and then that on the piece from each knot on.
        self._coefficients: list[Column] = [
            *([0.0, *column, 0.0] for column in _higher_coefficients(spec.between, knots, ordinates)),
            [ordinates[0], *ordinates],
        ]

    def __call__(self, x: Expr) -> Expr:
        """Returns the table's value at x, by Horner's rule in the distance from the knot before x."""
        value, *lower_coefficients = (self._select(x, column) for column in self._coefficients)
        if lower_coefficients:
            offset = x - self._select(x, [self._knots[0], *self._knots])
            for coefficient in lower_coefficients:
                value = coefficient + value * offset
        return value

    def _select(self, x: Expr, column: Column) -> Expr:
        """Returns the entry of a column for the piece that x is in."""
        if len(self._knots) <= _MAX_ROWS_COMPARED or _formulas(self._knots):
            return self._select_by_comparisons(x, column, 0, len(column) - 1)
        piece = apply("search", x, array(_numbers(self._knots)))
        entry = apply("take", piece, array(_numbers(column)))
        for index, formula in _formulas(column).items():
            entry = where(piece == index, formula, entry)
        return entry

    def _select_by_comparisons(self, x: Expr, column: Column, first: int, last: int) -> Expr:
        """Chooses among the pieces from `first` to `last` by a balanced tree of comparisons."""
        if first == last:
            return number(column[first])
        middle = (first + last) // 2
        below = self._select_by_comparisons(x, column, first, middle)
        above = self._select_by_comparisons(x, column, middle + 1, last)
        return where(x < self._knots[middle], below, above)


def _read_entry(text: str, parse_constant: Callable[[str], Expr]) -> float | Expr:
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    expression = parse_constant(text)
    return expression.value if expression.op == "number" else expression


def _formulas(column: Column) -> dict[int, Expr]:
    """Returns the entries that depend on parameters, by their position."""
    return {index: entry for index, entry in enumerate(column) if isinstance(entry, Expr)}


def _numbers(column: Column) -> list[float]:
    """Returns the entries, with 0 in place of each that depends on parameters."""
    return [0.0 if isinstance(entry, Expr) else entry for entry in column]


def _require_increasing(knots: Column, values: Mapping[Expr, float]) -> None:
    times, formulas = np.array(_numbers(knots)), _formulas(knots)
    times[list(formulas)] = evaluate(list(formulas.values()), values)
    out_of_order = np.flatnonzero(np.diff(times) <= 0)
    if out_of_order.size:
        index = out_of_order[0]
        raise InputError(
            f"t must be sorted and increasing, but row {index + 2} has {times[index + 1]:g} "
            f"after {times[index]:g}"
        )


def _higher_coefficients(between: str, knots: Column, ordinates: Column) -> list[Column]:
    """Returns a column for each power above 0, highest first, with an entry for each pair of knots."""
    if between == "linear":
        rises, runs = (np.diff(np.array(column, dtype=object)) for column in (ordinates, knots))
        return [(rises / runs).tolist()]
    if between == "cubic" and len(knots) > 1:
        from scipy.interpolate import CubicSpline

        if _formulas(knots) or _formulas(ordinates):
            raise InputError(
                'a cubic table takes plain numbers, and no parameters. Use between = "linear", or apply the '
                "parameter to the table's value in the equations."
            )
        return list(np.asarray(CubicSpline(knots, ordinates).c)[:-1].tolist())
    return []
