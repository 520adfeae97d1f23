"""The Python function behind a model, and what is known about it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bench.model.python.memory import Function, Guarded
from bench.model.python.reads import Reads
from bench.model.python.slots import with_numbers


@dataclass(frozen=True, eq=False)
class Given:
    """What the user gave, from which the function can be traced again."""

    f: Callable[..., Any]
    args: tuple[Any, ...]
    parameters: Mapping[str, Any]
    trace: bool
    definitions: Mapping[str, Any]  # without those that tracing adds, and likewise the tables
    tables: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Source:
    """`positional` and `named` are the further arguments. They hold slots, perhaps in containers."""

    given: Given
    reads: Reads  # as they were when the function was traced
    positional: tuple[Any, ...]
    named: Mapping[str, Any]
    swapped: bool  # it is f(y, t), as for odeint
    added: Sequence[str] = ()  # the parameters that come from `args` and from defaults
    texts: Mapping[str, Any] = field(default_factory=dict)  # every parameter's value before any override
    memory: str = ""  # where it keeps a memory, as a clause
    written: frozenset[int] = frozenset()  # the identities of objects that it may write to

    @property
    def f(self) -> Callable[..., Any]:
        return self.given.f

    def plain(self, parameters: Mapping[str, float]) -> Function:
        """f(t, y) at these values, as SciPy would call it."""
        return self.called(self.f, *self._arguments(parameters))

    def bound(self, parameters: Mapping[str, float]) -> Guarded:
        """f(t, y) at these values, which leaves the user's variables as they were."""
        positional, named = self._arguments(parameters)
        reads = reads_of(self.f, positional, named)
        return Guarded(self.called(self.f, positional, named), reads, self.memory, self.written)

    def called(self, f: Callable[..., Any], positional: Sequence[Any], named: Mapping[str, Any]) -> Function:
        if self.swapped:
            return lambda t, y: f(y, t, *positional, **named)
        return (lambda t, y: f(t, y, *positional, **named)) if positional or named else f

    def _arguments(self, parameters: Mapping[str, float]) -> tuple[list[Any], dict[str, Any]]:
        return (
            [with_numbers(each, parameters) for each in self.positional],
            {name: with_numbers(each, parameters) for name, each in self.named.items()},
        )


def signature(f: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return []


def reads_of(f: Callable[..., Any], args: Sequence[Any], named: Mapping[str, Any]) -> Reads:
    """Of the function when it is called with these further arguments."""
    names = [each.name for each in signature(f)[2:]] + [""] * len(args)
    return Reads([("", f), *zip(names, args), *named.items()])
