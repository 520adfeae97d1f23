"""The one loop, as generated code. It takes a method over a grid or under a controller.

The kernel's first array holds the jobs, as `jobs.py` describes. The second has a row of the problem's inputs
for each job or step. Its argument is 1 to start afresh, and 0 to go on with the memory of the last call.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.expr import FUNCTIONS, TIME, Expr, dependents, nodes, substitute, symbol, where
from bench.algebra.rounding import EPSILON
from bench.codegen.code import (
    FIRST,
    SECOND,
    Code,
    Statement,
    Vector,
    X,
    all_of,
    any_of,
    is_not,
    larger,
    smaller,
    unrolled,
)
from bench.codegen.layout import Layout, locate
from bench.codegen.native import Kernel
from bench.integrate.controllers import Controller
from bench.integrate.interpolants import StoredInterpolant, write_record
from bench.integrate.jobs import job_layout
from bench.methods.attempt import Attempt, Method
from bench.model.model import STEP
from bench.problem.generated import GeneratedOde

NEXT_TIME, MAX_STEP = symbol("#t_next"), symbol("#max_step")

_MIN_FIRST_STEP = 1e-14  # of |t|, so that the first step changes the time
_MAX_REJECTIONS = 200  # in a row, by when a controller has shrunk the step size by 1e-140
_LENGTH_ROUNDING = 16 * EPSILON  # of |t| + h: a length that is a sum, or a difference of times, may pass h

# Why an adaptive run stopped; 0 while it goes on. The last three concern a step that chooses its own size.
STEP_TOO_SMALL, NOT_FINITE, NO_NEXT_LENGTH, BAD_LENGTH_TAKEN, NEGATIVE_NEXT_LENGTH = range(1, 6)


class Recording(IntEnum):
    """Whether the loop stores each step's interpolant, and for whom."""

    NONE = 0
    FOR_OUTPUT = 1  # its evaluations are not counted, so that the counts do not depend on who is looking
    FOR_ROOTS = 2  # it is part of the solve


class Shared(NamedTuple):
    """What Python tells the loop, and what it reports: first as variables, then as places in its memory."""

    jobs: Any
    max_steps: Any  # in each job
    last_only: Any  # whether an adaptive job tries its whole interval in one step, and keeps only its end
    recording: Any
    steps: Any  # how many the last job took
    status: Any
    offered: Any  # the step size that a step was given, if it returned a length that is not allowed
    returned: Any  # that length
    failure: Any  # the index in `Loop.reasons` of why the step gave NaN


class Loop(NamedTuple):
    """The kernel, and what its caller needs to know.

    Attributes:
        kernel: The procedure.
        places: Where the shared variables lie in its memory.
        counters: Where the counts of work lie.
        reasons: The reasons that a step can give for failing.
        memory: Where each part of the method's memory lies: a row of states, or one number.
        interpolant: How to read the records of steps, if the method has an interpolant.
        interpolant_operations: About how many of the kernel's operations serve only that.
    """

    kernel: Kernel
    places: Shared
    counters: slice
    reasons: list[str]
    memory: list[slice]
    interpolant: StoredInterpolant | None
    interpolant_operations: int


def write_loop(ode: GeneratedOde, method: Method, controller: Controller | None) -> Loop:
    """Returns the loop around a method. Without a controller, it follows each job's grid."""
    writer, code = _LoopWriter(ode, method), ode.code
    writer.write(controller)
    return Loop(
        Kernel(code),
        locate(code, writer.shared),
        code.span(ode.counter_vector),
        ode.reasons,
        list(map(code.span, writer.memory)),
        writer.interpolant,
        writer.interpolant_operations,
    )


