"""Generates code for iterated integrals over one step, such as the terms of an Adomian series.

The method is composite Gauss-Legendre quadrature. A function of time is represented on a panel by its values
at the Gauss points, one in each SIMD lane. Integrating the polynomial through them gives the indefinite
integral at the same points, so a later integrand may use it. The number of panels is doubled until the last
two Legendre coefficients of every integrand are negligible.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from bench.algebra.expr import NAN, TIME, ZERO, Expr, dependents, number, substitute, total
from bench.algebra.rounding import ROUND_OFF, magnitudes
from bench.codegen.code import LANES, Code, is_not
from bench.model.model import STEP, Model
from bench.model.structure.expansions import INSIDE

Integral = tuple[Sequence[Expr], Sequence[Expr | float], Sequence[Expr]]
"""Symbols u, their values at the start of the step, and their derivatives, which may use earlier symbols."""

_POINTS = LANES - 3  # the other three lanes take the definite integral and the last two coefficients
_MAX_PANELS = 256
# The last coefficients may be this fraction of a state's size. The Gauss rule has twice their degree, so the
# definite integral is then exact to round-off.
_TOLERANCE = 1e-11
_NOT_CONVERGED = "the integrals do not settle: the equations are not smooth enough over this step"


class GeneratedProblem(Protocol):
    """What the quadrature needs of a problem for which code is being generated."""

    @property
    def code(self) -> Code: ...

    @property
    def model(self) -> Model: ...

    def fail(self, reason: str) -> None:
        """Adds a statement that records why the step's result is NaN."""


class _PanelIntegral(NamedTuple):
    """The integral of one integrand over a panel of length 1."""

    indefinite: Expr  # from the start of the panel to each Gauss point, one in each lane
    definite: Expr
    error: Expr  # an estimate, from the last two Legendre coefficients
    size: Expr  # the typical magnitude of the integrand


@functools.cache
def rule() -> np.ndarray:
    """Returns the quadrature rule on [0, 1], as a flattened table with a column for each lane.

    Row k has the weights of the integrand's value at point k: in the integral up to each point, in the
    definite integral, and in the last two Legendre coefficients. The last row has the points.
    """
    x, weights = legendre.leggauss(_POINTS)
    to_coefficients = np.linalg.inv(legendre.legvander(x, _POINTS - 1))
    indefinite = legendre.legval(x, legendre.legint(to_coefficients, lbnd=-1)) / 2
    rows = np.column_stack([indefinite, weights / 2, *to_coefficients[-2:]])
    return np.vstack([rows, np.r_[(x + 1) / 2, 0, 0, 0]]).ravel()


def integrals(
    ode: GeneratedProblem, equations: Sequence[Integral], t: Expr | float, y: np.ndarray, h: Expr | float
) -> list[np.ndarray]:
    """Adds the statements that integrate from t to t + h, and returns each integral's values at t + h.

    If the quadrature does not converge, the first integral is NaN and the step fails.
    """
    code = ode.code
    quadrature = _Quadrature(code, equations, {TIME: t, STEP: h, **dict(zip(ode.model.y, y))}, len(y))
    errors, sizes = quadrature.errors, quadrature.sizes
    (panels,) = code.let(1)
    with code.loop():
        quadrature.integrate(y, panels)
        # A NaN passes these tests, so that it is reported as a NaN and not as a lack of smoothness.
        unresolved = total(error > _TOLERANCE * size for error, size in zip(errors, sizes))
        code.leave(is_not(unresolved))
        # Where the terms of a right-hand side cancel, the integrand is all round-off and is never resolved.
        terms = substitute(magnitudes(ode.model.rates), quadrature.step_start)
        above_round_off = total(
            error > _TOLERANCE * size + ROUND_OFF * h * term
            for error, size, term in zip(errors, sizes, terms)
        )
        code.leave(is_not(above_round_off))
        with code.when(panels >= _MAX_PANELS):
            code.assign((quadrature.values[0], NAN))
            ode.fail(_NOT_CONVERGED)
            code.leave()
        code.assign((panels, 2 * panels))
    return quadrature.values


