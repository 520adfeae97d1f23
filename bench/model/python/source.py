"""The Python function behind a model, and what is known about it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bench.model.language.spec import TableSpec
from bench.model.python.calling import Function
from bench.model.python.memory import GuardedFunction
from bench.model.python.reads import Reads
from bench.model.python.slots import Template, with_numbers


@dataclass(frozen=True, eq=False)
class UserInput:
    """What the user gave to `Model.from_function`, from which the function can be traced again."""

    f: Callable[..., Any]
    args: tuple[Any, ...]
    parameters: Mapping[str, Any]
    trace: bool
    definitions: Mapping[str, Any]  # without those that tracing adds
    tables: Mapping[str, TableSpec]  # likewise


@dataclass(frozen=True, eq=False)
class Source:
    """A function together with everything that is needed to call it as `f(t, y)`.

    Attributes:
        user_input: The function itself, and the arguments as they were given.
        reads: What the function can reach, with the values at the time when it was traced.
        positional: Templates of the positional arguments after the first two.
        keywords: Templates of the keyword arguments.
        time_is_second: Whether the function is `f(y, t)`, as for `odeint`.
        added_parameters: The names of the parameters that come from `args` and from defaults.
        original_texts: The formula of every parameter, before any change by `with_values`.
        memory: Where the function keeps a memory, as a clause, or "".
        written: The identities of the objects that it may write to.
    """

    user_input: UserInput
    reads: Reads
    positional: tuple[Template, ...]
    keywords: Mapping[str, Template]
    time_is_second: bool
    added_parameters: Sequence[str] = ()
    original_texts: Mapping[str, Any] = field(default_factory=dict)
    memory: str = ""
    written: frozenset[int] = frozenset()

    def bind(self, parameters: Mapping[str, float]) -> Function:
        """Returns `f(t, y)` at these parameter values. What it writes stays written, as under SciPy."""
        return self.as_rhs(self.user_input.f, *self._arguments(parameters))

    def bind_guarded(self, parameters: Mapping[str, float]) -> GuardedFunction:
        """Returns `f(t, y)` at these parameter values, which leaves the user's variables as they were."""
        f, (args, kwargs) = self.user_input.f, self._arguments(parameters)
        return GuardedFunction(
            self.as_rhs(f, args, kwargs), reads_of(f, args, kwargs), self.memory, self.written
        )

    def as_rhs(self, f: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Function:
        """Returns `f(t, y)` for the user's function, or for its proxy, with these further arguments."""
        if self.time_is_second:
            return lambda t, y: f(y, t, *args, **kwargs)
        if args or kwargs:
            return lambda t, y: f(t, y, *args, **kwargs)
        return f

    def _arguments(self, parameters: Mapping[str, float]) -> tuple[list[Any], dict[str, Any]]:
        args = [with_numbers(template, parameters) for template in self.positional]
        kwargs = {name: with_numbers(template, parameters) for name, template in self.keywords.items()}
        return args, kwargs


def signature(f: Callable[..., Any]) -> list[inspect.Parameter]:
    """Returns a function's arguments, or none if Python cannot tell, as for some compiled functions."""
    try:
        return list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return []


def reads_of(f: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Reads:
    """Returns what a function can reach when it is called with these further arguments."""
    names = [argument.name for argument in signature(f)[2:]] + [""] * len(args)
    return Reads([("", f), *zip(names, args), *kwargs.items()])
