"""A step that loops or branches on values, so that the kernel has to call it, in Numba or Python."""

from __future__ import annotations

import inspect
import re
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.base.errors import GaveUp, InputError, is_float_overflow, shorten, source_line
from bench.codegen.code import Code, Scalar, Vector
from bench.codegen.native import Session
from bench.methods.attempt import Attempt
from bench.methods.contributed.audit import Audit, Difference
from bench.methods.contributed.exchange import Exchange
from bench.methods.contributed.many_runs import allowance
from bench.methods.contributed.python_step import PythonStep
from bench.methods.contributed.side_effects import StateSnapshot
from bench.methods.solver import Solver
from bench.problem.generated import GeneratedOde
from bench.problem.ode import Ode

if TYPE_CHECKING:
    from bench.methods.contributed.numba_steps import CompiledStep

_TRIAL = 1e-6  # of the interval: the step that is tried before any is compiled


class CallbackStep:
    """A solver's `step` and `memory`, as a method that calls them.

    Numba's code is trusted only for as long as it agrees with Python. After that Python takes over.

    Args:
        solver: The solver.
        ode: Its problem.
        arguments: The step's options, or what `prepare` has made of them.
        obstacle: The exception that stopped the step on symbols, or a reason not to try Numba either.

    Attributes:
        compiled: The step as Numba has compiled it, for as long as that is used.
        fallback: Why the step runs as Python, with the line at fault.
        differs: Whether that reason is a difference between compiled code and Python.
        comparison_seconds: The time spent on comparing the two.
    """

    def __init__(
        self, solver: Solver, ode: Ode, arguments: Mapping[str, Any], obstacle: Exception | str | None
    ) -> None:
        self._solver, self._ode, self._arguments = solver, ode, arguments
        self._python = PythonStep(solver, ode, arguments)
        self._places: tuple[slice, ...] = ()  # of the arguments and the results, in the memory of the kernel
        self.compiled: CompiledStep | None = None
        self.fallback = ""
        self.differs = False
        self.comparison_seconds = 0.0
        self._audit: Audit | None = None
        model = ode.model
        point = (model.t_start, model.initial, _TRIAL * model.duration)
        surroundings = StateSnapshot([solver], [arguments])
        try:
            memory = self._python.start(*point)
            # A wrong step is not worth the wait for Numba.
            if ode.problem.is_compiled and not surroundings.iterator:
                with suppress(GaveUp, ArithmeticError), np.errstate(all="ignore"):
                    self._python.step(*point, memory)
            # Numba can write to an array that is an argument, as to a workspace.
            workspaces = [each for each in arguments.values() if isinstance(each, np.ndarray)]
            change = surroundings.change(apart_from=workspaces)
        finally:
            surroundings.restore()
        self._exchange = Exchange(solver, len(model.y), len(memory), len(ode.inputs))
        if isinstance(obstacle, str):
            self.fallback = obstacle
        elif change:
            self.fallback = change
        elif ode.problem.is_compiled:
            self._compile(obstacle)

    def _compile(self, obstacle: Exception | None) -> None:
        functions = [each for each in (self._solver.step, self._solver.memory) if each]
        if not all(map(inspect.isfunction, functions)):
            rule = "only a plain function that loops or branches can be compiled"
            self.fallback = _explained(obstacle, rule)
            return
        from bench.methods.contributed.numba_source import NotCompilable
        from bench.methods.contributed.numba_steps import CompiledStep

        try:
            self.compiled = CompiledStep(self._solver, self._ode, self._arguments, self._exchange)
        except (OSError, InputError):
            raise
        except NotCompilable as error:
            self.fallback = str(error)
        except Exception as error:  # Numba has many ways to refuse
            self.fallback = _numbas_complaint(error, functions)

    def start(self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar) -> Sequence[Vector]:
        return self._write_call(ode, t, y, h, None).memory if self._solver.memory else []

    def attempt(
        self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, memory: Sequence[Vector]
    ) -> Attempt:
        return self._write_call(ode, t, y, h, memory)

    def _allocate(self, code: Code) -> None:
        """Makes the two arrays of the exchange. One pair serves however often a wrapper calls the step."""
        self._argument_vector = code.vector(self._exchange.arguments.size, shared=True)
        self._result_vector = code.vector(self._exchange.results.size, shared=True)
        self._places = code.span(self._argument_vector), code.span(self._result_vector)
        if self.compiled:
            # Python gets its own copies of any workspace, which the compiled step is in the middle of using.
            copies = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in self._arguments.items()}
            python = PythonStep(self._solver, Ode(self._ode.model, self._ode.piece), copies)
            self._audit = Audit(python, self._exchange)

    def _write_call(
        self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, memory: Sequence[Vector] | None
    ) -> Attempt:
        """Writes a call of the step or, without a memory, of the function that starts the memory."""
        code, n, solver = ode.code, ode.code.size, self._solver
        if not self._places:
            self._allocate(code)

        def argument(name: str, *index: int, length: int | None = None) -> Vector:
            return code.part(self._argument_vector, self._exchange.arguments.offset(name, *index), length)

        def result(name: str, *index: int, length: int | None = None) -> Any:
            return code.part(self._result_vector, self._exchange.results.offset(name, *index), length)

        code.assign(
            (argument("starting"), memory is None),
            (argument("t"), t),
            (argument("h"), h),
            (argument("y", length=n), y),
            *((argument("memory", k, length=n), row) for k, row in enumerate(memory or ())),
            *((argument("inputs", k), value) for k, value in enumerate(ode.inputs)),
        )
        code.call_back(lambda session, _, step: step.in_python(session))
        controls_itself = solver.adaptive and not solver.controlled
        return Attempt(
            new=result("new", length=n),
            errors=[result("error", length=n)] if solver.controlled else [],
            memory=[result("memory", k, length=n) for k in range(self._exchange.rows)],
            lengths=[result("lengths", 0), result("lengths", 1)] if controls_itself else [],
        )

    def in_python(self, session: Session) -> Callable[[], None]:
        """Returns the function that the kernel calls for each step, if Python takes them."""
        arguments, results = (session.work[place] for place in self._places)

        def callback() -> None:
            results[:] = np.nan
            if session.error:
                return
            call = self._exchange.read_call(arguments)
            try:
                results[self._exchange.first_result(call) :] = self._python.repeat(call)
            except OverflowError as error:
                if not is_float_overflow(error):
                    raise
                results[:] = np.inf

        return callback

    def compare_fully(self) -> None:
        """Has the next steps all compared with Python's, and not only a sample."""
        if self._audit:
            self._audit.work_left = allowance()

    def run(
        self, outer: Session, x: float, first: np.ndarray, second: Any, own: Sequence[Session], compare: bool
    ) -> None:
        """Calls the kernel `outer`, in which the loop's `own` sessions take this step."""
        with np.errstate(all="ignore"):
            if self.compiled and not compare:
                self.compiled.run(outer, x, first, second, own, self._places, None)
            elif not (self.compiled and self._run_compared(outer, x, first, second, own)):
                outer(x, first, second)

    def _run_compared(
        self, outer: Session, x: float, first: np.ndarray, second: Any, own: Sequence[Session]
    ) -> bool:
        """Returns whether Numba agreed with Python. If not, all is as before, for Python to do it again."""
        compiled, audit = self.compiled, self._audit
        assert compiled and audit
        touched = [first, outer.work, *(session.work for session in own), *compiled.written]
        saved = [each.copy() for each in touched]
        audit.open()
        compiled.run(outer, x, first, second, own, self._places, audit)
        began = time.perf_counter()
        try:
            if difference := audit.review():
                self.fallback, self.differs = _differing(difference, compiled), True
        finally:
            self.comparison_seconds += time.perf_counter() - began
        if not difference:
            own[0].error = own[0].error or audit.error  # which Numba cannot hand on itself
            return True
        self.compiled = self._audit = None
        for array, before in zip(touched, saved):
            array[...] = before
        return False


