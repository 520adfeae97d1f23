"""A step that cannot be written down, because it loops or branches: run by Numba, or as Python."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bench.base.cache import digest
from bench.base.errors import GaveUp
from bench.base.sources import fingerprint
from bench.kernels import jit
from bench.stepping.ode import Ode

step: Any = None  # bound for each solver
_refused: set[Callable[..., Any]] = set()


def _march(ode: Any, arguments: Any, times: Any, h: float, inputs: Any, out: Any, done: Any) -> None:
    """Counts the finite steps in `done`, where the count outlives an exception."""
    n = out.shape[1]
    for i in range(len(times) - 1):
        for j in range(len(ode.inputs)):
            ode.inputs[j] = inputs[i, j]
        new = step(ode, times[i], out[i].copy(), h, *arguments)
        if len(new) != n:
            raise ValueError("the step must return one value for each state")
        for j in range(n):
            out[i + 1, j] = new[j]
            if not abs(out[i + 1, j]) < np.inf:
                return
        done[0] = i + 1


class DirectStep:
    def __init__(self, function: Callable[..., Any], ode: Ode, arguments: Mapping[str, Any]) -> None:
        self.model = ode.model
        self.backend, self.kernel = "python", ""
        self._ode: Any = ode
        self._arguments: tuple[Any, ...] = ()
        self._loop = jit.rebound(_march, {"step": lambda *point: function(*point, **arguments)})
        if inspect.isfunction(function) and not ode.model.function and function not in _refused:
            self._compile(function, arguments)

    def _compile(self, function: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
        # Compiled code checks no index, so the step first has to work as Python.
        model = self.model
        with suppress(GaveUp, ArithmeticError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            function(self._ode, model.t_start, model.initial.copy(), 1e-6, **arguments)
        try:
            bound = inspect.signature(function).bind(None, None, None, None, **arguments)
            bound.apply_defaults()
            ode, values = self._ode.for_numba(), bound.args[4:]
            example = (ode, values, np.zeros(1), 0.0, np.zeros((1, 1)), np.zeros((1, 1)), np.zeros(1, int))
            loop = jit.compiled(_march, example, _key(function), {"step": jit.with_helpers(function)})
        except OSError:
            raise
        except Exception:  # Numba has many ways to refuse
            _refused.add(function)
        else:
            self._loop, self._ode, self._arguments = loop, ode, values
            self.backend, self.kernel = "compiled", "arrays"

    def calls(self) -> tuple[int, int]:
        if self.backend == "compiled":
            return int(self._ode.calls[0]), int(self._ode.calls[1])
        return self._ode.slope_calls, self._ode.jacobian_calls

    def start(self) -> np.ndarray:
        """Holds the count of steps done, which `march` keeps up to date."""
        return np.zeros(1, int)

    def march(
        self, memory: np.ndarray, times: np.ndarray, h: float, inputs: np.ndarray, out: np.ndarray
    ) -> int:
        memory[0] = 0
        try:
            with np.errstate(all="ignore"):
                self._loop(self._ode, self._arguments, times, h, inputs, out, memory)
        except (OverflowError, ZeroDivisionError):  # how plain Python floats diverge
            out[memory[0] + 1] = np.inf
        except np.linalg.LinAlgError as error:
            raise GaveUp(f"a linear system could not be solved ({error})") from None
        return int(memory[0])

    def hop(self, t: np.ndarray, y: np.ndarray, h: np.ndarray) -> np.ndarray:
        """One step from each row of y, each with its own time and length. NaN where it fails."""
        found = np.full(y.shape, np.nan)
        memory, out, inputs = self.start(), np.empty((2, y.shape[1])), np.zeros((1, 0))
        for row in range(len(y)):
            out[0] = y[row]
            with suppress(GaveUp):
                if self.march(memory, np.array([t[row], t[row] + h[row]]), float(h[row]), inputs, out):
                    found[row] = out[1]
        return found


def _key(function: Callable[..., Any]) -> str | None:
    """Numba freezes helpers and globals into the code, so the key covers them as they are in memory."""
    source = fingerprint(function)
    parts: list[Any] = []
    pending = [function]
    for each in pending:
        if each.__closure__:
            return None
        code = each.__code__
        parts += [code.co_code.hex(), code.co_names, [c for c in code.co_consts if not inspect.iscode(c)]]
        used: list[Any] = [each.__globals__.get(name) for name in code.co_names]
        attributes = [
            vars(module).get(name) for module in filter(inspect.ismodule, used) for name in code.co_names
        ]
        parts += [
            value for value in (*used, *attributes) if isinstance(value, (int, float, tuple, np.ndarray))
        ]
        pending += [value for value in dict.fromkeys(filter(jit.is_helper, used)) if value not in pending]
    return source and digest(source, function.__qualname__, parts)
