"""A step that cannot be written down, as it loops or branches: the driver calls it, in Numba or Python."""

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
from bench.codegen.code import Vector
from bench.codegen.native import Session
from bench.methods.attempt import Attempt
from bench.methods.contributed.audit import LENGTH, STARTING, STATE, TIME, Audit, Difference, read_call
from bench.methods.contributed.many_runs import allowance
from bench.methods.contributed.python_step import PythonStep
from bench.methods.contributed.side_effects import Surroundings
from bench.methods.solver import Solver
from bench.problem.generated import GeneratedOde
from bench.problem.ode import Ode

if TYPE_CHECKING:
    from bench.methods.contributed.numba_steps import CompiledStep

_TRIAL = 1e-6  # of the interval: the step that is tried before any is compiled


class CallbackStep:
    """Numba's code is trusted only for as long as it agrees with Python. After that Python takes over.

    `obstacle` is what stopped the step on symbols. If it is a text, it says why Numba is not to be tried.
    """

    def __init__(
        self, solver: Solver, ode: Ode, arguments: Mapping[str, Any], obstacle: Exception | str | None
    ) -> None:
        self._solver, self._ode, self._arguments = solver, ode, arguments
        self._python = PythonStep(solver, ode, arguments)
        self.places: tuple[slice, ...] = ()
        self.compiled: CompiledStep | None = None
        self.fallback = ""
        self.differs = False  # whether the fallback is for a difference between Numba and Python
        self.comparison_seconds = 0.0
        self._audit: Audit | None = None
        model = ode.model
        point = (model.t_start, model.initial, _TRIAL * model.duration)
        surroundings = Surroundings([solver], [arguments])
        try:
            memory = self._python.start(*point)
            if not (model.opaque or surroundings.iterator):  # a wrong step is not worth the wait for Numba
                with suppress(GaveUp, ArithmeticError), np.errstate(all="ignore"):
                    self._python.step(*point, memory)
            # Numba can write to an array that is an argument, as to a workspace.
            workspaces = [each for each in arguments.values() if isinstance(each, np.ndarray)]
            change = surroundings.change(apart_from=workspaces)
        finally:
            surroundings.restore()
        self.rows = len(memory)
        if isinstance(obstacle, str):
            self.fallback = obstacle
        elif change:
            self.fallback = change
        elif not model.opaque:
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
            self.compiled = CompiledStep(self._solver, self._ode, self._arguments)
        except (OSError, InputError):
            raise
        except NotCompilable as error:
            self.fallback = str(error)
        except Exception as error:  # Numba has many ways to refuse
            self.fallback = _numbas_complaint(error, functions)

    def start(self, ode: GeneratedOde, t: Any, y: Vector, h: Any) -> Sequence[Any]:
        return self._call(ode, t, y, h, None) if self._solver.memory else []

    def _allocate(self, ode: GeneratedOde) -> None:
        """Once, however often a wrapper calls the step."""
        code, n, solver = ode.code, ode.code.size, self._solver
        self._returned = n + (n if solver.controlled else 2 * solver.adaptive)
        given, results = STATE + n * (1 + self.rows) + len(ode.inputs), self._returned + n * self.rows
        self._given, self._results = code.vector(given, shared=True), code.vector(results, shared=True)
        self.places = code.span(self._given), code.span(self._results)
        if self.compiled:
            # Its own copies of any workspace, which the compiled step is in the middle of using.
            own = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in self._arguments.items()}
            witness = PythonStep(solver, Ode(self._ode.model, self._ode.piece), own)
            self._audit = Audit(witness, self.rows, given, results)

    def attempt(self, ode: GeneratedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any]) -> Attempt:
        code, n, memory = ode.code, ode.code.size, self._call(ode, t, y, h, memory)
        errors = [code.part(self._results, n, n)] if self._solver.controlled else []
        lengths = [] if errors else [code.part(self._results, k) for k in range(n, self._returned)]
        return Attempt(code.part(self._results, 0, n), errors, memory, lengths)

    def _call(
        self, ode: GeneratedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any] | None
    ) -> list[Vector]:
        if not self.places:
            self._allocate(ode)
        code, n, given = ode.code, ode.code.size, self._given
        scalars = {STARTING: memory is None, TIME: t, LENGTH: h}
        scalars |= dict(enumerate(ode.inputs, STATE + n * (1 + self.rows)))
        vectors = ((code.part(given, STATE + n * k, n), each) for k, each in enumerate([y, *(memory or ())]))
        code.assign(*vectors, *((code.part(given, place), value) for place, value in scalars.items()))
        code.call_back(lambda session, _, callback: callback.in_python(session))
        return [code.part(self._results, self._returned + n * k, n) for k in range(self.rows)]

    def in_python(self, session: Session) -> Callable[[], None]:
        """Returns the function that the driver calls for each step, if Python takes them."""
        (given, results), n = (session.work[place] for place in self.places), len(self._ode.model.y)

        def host() -> None:
            results[:] = np.nan
            if session.error:
                return
            call = read_call(given, n, self.rows)
            try:
                results[self._returned if call.starting else 0 :] = self._python.repeat(call)
            except OverflowError as error:
                if not is_float_overflow(error):
                    raise
                results[:] = np.inf

        return host

    def compare_fully(self) -> None:
        """Has the next steps all compared with Python's, and not only a sample."""
        if self._audit:
            self._audit.work_left = allowance()

    def run(
        self, outer: Session, x: float, first: np.ndarray, second: Any, own: Sequence[Session], compare: bool
    ) -> None:
        """Calls a procedure in which the driver's `own` sessions take this step."""
        with np.errstate(all="ignore"):
            if self.compiled and not compare:
                self.compiled.run(outer, x, first, second, own, self.places, self.rows, None)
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
        compiled.run(outer, x, first, second, own, self.places, self.rows, audit)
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
    """With the last line outside the harness and NumPy that running the step on symbols reached."""
    homes = tuple(str(Path(each).parent) + "/" for each in (np.__file__, Path(__file__).parents[1]))
    frames = traceback.extract_tb(obstacle.__traceback__) if obstacle else []
    own = [frame for frame in frames if not frame.filename.startswith(homes)]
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