def _differing(difference: Difference, compiled: CompiledStep) -> str:
    """Returns the reason that a step is not left to Numba, with the line at fault if that is known."""
    cause = compiled.failure(difference.call) if difference.raised else ""
    hint = "Look for random numbers, a global that has changed, or a function that Numba computes otherwise"
    return f"a difference between Numba and Python: {difference.description}. {cause or hint}"


def _explained(obstacle: Exception | None, rule: str) -> str:
    """Returns the rule, after the last line of the contributor's code that the step reached on symbols."""
    libraries = (f"{Path(np.__file__).parent}/", f"{Path(__file__).parents[2]}/")  # NumPy and bench
    frames = traceback.extract_tb(obstacle.__traceback__) if obstacle else []
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    return f"{source_line(own[-1].filename, own[-1].lineno or 0)}: {rule}" if own else rule


def _numbas_complaint(error: Exception, functions: Sequence[Any]) -> str:
    """Returns Numba's reason with the line that it names, or else with each function's first."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    codes = [each.__code__ for each in functions]
    files = {Path(code.co_filename).resolve() for code in codes}
    places = re.findall(r'File "(.+?)", line (\d+)', text) + re.findall(r" at (\S+) \((\d+)\)", text)
    named = [source_line(file, int(line)) for file, line in places if Path(file).resolve() in files]
    where = named[0] if named else " or ".join(source_line(c.co_filename, c.co_firstlineno) for c in codes)
    cause = shorten((lines or [type(error).__name__])[0], 160)
    return f"{where}: Numba cannot compile this. {cause}"
