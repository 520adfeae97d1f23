"""What the adapters of optional libraries share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

import bench

Output = tuple[float | np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""What a `solve` yields: the time and states of a step, or of a block of steps, and the dense output."""

DISCONTINUOUS = ("lt", "le", "eq", "floor", "search")  # operations; the last finds a row of a table
STEP_TOO_SMALL = "the step size fell below the spacing of floats; the solution may blow up there"


@contextmanager
def requires_extra(extra: str, distribution: str, ode: bench.Ode) -> Iterator[None]:
    """Skips the case if the model has no equations, or if the import inside the block fails.

    The block must use a plain `import` statement, since that is what puts the library's version in the cache
    key of a case.
    """
    if not ode.model.has_equations:
        raise bench.Skip(
            f"{extra} needs the model's equations, and this model is a function that is not traced"
        )
    try:
        yield
    except ImportError as error:
        raise bench.Skip(
            f"it needs the extra '{extra}' ({error}). In stepbench's source folder: "
            f'pip install --only-binary {distribution} ".[{extra}]"'
        ) from None


def has_state_events(ode: bench.Ode) -> bool:
    """Returns whether an event or a switch depends on the states, so that a solve may end at any step.

    Any steps that the solver has taken beyond that one are wasted, so it should not run ahead.
    """
    conditions = [event.when for event in ode.model.events if event.when is not None]
    stops_at_discontinuities = bool(ode.piece.inputs)
    if stops_at_discontinuities:
        conditions += [node for node in bench.nodes(ode.model.rates) if node.op in DISCONTINUOUS]
    return not set(ode.model.y).isdisjoint(bench.nodes(conditions))


def count_increasing(start: float, times: np.ndarray) -> int:
    """Returns how many of the times follow `start` in strictly increasing order, before one does not."""
    increases = times > np.concatenate(([start], times[:-1]))
    return len(times) if increases.all() else int(increases.argmin())