def _scalars(code: Code, count: int) -> np.ndarray:
    return np.array([code.scalar() for _ in range(count)], dtype=object)


class _Quadrature:
    """The composite rule for a given number of panels.

    Attributes:
        step_start: What the model's symbols for t, h and the states stand for in this step.
        values: For each integral, the variables that hold it at the end of the panels done so far.
        errors: For each state, the sum of the error estimates of its integrals.
        sizes: For each state, the magnitude against which that sum is judged.
    """

    def __init__(
        self, code: Code, equations: Sequence[Integral], step_start: Mapping[Expr, Expr | float], states: int
    ) -> None:
        self._code, self._equations, self.step_start = code, equations, step_start
        table = code.constant("quadrature", len(rule()))
        rows = [code.widened(code.part(table, k * LANES, LANES)) for k in range(_POINTS + 1)]
        self._weights, self._points = rows[:-1], rows[-1]
        self.values = [_scalars(code, len(symbols)) for symbols, _, _ in equations]
        self.errors, self.sizes = _scalars(code, states), _scalars(code, states)

    def integrate(self, y: np.ndarray, panels: Expr) -> None:
        """Adds the statements that integrate over the step, cut into this many equal panels."""
        code, t, h = self._code, self.step_start[TIME], self.step_start[STEP]
        initial_values = [
            np.array(substitute([*map(number, initial)], self.step_start), dtype=object)
            for _, initial, _ in self._equations
        ]
        code.assign(*zip(self.values, initial_values), (self.errors, 0), (self.sizes, abs(y)))
        panel, width = code.let(0, h / panels)
        with code.loop():
            times = code.scalar(wide=True)
            code.assign((times, t + width * (panel + self._points)))
            self._add_panel(times, width)
            code.assign((panel, panel + 1))
            code.leave(panel >= panels)

    def _add_panel(self, times: Expr, width: Expr) -> None:
        """Carries each integral in turn across the panel whose Gauss points are at these times."""
        code = self._code
        at_points = {INSIDE: times}
        for (symbols, _, derivatives), values in zip(self._equations, self.values):
            varying = dependents(derivatives, at_points)
            integrands = substitute(derivatives, {**self.step_start, **at_points})
            parts = self._over_unit_panel(integrands, [derivative in varying for derivative in derivatives])
            indefinite, definite, errors, sizes = (np.array(field, dtype=object) for field in zip(*parts))
            samples = [code.scalar(wide=True) for _ in symbols]
            code.assign(*zip(samples, values + width * indefinite))
            code.assign(
                (values, values + width * definite),
                (self.errors, self.errors + width * errors),
                (self.sizes, self.sizes + width * sizes),
            )
            at_points.update(zip(symbols, samples))

    def _over_unit_panel(self, integrands: Sequence[Expr], varying: Sequence[bool]) -> list[_PanelIntegral]:
        """Applies the rule to each integrand. One that does not vary in time is integrated exactly."""
        code = self._code
        values = [code.scalar(wide=varies) for varies in varying]
        code.assign(*zip(values, integrands))
        parts, assignments = [], []
        for value, varies in zip(values, varying):
            if not varies:
                parts.append(_PanelIntegral(value * self._points, value, ZERO, abs(value)))
                continue
            result, samples = code.scalar(wide=True), code.elements(value)[:_POINTS]
            products = [sample * weights for sample, weights in zip(samples, self._weights)]
            # Two sums, so that the additions do not all wait for each other.
            assignments.append((result, total(products[::2]) + total(products[1::2])))
            definite, *last_coefficients = code.elements(result)[_POINTS:]
            ends_and_middle = samples[:: _POINTS // 2]
            error, size = total(map(abs, last_coefficients)), total(map(abs, ends_and_middle)) / 3
            parts.append(_PanelIntegral(result, definite, error, size))
        code.assign(*assignments)
        return parts
