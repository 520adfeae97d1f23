"""The runs of one solver on one problem, none of which goes on without end."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.base.errors import Skip
from bench.conformance.problems import Problem
from bench.integrate.run import Run
from bench.integrate.stepper import Chunk
from bench.methods.solver import SCALED, TOL_OVER_ATOL, Solver
from bench.model.model import Model

Verdict = tuple[bool, str]  # whether the check passed, and what it saw

_MOST_STEPS = {"compiled": 2**18, "python": 2**15}  # seconds of work, on a small model
_MOST_VALUES = 2**24  # of steps times states, which bounds the memory on a large one


class Stopped(RuntimeError):
    """A run ended before the end of its problem."""


class NotApplicable(Skip):
    """A check has nothing to try, as the solver makes no such claim. Any other `Skip` leaves one open."""


@dataclass
class Trial:
    solver: Solver
    options: dict[str, Any]
    problem: Problem
    fallback: str = ""  # why a step has run as Python

    def run(self, h: float | None, tol: float = 1e-8, model: Model | None = None) -> Run:
        """At the step or at the tolerance, whichever the solver takes."""
        solver, options = self.solver, self.options
        if solver.adaptive and self.problem.truth and options.get("atol", "") is None:
            # The default atol presumes states of size 1. Only the shared controller is sure to take an array.
            least = float(tol / TOL_OVER_ATOL * self.problem.scale.min())
            options = options | {"atol": SCALED if solver.controlled else least}
        step, tolerance = (None, tol) if solver.adaptive else (h, None)
        run = Run(model or self.problem.model, solver, step, tolerance, options)
        self.fallback = self.fallback or run.fallback
        return run

    def most_steps(self, run: Run) -> int:
        return min(_MOST_STEPS[run.backend], _MOST_VALUES // len(run.model.y))

    def chunks(self, run: Run) -> Iterator[Chunk]:
        for chunk in run.chunks():
            if self.problem.truth and run.tol and run.steps > self.most_steps(run):
                raise Skip(f"it takes more than {self.most_steps(run)} steps; try a shorter interval")
            yield chunk
        if run.status != "ok":
            raise Stopped(f"the run ended as '{run.status}': {run.message}")

    def points(self, run: Run) -> Chunk:
        t, y = zip(*self.chunks(run))
        return np.concatenate(t), np.concatenate(y)

    def error(self, run: Run) -> float:
        return max(self.problem.error(t, y) for t, y in self.chunks(run))
