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
        self._slopes = bench.derivatives(self.hamiltonian, self.controls)
        self._curvatures = [bench.derivatives(slope, [u])[0] for slope, u in zip(self._slopes, self.controls)]

    def evaluate(
        self,
        expressions: list[Expr],
        t: np.ndarray,
        y: np.ndarray,
        u: np.ndarray,
        adjoint: np.ndarray | None = None,
    ) -> np.ndarray:
        others = dict(zip(self.controls, u.T)) | (
            {} if adjoint is None else dict(zip(self.adjoints, adjoint.T))
        )
        return self.model.evaluate(expressions, t, y, others)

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
            point[y] = (
                a
                + s * (b - a)
                + s * (1 - s) * ((1 - s) * (length * da - (b - a)) - s * (length * db - (b - a)))
            )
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
        """By Simpson's rule on each step, so that the quadrature adds little error; and the cost's size."""
        h, f = np.diff(t), self.evaluate(list(self.model.rates), t, y, u)
        middle = (y[:-1] + y[1:]) / 2 + h[:, None] / 8 * (f[:-1] - f[1:])
        at_ends = self.evaluate([self.cost], t, y, u)[:, 0]
        between = self.evaluate([self.cost], t[:-1] + h / 2, middle, (u[:-1] + u[1:]) / 2)[:, 0]
        parts = h / 6 * (at_ends[:-1] + 4 * between + at_ends[1:])
        last = self.evaluate([self.terminal_cost], t[-1], y[-1], u[-1])[0]
        return float(parts.sum() + last), float(np.abs(parts).sum() + abs(last))

    def best_controls(
        self, t: np.ndarray, y: np.ndarray, u: np.ndarray, adjoint: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The controls that minimise the Hamiltonian within their bounds, and by how much, in all."""

        def value(trial: np.ndarray) -> np.ndarray:
            return self.evaluate([self.hamiltonian], t, y, trial, adjoint)[:, 0]

        best, before = u.copy(), value(u)
        least = before.copy()
        for _ in range(60):
            previous = best.copy()
            for j, derivatives in enumerate(zip(self._slopes, self._curvatures)):
                slope, curvature = self.evaluate(list(derivatives), t, y, best, adjoint).T
                newton = np.clip(
                    best[:, j] - slope / np.where(curvature > 0, curvature, np.nan), self.low[j], self.high[j]
                )
                if np.any(
                    (curvature <= 0)
                    & np.where(slope > 0, np.isinf(self.low[j]), (slope < 0) & np.isinf(self.high[j]))
                ):
                    raise bench.GaveUp(
                        f"the cost has no minimum in {self.controls[j]!r}: give that control bounds"
                    )
                # Bounds serve where the Hamiltonian is not convex, and short moves where Newton overshoots.
                moves = [best[:, j] + (newton - best[:, j]) * part for part in (1 / 64, 1 / 8, 1 / 2)]
                bounds = [
                    np.full(len(t), bound) for bound in (self.low[j], self.high[j]) if np.isfinite(bound)
                ]
                for candidate in (*bounds, *moves, newton):
                    trial = best.copy()
                    trial[:, j] = candidate
                    found = value(trial)
                    better = found <= least + 1e-14 * np.abs(least) if candidate is newton else found < least
                    best[better], least[better] = trial[better], found[better]
            if np.abs(best - previous).max() <= 1e-11 * np.abs(best).max():
                break
        return best, float(np.trapezoid(before - least, t))
