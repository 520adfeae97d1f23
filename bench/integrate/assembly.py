"""Puts a solver's method and controller into the loop, for one problem."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from bench.algebra.expr import TIME, Expr
from bench.base.errors import Skip
from bench.codegen.code import Code, unrolled
from bench.integrate.controllers import controller_of
from bench.integrate.loop import Loop, is_pure, write_loop
from bench.methods.attempt import Method
from bench.methods.contributed.callback import CallbackStep
from bench.methods.contributed.generated import GeneratedStep
from bench.methods.contributed.side_effects import StateSnapshot
from bench.methods.multistep import LinearMultistep
from bench.methods.rosenbrock import LinearlyImplicit
from bench.methods.runge_kutta import RungeKutta
from bench.methods.solver import Solver
from bench.model.model import STEP, Model
from bench.problem.generated import GeneratedOde
from bench.problem.ode import Ode
from bench.problem.problem import Problem

INLINE = 9_000
"""Operations up to which a step is one function, with its states in registers: a second or two of LLVM."""

_TYPICAL_STAGES = 4  # with which a step's size is guessed before it is written
_AT_RANDOM = "results that differ from call to call: it draws random numbers, or keeps state outside itself"
_MAX_CACHED = 32
_loops: dict[Hashable, Loop] = {}  # a fit or an ensemble makes many runs that differ only in values


def assemble(
    solver: Solver, ode: Ode, arguments: Mapping[str, Any], fallback: str = ""
) -> tuple[Loop, CallbackStep | None]:
    """Returns the loop, and the contributor's step if the loop has to call it.

    Args:
        solver: The solver, with any wrappers resolved.
        ode: The problem.
        arguments: The step's options, or what `prepare` has made of them.
        fallback: A reason to run the step as Python, without trying the other routes.
    """
    if solver.coefficients:
        return _from_coefficients(solver, ode.problem), None
    chain = _Chain(solver, ode, arguments)
    obstacle: Exception | str | None = fallback or None
    if chain.core.coefficients or (ode.problem.is_compiled and not fallback):
        surroundings = chain.surroundings()
        try:
            return _from_symbols(solver, ode.problem, chain, surroundings), None
        except Skip:
            raise
        except _Unrepeatable as reason:
            if chain.core.coefficients:  # so the fault is a wrapper's, which has no other route
                raise ValueError(f"the step of '{solver.name}' cannot be used, because of {reason}") from None
            obstacle = str(reason)
        except Exception as error:  # a real fault shows again when the step runs on numbers
            if chain.core.coefficients:
                raise
            obstacle = error
        surroundings.restore()
    callback = CallbackStep(chain.core, ode, chain.core_arguments, obstacle)
    return _write(solver, ode.problem, chain.method(callback), inline=False), callback


def step_graph(solver: Solver, model: Model, arguments: Mapping[str, Any]) -> list[Expr] | None:
    """Returns a generated fixed step as expressions in t, y and h; None if it loops or has a memory."""
    core = solver.chain[-1]
    is_explicit = core.step or (core.tableau and core.tableau.explicit)
    if solver.adaptive or solver.memory or not is_explicit:
        return None
    ode = Ode(model)
    generated = GeneratedOde(ode.problem, Code(len(model.y), inline=True))
    method = _Chain(solver, ode, arguments).method()
    new = method.attempt(generated, TIME, np.array(model.y, dtype=object), STEP, []).new
    return list(unrolled(new)) if is_pure(generated.code.body) else None


class _Chain:
    """A solver as its wrappers, if it has any, and the method at their core."""

    def __init__(self, solver: Solver, ode: Ode, arguments: Mapping[str, Any]) -> None:
        *self._wrappers, self.core = solver.chain
        self._ode = ode
        self._arguments = [arguments, *(inner.prepared(ode, inner.options) for inner in solver.chain[1:])]
        self.core_arguments = self._arguments[-1]

    def surroundings(self) -> StateSnapshot:
        """Returns a snapshot of what the steps can reach outside themselves."""
        return StateSnapshot([self.core, *self._wrappers], self._arguments)

    def method(self, core: Method | None = None) -> Method:
        """Returns the wrappers around a method, which is by default the core as generated code."""
        if core is None and self.core.coefficients:
            core = _method_of(self.core)
        method = core or GeneratedStep(self.core, self._ode, self.core_arguments)
        for wrapper, arguments in reversed(list(zip(self._wrappers, self._arguments))):
            method = GeneratedStep(wrapper, self._ode, arguments, method)
        return method


class _Unrepeatable(Exception):
    """One call of a step does not show what the next will do. The message says why."""


def _from_coefficients(solver: Solver, problem: Problem) -> Loop:
    # An implicit method gains less from inlining, and its branches take longer to compile.
    max_inline = INLINE if solver.tableau and solver.tableau.explicit else INLINE // 2
    piece = problem.piece
    equations = (
        type(problem),
        piece.equations,
        piece.y,
        piece.inputs,
        piece.discrete_states,
        piece.nonnegative,
    )
    key = (solver, equations, INLINE)
    return _cached(key, lambda: _write_inline_if_small(solver, problem, _method_of(solver), max_inline))


def _from_symbols(solver: Solver, problem: Problem, chain: _Chain, before: StateSnapshot) -> Loop:
    """Writes a contributor's step into the loop, twice, to see that it does the same each time.

    A step may fill a cache of numbers in its first call. It may not go on changing things outside itself,
    nor store there what depends on its arguments.
    """
    if before.iterator:
        raise _Unrepeatable(before.iterator)
    method = chain.method()
    loop = _write_inline_if_small(solver, problem, method, INLINE)
    after_one_call = chain.surroundings()
    again = _write(solver, problem, method, loop.kernel.code.inline)
    key = loop.kernel.code.as_key()
    if reason := after_one_call.change() or before.stored_symbols():
        raise _Unrepeatable(reason)
    if hash(key) != hash(again.kernel.code.as_key()):
        raise _Unrepeatable(before.change() or _AT_RANDOM)
    return _cached(key, lambda: loop)


def _method_of(solver: Solver) -> Method:
    if solver.multistep:
        return LinearMultistep(solver.multistep)
    if solver.rosenbrock:
        return LinearlyImplicit(solver.rosenbrock, solver.adaptive)
    assert solver.tableau
    return RungeKutta(solver.tableau, solver.adaptive)


def _write_inline_if_small(solver: Solver, problem: Problem, method: Method, max_operations: int) -> Loop:
    if _TYPICAL_STAGES * (problem.operations() + _TYPICAL_STAGES * problem.size) <= max_operations:
        loop = _write(solver, problem, method, inline=True)
        if loop.kernel.code.operations() - loop.interpolant_operations <= max_operations:
            return loop
    return _write(solver, problem, method, inline=False)


def _write(solver: Solver, problem: Problem, method: Method, inline: bool) -> Loop:
    ode = GeneratedOde(problem, Code(problem.size, inline), can_shorten=solver.controlled)
    return write_loop(ode, method, controller_of(solver))


def _cached(key: Hashable, make: Callable[[], Loop]) -> Loop:
    """Returns the loop that has this key, and keeps those that were used last."""
    _loops[key] = _loops.pop(key) if key in _loops else make()
    if len(_loops) > _MAX_CACHED:
        del _loops[next(iter(_loops))]
    return _loops[key]
