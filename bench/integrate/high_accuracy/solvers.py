"""The integrators behind every true solution: three on our own engine, and SciPy's to check them."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.integrate
import scipy.sparse
from numpy.polynomial import Legendre, legendre

from bench.base.arrays import finite_or_zero
from bench.base.errors import GaveUp
from bench.methods.coefficients import Tableau
from bench.methods.solver import Solver
from bench.problem.ode import Ode

Slope = Callable[[float, np.ndarray], Any]

_SPARSE_FROM, _FULL = 200, 0.1  # states, and the share of entries, between which a sparse matrix pays
_WIDEST = 1e100  # units further from 1 would make the scaled states overflow before the real ones
_LEAST = 1e-140  # SciPy squares a slope over its atol


def _dormand_prince() -> Tableau:
    source = scipy.integrate.DOP853
    fifth, third = ((source.B - error[:-1]).tolist() for error in (source.E5, source.E3))
    return Tableau(source.A.tolist(), source.B.tolist(), source.C.tolist(), fifth, coarse=third)


def _radau(stages: int) -> Tableau:
    """Collocation at the Radau points, of order 2·stages - 1, with Hairer's estimate from f(t, y)."""
    x = np.r_[(Legendre.basis(stages) - Legendre.basis(stages - 1)).roots().real[:-1], 1]
    lagrange = np.linalg.inv(legendre.legvander(x, stages - 1))
    a = legendre.legval(x, legendre.legint(lagrange, lbnd=-1)).T / 2
    real = min(np.linalg.eigvals(a), key=lambda z: abs(z.imag)).real
    embedded = np.r_[real, a[-1] - real * legendre.legval(-1, lagrange)]
    rows = np.pad(a, ((1, 0), (1, 0))).tolist()
    return Tableau(rows, rows[-1], [0, *((x + 1) / 2).tolist()], embedded.tolist())


EXPLICIT = Solver("DOP853", tableau=_dormand_prince(), adaptive=True)
IMPLICIT = Solver("Radau IIA", tableau=_radau(5), adaptive=True)
HIGH_ORDER = Solver("Radau IIA of order 13", tableau=_radau(7), adaptive=True)


def is_sparse(ode: Ode) -> bool:
    n = len(ode.model.y)
    return n >= _SPARSE_FROM and not ode.model.opaque and len(ode.jacobian_entries[0]) < _FULL * n * n


def scipy_points(
    method: str,
    slope: Slope,
    jacobian: Slope | None,
    t0: float,
    y: np.ndarray,
    t_end: float,
    scale: np.ndarray,
    atol: np.ndarray,
    **settings: float,
) -> Iterator[tuple[float, np.ndarray, Callable[[np.ndarray], np.ndarray]]]:
    """Each step, with its interpolant.

    SciPy sees scaled states, so that its pivots do not depend on units; powers of two round nothing. It
    counts time from the start, which keeps the digits of short steps.
    """
    unit = np.exp2(np.round(np.log2(np.clip(np.maximum(scale, np.abs(y)), 1 / _WIDEST, _WIDEST))))

    def scaled(t: float, z: np.ndarray) -> Any:
        assert jacobian
        matrix = jacobian(t0 + t, z * unit)
        if scipy.sparse.issparse(matrix):
            return (matrix * unit / unit[:, None]).tocsc()
        return finite_or_zero(matrix * unit / unit[:, None])

    options = settings | {"atol": np.maximum(atol / unit, _LEAST)} | ({"jac": scaled} if jacobian else {})
    integrator = getattr(scipy.integrate, method)(
        lambda t, z: slope(t0 + t, z * unit) / unit, 0.0, y / unit, t_end - t0, **options
    )

    def interpolant(times: np.ndarray) -> np.ndarray:
        return integrator.dense_output()(times - t0).T * unit

    reached, idle = t0, 0
    while integrator.status == "running":
        try:
            lost = not np.isfinite(getattr(integrator, "h_abs", 0)) or integrator.step()
        except (ValueError, ArithmeticError, RuntimeError):  # factorising what is not finite
            lost = True
        t = t_end if integrator.status == "finished" else min(t0 + integrator.t, t_end)
        idle = 0 if t > reached else idle + 1
        if lost or idle > 500:
            raise GaveUp("no step moves time on")
        if t > reached:
            yield (reached := t), integrator.y * unit, interpolant


@functools.cache
def from_scipy(method: str) -> Solver:
    """It shares no stepping code with ours. Its options are `scale`, `atol`, `rtol` and `max_step`."""

    def solve(ode: Ode, t: float, y: np.ndarray, t_end: float, **options: Any) -> Iterator[Any]:
        jacobian = ode.sparse_jacobian if method != "LSODA" and is_sparse(ode) else ode.jacobian
        return scipy_points(method, ode.slope, None if ode.model.opaque else jacobian, t, y, t_end, **options)

    return Solver(f"SciPy's {method}", solve=solve, adaptive=True)


def switching(ode: Ode) -> Solver:
    """SciPy's best for a model that may be stiff. LSODA has only full matrices."""
    return from_scipy("BDF" if is_sparse(ode) else "LSODA")
