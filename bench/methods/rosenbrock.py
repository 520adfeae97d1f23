"""A step of a Rosenbrock method: one linear solve for each stage, all with the same matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.codegen.code import Scalar, Vector
from bench.methods.attempt import Attempt, Interpolant
from bench.methods.coefficients import Rosenbrock, combined, square
from bench.methods.runge_kutta import defect_filter
from bench.problem.generated import GeneratedOde


@dataclass(frozen=True)
class LinearlyImplicit:
    """The formula is in the docstring of `Rosenbrock`. Here each stage's equation is multiplied by γ·h."""

    method: Rosenbrock
    adaptive: bool

    def start(self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar) -> Sequence[Vector]:
        return []

    def attempt(
        self, ode: GeneratedOde, t: Scalar, y: Vector, h: Scalar, memory: Sequence[Vector]
    ) -> Attempt:
        method, gammas, df_dt = self.method, self.method.gammas, ode.time_derivative(t, y)
        gamma_h = h * method.gamma
        u: list[Vector] = []
        evaluations: dict[tuple[float, ...], Vector] = {}  # stages with the same row of a share one
        for a, c, gamma_i in zip(square(method.a), square(method.c), gammas.sum(axis=1)):
            if tuple(a) not in evaluations:
                alpha_i = float((a @ gammas).sum())
                evaluations[tuple(a)] = ode.rhs(t + alpha_i * h, combined(y, 1, a, u))
            forcing = gamma_h * evaluations[tuple(a)] + (gamma_h * float(gamma_i) * h) * df_dt
            u.append(ode.linear_solve(t, y, gamma_h, combined(forcing, method.gamma, c, u)))

        errors, interpolant = [], None
        if self.adaptive and method.embedded is not None:
            errors = [combined(0, 1, np.subtract(method.b, method.embedded), u)]
        if method.dense:
            estimate = defect_filter(ode, t, y, h, method.gamma) if self.adaptive else None
            interpolant = Interpolant(method.dense, u, lambda _, u: list(u), error_from_defect=estimate)
        return Attempt(combined(y, 1, method.b, u), errors, interpolant=interpolant)
