"""Puts a solver's method and controller into the driver, for one model."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, Expr, nodes
from bench.base.errors import Skip
from bench.codegen.code import Code
from bench.integrate.controllers import Controller, ElementaryController, SelfControlled
from bench.integrate.loop import Loop, is_pure, write_loop
from bench.methods.attempt import Method
from bench.methods.contributed.callback import CallbackStep
from bench.methods.contributed.generated import GeneratedStep
from bench.methods.contributed.side_effects import Surroundings
from bench.methods.families import LinearlyImplicit, LinearMultistep, RungeKutta
from bench.methods.order_conditions import order_of
from bench.methods.solver import Solver
from bench.model.model import STEP, Model
from bench.problem.generated import GeneratedOde
from bench.problem.ode import Ode

INLINE = 9_000
"""Operations up to which a step is one function, with its states in registers: a second or two of LLVM."""

_AT_RANDOM = "results that differ from call to call: it draws random numbers, or keeps state outside itself"
_KEPT = 32
_loops: dict[Hashable, Loop] = {}  # a fit or an ensemble makes many runs that differ only in values


def assemble(
    solver: Solver, ode: Ode, arguments: Mapping[str, Any], fallback: str = ""
) -> tuple[Loop, CallbackStep | None]:
    """The driver's loop; and the step, if it has to be called from there rather than written into it.

    A `fallback` is a reason to run the step as Python.
    """
    model, controller = ode.piece, _controller(solver)
    if solver.coefficients:
        # An implicit method gains less from inlining, and its branches take longer to compile.
        most = INLINE if solver.tableau and solver.tableau.explicit else INLINE // 2
        shape = model.equations, model.y, model.inputs, model.discrete_states, model.nonnegative
        key: Hashable = (solver, shape, INLINE)
        return _remembered(key, lambda: _written(ode, _method(solver), controller, most)), None
    parts = _Parts(solver, ode, arguments)
    obstacle: Exception | str | None = fallback or None
    if parts.core.coefficients or not (model.opaque or fallback):
        surroundings = parts.surroundings()
        try:
            return _generated(parts, ode, controller, surroundings), None
        except Skip:
            raise
        except _Unrepeatable as reason:
            if parts.core.coefficients:
                raise ValueError(f"the step of '{solver.name}' cannot be used, because of {reason}") from None
            obstacle = str(reason)
        except Exception as error:  # a real fault shows again when the step runs on numbers
            if parts.core.coefficients:
                raise
            obstacle = error
        surroundings.restore()
    callback = CallbackStep(parts.core, ode, parts.arguments[-1], obstacle)
    return _write(ode, parts.around(callback), controller, False), callback


class _Unrepeatable(Exception):
    """One call of a step does not show what the next will do. The message says why."""


def _generated(parts: "_Parts", ode: Ode, controller: Controller | None, before: Surroundings) -> Loop:
    """Writes a contributor's step into the loop, twice, to see that it does the same each time.

    A step may fill a cache of numbers in its first call. It may not go on changing things outside itself,
    nor store there what depends on its arguments.
    """
    if before.iterator:
        raise _Unrepeatable(before.iterator)
    method = parts.around()
    loop = _written(ode, method, controller, INLINE)
    between = parts.surroundings()
    again = _write(ode, method, controller, loop.kernel.code.inline)
    key = loop.kernel.code.frozen()
    if reason := between.change() or before.stored_symbols():
        raise _Unrepeatable(reason)
    if hash(key) != hash(again.kernel.code.frozen()):
        raise _Unrepeatable(before.change() or _AT_RANDOM)
    return _remembered(key, lambda: loop)


class _Parts:
    """A solver as its wrappers, if it has any, and the method at their core."""

    def __init__(self, solver: Solver, ode: Ode, arguments: Mapping[str, Any]) -> None:
        *self._wrappers, self.core = solver.chain
        self._ode = ode
        self.arguments = [arguments, *(each.prepared(ode, each.options) for each in solver.chain[1:])]

    def surroundings(self) -> Surroundings:
        """Returns a snapshot of what the steps can reach outside themselves."""
        return Surroundings([self.core, *self._wrappers], self.arguments)

    def around(self, method: Method | None = None) -> Method:
        """The wrappers around this method, or around the core written down."""
        core = self.core
        method = method or (
            _method(core) if core.coefficients else GeneratedStep(core, self._ode, self.arguments[-1])
        )
        for wrapper, arguments in reversed(list(zip(self._wrappers, self.arguments))):
            method = GeneratedStep(wrapper, self._ode, arguments, method)
        return method


def _remembered(key: Hashable, make: Callable[[], Loop]) -> Loop:
    _loops[key] = _loops.pop(key) if key in _loops else make()
    if len(_loops) > _KEPT:
        del _loops[next(iter(_loops))]
    return _loops[key]


def _method(solver: Solver) -> Method:
    if solver.multistep:
        return LinearMultistep(solver.multistep)
    if solver.rosenbrock:
        return LinearlyImplicit(solver.rosenbrock, solver.adaptive)
    assert solver.tableau
    return RungeKutta(solver.tableau, solver.adaptive)


def _controller(solver: Solver) -> Controller | None:
    if not solver.controlled:
        return SelfControlled() if solver.adaptive else None
    return ElementaryController(solver.error_order or _error_order(solver))


@functools.lru_cache(maxsize=_KEPT)
def _error_order(solver: Solver) -> int:
    pair = solver.tableau or solver.rosenbrock
    assert pair
    order = min(order_of(pair), order_of(pair, pair.embedded))
    coarse = getattr(pair, "coarse", None)
    return order if coarse is None else 2 * order - order_of(pair, coarse)


def _write(ode: Ode, method: Method, controller: Controller | None, inline: bool) -> Loop:
    traced = GeneratedOde(
        ode, Code(len(ode.model.y), inline), can_shorten=isinstance(controller, ElementaryController)
    )
    return write_loop(traced, method, controller)


def _written(ode: Ode, method: Method, controller: Controller | None, most: int) -> Loop:
    """Inline if that takes no more than `most` operations."""
    model = ode.piece
    if not model.opaque and len(nodes(model.rates)) + 4 * len(model.y) <= most / 4:
        loop = _write(ode, method, controller, True)
        if loop.kernel.code.operations() <= most:
            return loop
    return _write(ode, method, controller, False)


def step_graph(solver: Solver, model: Model, arguments: Mapping[str, Any]) -> list[Expr] | None:
    """A fixed step as expressions in t, y and h; None if it has loops, branches or memory."""
    core = solver.chain[-1]
    if (
        model.opaque
        or solver.adaptive
        or solver.memory
        or not (core.step or (core.tableau and core.tableau.explicit))
    ):
        return None
    ode = Ode(model)
    traced, method = GeneratedOde(ode, Code(len(model.y), True)), _Parts(solver, ode, arguments).around()
    new = method.attempt(traced, TIME, np.array(model.y, dtype=object), STEP, []).new
    return list(new) if is_pure(traced.code.body) else None
