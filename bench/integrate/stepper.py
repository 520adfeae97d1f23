"""What a run asks of a solver, whether the driver takes its steps or it covers the interval itself."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from bench.integrate.grid import Grid
from bench.model.model import Model
from bench.problem.counts import Counts

Chunk = tuple[np.ndarray, np.ndarray]
Wanted = Callable[[np.ndarray], np.ndarray]  # picks times within a run of the solver's own

PACE_WINDOW = 10_000  # steps over which an adaptive solver's pace is judged
NO_INPUTS = np.zeros((0, 0))
_CHUNK_VALUES = 32_768  # fits the processor's cache
_FIRST_ROWS = 64
_PYTHON_ROWS = 2000  # so that a slow solver's pace is checked often


class Diverged(Exception):
    """A state is no longer finite."""

    def __init__(self, model: Model, t: float, y: np.ndarray, cause: str = "") -> None:
        index = int(np.flatnonzero(~np.isfinite(y))[0])
        value = "NaN" if np.isnan(y[index]) else "infinite"
        super().__init__(f"{model.states[index]} became {value} at t = {t:.6g}{cause}")


def chunk_rows(model: Model, compiled: bool = True) -> int:
    rows = max(2, _CHUNK_VALUES // len(model.states))
    return rows if compiled else min(rows, _PYTHON_ROWS)


def growing_rows(model: Model) -> Iterator[int]:
    """For a solver in Python: few at first, so that whoever is timing it need not wait long to stop it."""
    rows, most = _FIRST_ROWS, chunk_rows(model, compiled=False)
    while True:
        yield min(rows, most)
        rows = min(rows + rows // 2, most)


class Stepper(Protocol):
    warnings: dict[str, None]

    @property
    def backend(self) -> str:
        """Either "compiled" or "python". It changes if a compiled step is found to differ from Python."""

    @property
    def kernel(self) -> str:
        """Either "generated", "arrays" for a step in Numba, or empty."""

    @property
    def fallback(self) -> str:
        """Why a step runs as Python, with the line at fault."""

    def compile(self) -> None: ...

    def counts(self) -> Counts:
        """Of each of `COUNTS`, over all its passes."""

    def chunks(self, grid: Grid | None, start: np.ndarray, inputs: np.ndarray) -> Iterator[Chunk]:
        """The finite points that it reaches. Then it raises `Diverged` or `GaveUp` if that is not the end."""

    def between(
        self, grid: Grid | None, chunks: Iterator[Chunk], wanted: Wanted, own_only: bool
    ) -> Iterator[Chunk]:
        """Values between the points of `chunks`; with `own_only`, only from a dense output of its own."""
