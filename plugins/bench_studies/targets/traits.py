"""What a model is like, as far as the choice of a solver goes."""

from __future__ import annotations

from typing import Any

import numpy as np

import bench

SAMPLES = 48  # times among the reference's steps, and as many again that are evenly spaced
MAX_STATES = 400  # beyond which dense eigenvalues take too long
STABILITY_INTERVAL = 3.3  # of the Dormand-Prince pair, along the negative real axis


def traits(truth: bench.Truth) -> dict[str, Any]:
    """Returns what the advice says of the model, in the form in which it is stored.

    `rate` is the fastest decay rate anywhere on the solution, and `stable_steps` is the number of steps that
    stability alone would cost an explicit method. A large model has neither.
    """
    reference, model = truth.reference, truth.model
    event_times = reference.events[0]
    description = {
        "span": (reference.t_start, reference.t_end),
        "events": len(event_times),
        "jumps": len(np.setdiff1d(reference.switch_times, event_times)),
        "negative": truth.negative_states(),
        "conserved": list(truth.conserved),
        "opaque": not model.has_equations,
    }
    if len(model.states) <= MAX_STATES:
        times, rates = decay_rates(truth)
        description |= {"rate": rates.max(), "stable_steps": np.trapezoid(rates, times) / STABILITY_INTERVAL}
    return description


def decay_rates(truth: bench.Truth) -> tuple[np.ndarray, np.ndarray]:
    """Returns times along the true solution, and the largest -Re λ of the Jacobian at each, or 0."""
    reference, ode = truth.reference, bench.Ode(truth.model)
    steps = reference.steps()
    times = np.union1d(steps[:: 1 + len(steps) // SAMPLES], np.linspace(steps[0], steps[-1], SAMPLES))
    # The Jacobians are scaled, so that states in very different units cost the eigenvalues no accuracy.
    scaling = reference.scale / reference.scale[:, None]
    jacobians = [ode.jacobian(t, y) * scaling for t, y in zip(times, reference(times))]
    eigenvalues = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))
    return times, np.maximum(-eigenvalues.real.min(axis=1), 0)
