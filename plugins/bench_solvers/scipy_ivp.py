"""SciPy's six integrators, unchanged, given the compiled right-hand side and the exact Jacobian.

`METHODS` has the order and the source of each. The last three are for stiff problems. The dense output is
SciPy's own.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench_solvers import literature
from bench_solvers.tolerances import TOL_OVER_ATOL

METHODS = {
    "RK23": ("explicit Runge-Kutta pair of order 3(2)", literature.BOGACKI_SHAMPINE),
    "RK45": ("explicit Runge-Kutta pair of order 5(4)", literature.DORMAND_PRINCE),
    "DOP853": ("explicit Runge-Kutta method of order 8", literature.HAIRER_I),
    "Radau": ("implicit Radau IIA method of order 5", literature.HAIRER_II),
    "BDF": ("backward differentiation formulas", literature.BYRNE_HINDMARSH),
    "LSODA": ("Adams and BDF methods, switched by stiffness", literature.PETZOLD),
}
IMPLICIT = ("Radau", "BDF", "LSODA")


def prepare(ode: bench.Ode, tol: float, atol: float | np.ndarray | None, max_step: float) -> dict[str, Any]:
    """Translates the options into SciPy's."""
    if not max_step > 0:
        raise bench.InputError(f"max_step must be a positive number, not {max_step:g}")
    return {"rtol": tol, "atol": tol / TOL_OVER_ATOL if atol is None else atol, "max_step": max_step}


def first_step(ode: bench.Ode, t: float, y: np.ndarray, t_end: float, rtol: float, atol: np.ndarray) -> float:
    """Returns a first step size for a scaled atol. SciPy's own would depend on the unit of time."""
    relative_rate = np.max(np.abs(ode.slope(t, y)) / (atol / rtol + np.abs(y)))
    return float(min(rtol, 1) ** 0.5 / max(relative_rate, 1 / (t_end - t)) / 2)


def solve(
    method: str, ode: bench.Ode, t: float, y: np.ndarray, t_end: float, **settings: Any
) -> Iterator[Any]:
    """Yields each step of the integrator `scipy.integrate.<method>`, with its dense output."""
    import scipy.integrate

    def jacobian(t: float, y: np.ndarray) -> np.ndarray:
        # Leaving out an infinite entry, such as that of sqrt(y) at 0, only slows Newton's method.
        matrix = ode.jacobian(t, y)
        matrix[~np.isfinite(matrix)] = 0
        return matrix

    if method in IMPLICIT and ode.model.has_equations:
        settings["jac"] = jacobian
    if np.ndim(settings["atol"]):
        settings["first_step"] = first_step(ode, t, y, t_end, settings["rtol"], settings["atol"])
    integrator = getattr(scipy.integrate, method)(ode.slope, t, y, t_end, **settings)
    if not np.isfinite(getattr(integrator, "h_abs", 0)):
        raise bench.GaveUp("no first step could be chosen; try a larger atol")
    factorisations = 0
    while integrator.status == "running":
        try:
            message = integrator.step()
        except ValueError as error:  # what the factorisations raise on a value that is not finite
            raise bench.GaveUp(str(error)) from None
        ode.factorisations += int(integrator.nlu) - factorisations
        factorisations = int(integrator.nlu)
        if integrator.status == "failed":
            raise bench.GaveUp(message)
        yield integrator.t, integrator.y, lambda times: integrator.dense_output()(times).T


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            f"scipy-{method.lower()}",
            f"SciPy's {description}",
            solve=functools.partial(solve, method),
            prepare=prepare,
            options={"atol": None, "max_step": np.inf},
            adaptive=True,
            conservative=True,
            references=[source],
        )
        for method, (description, source) in METHODS.items()
    ]