class _LoopWriter:
    def __init__(self, ode: GeneratedOde, method: Method) -> None:
        code = self.code = ode.code
        self.ode, self.method = ode, method
        self.shared = Shared._make([*(code.scalar(shared=True) for _ in Shared._fields[:-1]), ode.failure])
        self.t, self.h, self.next_time = map(code.scalar, (TIME, STEP, NEXT_TIME))
        y = code.vector()
        named_states = code.elements(y, ode.model.y)
        self.y: Vector = named_states if code.inline else y
        # Where the present job's times and states are, and how many steps it has taken.
        self.times_at, self.states_at, self.steps = (code.scalar() for _ in range(3))
        self.interpolant: StoredInterpolant | None = None
        self.interpolant_operations = 0

    def write(self, controller: Controller | None) -> None:
        code, shared, layout = self.code, self.shared, self._layout()
        (job,) = code.let(0)
        with code.loop():
            code.assign(
                (self.times_at, layout.offset("times", job)),
                (self.states_at, layout.offset("states", job)),
                (self.steps, 0),
            )
            code.read(FIRST, self.times_at, self.t)
            code.read(FIRST, self.states_at, self.y)
            code.read(FIRST, layout.offset("h", job), self.h)
            code.read(SECOND, job * len(self.ode.inputs), self.ode.inputs)
            with code.when(X) as self.fresh_start:
                values = self.method.start(self.ode, self.t, self.y, self.h)
                self.memory = [code.like(value, shared=True) for value in values]
                code.assign(*zip(self.memory, values))
            if controller:
                self._adaptive(controller)
            else:
                self._fixed(job)
            code.assign((shared.steps, self.steps), (job, job + 1))
            code.leave(job >= shared.jobs)

    def _layout(self, record_size: int = 0) -> Layout:
        return job_layout(self.shared.jobs, self.shared.max_steps, self.code.size, record_size)

    def _fixed(self, job: Expr) -> None:
        """Writes the steps over a grid. They stop after the first state that is not finite."""
        code, y = self.code, self.y
        with code.loop():
            code.leave(self.steps >= self.shared.max_steps)
            code.read(FIRST, self.times_at + self.steps + 1, self.next_time)
            code.read(SECOND, (job + self.steps) * len(self.ode.inputs), self.ode.inputs)
            first_statement = len(code.body)
            attempt = self.method.attempt(self.ode, self.t, y, self.h, self.memory)
            is_one_graph = isinstance(attempt.new, np.ndarray) and is_pure(code.body[first_statement:])
            is_plain = is_one_graph and not (self.memory or attempt.interpolant)
            if is_plain:
                code.assign(*self._with_carried_time_terms(unrolled(attempt.new)))
            else:
                if attempt.interpolant or not code.inline:
                    attempt = _stored(code, attempt)
                self._record(attempt)
                code.assign((y, attempt.new), *zip(self.memory, attempt.memory))
            code.assign((self.t, self.next_time), (self.states_at, self.states_at + code.size))
            code.write(FIRST, self.states_at, y)
            # If a state that is not finite stays so, looking only afterwards saves a tenth of the time.
            checks_afterwards = is_plain and all(map(_adds_to, unrolled(attempt.new), self.ode.model.y))
            if not checks_afterwards:
                code.leave(is_not(code.finite(y)))
            code.assign((self.steps, self.steps + 1))
        if checks_afterwards:
            with code.loop():
                code.leave(any_of(code.finite(y), self.steps == 0))
                code.assign((self.steps, self.steps - 1), (self.states_at, self.states_at - code.size))
                code.read(FIRST, self.states_at, y)

    def _with_carried_time_terms(self, new: np.ndarray) -> list[tuple[Vector, Vector]]:
        """Returns the assignments of a step that hands its costly functions of time on to the next."""
        code, model = self.code, self.ode.model
        outputs, at_next_time = share_time_terms(list(new), (*model.y, *model.inputs))
        variables = {term: code.scalar(shared=True) for term in at_next_time}
        with code.inside(self.fresh_start):
            code.assign(*((variable, term) for term, variable in variables.items()))
        values = substitute([*outputs, *at_next_time.values()], variables)
        states, terms = values[: len(new)], values[len(new) :]
        return [(self.y, np.array(states, dtype=object)), *zip(variables.values(), terms)]

    def _adaptive(self, controller: Controller) -> None:
        """Writes the steps up to the job's second time, or until its room is used up."""
        code, ode, shared, t, h, y = self.code, self.ode, self.shared, self.t, self.h, self.y
        proposed, end, (rejections,) = code.scalar(shared=True), code.scalar(), code.let(0)
        controller_memory = [code.scalar(shared=True) for _ in controller.initial_memory]
        code.read(FIRST, self.times_at + 1, end)
        with code.inside(self.fresh_start):
            first = larger(controller.first_step(ode, t, y, h), _MIN_FIRST_STEP * abs(t))
            code.assign((proposed, where(shared.last_only, np.inf, smaller(first, MAX_STEP))))
            code.assign(*zip(controller_memory, controller.initial_memory))
        with code.loop():
            code.leave(any_of(self.steps >= shared.max_steps, t >= end))
            # The step size is rounded as the time will be, or the two would drift apart.
            code.assign((h, where(proposed < end - t, (t + proposed) - t, end - t)), (shared.failure, 0))
            attempt = _stored(code, self.method.attempt(ode, t, y, h, self.memory))
            decision = controller.decide(ode, y, h, attempt, controller_memory, rejections)
            taken, next_h, *remembered = code.let(decision.taken, decision.next_h, *decision.memory)
            reached, is_finite = code.let(where(taken >= end - t, end, t + taken), code.finite(attempt.new))
            code.assign((proposed, smaller(next_h, MAX_STEP)), *zip(controller_memory, remembered))
            if attempt.lengths:
                self._check_lengths(taken, next_h, is_finite, is_last=reached >= end)
            with code.when(all_of(taken > 0, reached > t, is_finite)):
                self._record(attempt)
                code.assign(
                    (y, attempt.new), *zip(self.memory, attempt.memory), (t, reached), (rejections, 0)
                )
                keeps_point = any_of(is_not(shared.last_only), t >= end)
                with code.when(keeps_point):
                    code.assign((self.steps, self.steps + 1))
                    code.write(FIRST, self.times_at + self.steps, t)
                    code.write(FIRST, self.states_at + self.steps * code.size, y)
            with code.otherwise():
                code.count(ode.counters["rejected_steps"])
                code.assign((rejections, rejections + 1))
                accepted_in_vain, step_too_small = taken > 0, is_not(t + proposed > t)
                with code.when(any_of(accepted_in_vain, step_too_small, rejections > _MAX_REJECTIONS)):
                    code.assign((shared.status, where(is_finite, STEP_TOO_SMALL, NOT_FINITE)))
                    code.leave()

    def _record(self, attempt: Attempt) -> None:
        """Writes the statements that store an accepted step's interpolant, if the caller asks for that."""
        if attempt.interpolant is None:
            return
        code, recording, evaluations = self.code, self.shared.recording, self.ode.counters["slope_calls"]
        with code.when(recording):
            self.interpolant = write_record(
                self.ode,
                attempt.interpolant,
                self.t,
                self.y,
                self.h,
                attempt.new,
                lambda size: self._layout(size).offset("records", self.steps),
            )
            uncounted = where(recording == Recording.FOR_OUTPUT.value, self.interpolant.evaluations, 0)
            code.assign((evaluations, evaluations - uncounted))
            self.interpolant_operations = code.operations() + len(attempt.interpolant.stages) * code.size

    def _check_lengths(self, taken: Expr, next_h: Expr, is_finite: Expr, is_last: Expr) -> None:
        """Ends the run if a step that chooses its own size returns one that cannot be used."""
        code, shared, h = self.code, self.shared, self.h
        is_allowed = all_of(taken >= 0, taken <= h + _LENGTH_ROUNDING * (abs(self.t) + h))
        lacks_next = all_of(taken == 0, next_h != next_h)
        next_is_negative = all_of(next_h < 0, is_not(is_last))
        of_next = where(next_is_negative, NEGATIVE_NEXT_LENGTH, where(lacks_next, NO_NEXT_LENGTH, 0))
        # A step that has no finite state to give may have no lengths either, and is only rejected.
        status = where(is_finite, where(is_allowed, of_next, BAD_LENGTH_TAKEN), 0)
        with code.when(status):
            code.assign((shared.status, status), (shared.offered, h))
            code.assign((shared.returned, where(is_allowed, next_h, taken)))
            code.leave()


