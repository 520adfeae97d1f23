"""Tables of values, such as a measured forcing, as functions of one argument."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from bench.algebra.expr import ZERO, Expr, evaluate, number, where
from bench.base import limits
from bench.base.errors import InputError
from bench.model.spec import TableSpec


class Table:
    """A polynomial on each interval. Only its coefficients jump, so a solver can hold them between stops."""

    def __init__(
        self, spec: TableSpec, constant: Callable[[str], Expr], values: Mapping[Expr, float]
    ) -> None:
        if spec.model_dump(exclude_defaults=True).keys() - {"t", "value", "between"}:
            raise InputError("give either `t` and `value`, or a `file` with the keys that say how to read it")
        if len(spec.t) != len(spec.value) or not spec.t:
            raise InputError(
                f"give as many values as times: t has {len(spec.t)}, and value has {len(spec.value)}"
            )
        limits.at_most(limits.TABLE_ROWS, len(spec.t), "rows")
        self._knots, heights = [constant(text) for text in spec.t], [constant(text) for text in spec.value]
        for row, (before, after) in enumerate(pairwise(evaluate(self._knots, values)), 2):
            if not before < after:
                raise InputError(
                    f"t must be sorted and increasing, but row {row} has {after:g} after {before:g}"
                )
        powers: list[Sequence[Expr]] = []
        if spec.between == "linear":
            powers = [[(d - c) / (b - a) for (a, b), (c, d) in zip(pairwise(self._knots), pairwise(heights))]]
        elif spec.between == "cubic" and len(heights) > 1:
            powers = _spline(self._knots, heights)
        self._coefficients = [*([ZERO, *each, ZERO] for each in powers), [heights[0], *heights]]

    def __call__(self, x: Expr) -> Expr:
        highest, *lower = (self._chosen(x, each, 0, len(each) - 1) for each in self._coefficients)
        if lower:
            offset = x - self._chosen(x, [self._knots[0], *self._knots], 0, len(self._knots))
            for coefficient in lower:
                highest = coefficient + highest * offset
        return highest

    def _chosen(self, x: Expr, pieces: Sequence[Expr], first: int, last: int) -> Expr:
        if first == last:
            return pieces[first]
        middle = (first + last) // 2
        below, above = self._chosen(x, pieces, first, middle), self._chosen(x, pieces, middle + 1, last)
        return where(x < self._knots[middle], below, above)


def _spline(knots: list[Expr], heights: list[Expr]) -> list[Sequence[Expr]]:
    from scipy.interpolate import CubicSpline

    if any(each.op != "number" for each in (*knots, *heights)):
        raise InputError("a cubic table takes plain numbers, and no parameters")
    spline = CubicSpline([each.value for each in knots], [each.value for each in heights])
    return [list(map(number, row)) for row in np.asarray(spline.c)[:-1]]
