"""Tables of values, such as a measured forcing, as functions of one argument."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bench.algebra.expr import Expr, apply, array, evaluate, number, where
from bench.base import limits
from bench.base.errors import InputError
from bench.model.language.spec import TableSpec

_SHORT = 32  # rows up to which comparing with every knot is as quick as bisection
_PLAIN = re.compile(r"-?[0-9]{1,17}(\.[0-9]+)?(e-[0-9]+)?")  # a finite number that needs no parser

Column = Sequence[float | Expr]


class Table:
    """A polynomial on each interval. Only its coefficients jump, so a solver can hold them between stops."""

    def __init__(
        self, spec: TableSpec, constant: Callable[[str], Expr], values: Mapping[Expr, float]
    ) -> None:
        def entry(text: str) -> float | Expr:
            if _PLAIN.fullmatch(text):
                return float(text)
            found = constant(text)
            return found.value if found.op == "number" else found

        if len(spec.t) != len(spec.value) or not spec.t:
            raise InputError(
                f"give as many values as times: t has {len(spec.t)}, and value has {len(spec.value)}"
            )
        limits.at_most(limits.TABLE_ROWS, len(spec.t), "rows")
        knots, heights = (np.array(list(map(entry, texts)), dtype=object) for texts in (spec.t, spec.value))
        formulas = len(knots) if _formulas(knots) else len(_formulas(heights))
        limits.at_most(limits.TABLE_FORMULAS, formulas, "rows that depend on parameters")
        _require_increasing(knots.tolist(), values)

        powers: list[Column] = []
        if spec.between == "linear":
            powers = [(np.diff(heights) / np.diff(knots)).tolist()]
        elif spec.between == "cubic" and len(heights) > 1:
            powers = _spline(knots.tolist(), heights.tolist())
        # Each column has a piece before the first knot, and then one from each knot on.
        self._knots: Column = knots.tolist()
        self._coefficients: list[Column] = [*([0.0, *each, 0.0] for each in powers), [heights[0], *heights]]

    def __call__(self, x: Expr) -> Expr:
        highest, *lower = (self._piece_at(x, column) for column in self._coefficients)
        if lower:
            offset = x - self._piece_at(x, [self._knots[0], *self._knots])
            for coefficient in lower:
                highest = coefficient + highest * offset
        return highest

    def _piece_at(self, x: Expr, pieces: Column) -> Expr:
        if len(self._knots) <= _SHORT or _formulas(self._knots):
            return self._compared(x, pieces, 0, len(pieces) - 1)
        row = apply("search", x, array(_numbers(self._knots)))
        found = apply("take", row, array(_numbers(pieces)))
        for index, formula in _formulas(pieces).items():
            found = where(row == index, formula, found)
        return found

    def _compared(self, x: Expr, pieces: Column, first: int, last: int) -> Expr:
        """Chooses among the pieces from `first` to `last` by a balanced tree of comparisons."""
        if first == last:
            return number(pieces[first])
        middle = (first + last) // 2
        below, above = self._compared(x, pieces, first, middle), self._compared(x, pieces, middle + 1, last)
        return where(x < self._knots[middle], below, above)


def _formulas(column: Column | np.ndarray) -> dict[int, Expr]:
    """The entries that depend on parameters, by their position."""
    return {index: each for index, each in enumerate(column) if isinstance(each, Expr)}


def _numbers(column: Column) -> list[float]:
    """The entries, with 0 in place of each formula."""
    return [0.0 if isinstance(each, Expr) else each for each in column]


def _require_increasing(knots: Column, values: Mapping[Expr, float]) -> None:
    times, formulas = np.array(_numbers(knots)), _formulas(knots)
    times[list(formulas)] = evaluate(list(formulas.values()), values)
    for index in np.flatnonzero(np.diff(times) <= 0):
        raise InputError(
            f"t must be sorted and increasing, but row {index + 2} has {times[index + 1]:g} "
            f"after {times[index]:g}"
        )


def _spline(knots: Column, heights: Column) -> list[Column]:
    from scipy.interpolate import CubicSpline

    if _formulas(knots) or _formulas(heights):
        raise InputError("a cubic table takes plain numbers, and no parameters")
    return list(np.asarray(CubicSpline(knots, heights).c)[:-1].tolist())
