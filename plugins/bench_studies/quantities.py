"""Reads the keys that several kinds of study have: named expressions, families, and auxiliary solvers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, TypeVar

import pydantic

import bench

_T = TypeVar("_T")


def _named_after_themselves(value: object) -> object:
    return {str(text): text for text in value} if isinstance(value, list) else value


Quantities = Annotated[dict[str, str], pydantic.BeforeValidator(_named_after_themselves)]
"""The type of a key that takes a list of expressions, or a table that names them."""


def parse_quantities(model: bench.Model, key: str, texts: Mapping[str, str]) -> dict[str, bench.Expr]:
    """Returns the expression for each named text, and for each member if the name is that of a family.

    Raises:
        bench.InputError: If a text is no expression of the model. The message starts with `key`.
    """
    expressions: dict[str, bench.Expr] = {}
    for name, text in texts.items():
        try:
            for member, member_text in model.written_out(name, text).items():
                expressions[member] = model.parse(member_text)
        except bench.InputError as error:
            raise bench.InputError(f"{key}: {error}") from None
    return expressions


def expand_families(context: bench.Context, table: Mapping[str, _T]) -> dict[str, _T]:
    """Replaces a key such as `beta[i]` by one for each member. A member's own key overrides its family's."""
    model = context.own_model()
    return {name: table.get(name, value) for key, value in table.items() for name in model.written_out(key)}


def with_min_max(names: Iterable[str]) -> list[str]:
    """Returns each name followed by those of its minimum and maximum, as values.csv has them."""
    return [f"{prefix}{name}" for name in names for prefix in ("", "min ", "max ")]


def single_setting(entry: bench.SolverEntry, key: str) -> tuple[float | None, float | None]:
    """Returns the step size and the tolerance of an auxiliary solver. One of the two is None.

    Raises:
        bench.InputError: Unless the entry has exactly one of them. The message starts with `key`.
    """
    if len(entry.steps or ()) + len(entry.tolerances or ()) != 1:
        raise bench.InputError(
            f'{key}: give one step or one tolerance, as in {{ use = "rk4", steps = [0.01] }}'
        )
    return entry.steps[0] if entry.steps else None, entry.tolerances[0] if entry.tolerances else None


def auxiliary_run(case: bench.Case, entry: bench.SolverEntry, model: bench.Model) -> bench.Run:
    """Returns a run of a solver that the study uses beside the one under test.

    The entry must be among those that the study's `Settings.other_solvers` returns.
    """
    h, tol = single_setting(entry, entry.use)
    if h is not None:
        h *= case.settings.time_scale
    return bench.Run(model, case.other_solvers[entry.use], h, tol, entry.options)
