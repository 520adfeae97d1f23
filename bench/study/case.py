"""One case of a study, as its `measure` function sees it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from bench.analysis.truth import Truth
from bench.base.cache import fetch_or_compute
from bench.integrate.run import Run
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.study.metric import Metric

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Case:
    """One solver, at one step size or tolerance, on one model. `StudyKind.measure` is called with each.

    Attributes:
        settings: The study's keys, as an instance of its kind's `Settings`.
        model: The model, with the scenario applied, and ending at the study's `t_end`.
        truth: What is known of the model's true solution.
        solver: The solver, or None in a study without solvers.
        options: The solver's options, with their defaults.
        h: The step size in the model's unit of time, or None.
        tol: The tolerance, or None.
        metrics: The metrics that the study asks for. It is up to `measure` to call them.
        other_solvers: The solvers of `settings.other_solvers()`, each by the name in its entry's `use`.
        other_model: Builds a model from the data that `Context.model` returned.
    """

    settings: Any
    model: Model
    truth: Truth
    solver: Solver | None
    options: Mapping[str, Any]
    h: float | None
    tol: float | None
    metrics: Sequence[Metric]
    other_solvers: Mapping[str, Solver]
    other_model: Callable[[Any], Model]
    _study_key: str
    _solver_key: str

    def run(self, model: Model | None = None) -> Run:
        """Returns a `Run` of this case's solver, with its options and its step size or tolerance.

        Args:
            model: Another model to solve, such as one derived from the case's. By default it is the case's.

        Raises:
            Skip: The solver does not apply to the model.
        """
        assert self.solver, "this study has no solvers"
        # A plugin's settings may have a key `jumps` with a meaning of its own.
        jumps = "ignore" if self.settings.jumps == "ignore" else "stop"
        return Run(model or self.model, self.solver, self.h, self.tol, self.options, jumps=jumps)

    def shared(self, name: str, compute: Callable[[], _T], per_solver: bool = False) -> _T:
        """Returns a value that the cases of this study and scenario compute only once between them.

        The value is cached on disk, and computing it does not count towards a case's time limit.

        Args:
            name: Tells the value from the study's other shared values.
            compute: Computes the value, which must be picklable.
            per_solver: Whether only the cases of one solver, with the same options, share the value.
        """
        solver_key = self._solver_key if per_solver else ""
        return fetch_or_compute(f"{self._study_key} {solver_key} {name}", compute)
