"""The forward-backward sweep."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import bench
from bench_studies.control.problem import Problem

SETTLED = 1e-8  # the change that the control law still asks for, as a share of the controls' size
NO_GAIN = 1e-14  # or what that change would gain, as a share of the cost


@dataclass(frozen=True, eq=False)
class Optimum:
    t: np.ndarray
    y: np.ndarray
    u: np.ndarray
    cost: float
    iterations: int


class Sweep:
    def __init__(self, problem: Problem, forward: bench.Run, backward: bench.Run) -> None:
        self.problem, self.forward, self.backward = problem, forward, backward
        self.t = forward.grid.times()

    def states(self, u: np.ndarray) -> np.ndarray:
        return finished(self.forward.with_inputs(self.problem.forward_inputs(self.t, u)), "state")

    def adjoints(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        inputs, last = self.problem.adjoint_inputs(self.t, y, u), self.problem.final_adjoint(self.t, y, u)
        return finished(self.backward.with_inputs(inputs, start=last), "adjoint")[::-1]

    def optimum(self, most: int, guess: Optimum | None = None) -> Optimum:
        """Moves the controls part of the way to what the control law asks, by Aitken's rule for how far."""
        problem, t = self.problem, self.t
        u = np.tile(np.clip(problem.default, problem.low, problem.high), (len(t), 1))
        if guess:
            u = np.transpose([np.interp(t, guess.t, column) for column in guess.u.T])
        part, last = 0.5, None
        for iteration in range(1, most + 1):
            try:
                y = self.states(u)
                best, gain = problem.best_controls(t, y, u, self.adjoints(y, u))
                cost, size = problem.total_cost(t, y, u)
                if not np.isfinite(cost + gain):
                    raise bench.GaveUp("the cost is not finite")
            except bench.GaveUp:
                if last is None or part < 1e-9:
                    raise
                cost = np.inf
            # A coarse solver settles a little off the least cost, so only a clear rise is undone.
            if last and cost > last[2] + 0.01 * last[3] and part >= 1e-9:
                part /= 4
                u = last[0] + part * last[1]
                continue
            wanted = best - u
            if (
                np.all(np.abs(wanted).max(axis=0) <= SETTLED * np.abs(best).max(axis=0))
                or abs(gain) <= NO_GAIN * size
            ):
                at_bound = (np.abs(wanted) < 1e-6) & ((best == problem.low) | (best == problem.high))
                return Optimum(t, y, np.where(at_bound, best, u), cost, iteration)
            if last:
                change = wanted - last[1]
                aitken = -part * np.sum(last[1] * change) / (np.sum(change * change) or np.inf)
                part = min(aitken if aitken > 0 else 2 * part, 1.0)
            last, u = (u, wanted, cost, size), u + part * wanted
        raise bench.GaveUp(
            f"the sweep did not converge in {most} iterations. The optimal control may be singular; "
            "a quadratic term for each control in the cost, or a shorter horizon, usually helps"
        )


def finished(run: bench.Run, what: str) -> np.ndarray:
    _, y = run.points()
    if run.status != "ok":
        raise bench.GaveUp(
            f"the sweep cannot go on, because the {what} solve ended as '{run.status}': {run.message}"
        )
    return y
