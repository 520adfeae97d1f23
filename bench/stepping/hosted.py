"""A step that cannot be written down, as it loops or branches: the driver calls it, in Numba or Python."""

import inspect
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bench.base.errors import GaveUp, InputError, shorten, source_line
from bench.kernels.code import Vector
from bench.kernels.native import Session
from bench.stepping.methods import Attempt
from bench.stepping.ode import Ode
from bench.stepping.solver import Solver
from bench.stepping.steps import as_attempt
from bench.stepping.traced import TracedOde

STARTING, FAILED, TIME, LENGTH, STATE = range(5)  # in what the step is given; then its memory and the inputs
_TRIAL = 1e-6  # of the interval: the step that is tried before any is compiled


class HostedStep:
    def __init__(
        self, solver: Solver, ode: Ode, arguments: Mapping[str, Any], obstacle: Exception | None
    ) -> None:
        self._solver, self._ode, self._arguments = solver, ode, arguments
        model, self.fallback = ode.model, ""
        point = (model.t_start, model.initial, _TRIAL * model.duration)
        self.rows = len(self._memory(*point)) if solver.memory else 0
        self.places: tuple[slice, ...] = ()
        self.compiled: Callable[..., None] | None = None
        if model.opaque:
            return
        # Compiled code checks no index, so the step first has to work as Python.
        with suppress(GaveUp, ArithmeticError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            self._step(*point, self._memory(*point) if solver.memory else np.zeros(0))
        if not all(inspect.isfunction(each) for each in (solver.step, solver.memory) if each):
            self.fallback = _explained(
                obstacle, "only a plain function that loops or branches can be compiled"
            )
            return
        from bench.stepping.numba_steps import compiled_step

        try:
            self.compiled = compiled_step(solver, ode, arguments)
        except (OSError, InputError):
            raise
        except Exception as error:  # Numba has many ways to refuse
            self.fallback = _numbas_complaint(error, solver.step)

    def _memory(self, t: float, y: np.ndarray, h: float) -> np.ndarray:
        assert self._solver.memory
        rows = self._solver.memory(self._ode, t, y.copy(), h, **self._arguments)
        return np.array(rows, float).reshape(-1, len(y))

    def _step(self, t: float, y: np.ndarray, h: float, memory: np.ndarray) -> np.ndarray:
        def vector(value: Any) -> np.ndarray:
            if np.size(value) != len(y):
                raise ValueError("the step must return one value for each state")
            return np.ravel(value)

        assert self._solver.step
        rows = [memory.reshape(-1, len(y)).copy()] * bool(self._solver.memory)
        result = self._solver.step(self._ode, t, y.copy(), h, *rows, **self._arguments)
        attempt = as_attempt(self._solver, result, vector, np.atleast_1d)
        return np.concatenate([attempt.new, *attempt.errors, *attempt.lengths, *attempt.memory])

    def start(self, ode: TracedOde, t: Any, y: Vector, h: Any) -> Sequence[Any]:
        return self._call(ode, t, y, h, None) if self._solver.memory else []

    def _allocate(self, ode: TracedOde) -> None:
        """Once, however often a wrapper calls the step."""
        code, n, solver = ode.code, ode.code.size, self._solver
        self._returned = n + (n if solver.controlled else 2 * solver.adaptive)
        self._given = code.vector(STATE + n * (1 + self.rows) + len(ode.inputs), shared=True)
        self._results = code.vector(self._returned + n * self.rows, shared=True)
        self.places = code.span(self._given), code.span(self._results)

    def attempt(self, ode: TracedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any]) -> Attempt:
        code, n, memory = ode.code, ode.code.size, self._call(ode, t, y, h, memory)
        errors = [code.part(self._results, n, n)] if self._solver.controlled else []
        lengths = [] if errors else [code.part(self._results, k) for k in range(n, self._returned)]
        return Attempt(code.part(self._results, 0, n), errors, memory, lengths)

    def _call(self, ode: TracedOde, t: Any, y: Vector, h: Any, memory: Sequence[Any] | None) -> list[Vector]:
        if not self.places:
            self._allocate(ode)
        code, n, given = ode.code, ode.code.size, self._given
        scalars = {STARTING: memory is None, TIME: t, LENGTH: h}
        scalars |= dict(enumerate(ode.inputs, STATE + n * (1 + self.rows)))
        vectors = ((code.part(given, STATE + n * k, n), each) for k, each in enumerate([y, *(memory or ())]))
        code.set(*vectors, *((code.part(given, place), value) for place, value in scalars.items()))
        code.host(lambda session, _, hosted: hosted.in_python(session))
        return [code.part(self._results, self._returned + n * k, n) for k in range(self.rows)]

    def in_python(self, session: Session) -> Callable[[], None]:
        (given, results), n = (session.work[place] for place in self.places), len(self._ode.model.y)
        y, memory, inputs = np.split(given[STATE:], [n, n * (1 + self.rows)])

        def host() -> None:
            results[:], self._ode.inputs[:] = np.nan, inputs
            if session.error:
                return
            try:
                if given[STARTING]:
                    results[self._returned :] = self._memory(given.item(TIME), y, given.item(LENGTH)).ravel()
                else:
                    results[:] = self._step(given.item(TIME), y, given.item(LENGTH), memory)
            except (OverflowError, ZeroDivisionError):  # how plain Python floats diverge
                results[:] = np.inf
            except np.linalg.LinAlgError as error:
                raise GaveUp(f"a linear system could not be solved ({error})") from None

        return host

    def run(self, outer: Session, x: float, first: np.ndarray, second: Any, own: Sequence[Session]) -> None:
        with np.errstate(all="ignore"):
            if not self.compiled:
                outer(x, first, second)
                return
            self.compiled(outer, x, first, second, own, self.places, self.rows)
            for session in own:
                if session.work[self.places[0]][FAILED] and not session.forgiven:
                    session.serve(0)  # the same step as Python, for the exception that Numba cannot hand on


def _explained(obstacle: Exception | None, rule: str) -> str:
    """With the last line outside the harness and NumPy that running the step on symbols reached."""
    homes = tuple(str(Path(each).parent) + "/" for each in (np.__file__, Path(__file__).parent))
    frames = traceback.extract_tb(obstacle.__traceback__) if obstacle else []
    own = [frame for frame in frames if not frame.filename.startswith(homes)]
    return f"{source_line(own[-1].filename, own[-1].lineno or 0)}: {rule}" if own else rule


def _numbas_complaint(error: Exception, step: Any) -> str:
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    code = step.__code__
    places = re.findall(r'File "(.+?)", line (\d+)', text) + re.findall(r" at (\S+) \((\d+)\)", text)
    own = (each for each in places if Path(each[0]).resolve() == Path(code.co_filename).resolve())
    file, line = next(own, (code.co_filename, code.co_firstlineno))
    cause = shorten((lines or [type(error).__name__])[0], 160)
    return f"{source_line(file, int(line))}: Numba cannot compile this. {cause}"
