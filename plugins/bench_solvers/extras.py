"""What the solvers of optional libraries share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

import bench

STEPWISE = ("lt", "le", "eq", "floor", "search")  # operations whose value jumps; the last looks in a table


@contextmanager
def needing(extra: str, distribution: str, ode: bench.Ode) -> Iterator[None]:
    """Goes round a plain `import`, which is what puts the library's version in a case's cache key."""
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


def may_be_cut_short(ode: bench.Ode) -> bool:
    """Tell whether the states set off an event or a switch, so that a solve may be dropped at any step.

    The steps that a solver has taken beyond that one are wasted, so it should not run ahead.
    """
    conditions = [event.when for event in ode.model.events if event.when is not None]
    if ode.piece.inputs:  # the harness stops at jumps in the equations
        conditions += [node for node in bench.nodes(ode.model.rates) if node.op in STEPWISE]
    return not set(ode.model.y).isdisjoint(bench.nodes(conditions))


def rising(start: float, times: np.ndarray) -> int:
    """How many of the times come before the first that does not move on."""
    moved = times > np.concatenate(([start], times[:-1]))
    return len(times) if moved.all() else int(moved.argmin())