def share_time_terms(outputs: Sequence[Expr], varying: Sequence[Expr]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """Finds the costly functions of time alone that a step needs at both its ends, such as cos(ωt).

    Returns:
        The outputs in terms of `NEXT_TIME`; and for each such term, its value at the end of the step, which
        the next step can use as its value at the start.
    """
    outputs = substitute(outputs, {TIME + STEP: NEXT_TIME})
    every_node = nodes(outputs)
    of_time_alone = dependents(outputs, [TIME]) - dependents(outputs, [STEP, NEXT_TIME, *varying])
    costly = [node for node in every_node if node in of_time_alone and node.op in (*FUNCTIONS, "pow")]
    needed = set(every_node)
    pairs = zip(costly, substitute(costly, {TIME: NEXT_TIME}))
    return outputs, {at_start: at_end for at_start, at_end in pairs if at_end in needed}


def is_pure(statements: Sequence[Statement]) -> bool:
    """Returns whether a step is one expression graph, with no loop, branch or call."""
    return all(statement.kind == "count" for statement in statements)


def _stored(code: Code, attempt: Attempt) -> Attempt:
    """Returns the attempt in variables. One statement computes them all, so what they share is done once."""
    # Vectors that are not unrolled are in memory already.
    stages = attempt.interpolant.stages if attempt.interpolant and code.inline else ()
    groups = [[attempt.new], attempt.errors, attempt.memory, attempt.lengths, stages]
    variables = iter(code.let(*(value for group in groups for value in group)))
    (new,), errors, memory, lengths, stages = ([next(variables) for _ in group] for group in groups)
    interpolant = attempt.interpolant
    if interpolant and stages:
        interpolant = interpolant._replace(stages=stages)
    return Attempt(new, errors, memory, lengths, interpolant)


def _adds_to(new: Expr, state: Expr) -> bool:
    """Returns whether the new value is the old one plus something, and so is not finite if that is not."""
    while new.op in ("add", "sub"):
        new = new.args[0]
    return new is state
