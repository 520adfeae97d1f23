"""stepbench: which ODE solver, at which step size, can you trust on a model, and what does it cost?

`__all__` is the public API. Its names are imported on first use, so that the command starts quickly.
Start with `solve` for one trajectory, `advise` for a recommendation, or `run` for a suite of studies.

The source, from the top down. docs/architecture.md follows one solve through it.

- `cli` is the `bench` command. `api`, `advice`, `inspection` and `solution` are its Python counterparts.
- `conformance` tests a solver against what it declares.
- `suite` reads a suite into cases, `runner` computes them, and `report` presents the stored results.
- `registry` finds the plugins, and `study` is what a metric or a kind of study is written against.
- `analysis` has reference solutions, equilibria, R0, limit sets and stability.
- `integrate` is the stepping loop, `methods` one step, `problem` the right-hand side that a step sees, and
  `linalg` the linear algebra and Newton iteration of implicit methods.
- `model` reads a model and finds its structure. `codegen` compiles the expression graphs of `algebra`.
- `data` reads data files, and `base` has errors, limits, the cache and clocks.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from bench.base.errors import NOT_ON_WINDOWS

if TYPE_CHECKING:
    from bench.advice import Advice, advise
    from bench.algebra.calculus import derivatives
    from bench.algebra.expr import Expr, nodes, substitute, symbol, where
    from bench.analysis.ensemble.ensemble import Ensemble
    from bench.analysis.long_run.dynamics import Dynamics
    from bench.analysis.stability.region import Region
    from bench.analysis.truth import Truth
    from bench.api import inspect, load_model, run, solve
    from bench.base.errors import GaveUp, InputError, Skip
    from bench.base.schema import Schema
    from bench.conformance import check_solver
    from bench.integrate.run import Run
    from bench.methods.coefficients import Multistep, Rosenbrock, Tableau
    from bench.methods.solver import Solver
    from bench.model.model import Model
    from bench.problem.ode import Ode
    from bench.registry.collection import Collection
    from bench.registry.hooks import hookimpl
    from bench.solution import Solution
    from bench.study.case import Case
    from bench.study.exhibits import Answer, Cell, Figure, Line, Panel, Surface, Table
    from bench.study.kinds import Outcome, StudyKind
    from bench.study.metric import Metric
    from bench.study.settings import Context, Settings, SolverEntry
    from bench.study.stored import StudyResults

# The public names that each module defines.
_MODULES = {
    "bench.advice": "Advice advise",
    "bench.algebra.calculus": "derivatives",
    "bench.algebra.expr": "Expr nodes substitute symbol where",
    "bench.analysis.ensemble.ensemble": "Ensemble",
    "bench.analysis.long_run.dynamics": "Dynamics",
    "bench.analysis.stability.region": "Region",
    "bench.analysis.truth": "Truth",
    "bench.api": "inspect load_model run solve",
    "bench.base.errors": "GaveUp InputError Skip",
    "bench.base.schema": "Schema",
    "bench.conformance": "check_solver",
    "bench.integrate.run": "Run",
    "bench.methods.coefficients": "Multistep Rosenbrock Tableau",
    "bench.methods.solver": "Solver",
    "bench.model.model": "Model",
    "bench.problem.ode": "Ode",
    "bench.registry.collection": "Collection",
    "bench.registry.hooks": "hookimpl",
    "bench.solution": "Solution",
    "bench.study.case": "Case",
    "bench.study.exhibits": "Answer Cell Figure Line Panel Surface Table",
    "bench.study.kinds": "Outcome StudyKind",
    "bench.study.metric": "Metric",
    "bench.study.settings": "Context Settings SolverEntry",
    "bench.study.stored": "StudyResults",
}

__all__ = [  # noqa: RUF022
    # To run things
    "advise", "run", "solve", "inspect", "load_model", "Advice", "Model", "Solution", "InputError",
    # To write a solver
    "hookimpl", "Solver", "Tableau", "Rosenbrock", "Multistep", "Ode", "Skip", "GaveUp", "check_solver",
    "Expr", "symbol", "where", "substitute", "derivatives", "nodes",
    # To write a collection, a metric or a kind of study
    "Collection", "Metric", "Run", "Truth", "Ensemble", "Dynamics", "Region",
    "StudyKind", "Settings", "Schema", "Context", "SolverEntry", "Case", "Outcome",
    "StudyResults", "Answer", "Table", "Cell", "Figure", "Panel", "Line", "Surface",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Imports a public name on its first use."""
    for module, names in _MODULES.items():
        if name in names.split():
            if sys.platform == "win32":
                raise ImportError(NOT_ON_WINDOWS)
            globals()[name] = getattr(importlib.import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'bench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
