"""The default absolute tolerance of a solver that controls its own error."""

from __future__ import annotations

import numpy as np

import bench

TOL_OVER_ATOL = 1000  # as for the solvers under the shared controller


def absolute_tolerances(ode: bench.Ode, tol: float, atol: float | np.ndarray | None) -> np.ndarray:
    """Returns each state's absolute tolerance, from the option `atol` or else from `tol`."""
    return np.full(len(ode.model.y), tol / TOL_OVER_ATOL if atol is None else atol, float)
