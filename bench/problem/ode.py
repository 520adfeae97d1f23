"""The problem as a contributor's solver sees it."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr
from bench.codegen import tape
from bench.codegen.code import Scalar, Vector
from bench.model.flows.network import Flow, flows
from bench.model.flows.signs import production_and_loss
from bench.model.model import Model
from bench.model.structure import expansions
from bench.problem import quadrature
from bench.problem.calls import NUMBER, STATE, Call, OdeCalls
from bench.problem.counts import Counts, added, counts_of
from bench.problem.equations import jacobian_entries
from bench.problem.evaluator import Evaluator
from bench.problem.generated import GeneratedOde
from bench.problem.kinds import problem_of
from bench.problem.native import Native, compile_native
from bench.problem.routines import Routine

if TYPE_CHECKING:
    from scipy.sparse import coo_array


class _Count:
    """One count of the problem's tally, to which a solver that calls `native` code adds its own work."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, ode: "Ode | None", owner: type | None = None) -> int:
        return getattr(ode.problem.tally, self._name) if ode else 0

    def __set__(self, ode: "Ode", value: int) -> None:
        setattr(ode.problem.tally, self._name, value)


class Ode(OdeCalls):
    """The right-hand side of a model, and all else that a solver may ask of it. Every evaluation is counted.

    A solver's `step`, `solve`, `memory` and `prepare` get one as their first argument. Where the equations
    have discontinuities, it evaluates the smooth piece that holds until the next one.

    Args:
        model: The model.
        piece: Its smooth piece, in which the switches are inputs. Only the harness gives this.

    Attributes:
        model: The model.

    Examples:
        >>> import bench
        >>> model = bench.load_model({"t_end": 1, "initial": {"y": 3}, "equations": {"y": "-y^2"}})
        >>> ode = bench.Ode(model)
        >>> ode.slope(0, model.initial), ode.jacobian(0, model.initial)
        (array([-9.]), array([[-6.]]))
    """

    slope_calls, jacobian_calls, rejected_steps = _Count(), _Count(), _Count()
    factorisations, newton_iterations = _Count(), _Count()

    def __init__(self, model: Model, piece: Model | None = None) -> None:
        self.problem = problem_of(model, piece)
        self.model, self.piece, self.inputs = model, self.problem.piece, self.problem.inputs
        self._routines: dict[Call, Routine] = {}
        self._evaluators: dict[tuple[Expr, ...], Evaluator] = {}
        self._native: Native | None = None

    def native(self) -> Native:
        """Compiles the right-hand side and the Jacobian as C functions, for a library to call.

        Such calls are not counted.

        Returns:
            The functions and their memory.

        Raises:
            Skip: If the model has no equations.
        """
        if self._native is None:
            self._native = compile_native(self.piece)
            self._native.inputs[:] = self.inputs
        return self._native

    @property
    def routes(self) -> list[tuple[int, int]]:
        """The source and the target of each flow, as indices of states. The outside is -1."""
        return list(self._flows)

    def flows(self, t: float, y: np.ndarray) -> np.ndarray:
        """Evaluates the flows, of which the right-hand side is the inflows less the outflows.

        Args:
            t: The time.
            y: The state.

        Returns:
            The nonnegative rate along each of `routes`.
        """
        return self.evaluate([flow.rate for flow in self._flows.values()], t, y, 0.0)

    def exchanges(self, t: float, y: np.ndarray) -> np.ndarray:
        """Evaluates the flows at both their ends, which may have different units.

        Args:
            t: The time.
            y: The state.

        Returns:
            A row for each of `routes`, with what its source loses and what its target gains.
        """
        rates = [rate for flow in self._flows.values() for rate in (flow.lost, flow.gained)]
        return self.evaluate(rates, t, y, 0.0).reshape(-1, 2)

    def evaluate(self, expressions: Sequence[Expr], t: float, y: np.ndarray, h: float) -> np.ndarray:
        """Evaluates expressions that `prepare` has built. This counts as one right-hand side.

        Args:
            expressions: Expressions in `model.t`, `model.y`, `model.h` and the parameters.
            t: The time.
            y: The state.
            h: The step size.

        Returns:
            The value of each expression.
        """
        self.problem.tally.slope_calls += 1
        key = tuple(expressions)
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(self.piece, key, self.problem.inputs)
        return self._evaluators[key](t, self.problem.as_state(y), h)

    def split(self) -> tuple[list[Expr], list[Expr]]:
        """Splits the right-hand side into production and loss.

        Returns:
            Nonnegative expressions P and D for each state, such that y' = P - y·D.

        Raises:
            Skip: If there is no such split.
        """
        return production_and_loss(self.model)

    def taylor_series(self, order: int, h: Expr = ZERO) -> expansions.TaylorSeries:
        """Derives the Taylor series of the solution about (`model.t`, `model.y`).

        Args:
            order: The highest power.
            h: The step size. If it is given, a point on a kink takes the piece that lies ahead of it.

        Returns:
            The series, whose `coefficients` are expressions and whose `at(h)` is its sum.
        """
        return expansions.taylor_series(self.piece, order, h)

    def adomian_series(self, order: int) -> expansions.AdomianSeries:
        """Derives Adomian's decomposition, in the form that `integrals` takes.

        Args:
            order: The index of the last term.

        Returns:
            The symbols u_k of the terms, the forcing g, and Adomian's polynomials A_k.
        """
        return expansions.adomian_series(self.piece, order)

    def adomian_polynomials(self, order: int) -> tape.Tape:
        """Derives the same decomposition as a tape, for a step that integrates the terms itself.

        Args:
            order: The index of the last term.

        Returns:
            A tape whose stage 0 gives the forcing g, and whose stage k + 1 gives A_k. Its inputs are the
            step's t, h and y, a time inside the step, u_0, u_1, … at that time, and the values of `inputs`.
        """
        model, (terms, forcing, polynomials) = self.piece, self.adomian_series(order)
        inputs = [TIME, model.h, *model.y, expansions.INSIDE, *(u for term in terms[:-1] for u in term)]
        return tape.record([*inputs, *model.inputs], [forcing, *polynomials], model.values)

    def integrals(
        self, equations: Sequence[quadrature.Integral], t: float, y: np.ndarray, h: float
    ) -> np.ndarray:
        """Computes iterated integrals over one step, to round-off.

        Args:
            equations: Triples of symbols u, their values at t, and their derivatives. A derivative may use
                the symbols of earlier triples.
            t: The time at the start of the step.
            y: The state there.
            h: The step size.

        Returns:
            A row for each triple, with its u at t + h.
        """

        def write(ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar) -> Vector:
            return np.concatenate(quadrature.integrals(ode, equations, t, ode.code.elements(y), h))

        routine = Routine(self.problem, Call(write, {"y": STATE, "h": NUMBER}))
        return routine(t, y, h).reshape(len(equations), -1)

    # What follows is for the harness.

    def bind(self, entry: Call) -> Callable[..., np.ndarray]:
        """Returns the function that makes a call of the table on numbers."""
        return entry.on_numbers(self.problem) if entry.on_numbers else self.routine(entry)

    def routine(self, entry: Call) -> Routine:
        """Returns a call of the table as compiled code."""
        if entry not in self._routines:
            self._routines[entry] = Routine(self.problem, entry)
        return self._routines[entry]

    def set_inputs(self, inputs: np.ndarray) -> None:
        """Moves on to the smooth piece that has these inputs. Any spare values after them are ignored."""
        self.inputs[:] = inputs[: len(self.inputs)]
        if self._native:
            self._native.inputs[:] = self.inputs

    def counts(self) -> Counts:
        """Returns the work done so far, in Python and in the routines."""
        counts: Counts = counts_of(self.problem.tally)
        for routine in self._routines.values():
            counts = added(counts, routine.counters.astype(int).tolist())
        return counts

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Leaves the work inside the block out of the counts."""
        tally = replace(self.problem.tally)
        in_routines = {routine: routine.counters.copy() for routine in self._routines.values()}
        try:
            yield
        finally:
            self.problem.tally = tally
            for routine in self._routines.values():
                routine.counters[:] = in_routines.get(routine, 0)

    def sparse_jacobian(self, t: float, y: np.ndarray) -> "coo_array":
        """Returns the Jacobian as a SciPy array, with 0 for each entry that is not finite."""
        return self.problem.sparse_jacobian(t, y)

    @property
    def sizes(self) -> np.ndarray:
        """A rough size for each state, from the initial condition alone."""
        return self.problem.sizes

    @functools.cached_property
    def jacobian_entries(self) -> tuple[np.ndarray, tuple[Expr, ...]]:
        """The flat positions of the Jacobian's entries that are not always zero, and their expressions."""
        return jacobian_entries(self.piece)

    @functools.cached_property
    def _flows(self) -> dict[tuple[int, int], Flow]:
        return flows(self.model)
