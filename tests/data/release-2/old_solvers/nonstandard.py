"""Another method, with its step h replaced by a denominator function φ(h).

For a method of order p, φ = (1 - exp(-(q·h)^p))^(1/p)/q. That is h + O(h^(p+1)), so the order is kept, and it
stays below 1/q, a step at which the method keeps the stability of every hyperbolic equilibrium. For Euler's
method it is (1 - exp(-q·h))/q, with q above the largest |λ|²/(2·|Re λ|).
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from old_solvers.literature import MICKENS

import bench

MARGIN = 1.5  # at the least q itself, a long step would damp the critical mode by nothing at all
_ROUND_OFF = 1e-16
_SHORT, _CONSISTENT = 1e-9, 1e-3  # at this share of the interval, a denominator is h to within this


@functools.lru_cache(maxsize=8)
def truth_of(model: bench.Model) -> tuple[bench.Truth, np.ndarray]:
    """With the eigenvalues of all its equilibria that are off the imaginary axis."""
    truth = bench.Truth(model)
    values = np.concatenate([np.zeros(0), *(each.eigenvalues for each in truth.equilibria())])
    return truth, np.unique(values[(values.real != 0) & (values.imag >= 0)])


def least_q(model: bench.Model, of: bench.Solver) -> float:
    if model.ranges:
        raise bench.Skip("its parameters vary")
    truth, values = truth_of(model)
    if not len(values):
        raise bench.Skip("no equilibrium attracts or repels to first order")
    region = bench.Region(of)
    if region.linear:
        # The mirror image of a growing mode bounds the step as well, as in Euler's formula.
        return float(
            max(1 / region.longest_step(each) for each in {*values, *-values[values.real > 0].conj()})
        )
    limit = bench.Dynamics(bench.Run(model, of, 1.0), truth).elementary_limit()
    return 1 / limit.step if limit.found else 0.0


def own_denominator(model: bench.Model, text: str) -> bench.Expr:
    phi, short = model.parse(text, h=model.h), _SHORT * model.duration
    ratio = model.evaluate([phi], model.t_start, model.initial, {model.h: short}).item() / short
    if not abs(ratio - 1) < _CONSISTENT:
        raise bench.InputError(
            f"denominator: it must tend to h for a short step, but it is {ratio:.3g} times h"
        )
    return phi


def bounded_denominator(model: bench.Model, of: bench.Solver, text: str) -> bench.Expr:
    q: Any
    if text:
        q = model.parse(text)
        if not model.evaluate([q], model.t_start, model.initial).item() >= 0:
            raise bench.InputError(f"q: {text} must not be negative")
    else:
        try:
            q = MARGIN * least_q(model, of)
        except bench.Skip as reason:
            raise bench.Skip(
                f"q cannot be derived, so give the option `q` or `denominator`: {reason}"
            ) from None
    order = of.order or 1
    x = (q * model.h) ** order
    return bench.where(x < _ROUND_OFF, model.h, (-np.expm1(-x)) ** (1 / order) / q)


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, *memory: Any, of: Any, phi: bench.Expr) -> Any:
    return of(t, y, length(ode, phi, t, y, h), *memory)


def start(ode: bench.Ode, t: float, y: np.ndarray, h: float, of: Any, phi: bench.Expr) -> Any:
    return of.start(t, y, length(ode, phi, t, y, h))


def length(ode: bench.Ode, phi: bench.Expr, t: float, y: np.ndarray, h: float) -> bench.Expr:
    model = ode.model
    return bench.substitute([phi], {model.t: t, model.h: h, **dict(zip(model.y, y))})[0]


def wrap(of: bench.Solver, q: str, denominator: str) -> bench.Solver:
    if q and denominator:
        raise bench.InputError("nonstandard takes the option `q` or `denominator`, not both")

    def prepare(ode: bench.Ode) -> dict[str, Any]:
        model = ode.model
        return {
            "phi": own_denominator(model, denominator) if denominator else bounded_denominator(model, of, q)
        }

    # Of a user's own denominator, no more is known than that it tends to h.
    return bench.Solver(
        "nonstandard",
        step=step,
        memory=start if of.remembers else None,
        prepare=prepare,
        order=1 if denominator else of.order,
        positive=of.positive and not denominator,
        conservative=of.conservative,
        series=of.series,
    )


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    description = "Another solver with a denominator function, which keeps each equilibrium's stability"
    options = {"of": "euler", "q": "", "denominator": ""}
    return [bench.Solver("nonstandard", description, wrap=wrap, options=options, references=[MICKENS])]
