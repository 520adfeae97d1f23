"""The one driver: it takes a method over a grid, or under a controller, and stores each point.

Its loop is machine code for every method. Python only hands it one chunk of points after another.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.expr import FUNCTIONS, TIME, Expr, dependents, nodes, substitute, symbol, where
from bench.algebra.rounding import EPSILON
from bench.codegen.code import Code, Statement, X, larger, smaller
from bench.codegen.native import Kernel
from bench.integrate.controllers import LONGEST, Controller
from bench.methods.attempt import Attempt, Method
from bench.model.model import STEP
from bench.problem.generated import GeneratedOde

NEXT_TIME = symbol("#t_next")
_SHORTEST_FIRST = 1e-14  # of the time, which a first step has to move on
_MOST_REJECTIONS = 200  # in a row; by then a step has shrunk by more than any float can
_LENGTH_ROUNDING = 16 * EPSILON  # of |t| + h: a length that is a sum, or a difference of times, may pass h

# Why an adaptive run is stuck. The last three concern a step that chooses its own length.
INACCURATE, NOT_FINITE, NO_NEXT_LENGTH, BAD_LENGTH_TAKEN, NEGATIVE_NEXT_LENGTH = range(1, 6)


class Places(NamedTuple):
    """What Python tells the loop, and what it reports: as symbols, and then as places in its memory."""

    jobs: Any  # how many runs there are, each from its own start
    steps: Any  # the most in each
    hopping: Any  # for an adaptive method: a job keeps its last point only
    done: Any
    stuck: Any  # 0, or one of the reasons above
    offered: Any  # the step size that a step was given, if it returned a length that is not allowed
    returned: Any  # that length
    failure: Any


class Loop(NamedTuple):
    kernel: Kernel
    places: Places
    counters: slice
    reasons: list[str]
    memory: list[slice]  # where each part of the method's memory is: a row of states, or one number


def share_time_terms(outputs: Sequence[Expr], varying: Sequence[Expr]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """The outputs in terms of the next time, and the costly terms that one step can hand to the next.

    A function of time alone that is needed at both ends of a step maps to its value at the far end.
    """
    outputs = substitute(outputs, {TIME + STEP: NEXT_TIME})
    present = nodes(outputs)
    timed = dependents(outputs, [TIME]) - dependents(outputs, [STEP, NEXT_TIME, *varying])
    costly = [node for node in present if node in timed and (node.op in FUNCTIONS or node.op == "pow")]
    needed = set(present)
    pairs = zip(costly, substitute(costly, {TIME: NEXT_TIME}))
    return outputs, {now: later for now, later in pairs if later in needed}


def write_loop(ode: GeneratedOde, method: Method, controller: Controller | None) -> Loop:
    """Its first array holds each job's times, then its states, then its first step. The second has inputs.

    An adaptive method ends at the job's second time. The argument says whether the method must start anew.
    """
    writer = _Writer(ode, method, controller)
    writer.write()
    code, places = ode.code, writer.places
    counters = code.span(np.array(list(ode.counters.values())))
    located = Places(*(code.span(each).start for each in places))
    return Loop(Kernel(code), located, counters, ode.reasons, list(map(code.span, writer.memory)))


class _Writer:
    def __init__(self, ode: GeneratedOde, method: Method, controller: Controller | None) -> None:
        self.ode, self.code, self.method, self.controller = ode, ode.code, method, controller
        code = self.code
        self.places = Places._make([*(code.scalar(shared=True) for _ in Places._fields[:-1]), ode.failure])
        self.t, self.h, self.next_time = map(code.scalar, (TIME, STEP, NEXT_TIME))
        self.y = code.vector()
        named = code.elements(self.y, ode.model.y)
        self.y = named if code.inline else self.y
        self.time_at, self.state_at, self.done = (code.scalar() for _ in range(3))

    def write(self) -> None:
        code, places = self.code, self.places
        points = places.jobs * (places.steps + 1)
        (job,) = code.let(0)
        with code.loop():
            first = job * (places.steps + 1)
            code.assign((self.time_at, first), (self.state_at, points + first * code.size), (self.done, 0))
            code.read(0, self.time_at, self.t)
            code.read(0, self.state_at, self.y)
            code.read(0, points * (1 + code.size) + job, self.h)
            code.read(1, job * len(self.ode.inputs), self.ode.inputs)
            with code.when(X) as self.starting:
                values = self.method.start(self.ode, self.t, self.y, self.h)
                self.memory = [code.like(value, shared=True) for value in values]
                code.assign(*zip(self.memory, values))
            self._adaptive(self.controller) if self.controller else self._fixed(job)
            code.assign((places.done, self.done), (job, job + 1))
            code.leave(job >= places.jobs)

    def _fixed(self, job: Expr) -> None:
        code = self.code
        with code.loop():
            code.leave(self.done >= self.places.steps)
            code.read(0, self.time_at + self.done + 1, self.next_time)
            code.read(1, (job + self.done) * len(self.ode.inputs), self.ode.inputs)
            before = len(code.body)
            attempt = self.method.attempt(self.ode, self.t, self.y, self.h, self.memory)
            pairs = list(zip([self.y, *self.memory], [attempt.new, *attempt.memory]))
            plain = isinstance(attempt.new, np.ndarray) and not self.memory and is_pure(code.body[before:])
            stays_lost = plain and all(map(_adds_to, attempt.new, self.ode.model.y))
            if plain:
                pairs = self._carrying_time_terms(attempt.new)
            elif not code.inline:
                pairs = list(zip([self.y, *self.memory], code.let(attempt.new, *attempt.memory)))
            code.assign(*pairs)
            code.assign((self.t, self.next_time), (self.state_at, self.state_at + code.size))
            code.write(0, self.state_at, self.y)
            code.leave(0 if stays_lost else 1 - code.finite(self.y))
            code.assign((self.done, self.done + 1))
        if stays_lost:  # so it is looked for only afterwards, which saves a tenth of the time
            with code.loop():
                code.leave(code.finite(self.y) + (self.done == 0))
                code.assign((self.done, self.done - 1), (self.state_at, self.state_at - code.size))
                code.read(0, self.state_at, self.y)

    def _carrying_time_terms(self, new: np.ndarray) -> list[tuple[Any, Any]]:
        code, model = self.code, self.ode.model
        outputs, carried = share_time_terms(list(new), (*model.y, *model.inputs))
        held = {now: code.scalar(shared=True) for now in carried}
        with code.inside(self.starting):
            code.assign(*((variable, now) for now, variable in held.items()))
        values = substitute([*outputs, *carried.values()], held)
        return [(self.y, np.array(values[: len(new)], dtype=object)), *zip(held.values(), values[len(new) :])]

    def _adaptive(self, controller: Controller) -> None:
        code, ode, places, t, h, y = self.code, self.ode, self.places, self.t, self.h, self.y
        proposed, rejections = code.scalar(shared=True), code.let(0)[0]
        end = code.scalar()
        code.read(0, self.time_at + 1, end)
        with code.inside(self.starting):
            first = larger(controller.first(ode, t, y, h), _SHORTEST_FIRST * abs(t))
            code.assign((proposed, where(places.hopping, np.inf, smaller(first, LONGEST))))
        with code.loop():
            code.leave((self.done >= places.steps) + (t >= end))
            # The step is rounded as the time will be, or the two would drift apart.
            code.assign((h, where(proposed < end - t, (t + proposed) - t, end - t)), (places.failure, 0))
            attempt = _stored(code, self.method.attempt(ode, t, y, h, self.memory))
            taken, following = code.let(*controller.decide(ode, y, h, attempt, rejections))
            reached, finite = code.let(where(taken >= end - t, end, t + taken), code.finite(attempt.new))
            code.assign((proposed, smaller(following, LONGEST)))
            if attempt.lengths:
                self._check_lengths(taken, following, finite, is_last=reached >= end)
            with code.when((taken > 0) * (reached > t) * finite):
                code.assign(
                    (y, attempt.new), *zip(self.memory, attempt.memory), (t, reached), (rejections, 0)
                )
                code.assign((self.done, self.done + 1 - places.hopping * (t < end)))
                with code.when(1 - places.hopping * (t < end)):
                    code.write(0, self.time_at + self.done, t)
                    code.write(0, self.state_at + self.done * code.size, y)
            with code.otherwise():
                code.count(ode.counters["rejected_steps"])
                code.assign((rejections, rejections + 1))
                with code.when((taken > 0) + 1 - (t + proposed > t) + (rejections > _MOST_REJECTIONS)):
                    code.assign((places.stuck, where(finite, INACCURATE, NOT_FINITE)))
                    code.leave()

    def _check_lengths(self, taken: Expr, following: Expr, finite: Expr, is_last: Expr) -> None:
        """Ends the run if a step that chooses its own length returns one that cannot be used."""
        code, places, h = self.code, self.places, self.h
        longest = h + _LENGTH_ROUNDING * (abs(self.t) + h)
        allowed = where(taken >= 0, taken <= longest, 0)
        # A step that has no finite state to give may have no lengths either, and is only rejected.
        cause = where(taken == 0, where(following == following, 0, NO_NEXT_LENGTH), 0)
        cause = where(following < 0, where(is_last, 0, NEGATIVE_NEXT_LENGTH), cause)
        cause = where(finite, where(allowed, cause, BAD_LENGTH_TAKEN), 0)
        with code.when(cause):
            code.assign((places.stuck, cause), (places.offered, h))
            code.assign((places.returned, where(allowed, following, taken)))
            code.leave()


def _stored(code: Code, attempt: Attempt) -> Attempt:
    """All its parts, computed together so that what they share is computed once."""
    values: Iterator[Any] = iter(code.let(attempt.new, *(each for part in attempt[1:] for each in part)))
    return Attempt(next(values), *([next(values) for _ in part] for part in attempt[1:]))


def _adds_to(new: Expr, state: Expr) -> bool:
    """Whether the new value is the old one plus something, and so is not finite if that is not."""
    while new.op in ("add", "sub"):
        new = new.args[0]
    return new is state


def is_pure(statements: Sequence[Statement]) -> bool:
    """Whether a step is one expression graph, with no loop, branch or call."""
    return all(statement.kind == "count" for statement in statements)
