"""What the solvers of optional libraries share."""

import importlib
from typing import Any

import numpy as np

import bench


def library(module: str, extra: str, ode: bench.Ode) -> Any:
    """The module, or a skip that says why the solver cannot run."""
    if ode.model.function:
        raise bench.Skip(f"{extra} needs the model's equations, and this model is a function")
    try:
        return importlib.import_module(module)
    except ImportError:
        raise bench.Skip(
            f"it needs the extra '{extra}'. In stepbench's source folder: "
            f'pip install --only-binary {module.replace("sksundae", "scikit-sundae")} ".[{extra}]"'
        ) from None


def absolute_tolerances(ode: bench.Ode, tol: float, atol: float | np.ndarray | None) -> np.ndarray:
    each = np.full(len(ode.model.y), tol / 1000 if atol is None else atol, float)
    if not np.all(each >= 0):
        raise bench.InputError("atol must not be negative")
    return each
