"""Runs one solver on one problem for a check, with a bound on the work."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bench.base.errors import Skip
from bench.conformance.problems import Problem
from bench.integrate.run import Run
from bench.integrate.stepper import Chunk
from bench.methods.solver import SCALED, TOL_OVER_ATOL, Solver
from bench.model.model import Model

_MAX_STEPS = {"compiled": 2**18, "python": 2**15}  # by backend: some seconds of work on a small model
_MAX_VALUES = 2**24  # steps times states, which bounds the memory on a large model


class Verdict(NamedTuple):
    """Whether a check passed, and what it observed."""

    passed: bool
    detail: str


class RunFailed(RuntimeError):
    """A run ended before the end of its problem."""


class NotApplicable(Skip):
    """A check has nothing to test, since the solver makes no such claim.

    Any other `Skip` means that a claim could not be tested.
    """


@dataclass
class Trial:
    """A solver with its options, and the problem on which a check runs it.

    Attributes:
        fallback: Why the step ran as Python, if it did in any run of this trial.
    """

    solver: Solver
    options: dict[str, Any]
    problem: Problem
    fallback: str = ""

    def run(self, h: float | None, tol: float = 1e-8, model: Model | None = None) -> Run:
        """Returns a run at the step size or the tolerance, whichever the solver takes.

        `model` replaces the problem's, as for a shorter interval.
        """
        solver, options = self.solver, self.options
        has_default_atol = "atol" in options and options["atol"] is None
        if solver.adaptive and has_default_atol and not self.problem.is_built_in:
            # The default presumes states of size 1. Only the shared controller is sure to take an array.
            min_atol = float(tol / TOL_OVER_ATOL * self.problem.scale.min())
            options = options | {"atol": SCALED if solver.controlled else min_atol}
        step, tolerance = (None, tol) if solver.adaptive else (h, None)
        run = Run(model or self.problem.model, solver, step, tolerance, options)
        self.fallback = self.fallback or run.fallback
        return run

    def at_fixed_step(self) -> "Trial":
        """Returns the trial of an adaptive solver's method with no step size control."""
        return Trial(self.solver.at_fixed_step(self.options), {}, self.problem)

    def innermost(self) -> "Trial":
        """Returns the trial of the solver that is inside all wrappers."""
        inner = self.solver.of
        return Trial(inner, dict(inner.options), self.problem).innermost() if inner else self

    def chunks(self, run: Run) -> Iterator[Chunk]:
        """Yields the points of a run.

        Raises:
            Skip: If an adaptive solver takes too many steps on a user's model.
            RunFailed: If the run does not reach the end.
        """
        for chunk in run.chunks():
            if not self.problem.is_built_in and run.tol and run.steps > max_steps(run):
                raise Skip(f"it takes more than {max_steps(run)} steps; try a shorter interval")
            yield chunk
        if run.status != "ok":
            raise RunFailed(f"the run ended as '{run.status}': {run.message}")

    def points(self, run: Run) -> Chunk:
        """Returns all the times and states of a run."""
        t, y = zip(*self.chunks(run))
        return np.concatenate(t), np.concatenate(y)

    def states(self, run: Run) -> np.ndarray:
        """Returns all the states of a run."""
        return self.points(run)[1]

    def error(self, run: Run) -> float:
        """Returns the largest scaled error of a run."""
        return max(self.problem.error(t, y) for t, y in self.chunks(run))


def max_steps(run: Run) -> int:
    """Returns how many steps a check may ask of a run."""
    return min(_MAX_STEPS[run.backend], _MAX_VALUES // len(run.model.y))
