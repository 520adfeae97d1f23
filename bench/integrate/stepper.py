"""What a run asks of a solver, whether our loop takes its steps or it has a loop of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from bench.integrate.dense_output import DenseOutput
from bench.integrate.grid import Grid
from bench.model.model import Model
from bench.problem.ode import Ode

Chunk = tuple[np.ndarray, np.ndarray]
"""Consecutive times, and a row of states for each. A chunk starts where the one before it ended."""

Wanted = Callable[[np.ndarray], np.ndarray]
"""Takes consecutive times of the solver's own, and returns the times in that range to evaluate."""

PACE_WINDOW = 10_000  # steps over which an adaptive solver's progress is judged
NO_INPUTS = np.zeros((0, 0))
_CHUNK_VALUES = 32_768  # fits the processor's cache
_FIRST_PYTHON_ROWS, _MAX_PYTHON_ROWS = 64, 2000  # few, so that a slow solver's progress is checked often


class Diverged(Exception):
    """A state is no longer finite."""

    def __init__(self, model: Model, t: float, y: np.ndarray, cause: str = "") -> None:
        index = int(np.flatnonzero(~np.isfinite(y))[0])
        value = "NaN" if np.isnan(y[index]) else "infinite"
        super().__init__(f"{model.states[index]} became {value} at t = {t:.6g}{cause}")


class Stepper(ABC):
    """One solver on one problem. It can solve any number of times, each of which is a *pass*.

    For a model that was made from a Python function, `function_check` wraps `chunks` and `between`.

    Attributes:
        ode: The problem.
        model: Its model.
        warnings: What the passes have warned of, as the keys of a dictionary, which keeps their order.
    """

    def __init__(self, ode: Ode) -> None:
        self.ode, self.model = ode, ode.model
        self.warnings: dict[str, None] = {}

    @property
    def kernel(self) -> str:
        """Either "generated", "arrays" for a step in Numba, or empty if the solve runs through Python."""
        return ""

    @property
    def backend(self) -> str:
        """Either "compiled" or "python". It changes if a compiled step is found to differ from Python."""
        return "compiled" if self.kernel else "python"

    @property
    def fallback(self) -> str:
        """Why a step runs as Python, with the line at fault."""
        return ""

    @abstractmethod
    def compile(self) -> None:
        """Gets any kernels ready, so that the next pass does nothing but solve."""

    @abstractmethod
    def chunks(
        self,
        grid: Grid | None,
        start: np.ndarray,
        inputs: np.ndarray,
        record: list[DenseOutput] | None = None,
    ) -> Iterator[Chunk]:
        """Solves, and yields the finite points. Raises `Diverged` or `GaveUp` if they stop before the end.

        Args:
            grid: The steps, or None for an adaptive solver.
            start: The initial state.
            inputs: A row of the model's inputs for each step, or `NO_INPUTS`.
            record: A list to which each chunk's dense output is appended, just before the chunk is yielded.
        """

    @abstractmethod
    def dense_outputs(self, grid: Grid | None, chunks: Iterator[Chunk]) -> Iterator[DenseOutput]:
        """Yields the dense output of a pass that recorded none, for which it may have to solve again.

        Each may hold only until the next is asked for.
        """

    def between(self, outputs: Iterable[DenseOutput], wanted: Wanted, own_only: bool) -> Iterator[Chunk]:
        """Yields the values at the wanted times. With `own_only`, none come from a stand-in."""
        max_rows = chunk_rows(self.model)
        pending: list[Chunk] = []  # single steps are gathered, which spares the caller many small arrays
        pending_rows = 0
        for output in outputs:
            if output.t[-1] == output.t[0]:
                continue
            if own_only and not output.is_own:
                break
            times = wanted(np.unique(output.t) if self.model.events else output.t)
            for first in range(0, len(times), max_rows):
                part = times[first : first + max_rows]
                with self.ode.uncounted():  # the pass may still be running
                    pending.append((part, output.at(part, own_only)))
                pending_rows += len(part)
                if pending_rows >= chunk_rows(self.model, compiled=False):
                    yield joined(pending)
                    pending, pending_rows = [], 0
        if pending:
            yield joined(pending)


def joined(parts: Iterable[Chunk]) -> Chunk:
    """Returns all the times of the parts, and all their states."""
    t, y = zip(*parts)
    return np.concatenate(t), np.concatenate(y)


def start_and_last_time(chunks: Iterator[Chunk]) -> tuple[np.ndarray, float]:
    """Returns the initial state of a pass, and the time that it reached."""
    t, y = next(chunks)
    return y[0], max([t.item(-1), *(later.item(-1) for later, _ in chunks)])


def chunk_rows(model: Model, compiled: bool = True) -> int:
    """Returns the number of steps in a full chunk."""
    rows = max(2, _CHUNK_VALUES // len(model.states))
    return rows if compiled else min(rows, _MAX_PYTHON_ROWS)


def growing_rows(model: Model) -> Iterator[int]:
    """Yields the lengths of a Python solver's chunks: short at first, so that it can soon be stopped."""
    rows, max_rows = _FIRST_PYTHON_ROWS, chunk_rows(model, compiled=False)
    while True:
        yield min(rows, max_rows)
        rows = min(rows + rows // 2, max_rows)
