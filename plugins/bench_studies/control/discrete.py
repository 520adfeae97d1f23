"""An optimal control problem on a grid of times, with the solvers of its states and its adjoints."""

from __future__ import annotations

import numpy as np

import bench
from bench_studies.control.law import ControlLaw


class DiscreteProblem:
    """A problem on the grid `t`, which is that of the forward run.

    Args:
        law: The problem's control law.
        forward: A fixed-step run of its `forward_model`.
        backward: A run of its `adjoint_model`, with as many steps.
    """

    def __init__(self, law: ControlLaw, forward: bench.Run, backward: bench.Run) -> None:
        self.law, self.problem = law, law.problem
        self.forward, self.backward = forward, backward
        self.t = forward.grid.times()

    @staticmethod
    def uniform(law: ControlLaw, solver: bench.Solver, steps: int) -> DiscreteProblem:
        """Returns the problem on a grid of this many equal steps, with one solver for both directions."""
        problem = law.problem
        forward = bench.Run(problem.forward_model(), solver, problem.model.duration / steps)
        return DiscreteProblem(law, forward, bench.Run(problem.adjoint_model(steps), solver, 1))

    def halved(self) -> DiscreteProblem:
        """Returns the problem with the same solvers at half the step size."""
        forward = self.forward.with_step(np.diff(self.t).max() / 2)
        adjoint_model = self.backward.model.until(forward.grid.steps)
        backward = bench.Run(adjoint_model, self.backward.solver, 1, None, self.backward.options)
        return DiscreteProblem(self.law, forward, backward)

    def interpolated(self, t: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns on this grid the controls that are given on another."""
        return np.transpose([np.interp(self.t, t, column) for column in u.T])

    def states(self, u: np.ndarray) -> np.ndarray:
        """Returns the states under these controls, or raises `GaveUp` if the solver fails."""
        return _solve(self.forward.with_inputs(self.problem.forward_inputs(self.t, u)), "state")

    def adjoints(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns the adjoints along a trajectory, or raises `GaveUp` if the solver fails."""
        inputs, final = self.problem.adjoint_inputs(self.t, y, u), self.problem.final_adjoint(self.t, y, u)
        return _solve(self.backward.with_inputs(inputs, start=final), "adjoint")[::-1]

    def cost(self, u: np.ndarray) -> float:
        """Returns the cost of any controls. It is infinite if the solver fails or the cost is undefined."""
        try:
            cost, _ = self.problem.total_cost(self.t, self.states(u), u)
        except bench.GaveUp:
            return np.inf
        return np.inf if np.isnan(cost) else cost


def _solve(run: bench.Run, name: str) -> np.ndarray:
    _, y = run.points()
    if run.status != "ok":
        raise bench.GaveUp(
            f"the sweep cannot go on, because the {name} solve ended as '{run.status}': {run.message}"
        )
    return y
