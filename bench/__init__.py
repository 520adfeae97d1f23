"""stepbench: which solver, at which step, can you trust on this model, and what does it cost?

`__all__` is the public API. Its names load on first use, which keeps the command quick to start.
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

_HOMES = {
    "advice": "Advice advise",
    "algebra.calculus": "derivatives",
    "algebra.expr": "Expr nodes substitute symbol where",
    "analysis.ensemble.ensemble": "Ensemble",
    "analysis.long_run.dynamics": "Dynamics",
    "analysis.stability.region": "Region",
    "analysis.truth": "Truth",
    "api": "inspect load_model run solve",
    "base.errors": "GaveUp InputError Skip",
    "base.schema": "Schema",
    "conformance": "check_solver",
    "model.model": "Model",
    "registry.collection": "Collection",
    "registry.hooks": "hookimpl",
    "solution": "Solution",
    "methods.coefficients": "Multistep Rosenbrock Tableau",
    "problem.ode": "Ode",
    "integrate.run": "Run",
    "methods.solver": "Solver",
    "study.case": "Case",
    "study.exhibits": "Answer Cell Figure Line Panel Surface Table",
    "study.kinds": "Outcome StudyKind",
    "study.metric": "Metric",
    "study.settings": "Context Settings SolverEntry",
    "study.stored": "StudyResults",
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
    for module, names in _HOMES.items():
        if name in names.split():
            if sys.platform == "win32":
                raise ImportError(NOT_ON_WINDOWS)
            globals()[name] = getattr(importlib.import_module(f"bench.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'bench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
