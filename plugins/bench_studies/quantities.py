"""The expressions that a study reports, under the names that the suite gives them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, TypeVar

import pydantic

import bench

_T = TypeVar("_T")

Quantities = Annotated[
    dict[str, str],
    pydantic.BeforeValidator(
        lambda given: {str(each): each for each in given} if isinstance(given, list) else given
    ),
]
"""A list of expressions, or a table that names them."""


def parse_quantities(model: bench.Model, key: str, texts: Mapping[str, str]) -> dict[str, bench.Expr]:
    found: dict[str, bench.Expr] = {}
    for name, text in texts.items():
        try:
            found |= {own: model.parse(each) for own, each in model.written_out(name, text).items()}
        except bench.InputError as error:
            raise bench.InputError(f"{key}: {error}") from None
    return found


def expand_families(context: bench.Context, table: Mapping[str, _T]) -> dict[str, _T]:
    """A key such as `beta[i]` stands for each member of its family. A member's own key overrides it."""
    model = context.own_model()
    return {name: table.get(name, value) for key, value in table.items() for name in model.written_out(key)}


def with_min_max(names: Iterable[str]) -> list[str]:
    return [f"{prefix}{name}" for name in names for prefix in ("", "min ", "max ")]


def single_setting(entry: bench.SolverEntry, key: str) -> tuple[float | None, float | None]:
    """The step or the tolerance of a solver that a study runs beside those under test."""
    if len([*(entry.steps or ()), *(entry.tolerances or ())]) != 1:
        raise bench.InputError(
            f'{key}: give one step or one tolerance, as in {{ use = "rk4", steps = [0.01] }}'
        )
    return entry.steps[0] if entry.steps else None, entry.tolerances[0] if entry.tolerances else None


def auxiliary_run(case: bench.Case, entry: bench.SolverEntry, model: bench.Model) -> bench.Run:
    h, tol = single_setting(entry, entry.use)
    solver, step = case.other_solvers[entry.use], h and h * case.settings.time_scale
    return bench.Run(model, solver, step, tol, entry.options)
