"""What a model is like, as far as the choice of a solver goes."""

from __future__ import annotations

from typing import Any

import numpy as np

import bench

SAMPLES = 48
MOST_STATES = 400  # past which the dense eigenvalues take too long
STABLE_REACH = 3.3  # of the usual explicit pair, along the negative real axis


def traits(truth: bench.Truth) -> dict[str, Any]:
    reference, model = truth.reference, truth.model
    found = {
        "span": (reference.t_start, reference.t_end),
        "events": len(reference.events[0]),
        "jumps": len(np.setdiff1d(reference.switch_times, reference.events[0])),
        "negative": truth.negative_states(),
        "conserved": list(truth.conserved),
        "opaque": not model.has_equations,
    }
    if len(model.states) <= MOST_STATES:
        times, rates = decay_rates(truth)
        found |= {"rate": rates.max(), "stable_steps": np.trapezoid(rates, times) / STABLE_REACH}
    return found


def decay_rates(truth: bench.Truth) -> tuple[np.ndarray, np.ndarray]:
    """Times along the true solution, and how fast its fastest mode dies out at each."""
    reference, ode = truth.reference, bench.Ode(truth.model)
    steps = reference.steps()
    times = np.union1d(steps[:: 1 + len(steps) // SAMPLES], np.linspace(steps[0], steps[-1], SAMPLES))
    # Scaled, so that states in very different units cost the eigenvalues no accuracy.
    scaling = reference.scale / reference.scale[:, None]
    matrices = [ode.jacobian(t, y) * scaling for t, y in zip(times, reference(times))]
    eigenvalues = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))
    return times, np.maximum(-eigenvalues.real.min(axis=1), 0)
