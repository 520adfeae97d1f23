"""A step of a linear multistep method, and the one-step method that starts it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.algebra.expr import where
from bench.codegen.code import Scalar, Vector
from bench.linalg.continuation import flush_underflow
from bench.methods.attempt import Attempt
from bench.methods.coefficients import Multistep, combined
from bench.methods.order_conditions import order_of
from bench.problem.generated import GeneratedOde


@dataclass(frozen=True)
class LinearMultistep:
    """The memory is the number of steps so far, then earlier states and earlier f, each the latest first."""

    method: Multistep

    def start(self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar) -> Sequence[Vector]:
        state_weights, rhs_weights, _ = self._weights()
        return [0, *[y] * (len(state_weights[1:]) + len(rhs_weights[1:]))]

    def attempt(
        self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, memory: Sequence[Vector]
    ) -> Attempt:
        code, (state_weights, rhs_weights, new_weight) = ode.code, self._weights()
        is_implicit = bool(new_weight)
        steps, *history = memory
        states = [y, *history[: len(state_weights[1:])]]
        derivatives = [code.stored(ode.rhs(t, y)), *history[len(states) - 1 :]] if len(rhs_weights) else []
        new = code.vector()
        with code.when(steps < len(self.method.alpha) - 2):
            order = max(1, order_of(self.method))
            code.assign((new, _extrapolated_euler(ode, t, y, h, order, is_implicit)))
        with code.otherwise():
            known = combined(combined(0 * y, 1, state_weights, states), h, rhs_weights, derivatives)
            code.assign((new, ode.implicit_stage(t + h, known, h * new_weight, y) if is_implicit else known))
        return Attempt(
            flush_underflow(new, y) if is_implicit else new,
            memory=[steps + 1, *states[:-1], *derivatives[:-1]],
        )

    def _weights(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Returns the weights of the states and of f, from the present point back, and that of the new f."""
        alpha, beta = (
            np.array(each[::-1], float) / self.method.alpha[-1]
            for each in (self.method.alpha, self.method.beta)
        )
        return np.trim_zeros(-alpha[1:], "b"), np.trim_zeros(beta[1:], "b"), float(beta[0])


def _extrapolated_euler(
    ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, order: int, is_implicit: bool
) -> Vector:
    """Returns a step of any order: Euler's method in 1, 2, … `order` substeps, extrapolated to length 0."""
    code, counts = ode.code, range(1, order + 1)
    result, substeps = code.let(y, 1)
    with code.loop():
        x, taken = code.let(y, 0)
        with code.loop():
            length = h / substeps
            if is_implicit:
                following = ode.implicit_stage(t + (taken + 1) * length, x, length, x)
            else:
                following = x + length * ode.rhs(t + taken * length, x)
            code.assign((x, following), (taken, taken + 1))
            code.leave(taken >= substeps)
        weight = sum(
            where(substeps == j, math.prod(j / (j - m) for m in counts if m != j), 0) for j in counts
        )
        code.assign((result, result + weight * (x - y)), (substeps, substeps + 1))
        code.leave(substeps > order)
    return result
