"""The variables that the event loop, the event queue and the root finder share in their generated code."""

from collections.abc import Iterable, Sequence

from bench.algebra.expr import TIME, ZERO, Expr, symbol
from bench.codegen.code import Code, Function, Vector, any_of
from bench.codegen.layout import Layout
from bench.model.structure.switches import Switches, ignoring_time_round_off
from bench.problem.stop_times import instant

_SPARE_LEVEL = symbol("#spare")  # what a stop time assigns to if no level changes there

# Why the event loop stopped before the end of the interval. The code is 0 while all is well.
STEP_FAILED = 1  # the solver could not take a step
BAD_VALUE = 2  # an event gave a state a value that is not finite
SLIDING = 3  # the right-hand side points at a switching surface from both sides
ZENO = 4  # infinitely many roots accumulate at a finite time
CASCADE = 5  # events trigger each other at one instant without end
QUEUE_FULL = 6
BAD_DELAY = 7

FAILURE_MESSAGES = {
    SLIDING: "the solution slides along the switch {switch} from {t}: the right-hand side points at it from "
    "both sides, so the equations do not say how it goes on. Smooth the switch, or give it two thresholds "
    "as events",
    ZENO: "{what} pile up at {t}, where {switch} changes ever more often. End the run before that time, or "
    "add an event that brings the motion to rest",
    CASCADE: "events pile up at {t}, where {event} is triggered again and again. Check whether the events "
    "make each other's conditions true",
    QUEUE_FULL: "events pile up at {t}, where more are waiting than the limit allows. Check whether they are "
    "triggered much faster than their delays run out",
    BAD_DELAY: "the delay of {event} is negative or NaN at {t}. Check the formula for that delay",
}


class EventVariables:
    """The current point of the event loop, and the state of the model's switches there.

    Each symbol of the model's expressions is bound to one of these variables, so an expression can be
    evaluated at the current point with no arguments. `Switches` explains levels, modes and equalities.

    Attributes:
        code: The procedure that is being generated.
        switches: The model's discontinuities.
        t0: The start of the interval.
        t_end: The end of the interval.
        failure: Why the loop has to stop, as one of the codes above, or 0.
        point: A row of the output, which is `t`, `y` and `inputs` in one vector, as `point_layout` says.
        inputs: The levels and modes that the right-hand side reads. They are constant during a step.
        levels: The value of each level.
        modes: The value of each mode.
        bands: For each equality in a trigger, the distance within which its sides count as equal.
        passed: For each such equality, whether its sides have just changed places.
    """

    def __init__(self, y: Sequence[Expr], switches: Switches) -> None:
        code = self.code = Code(len(y), inline=False)
        self.switches = switches
        self.t0, self.t_end, self.failure = (code.scalar(shared=True) for _ in range(3))
        self.point_layout = Layout(t=1, y=len(y), inputs=max(1, len(switches.inputs)))  # none may be empty
        self.point = code.vector(self.point_layout.size, shared=True)
        time, self.y, self.inputs = self.point_layout.variables(code, self.point)
        (self.t,) = code.elements(time, [TIME])
        code.elements(self.y, y)
        self.levels = self.vector_of([*switches.levels, _SPARE_LEVEL])
        self.modes = self.vector_of(list(switches.modes))
        self.bands = self.vector_of([equality.band for equality in switches.equalities])
        self.passed = self.vector_of([equality.passed for equality in switches.equalities])

    def vector_of(self, symbols: Sequence[Expr]) -> Vector:
        """Returns a new vector, and binds these symbols to its elements."""
        vector = self.code.vector(max(1, len(symbols)))
        self.code.elements(vector, symbols)
        return vector

    def evaluate(self, expressions: Iterable[Expr], into: Vector | None = None) -> Vector:
        """Returns a vector with the values of the expressions at the current point.

        Every call with the same expressions runs the same machine code, so that all of them round alike.
        """
        return self.code.apply(Function((), tuple(expressions) or (ZERO,)), into=into)

    def evaluate_at_event(self, expressions: Iterable[Expr], into: Vector | None = None) -> Vector:
        """Does what `evaluate` does, except that times which differ only by rounding compare as equal."""
        return self.evaluate(ignoring_time_round_off(list(expressions), self.instant(self.t)), into)

    def differ(self, a: Vector, b: Vector) -> Expr:
        """Returns whether two vectors differ in any element. A NaN differs from nothing."""
        return self.code.total(any_of(a < b, a > b)) > 0

    def instant(self, t: Expr) -> Expr:
        """Returns the distance within which times near t count as the same."""
        return instant(t, self.t0, self.t_end)
