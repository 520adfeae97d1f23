"""A step's interpolant in generated code: the loop stores it, and the root finder evaluates it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.algebra.expr import ONE, Expr
from bench.codegen.code import FIRST, Code, Vector
from bench.codegen.layout import Layout
from bench.codegen.native import Kernel
from bench.integrate.jobs import job_layout, record_layout
from bench.linalg.error_weights import allowed_error, mean_square
from bench.methods.attempt import Interpolant
from bench.methods.coefficients import DenseWeights, combined
from bench.problem.generated import GeneratedOde

# On a stiff problem, a step can be right at its ends and far from right in between. So an interpolant that
# is prone to this is checked in the middle of each step. It is of lower order than the method, and an error
# of a few tolerances is usual.
_MAX_ERROR = 10  # in tolerances
_COMPLEX_STEP = 1e-30  # differentiates the weights without cancellation


@dataclass(frozen=True, eq=False)
class StoredInterpolant:
    """How to read the records that a loop writes.

    Attributes:
        weights: Returns the w_i(θ) of y + Σ w_i(θ)·K_i.
        increments: The number of the K_i.
        states: The length of each.
        evaluations: The evaluations of the right-hand side that each record costs.
    """

    weights: DenseWeights
    increments: int
    states: int
    evaluations: int

    @functools.cached_property
    def layout(self) -> Layout:
        """The layout of one record."""
        return record_layout(self.increments, self.states)

    @functools.cached_property
    def kernel(self) -> Kernel:
        """A procedure that takes a job of one step as the loop's does, and answers from its record."""
        n, code = self.states, Code(self.states, inline=False)
        job = job_layout(1, 1, n, self.layout.size)
        t, end, h, y, increment = code.scalar(), code.scalar(), code.scalar(), code.vector(), code.vector()
        code.read(FIRST, job.offset("times", 0, 0), t)
        code.read(FIRST, job.offset("times", 0, 1), end)
        code.read(FIRST, job.offset("states", 0, 0), y)
        code.read(FIRST, job.offset("records") + self.layout.offset("h"), h)
        change = code.vector()
        code.assign((change, 0))
        for i, weight in enumerate(code.let(*self.weights((end - t) / h))):
            code.read(FIRST, job.offset("records") + self.layout.offset("increments", i), increment)
            code.assign((change, change + weight * increment))
        code.assign((y, y + change))
        code.write(FIRST, job.offset("states", 0, 1), y)
        return Kernel(code)


def write_record(
    ode: GeneratedOde,
    interpolant: Interpolant,
    t: Expr,
    y: Vector,
    h: Expr,
    new: Vector,
    offset: Callable[[int], Expr],
) -> StoredInterpolant:
    """Writes the statements that finish a step's interpolant and store it in the loop's first array.

    `offset` says where in that array, given the size of a record.
    """
    code = ode.code
    increments = code.let(*interpolant.increments(new, interpolant.stages))
    is_checked = interpolant.error_from_defect is not None
    stored = StoredInterpolant(
        interpolant.weights, len(increments), code.size, interpolant.evaluations + int(is_checked)
    )
    (is_accurate,) = code.let(_is_accurate(ode, interpolant, t, y, h, new, increments) if is_checked else ONE)
    start = offset(stored.layout.size)
    code.write(FIRST, start + stored.layout.offset("is_accurate"), is_accurate)
    code.write(FIRST, start + stored.layout.offset("h"), h)
    for i, increment in enumerate(increments):
        code.write(FIRST, start + stored.layout.offset("increments", i), increment)
    return stored


def _is_accurate(
    ode: GeneratedOde,
    interpolant: Interpolant,
    t: Expr,
    y: Vector,
    h: Expr,
    new: Vector,
    increments: list[Vector],
) -> Expr:
    assert interpolant.error_from_defect
    code, weights = ode.code, np.array(interpolant.weights(0.5 + _COMPLEX_STEP * 1j), complex)
    middle, derivative = code.let(
        combined(y, 1, weights.real, increments), combined(0, 1 / h, weights.imag / _COMPLEX_STEP, increments)
    )
    error = interpolant.error_from_defect(code.stored(ode.rhs(t + h / 2, middle) - derivative))
    return mean_square(code, error / allowed_error(code, y, new)) <= _MAX_ERROR**2
