"""What a method gives the loop: one attempt at a step."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from bench.codegen.code import Vector
from bench.problem.generated import GeneratedOde


class Attempt(NamedTuple):
    new: Vector
    errors: Sequence[Vector] = ()  # for the shared controller: an estimate, and perhaps a coarser one
    memory: Sequence[Any] = ()  # what the next step gets, if this one is accepted
    lengths: Sequence[Any] = ()  # from a step that controls itself: the one that it took, and the next


class Method(Protocol):
    def start(self, ode: GeneratedOde, t: Any, y: Vector, h: Any) -> Sequence[Any]:
        """The memory for a first step."""

    def attempt(self, ode: GeneratedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any]) -> Attempt: ...
