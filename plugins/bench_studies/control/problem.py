"""Derives Pontryagin's conditions from a model and a cost.

Throughout the package, `t` is the grid of times, and `y`, `u` and the adjoints have a row for each time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import bench
from bench import Expr


class Problem:
    """The problem of minimising the integral of `cost`, plus `terminal_cost` at the end time.

    The controls are piecewise linear on the grid.

    Attributes:
        controls: The symbols of the controls.
        lower: Each control's lower bound, which may be infinite.
        upper: Each control's upper bound, likewise.
        bounds: Both bounds, by symbol.
        default: Each control's value in the uncontrolled model.
        adjoints: The symbols of the adjoint variables λ, one for each state.
        hamiltonian: H = cost + λ·f, where f is the model's right-hand side.
    """

    def __init__(self, model: bench.Model, cost: Expr, terminal_cost: Expr) -> None:
        self.model, self.cost, self.terminal_cost = model, cost, terminal_cost
        self.controls = [model.parse(name) for name in model.controls]
        self.lower, self.upper = np.array(list(model.controls.values())).T
        self.bounds = dict(zip(self.controls, model.controls.values()))
        self.default = np.array([model.parameters[name] for name in model.controls])
        self.adjoints = _symbols("adjoint", len(model.y))
        self.hamiltonian = sum((adjoint * rate for adjoint, rate in zip(self.adjoints, model.rates)), cost)

    def evaluate(self, expressions: list[Expr], t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns the expressions along a controlled trajectory, with a column for each."""
        return self.model.evaluate(expressions, t, y, dict(zip(self.controls, u.T)))

    def forward_model(self) -> bench.Model:
        """Returns the state equations, with each control linear over a step. `forward_inputs` drives it."""
        start, h = _symbols("step", 2)
        u_left, u_right = _symbols("u_left", len(self.controls)), _symbols("u_right", len(self.controls))
        s = (self.model.t - start) / h
        signals = {u: a + (b - a) * s for u, a, b in zip(self.controls, u_left, u_right)}
        return self.model.driven(signals, [start, h, *u_left, *u_right], self.bounds)

    @staticmethod
    def forward_inputs(t: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns a row for each step: its start, its size, and the controls at both of its ends."""
        return np.column_stack([t[:-1], np.diff(t), u[:-1], u[1:]])

    def adjoint_model(self, steps: int) -> bench.Model:
        """Returns the adjoint system λ' = -∂H/∂y, reversed in time. `adjoint_inputs` drives it.

        Its independent variable counts steps back from the end, so a solver takes it with a step size of 1.
        Within a step, the states are given by their cubic Hermite interpolant.
        """
        model = self.model
        count, start, h = _symbols("step", 3)
        y_left, y_right = _symbols("y_left", len(model.y)), _symbols("y_right", len(model.y))
        f_left, f_right = _symbols("f_left", len(model.y)), _symbols("f_right", len(model.y))
        u_left, u_right = _symbols("u_left", len(self.controls)), _symbols("u_right", len(self.controls))
        s = 1 - (model.t - count)  # from 1 at the step's end to 0 at its start
        interpolants = {model.t: start + s * h}
        for u, a, b in zip(self.controls, u_left, u_right):
            interpolants[u] = a + (b - a) * s
        for y, a, b, f_a, f_b in zip(model.y, y_left, y_right, f_left, f_right):
            correction = (1 - s) * (h * f_a - (b - a)) - s * (h * f_b - (b - a))
            interpolants[y] = a + s * (b - a) + s * (1 - s) * correction
        gradient = bench.substitute(bench.derivatives(self.hamiltonian, model.y), interpolants)
        system = {adjoint: h * derivative for adjoint, derivative in zip(self.adjoints, gradient)}
        inputs = [count, start, h, *y_left, *y_right, *f_left, *f_right, *u_left, *u_right]
        return model.companion(system, span=(0, steps), inputs=inputs)

    def adjoint_inputs(self, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns a row for each step, the last step first.

        It has the row's number, the step's start and size, and then the states, the right-hand side and the
        controls, each at both ends of the step.
        """
        f = self.evaluate(list(self.model.rates), t, y, u)
        rows = np.column_stack([t[:-1], np.diff(t), y[:-1], y[1:], f[:-1], f[1:], u[:-1], u[1:]])[::-1]
        return np.column_stack([np.arange(len(rows)), rows])

    def final_adjoint(self, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns λ at the end time, by the transversality condition: the gradient of the terminal cost."""
        return self.evaluate(bench.derivatives(self.terminal_cost, self.model.y), t[-1], y[-1], u[-1])

    def total_cost(self, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> tuple[float, float]:
        """Returns the cost and its scale, which is the sum of the magnitudes of its terms."""
        with np.errstate(all="ignore"):  # a trial control may overflow
            terms = self.cost_terms(t, y, u)
            return float(terms.sum()), float(np.abs(terms).sum())

    def cost_terms(self, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Returns each step's cost, followed by the terminal cost.

        The quadrature is Simpson's rule on the Hermite interpolant, which adds little to the solver's error.
        """
        h, f = np.diff(t), self.evaluate(list(self.model.rates), t, y, u)
        y_middle = (y[:-1] + y[1:]) / 2 + h[:, None] / 8 * (f[:-1] - f[1:])
        at_ends = self.evaluate([self.cost], t, y, u)[:, 0]
        at_middle = self.evaluate([self.cost], t[:-1] + h / 2, y_middle, (u[:-1] + u[1:]) / 2)[:, 0]
        running = h / 6 * (at_ends[:-1] + 4 * at_middle + at_ends[1:])
        terminal = self.evaluate([self.terminal_cost], t[-1], y[-1], u[-1])[0]
        return np.append(running, terminal)


@dataclass(frozen=True, eq=False)
class Points:
    """Times with the states and adjoints there. At each, the Hamiltonian is a function of the controls alone.

    Index it as an array to select some of the points.
    """

    problem: Problem
    values: dict[Expr, np.ndarray]

    @staticmethod
    def of(problem: Problem, t: np.ndarray, y: np.ndarray, adjoints: np.ndarray) -> Points:
        symbols = [problem.model.t, *problem.model.y, *problem.adjoints]
        return Points(problem, dict(zip(symbols, [t, *y.T, *adjoints.T])))

    def __getitem__(self, rows: slice | np.ndarray) -> Points:
        return Points(self.problem, {symbol: values[rows] for symbol, values in self.values.items()})

    def evaluate(self, expressions: list[Expr], controls: list[np.ndarray]) -> np.ndarray:
        """Returns an array for each expression, with a column for each point.

        `controls` has such an array for each control. It may have several rows, of values to try.
        """
        model = self.problem.model
        shape = np.broadcast_shapes(self.values[model.t].shape, *map(np.shape, controls))
        values = self.values | dict(zip(self.problem.controls, controls))
        return np.moveaxis(model.evaluate(expressions, 0, np.empty((*shape, 0)), values), -1, 0)

    def hamiltonian(self, controls: list[np.ndarray]) -> np.ndarray:
        """Returns the Hamiltonian at each point, or infinity where it is undefined."""
        (values,) = self.evaluate([self.problem.hamiltonian], controls)
        return np.where(np.isnan(values), np.inf, values)


def _symbols(prefix: str, count: int) -> list[Expr]:
    """Returns symbols whose names cannot clash with any in a model."""
    return [bench.symbol(f"#{prefix}{index}") for index in range(count)]
