"""The variables that the parts of a conductor share, and expressions evaluated on them."""

from collections.abc import Iterable, Sequence
from typing import Any

from bench.algebra.expr import TIME, ZERO, Expr, symbol
from bench.codegen.code import Code, Function, Vector
from bench.model.structure.switches import Switches, at_an_instant
from bench.problem.stop_times import instant

_SPARE = symbol("#spare")  # takes the change at a stop where no level changes

# Why a conductor stops short.
STEP_FAILED, BAD_VALUE, SLIDING, CROWDED, ENDLESS, OVERDUE, BAD_DELAY = range(1, 8)
TROUBLES = {
    SLIDING: "the solution slides along the switch {switch} from {t}: the slopes on both sides point at it, "
    "so the equations do not say how it goes on. Smooth the switch, or give it two thresholds as events",
    CROWDED: "{what} pile up at {t}, where {switch} changes ever more often",
    ENDLESS: "events pile up at {t}, where {event} is set off again and again",
    OVERDUE: "events pile up at {t}, where more are waiting than the limit allows",
    BAD_DELAY: "the delay of {event} is negative or NaN at {t}",
}


class EventVariables:
    """Each variable of the model's expressions has its place here, under its own name."""

    def __init__(self, y: Sequence[Expr], held: Switches) -> None:
        code = self.code = Code(len(y), inline=False)
        self.held = held
        self.t0, self.t_end, self.trouble = (code.scalar(shared=True) for _ in range(3))
        # A point, as it is stored: the time, the states, and the switches that the solver is given.
        self.point = code.vector(1 + len(y) + max(1, len(held.inputs)), shared=True)
        self.t = code.elements(code.part(self.point, 0, 1), [TIME])[0]
        self.y = code.part(self.point, 1, len(y))
        self.inputs = code.part(self.point, 1 + len(y), max(1, len(held.inputs)))
        code.elements(self.y, y)
        self.levels = self.named([*held.levels, _SPARE])
        self.modes = self.named(list(held.modes))
        self.bands = self.named([each.band for each in held.equalities])
        self.passed = self.named([each.passed for each in held.equalities])

    def named(self, names: Sequence[Expr]) -> Vector:
        vector = self.code.vector(max(1, len(names)))
        self.code.elements(vector, names)
        return vector

    def at_present(self, expressions: Iterable[Expr], into: Vector | None = None) -> Vector:
        """The same expressions are always the same machine code, so that they round alike."""
        return self.code.apply(Function((), tuple(expressions) or (ZERO,)), into=into)

    def for_an_event(self, expressions: Iterable[Expr], into: Vector | None = None) -> Vector:
        """As `at_present`, but times that differ only by rounding compare as equal."""
        return self.at_present(at_an_instant(list(expressions), self.instant(self.t)), into)

    def differ(self, a: Vector, b: Vector) -> Expr:
        """NaN differs from nothing."""
        return self.code.total((a < b) + (a > b)) > 0

    def instant(self, t: Any) -> Any:
        return instant(t, self.t0, self.t_end)
