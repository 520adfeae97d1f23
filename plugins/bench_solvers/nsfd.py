"""Nonstandard finite difference (NSFD) schemes: the model's own, or one derived by Mickens's rules.

The derived scheme splits each equation as y' = P - y·D, with a production P ≥ 0 and a destruction rate D ≥ 0.
It takes the losses at the new time, so a step is (y + ψ·P)/(1 + ψ·D). The denominator function ψ is h, unless
the option `denominator` gives another expression in h.

It has order 1, and is positive at any step size, but it is seldom conservative. Its dense output is a shorter
step. See Mickens (1994) and González Parra (2009).
"""

from __future__ import annotations

import numpy as np

import bench
from bench_solvers.literature import MICKENS, THESIS

DERIVED = "derived"


def scheme_name(model: bench.Model, scheme: str) -> str:
    """Returns the scheme that will run: the one named, or else the model's first, or else the derived one."""
    choices = [*model.schemes, DERIVED]
    if scheme and scheme not in choices:
        raise bench.InputError(f"the model has no scheme '{scheme}'. Choose from: {', '.join(choices)}.")
    return scheme or choices[0]


def parse_denominator(model: bench.Model, denominator: str) -> bench.Expr | None:
    return model.parse(denominator, h=model.h) if denominator else None


def derived_updates(ode: bench.Ode, psi: bench.Expr) -> list[bench.Expr]:
    productions, destruction_rates = ode.split()
    return [(y + psi * P) / (1 + psi * D) for y, P, D in zip(ode.model.y, productions, destruction_rates)]


def prepare(ode: bench.Ode, scheme: str, denominator: str) -> dict[str, list[bench.Expr]]:
    """Builds each state's new value once, as an expression in t, y and h."""
    model = ode.model
    psi, name = parse_denominator(model, denominator), scheme_name(model, scheme)
    if name == DERIVED:
        return {"updates": derived_updates(ode, model.h if psi is None else psi)}
    return {"updates": model.schemes[name].new_values(psi)}


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, updates: list[bench.Expr]) -> np.ndarray:
    return ode.evaluate(updates, t, y, h)


def label(model: bench.Model, scheme: str, denominator: str) -> str:
    """Returns the solver's name in tables, which says which scheme runs."""
    suffix = "" if parse_denominator(model, denominator) is None else f" denominator={denominator}"
    return f"nsfd scheme={scheme_name(model, scheme)}{suffix}"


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
