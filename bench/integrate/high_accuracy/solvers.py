"""The high-accuracy methods: three that run on our engine, and SciPy's, which share no code with them."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.integrate
import scipy.sparse
from numpy.polynomial import Legendre, legendre

from bench.base.arrays import finite_or_zero
from bench.base.errors import GaveUp
from bench.methods.coefficients import Tableau
from bench.methods.solver import Solver
from bench.problem.ode import Ode

Matrix: TypeAlias = np.ndarray | scipy.sparse.sparray
AcceptedStep = tuple[float, np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""The time and the state at the end of a step, and the step's interpolant."""

# A sparse Jacobian pays from this many states on, if at most this fraction of its entries is nonzero.
_MIN_SPARSE_STATES, _MAX_SPARSE_DENSITY = 200, 0.1
_MAX_UNIT = 1e100  # a unit further from 1 would make the scaled states overflow before the real ones
_MIN_ATOL = 1e-140  # SciPy squares f/atol, which must not overflow
_MAX_IDLE_STEPS = 500  # steps in a row that are too short to change the time


def _dop853_tableau() -> Tableau:
    """Returns SciPy's coefficients of DOP853, with its embedded methods of orders 5 and 3."""
    source = scipy.integrate.DOP853
    fifth, third = ((source.B - error[:-1]).tolist() for error in (source.E5, source.E3))
    return Tableau(source.A.tolist(), source.B.tolist(), source.C.tolist(), fifth, coarse=third)


def _radau_tableau(stages: int) -> Tableau:
    """Returns Radau IIA, the collocation method of order 2·stages - 1 (Hairer and Wanner II, IV.5).

    The error estimate is that of RADAU5 (section IV.8): an extra, explicit first stage f(t, y), whose
    weight is the real eigenvalue of the matrix A.
    """
    # The nodes are on [-1, 1], where the Legendre basis is well conditioned.
    nodes = np.r_[(Legendre.basis(stages) - Legendre.basis(stages - 1)).roots().real[:-1], 1]
    lagrange_basis = np.linalg.inv(legendre.legvander(nodes, stages - 1))
    a = legendre.legval(nodes, legendre.legint(lagrange_basis, lbnd=-1)).T / 2
    real_eigenvalue = min(np.linalg.eigvals(a), key=lambda z: abs(z.imag)).real
    embedded = np.r_[real_eigenvalue, a[-1] - real_eigenvalue * legendre.legval(-1, lagrange_basis)]
    rows = np.pad(a, ((1, 0), (1, 0))).tolist()
    return Tableau(rows, rows[-1], [0, *((nodes + 1) / 2).tolist()], embedded.tolist())


EXPLICIT = Solver("DOP853", tableau=_dop853_tableau(), adaptive=True)
IMPLICIT = Solver("Radau IIA", tableau=_radau_tableau(5), adaptive=True)
HIGH_ORDER = Solver("Radau IIA of order 13", tableau=_radau_tableau(7), adaptive=True)


def scipy_points(
    method: str,
    rhs: Callable[[float, np.ndarray], np.ndarray],
    jacobian: Callable[[float, np.ndarray], Matrix] | None,
    t0: float,
    y0: np.ndarray,
    t_end: float,
    scale: np.ndarray,
    atol: np.ndarray,
    **settings: float,
) -> Iterator[AcceptedStep]:
    """Yields each step of the class `method` of scipy.integrate, to which `settings` are passed on.

    SciPy sees the states divided by their scales, so that its pivoting does not depend on their units.
    The divisors are powers of two, which add no round-off. It also sees time counted from `t0`, which
    keeps the digits of short steps.

    Raises:
        GaveUp: If SciPy fails, or its step size falls below the spacing of floats.
    """
    unit = np.exp2(np.round(np.log2(np.clip(np.maximum(scale, np.abs(y0)), 1 / _MAX_UNIT, _MAX_UNIT))))

    def scaled_rhs(t: float, z: np.ndarray) -> np.ndarray:
        return rhs(t0 + t, z * unit) / unit

    def scaled_jacobian(t: float, z: np.ndarray) -> Matrix:
        assert jacobian
        matrix = jacobian(t0 + t, z * unit) * unit / unit[:, None]
        return finite_or_zero(matrix) if isinstance(matrix, np.ndarray) else matrix.tocsc()

    options: dict[str, object] = {**settings, "atol": np.maximum(atol / unit, _MIN_ATOL)}
    if jacobian:
        options["jac"] = scaled_jacobian
    integrator = getattr(scipy.integrate, method)(scaled_rhs, 0.0, y0 / unit, t_end - t0, **options)

    def interpolant(times: np.ndarray) -> np.ndarray:
        return integrator.dense_output()(times - t0).T * unit

    t_reached, idle_steps = t0, 0
    while integrator.status == "running":
        succeeded = _try_step(integrator)
        t = t_end if integrator.status == "finished" else min(t0 + integrator.t, t_end)
        idle_steps = 0 if t > t_reached else idle_steps + 1
        if not succeeded or idle_steps > _MAX_IDLE_STEPS:
            raise GaveUp(f"SciPy's {method} finds no step size with which to pass t = {t_reached:.6g}")
        if t > t_reached:
            t_reached = t
            yield t, integrator.y * unit, interpolant


def _try_step(integrator: scipy.integrate.OdeSolver) -> bool:
    """Takes one step, and returns whether it succeeded."""
    if not np.isfinite(getattr(integrator, "h_abs", 0)):
        return False
    try:
        return not integrator.step()  # which returns a message if it fails
    except (ValueError, ArithmeticError, RuntimeError):  # from factorising a matrix that is not finite
        return False


def _jacobian_form(ode: Ode) -> Literal["differences", "sparse", "dense"]:
    """Returns the form of Jacobian that suits SciPy best. Without equations, it takes its own differences."""
    if ode.model.opaque:
        return "differences"
    n = len(ode.model.y)
    is_sparse = n >= _MIN_SPARSE_STATES and len(ode.jacobian_entries[0]) < _MAX_SPARSE_DENSITY * n * n
    return "sparse" if is_sparse else "dense"


@functools.cache
def from_scipy(method: str) -> Solver:
    """Returns a class of scipy.integrate as a solver with the options `scale`, `atol`, `rtol`, `max_step`."""

    def solve(ode: Ode, t: float, y: np.ndarray, t_end: float, **options: Any) -> Iterator[AcceptedStep]:
        form = _jacobian_form(ode)
        if form == "differences":
            return scipy_points(method, ode.slope, None, t, y, t_end, **options)
        jacobian = ode.sparse_jacobian if form == "sparse" and method != "LSODA" else ode.jacobian
        return scipy_points(method, ode.slope, jacobian, t, y, t_end, **options)

    return Solver(f"SciPy's {method}", solve=solve, adaptive=True)


def scipy_solver_for(ode: Ode) -> Solver:
    """Returns SciPy's best solver for a problem that may be stiff.

    That is LSODA, or BDF for a large sparse system, since LSODA takes no sparse matrix.
    """
    return from_scipy("BDF" if _jacobian_form(ode) == "sparse" else "LSODA")
