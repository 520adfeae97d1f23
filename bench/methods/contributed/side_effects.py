"""Finds out whether a step changes anything outside itself, and undoes what the harness's own calls change.

A generated kernel repeats the arithmetic of one call, so it cannot follow a step that keeps a count, a flag
or an earlier slope in a global, a closure or an attribute.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import Expr
from bench.methods.solver import Solver
from bench.model.python import places
from bench.model.python.reads import Reads


class Surroundings:
    """A snapshot of all that the steps of some solvers, given these arguments, can reach and change."""

    def __init__(self, solvers: Sequence[Solver], arguments: Sequence[Mapping[str, Any]]) -> None:
        roots = [("step", function) for each in solvers for function in (each.step, each.memory) if function]
        roots += [pair for each in arguments for pair in each.items()]
        self._roots, self._reads = roots, Reads(roots)
        self._state = {place: self._reads.state[place] for place in self._reads.writable}

    @property
    def iterator(self) -> str:
        """A reason not to call the step on trial, if it can reach an iterator, which cannot be put back."""
        return keeps_state(f"the iterator `{self._reads.iterators[0]}`") if self._reads.iterators else ""

    def change(self, apart_from: Sequence[object] = ()) -> str:
        """Returns a reason not to compile the step, if anything has changed since the snapshot."""
        exempt = set(map(id, apart_from))
        return self._reason([each for each in places.changed(self._state) if id(each.holder) not in exempt])

    def stored_symbols(self) -> str:
        """As `change`, for only what now holds an expression, as a stored slope would."""
        return self._reason([each for each in places.changed(self._state) if holds_expression(each.read())])

    def restore(self) -> None:
        """Puts back whatever has changed."""
        places.restore(self._state)

    def _reason(self, changed: Sequence[places.Place]) -> str:
        if not changed:
            return ""
        if isinstance(changed[0], places.RandomState):
            return "the random numbers that it draws"
        return keeps_state(self._named(changed[0]))

    def _named(self, place: places.Place) -> str:
        if isinstance(place, places.Named):
            return f"`{place.name}`"
        variables = [(each.name, value) for each, value in self._reads.state.items() if hasattr(each, "name")]
        names = [name for name, value in [*variables, *self._roots] if value is place.holder]
        return f"`{names[0]}`" if names else f"an object of the type {type(place.holder).__name__}"


def keeps_state(what: str) -> str:
    """Returns the reason that a step which changes this is not compiled."""
    return (
        f"{what}, which it changes outside itself. It may then carry values from one run or trial "
        "step into another; keep them in the solver's `memory` instead"
    )


def holds_expression(value: object) -> bool:
    """Returns whether it is an expression, or a container with one in it."""
    pending, seen = [value], set()
    for each in pending:
        if isinstance(each, Expr):
            return True
        if id(each) not in seen:
            seen.add(id(each))
            if isinstance(each, Mapping):
                pending += [*each, *each.values()]
            elif isinstance(each, (tuple, list, set, deque)):
                pending += each
            elif isinstance(each, np.ndarray) and each.dtype == object:
                pending += each.flat
    return False
