"""Pontryagin's conditions, derived from a model and a cost."""

from __future__ import annotations

import numpy as np

import bench
from bench import Expr


def symbols(prefix: str, count: int) -> list[Expr]:
    return [bench.symbol(f"#{prefix}{index}") for index in range(count)]


class Problem:
    """Minimise the integral of `cost`, plus `terminal_cost` at the end.

    Controls are linear between the grid's points. A path is an array with a row for each point.
    """

    def __init__(self, model: bench.Model, cost: Expr, terminal_cost: Expr) -> None:
        self.model, self.cost, self.terminal_cost = model, cost, terminal_cost
        self.controls = [model.parse(name) for name in model.controls]
        self.low, self.high = np.array(list(model.controls.values())).T
        self.bounds = dict(zip(self.controls, model.controls.values()))
        self.default = np.array([model.parameters[name] for name in model.controls])
        self.adjoints = symbols("adjoint", len(model.y))
        self.hamiltonian = sum((adjoint * rate for adjoint, rate in zip(self.adjoints, model.rates)), cost)

    def evaluate(self, expressions: list[Expr], t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.model.evaluate(expressions, t, y, dict(zip(self.controls, u.T)))

    def forward_model(self) -> bench.Model:
        """Its inputs are a step's start and length, and the controls at both of its ends."""
        start, length = symbols("step", 2)
        left, right = symbols("u_left", len(self.controls)), symbols("u_right", len(self.controls))
        share = (self.model.t - start) / length
        signals = {u: a + (b - a) * share for u, a, b in zip(self.controls, left, right)}
        return self.model.driven(signals, [start, length, *left, *right], self.bounds)

    @staticmethod
    def forward_inputs(t: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.column_stack([t[:-1], np.diff(t), u[:-1], u[1:]])

    def adjoint_model(self, steps: int) -> bench.Model:
        """The adjoint system on a clock that counts steps back from the end.

        Its inputs are the count, the step's start and length, and at both ends the states, their
        slopes and the controls. The states are cubic in between.
        """
        model, n = self.model, len(self.model.y)
        count, start, length = symbols("step", 3)
        ends = [symbols(name, n) for name in ("y_left", "y_right", "f_left", "f_right")]
        left, right = symbols("u_left", len(self.controls)), symbols("u_right", len(self.controls))
        s = 1 - (model.t - count)
        point = {model.t: start + s * length} | {
            u: a + (b - a) * s for u, a, b in zip(self.controls, left, right)
        }
        for y, a, b, da, db in zip(model.y, *ends):
            bend = (1 - s) * (length * da - (b - a)) - s * (length * db - (b - a))
            point[y] = a + s * (b - a) + s * (1 - s) * bend
        rates = bench.substitute(bench.derivatives(self.hamiltonian, model.y), point)
        inputs = [count, start, length, *(each for group in ends for each in group), *left, *right]
        system = {adjoint: length * rate for adjoint, rate in zip(self.adjoints, rates)}
        return model.companion(system, span=(0, steps), inputs=inputs)

    def adjoint_inputs(self, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        f = self.evaluate(list(self.model.rates), t, y, u)
        rows = np.column_stack([t[:-1], np.diff(t), y[:-1], y[1:], f[:-1], f[1:], u[:-1], u[1:]])[::-1]
        return np.column_stack([np.arange(len(rows)), rows])

    def final_adjoint(self, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.evaluate(bench.derivatives(self.terminal_cost, self.model.y), t[-1], y[-1], u[-1])

    def total_cost(self, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> tuple[float, float]:
        """The cost, and its size whatever the signs of its terms."""
        with np.errstate(all="ignore"):  # a trial control may overflow
            terms = self.cost_terms(t, y, u)
            return float(terms.sum()), float(np.abs(terms).sum())

    def cost_terms(self, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Each step's cost by Simpson's rule, which adds little error; then the terminal cost."""
        h, f = np.diff(t), self.evaluate(list(self.model.rates), t, y, u)
        middle = (y[:-1] + y[1:]) / 2 + h[:, None] / 8 * (f[:-1] - f[1:])
        at_ends = self.evaluate([self.cost], t, y, u)[:, 0]
        between = self.evaluate([self.cost], t[:-1] + h / 2, middle, (u[:-1] + u[1:]) / 2)[:, 0]
        parts = h / 6 * (at_ends[:-1] + 4 * between + at_ends[1:])
        last = self.evaluate([self.terminal_cost], t[-1], y[-1], u[-1])[0]
        return np.append(parts, last)
