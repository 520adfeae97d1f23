"""Integrals over one step that build on each other, to round-off, as statements of a procedure.

A function of time is held by its values at Gauss points, one in each SIMD lane. The step is cut into
more and more panels of such points, until the last Legendre coefficients of every integrand vanish.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import legendre

from bench.algebra.expr import NAN, TIME, Expr, dependents, number, substitute, total
from bench.algebra.rounding import ROUND_OFF, magnitudes
from bench.codegen.code import LANES, Code
from bench.model.model import STEP
from bench.model.structure.expansions import INSIDE

if TYPE_CHECKING:
    from bench.problem.generated import GeneratedOde

Integral = tuple[Sequence[Expr], Sequence[Any], Sequence[Expr]]
"""Symbols u, their values at the start of the step, and their slopes, which may hold earlier symbols."""

POINTS = LANES - 3  # the other lanes of a result hold the whole integral and the last two coefficients
_MOST_PANELS = 256
_RESOLVED = 1e-11  # of a state's size. The whole integral, of twice the degree, is then exact to round-off.
UNSETTLED = "the integrals do not settle: the equations are not smooth enough over this step"


@functools.cache
def rule() -> np.ndarray:
    """On [0, 1]: a row for each point with its part in each lane of the result, and a row of the points."""
    x, weights = legendre.leggauss(POINTS)
    to_coefficients = np.linalg.inv(legendre.legvander(x, POINTS - 1))
    integrals = legendre.legval(x, legendre.legint(to_coefficients, lbnd=-1)) / 2
    rows = np.column_stack([integrals, weights / 2, *to_coefficients[-2:]])
    return np.vstack([rows, np.r_[(x + 1) / 2, 0, 0, 0]]).ravel()


def integrals(
    ode: GeneratedOde, equations: Sequence[Integral], t: Any, y: np.ndarray, h: Any
) -> list[np.ndarray]:
    """Each integral's values at the end of the step."""
    code, table = ode.code, ode.code.constant("quadrature", len(rule()))
    *rows, points = (code.widened(code.part(table, k * LANES, LANES)) for k in range(POINTS + 1))
    point = {TIME: t, STEP: h, **dict(zip(ode.model.y, y))}
    ends = [np.array([code.scalar() for _ in names], dtype=object) for names, _, _ in equations]
    doubts, sizes = (np.array([code.scalar() for _ in y], dtype=object) for _ in range(2))
    (panels,) = code.let(1)
    with code.loop():
        starts = (
            np.array(substitute([*map(number, start)], point), dtype=object) for _, start, _ in equations
        )
        code.assign(*zip(ends, starts), (doubts, 0), (sizes, abs(y)))
        panel, width = code.let(0, h / panels)
        with code.loop():
            inside = {INSIDE: code.scalar(wide=True)}
            code.assign((inside[INSIDE], t + width * (panel + points)))
            for (names, _, slopes), end in zip(equations, ends):
                varying = dependents(slopes, inside)
                given = substitute(slopes, point | inside)
                values = _panel(code, given, [each in varying for each in slopes], rows, points)
                paths = [code.scalar(wide=True) for _ in names]
                wholes, misses, peaks = (
                    np.array(each, dtype=object) for each in zip(*(value[1:] for value in values))
                )
                code.assign(
                    *((path, start + width * value[0]) for path, start, value in zip(paths, end, values))
                )
                code.assign(
                    (end, end + width * wholes),
                    (doubts, doubts + width * misses),
                    (sizes, sizes + width * peaks),
                )
                inside |= dict(zip(names, paths))
            code.assign((panel, panel + 1))
            code.leave(panel >= panels)
        # A NaN is passed on, to be reported as one.
        code.leave(total(doubt > _RESOLVED * size for doubt, size in zip(doubts, sizes)) == 0)
        terms = substitute(magnitudes(ode.model.rates), point)  # a state whose terms cancel is all round-off
        code.leave(
            total(
                doubt > _RESOLVED * size + ROUND_OFF * h * term
                for doubt, size, term in zip(doubts, sizes, terms)
            )
            == 0
        )
        with code.when(panels >= _MOST_PANELS):
            code.assign((ends[0], NAN))
            ode.fail(UNSETTLED)
            code.leave()
        code.assign((panels, 2 * panels))
    return ends


def _panel(
    code: Code, slopes: Sequence[Expr], varying: Sequence[bool], rows: Sequence[Expr], points: Expr
) -> list[tuple[Any, Any, Any, Any]]:
    """Over a panel of length 1: each slope's integral to each point and the end, its doubt and size."""
    values = [code.scalar(wide=each) for each in varying]
    code.assign(*zip(values, slopes))
    found, results = [], []
    for value, varies in zip(values, varying):
        if not varies:
            found.append((value * points, value, number(0), abs(value)))
            continue
        result, samples = code.scalar(wide=True), code.elements(value)[:POINTS]
        parts = [sample * row for sample, row in zip(samples, rows)]
        results.append((result, total(parts[::2]) + total(parts[1::2])))
        whole, *last = code.elements(result)[POINTS:]
        found.append((result, whole, total(map(abs, last)), total(map(abs, samples[:: POINTS // 2])) / 3))
    code.assign(*results)
    return found
