"""The model as a solver sees it, on numbers. A step gets the same calls on expressions and in Numba."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bench.algebra.calculus import gradients
from bench.algebra.expr import TIME, ZERO, Expr, symbol
from bench.base.arrays import finite_or_zero
from bench.codegen import tape
from bench.model.flows.network import Flow, flows
from bench.model.flows.signs import production_and_loss
from bench.model.model import Model
from bench.model.structure import expansions
from bench.model.structure.sizes import starting_sizes
from bench.problem import routines
from bench.problem.counts import COUNTS, Counts, added
from bench.problem.evaluator import Evaluator
from bench.problem.quadrature import Integral

_own_counts = operator.attrgetter(*COUNTS)
_NO_STATE = symbol("#none")
_SHIFT = 1e-8  # of a state: near the root of the rounding error, which is best for a one-sided difference
_LEAST_SIZE = 1e-4  # of a state's first size, so that a shift near zero is not lost beside other terms


class Ode:
    """What a solver may ask of a model. Every evaluation is counted.

    Between two jumps it evaluates the smooth `piece`, in which the model's switches are `inputs`.
    """

    def __init__(self, model: Model, piece: Model | None = None) -> None:
        self.model, self.piece = model, piece or model
        self.slope_calls = self.jacobian_calls = 0
        self.rejected_steps = self.factorisations = self.newton_iterations = self.lost_roots = 0
        self._routines: dict[str, routines.Routine] = {}
        self.inputs = np.zeros(len(self.piece.inputs))
        self._native: routines.Native | None = None
        self._shape = (len(model.states),)
        self._evaluators: dict[tuple[Expr, ...], Evaluator] = {}

    def slope(self, t: Any, y: Any) -> np.ndarray:
        """f(t, y)."""
        self.slope_calls += 1
        return self._slope(t, self._vector(y))

    def jacobian(self, t: Any, y: Any) -> np.ndarray:
        """The matrix of df_i/dy_j: exact, or by differences if the model is a Python function."""
        self.jacobian_calls += 1
        y = self._vector(y)
        if self.model.opaque:
            sizes = np.abs(y) + _LEAST_SIZE * self.sizes
            shifts = _SHIFT * np.where(sizes > 0, sizes, _LEAST_SIZE)
            at_y = self.slope(t, y)
            return np.transpose([self.slope(t, moved) - at_y for moved in y + np.diag(shifts)]) / shifts
        positions, entries = self.jacobian_entries
        matrix = np.zeros(len(y) ** 2, y.dtype)
        matrix[positions] = self._function(entries)(t, y)
        return matrix.reshape(len(y), len(y))

    def sparse_jacobian(self, t: Any, y: Any) -> Any:
        """As a SciPy array, with 0 for each entry that is not finite."""
        from scipy.sparse import coo_array

        if self.model.opaque:
            return coo_array(finite_or_zero(self.jacobian(t, y)))
        self.jacobian_calls += 1
        (positions, entries), n = self.jacobian_entries, len(y)
        values = finite_or_zero(self._function(entries)(t, self._vector(y)))
        return coo_array((values, np.divmod(positions.astype(np.int32), n)), (n, n))

    def time_derivative(self, t: Any, y: Any) -> np.ndarray:
        """∂f/∂t: exact, or by a difference if the model is a Python function."""
        if not self.model.opaque:
            return self._function(self.time_slopes)(t, self._vector(y))
        later = t + _SHIFT * self.model.duration
        return (self.slope(later, y) - self.slope(t, y)) / (later - t)

    def linear_solve(self, t: Any, y: Any, c: Any, b: Any) -> np.ndarray:
        """The x with (I - c·J(t, y))·x = b. The same t, y and c again cost no new factorisation."""
        return self.routine("linear_solve").result(t, c, self._vector(y), self._vector(b))

    def implicit_stage(self, t: Any, known: Any, c: Any, start: Any) -> np.ndarray:
        """The x with x = known + c·f(t, x), to round-off: the root that continues from the state `start`."""
        return self.routine("implicit_stage").result(t, c, self._vector(known), self._vector(start))

    def native(self) -> routines.Native:
        """The slope and the Jacobian as machine code, for a library to call. Such calls are not counted."""
        self._native = self._native or routines.native(self)
        return self._native

    def hold(self, inputs: np.ndarray) -> None:
        """Moves on to the piece that has these inputs."""
        self.inputs[:] = inputs[: len(self.inputs)]
        if self._native:
            self._native.work[routines.FIRST_INPUT :][: len(self.inputs)] = self.inputs

    def routine(self, name: str) -> routines.Routine:
        if name not in self._routines:
            self._routines[name] = routines.Routine(self, name)
        return self._routines[name]

    def counts(self) -> Counts:
        found: Counts = _own_counts(self)
        for routine in self._routines.values():
            found = added(found, routine.counters.tolist())
        return found

    def flows(self, t: Any, y: Any) -> np.ndarray:
        """The nonnegative rate along each of `routes`."""
        self.slope_calls += 1
        return self._function(tuple(flow.plain for flow in self._flows.values()))(t, self._vector(y))

    def exchanges(self, t: Any, y: Any) -> np.ndarray:
        """A row for each of `routes`: what its source loses and what its target gains, each in its unit."""
        self.slope_calls += 1
        rates = tuple(rate for flow in self._flows.values() for rate in (flow.lost, flow.gained))
        return self._function(rates)(t, self._vector(y)).reshape(-1, 2)

    @property
    def routes(self) -> list[tuple[int, int]]:
        """The (source, target) states of each flow; -1 is the outside."""
        return list(self._flows)

    def evaluate(self, expressions: Sequence[Expr], t: Any, y: Any, h: Any) -> np.ndarray:
        """Expressions in `model.t`, `model.y` and `model.h`. Counts as one evaluation of the slope."""
        self.slope_calls += 1
        return self._function(tuple(expressions), h)(t, self._vector(y))

    def split(self) -> tuple[list[Expr], list[Expr]]:
        """Nonnegative P and D such that y' = P - y*D."""
        return production_and_loss(self.model)

    def taylor_series(self, order: int, h: Expr = ZERO) -> expansions.TaylorSeries:
        """The solution's series. Given the step `h`, a point on a kink takes the piece ahead of it."""
        return expansions.taylor_series(self.piece, order, h)

    def adomian_series(self, order: int) -> expansions.AdomianSeries:
        """The symbols u_k, the forcing g and Adomian's polynomials A_k, for `integrals`."""
        return expansions.adomian_series(self.piece, order)

    def integrals(self, equations: Sequence[Integral], t: Any, y: Any, h: Any) -> np.ndarray:
        """A row for each (u, start, slope), with u at t + h. A slope may hold the u of earlier ones."""
        routine = routines.Routine(self, "integrals", equations)
        return routine.result(t, h, self._vector(y), self._vector(y)).reshape(len(equations), -1)

    def adomian_polynomials(self, order: int) -> tape.Tape:
        """The same series as a tape. Stage 0 gives the forcing g, and stage k + 1 gives A_k.

        The tape's inputs are the step's t, h and y, a time inside the step, then u_0, u_1, … there,
        and last the values of `self.inputs`.
        """
        model, (terms, forcing, polynomials) = self.piece, self.adomian_series(order)
        inputs = [TIME, model.h, *model.y, expansions.INSIDE, *(u for term in terms[:-1] for u in term)]
        return tape.record([*inputs, *model.inputs], [forcing, *polynomials], model.values)

    @functools.cached_property
    def jacobian_entries(self) -> tuple[np.ndarray, tuple[Expr, ...]]:
        """The flat positions of the entries that are not always zero, and those entries.

        A state that only events change has no column, so that no pivot can bring round-off into it.
        """
        held = set(self.piece.discrete_states)
        rows = gradients(self.piece.rates, tuple(_NO_STATE if y in held else y for y in self.model.y))
        positions = [i * len(rows) + j for i, row in enumerate(rows) for j in row]
        return np.array(positions, np.int64), tuple(entry for row in rows for entry in row.values())

    @functools.cached_property
    def time_slopes(self) -> tuple[Expr, ...]:
        return tuple(row.get(0, ZERO) for row in gradients(self.piece.rates, (TIME,)))

    @functools.cached_property
    def _flows(self) -> dict[tuple[int, int], Flow]:
        return flows(self.model)

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """A rough size for each state, from the start alone."""
        model = self.model
        return starting_sizes(
            model,
            self._slope
            if model.opaque
            else lambda t, y: model.evaluate(model.rates, t, y, dict.fromkeys(model.inputs, 1.0)),
        )

    @functools.cached_property
    def _slope(self) -> Callable[[Any, Any], np.ndarray]:
        function = self.model.opaque
        if function is None:
            return self._function(self.piece.rates)

        def slope(t: float, y: np.ndarray) -> np.ndarray:
            try:
                return np.array(function(t, y.copy()), dtype=float).reshape(self._shape)
            except (ArithmeticError, ValueError) as error:
                # The math module raises where NumPy, and a kernel, would give NaN.
                if isinstance(error, ValueError) and not str(error).startswith(("math domain", "expected a")):
                    raise
                return np.full(self._shape, np.nan)

        return slope

    def _vector(self, y: Any) -> np.ndarray:
        y = np.ascontiguousarray(y, dtype=float)
        if y.shape != self._shape:
            raise ValueError(
                f"the model has {self._shape[0]} states, but the state given has shape {y.shape}"
            )
        return y if y.flags.writeable else y.copy()

    def _function(self, expressions: tuple[Expr, ...], h: Any = 0.0) -> Callable[[Any, Any], np.ndarray]:
        if expressions not in self._evaluators:
            self._evaluators[expressions] = Evaluator(self.piece, expressions, self.inputs)
        return self._evaluators[expressions].at_step(h)
