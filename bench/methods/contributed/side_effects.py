"""Detects a step that changes anything outside itself, and undoes what the harness's trial calls change.

A generated kernel repeats the arithmetic of one call. So it cannot follow a step that keeps a count, a flag
or an earlier value of the right-hand side in a global, a closure or an attribute.

The reasons that this module returns complete the sentence "the step runs as Python, because of …". An empty
one means that there is no reason.
"""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from bench.algebra.expr import Expr
from bench.methods.solver import Solver
from bench.model.python import places
from bench.model.python.reads import Reads


class StateSnapshot:
    """A snapshot of everything that the steps of some solvers can reach and change.

    Args:
        solvers: The solvers, whose `step` and `memory` functions are examined.
        arguments: The keyword arguments that those functions are called with.
    """

    def __init__(self, solvers: Sequence[Solver], arguments: Sequence[Mapping[str, object]]) -> None:
        functions = [function for solver in solvers for function in (solver.step, solver.memory) if function]
        self._roots: list[tuple[str, object]] = [("step", function) for function in functions]
        for keywords in arguments:
            self._roots += keywords.items()
        self._reads = Reads(self._roots)
        self._snapshot = {place: self._reads.snapshot[place] for place in self._reads.writable}

    @property
    def iterator(self) -> str:
        """The reason not to make a trial call, if the step can reach an iterator, which cannot be rewound."""
        iterators = self._reads.iterators
        return keeps_state(f"the iterator `{iterators[0]}`") if iterators else ""

    def change(self, apart_from: Sequence[object] = ()) -> str:
        """Returns the reason not to compile the step, if anything but these objects has changed."""
        exempt = set(map(id, apart_from))
        changes = places.changed(self._snapshot)
        return self._reason([place for place in changes if id(place.holder) not in exempt])

    def stored_symbols(self) -> str:
        """Returns the reason not to compile the step, if it has stored an expression outside itself."""
        changes = places.changed(self._snapshot)
        return self._reason([place for place in changes if holds_expression(place.read())])

    def restore(self) -> None:
        """Puts back whatever has changed since the snapshot."""
        places.restore(self._snapshot)

    def _reason(self, changes: Sequence[places.Place]) -> str:
        if not changes:
            return ""
        if isinstance(changes[0], places.RandomState):
            return "the random numbers that it draws"
        return keeps_state(self._describe(changes[0]))

    def _describe(self, place: places.Place) -> str:
        """Returns the name of a place, or else the name or the type of the object that contains it."""
        if isinstance(place, places.Named):
            return f"`{place.name}`"
        variables = [
            (other.name, value) for other, value in self._reads.snapshot.items() if hasattr(other, "name")
        ]
        for name, value in [*variables, *self._roots]:
            if value is place.holder:
                return f"`{name}`"
        return f"an object of the type {type(place.holder).__name__}"


def keeps_state(what: str) -> str:
    """Returns the reason not to compile a step that changes `what`."""
    return (
        f"{what}, which it changes outside itself. It may then carry values from one run or trial "
        "step into another; keep them in the solver's `memory` instead"
    )


def holds_expression(value: object) -> bool:
    """Returns whether a value is an expression, or a container with one in it at any depth."""
    pending, seen = [value], set()
    for item in pending:  # the list grows, and keeps every item alive so that no id is used twice
        if isinstance(item, Expr):
            return True
        if id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, Mapping):
            pending += [*item.keys(), *item.values()]
        elif isinstance(item, (tuple, list, set, deque)):
            pending += item
        elif isinstance(item, np.ndarray) and item.dtype == object:
            pending += item.flat
    return False
