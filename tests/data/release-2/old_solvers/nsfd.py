"""Nonstandard finite differences: the model's own scheme, or Mickens's derived from the equations.

The derived one splits y' = P - y·D with P, D ≥ 0, and takes (y + ψ·P)/(1 + ψ·D), which is never negative.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from old_solvers.literature import MICKENS, THESIS

import bench

DERIVED = "derived"


def chosen(model: bench.Model, scheme: str) -> str:
    """The scheme that will run: the one named, else the model's first, else the derived one."""
    if scheme and scheme not in (*model.schemes, DERIVED):
        choices = ", ".join([*model.schemes, DERIVED])
        raise bench.InputError(f"the model has no scheme '{scheme}'. Choose from: {choices}.")
    return scheme or next(iter(model.schemes), DERIVED)


def parsed(model: bench.Model, denominator: str) -> bench.Expr | None:
    return model.parse(denominator, h=model.h) if denominator else None


def prepare(ode: bench.Ode, scheme: str, denominator: str) -> dict[str, Any]:
    model, psi = ode.model, parsed(ode.model, denominator)
    name = chosen(model, scheme)
    if name != DERIVED:
        return {"updates": model.schemes[name].new_values(psi)}
    psi = model.h if psi is None else psi
    return {"updates": [(y + psi * gain) / (1 + psi * loss) for y, gain, loss in zip(model.y, *ode.split())]}


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, updates: list[bench.Expr]) -> np.ndarray:
    return ode.evaluate(updates, t, y, h)


def label(model: bench.Model, scheme: str, denominator: str) -> str:
    suffix = "" if parsed(model, denominator) is None else f" denominator={denominator}"
    return f"nsfd scheme={chosen(model, scheme)}{suffix}"


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "nsfd",
            "Nonstandard finite differences, declared by the model or derived",
            step=step,
            prepare=prepare,
            label=label,
            options={"scheme": "", "denominator": ""},
            order=1,
            positive=True,
            references=[MICKENS, THESIS],
        )
    ]
