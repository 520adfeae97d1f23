"""One cell of a study, as its `measure` function sees it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from bench.analysis.truth import Truth
from bench.base.cache import remembered
from bench.integrate.run import Run
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.study.metric import Metric

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Case:
    settings: Any  # the study kind's own `Settings`
    model: Model  # with the scenario applied, and ending at the study's horizon
    truth: Truth
    solver: Solver | None  # None in a study without solvers
    options: Mapping[str, Any]
    h: float | None  # in the model's unit of time
    tol: float | None
    metrics: Sequence[Metric]
    other_solvers: Mapping[str, Solver]  # by the names in `settings.other_solvers()`
    other_model: Callable[[Any], Model]  # builds what `Context.model` returned
    _study_key: str
    _solver_key: str

    def run(self, model: Model | None = None) -> Run:
        """This case's solver, on its model or on one derived from it."""
        assert self.solver
        jumps = "ignore" if self.settings.jumps == "ignore" else "stop"  # a plugin's key may have this name
        return Run(model or self.model, self.solver, self.h, self.tol, self.options, jumps=jumps)

    def shared(self, name: str, compute: Callable[[], _T], per_solver: bool = False) -> _T:
        """A value that the cases of this study and scenario compute once between them.

        With `per_solver`, only the cases of one solver and its options share it.
        """
        return remembered(f"{self._study_key} {self._solver_key * per_solver} {name}", compute)
