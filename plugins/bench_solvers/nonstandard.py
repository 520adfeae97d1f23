"""A wrapper that replaces the step size h of another method by a denominator function φ(h).

For a method of order p, φ = (1 - exp(-(q·h)^p))^(1/p)/q. That is h + O(h^(p+1)), so the order is kept. It
stays below 1/q, and q is chosen so that the method keeps the stability of every hyperbolic equilibrium at
such step sizes. For Euler's method, φ = (1 - exp(-q·h))/q, with q above the largest |λ|²/(2·|Re λ|).

The dense output is a shorter step. See Mickens (1994).
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import bench
from bench_solvers.literature import MICKENS

Q_SAFETY = 1.5  # at the smallest q itself, a long step would not damp the critical mode at all
NEGLIGIBLE = 1e-16  # where (q·h)^p is smaller, φ is h to round-off, and its formula could be 0/0
SHORT_STEP = 1e-9  # of the interval: the step size at which a user's denominator is tested
CONSISTENCY_RTOL = 1e-3  # by which it may differ from h there


@functools.lru_cache(maxsize=8)
def spectrum(model: bench.Model) -> tuple[bench.Truth, np.ndarray]:
    """Returns the model's `Truth`, and the eigenvalues of its equilibria that are off the imaginary axis.

    Only one of each conjugate pair is listed.
    """
    truth = bench.Truth(model)
    eigenvalues = np.concatenate([np.zeros(0), *(point.eigenvalues for point in truth.equilibria())])
    return truth, np.unique(eigenvalues[(eigenvalues.real != 0) & (eigenvalues.imag >= 0)])


def min_q(model: bench.Model, of: bench.Solver) -> float:
    """Returns 1 over the step size up to which the method keeps the stability of every equilibrium."""
    if model.ranges:
        raise bench.Skip("its parameters vary")
    truth, eigenvalues = spectrum(model)
    if not len(eigenvalues):
        raise bench.Skip("no equilibrium attracts or repels to first order")
    region = bench.Region(of)
    if region.linear:
        # The mirror image of a growing mode bounds the step size as well, as in the formula for Euler's.
        mirror_images = -eigenvalues[eigenvalues.real > 0].conj()
        return float(max(1 / region.longest_step(value) for value in {*eigenvalues, *mirror_images}))
    # The method has no stability function, so the limit is searched for on the model itself.
    limit = bench.Dynamics(bench.Run(model, of, 1.0), truth).elementary_limit()
    return 1 / limit.step if limit.found else 0.0


def choose_q(model: bench.Model, of: bench.Solver, text: str) -> bench.Expr | float:
    """Returns the option `q` as an expression or, if it is empty, a q derived from the equilibria."""
    if text:
        q = model.parse(text)
        if not model.evaluate([q], model.t_start, model.initial).item() >= 0:
            raise bench.InputError(f"q: {text} must not be negative")
        return q
    try:
        return Q_SAFETY * min_q(model, of)
    except bench.Skip as reason:
        raise bench.Skip(f"q cannot be derived, so give the option `q` or `denominator`: {reason}") from None


def bounded_denominator(h: bench.Expr, q: bench.Expr | float, order: int) -> bench.Expr:
    """Returns the φ of the module's docstring."""
    x = (q * h) ** order
    return bench.where(x < NEGLIGIBLE, h, (-(-x).expm1()) ** (1 / order) / q)


def parse_denominator(model: bench.Model, text: str) -> bench.Expr:
    """Returns a user's denominator function, after checking that it is consistent."""
    phi, h = model.parse(text, h=model.h), SHORT_STEP * model.duration
    ratio = model.evaluate([phi], model.t_start, model.initial, {model.h: h}).item() / h
    if not abs(ratio - 1) < CONSISTENCY_RTOL:
        raise bench.InputError(
            f"denominator: it must tend to h for a short step, but it is {ratio:.3g} times h"
        )
    return phi


def phi_at(ode: bench.Ode, phi: bench.Expr, t: float, y: np.ndarray, h: float) -> bench.Expr:
    """Returns the denominator function with this step's t, y and h in place of the model's symbols."""
    model = ode.model
    return bench.substitute([phi], {model.t: t, model.h: h, **dict(zip(model.y, y))})[0]


def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, *memory: Any, of: Any, phi: bench.Expr) -> Any:
    return of(t, y, phi_at(ode, phi, t, y, h), *memory)


def start(ode: bench.Ode, t: float, y: np.ndarray, h: float, of: Any, phi: bench.Expr) -> Any:
    return of.start(t, y, phi_at(ode, phi, t, y, h))


def wrap(of: bench.Solver, q: str, denominator: str) -> bench.Solver:
    """Returns the wrapped solver, with those claims of `of` that still hold."""
    if q and denominator:
        raise bench.InputError("nonstandard takes the option `q` or `denominator`, not both")

    def prepare(ode: bench.Ode) -> dict[str, bench.Expr]:
        model = ode.model
        if denominator:
            return {"phi": parse_denominator(model, denominator)}
        return {"phi": bounded_denominator(model.h, choose_q(model, of, q), of.order or 1)}

    # All that is known of a user's denominator is that it tends to h.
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
