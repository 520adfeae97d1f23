"""The one nonlinear solve: X_i = known_i + h·Σ a_ij·f(t_j, X_j), as statements of a procedure.

Coupled stages are solved in the eigenvectors of `a`, so each system is the size of the model.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.algebra.expr import NAN, Expr, where
from bench.algebra.rounding import EPSILON, ROUND_OFF
from bench.kernels.code import Vector, larger, smaller
from bench.stepping.control import RTOL
from bench.stepping.linear import Factors

if TYPE_CHECKING:
    from bench.stepping.traced import TracedOde

FAILED = "Newton's method did not converge on the equations of the next step"

_EXACT = EPSILON  # what is left of each state's error, with a fixed step
_NOISE = 1e-10  # a change this small that does not shrink is round-off, not a sign of another root
_CONTRACTS = 0.5  # an iteration that shrinks more slowly may be on its way to another root
_QUICK = 0.02  # one that shrinks faster keeps its Jacobian
_SHORTEST = 1e-3  # of the share reached: a root that allows no longer stride is turning back
_ITERATIONS, _STRIDES = 100, 400
_WITHIN = 0.03  # of an adaptive solver's tolerance, at most
_ADAPTIVE_ITERATIONS = 10  # with more, a shorter step is cheaper
_EMPTY = 1e-300  # the size of a state at zero
_DEFECTIVE = 1e6  # the condition of eigenvectors beyond which a nearby matrix serves for the iteration


def _modes(a: np.ndarray) -> list[tuple[complex, np.ndarray, np.ndarray]]:
    """Each real eigenvalue or conjugate pair, with the row that projects on it and the column back."""
    values, vectors = np.linalg.eig(a)
    if np.linalg.cond(vectors) > _DEFECTIVE:
        values, vectors = np.linalg.eig(a + np.diag(np.arange(len(a))) * np.abs(a).max() / 1000)
    rows = np.linalg.inv(vectors)
    return [
        (z, rows[k], vectors[:, k] * (2 if z.imag else 1))
        for k, z in enumerate(values.tolist())
        if z.imag >= 0
    ]


def _mixed(weights: Any, vectors: Sequence[Vector]) -> Vector:
    return sum(float(weight) * vector for weight, vector in zip(weights, vectors))


class Newton:
    def __init__(
        self,
        ode: TracedOde,
        a: np.ndarray,
        times: Sequence[Any],
        known: Sequence[Vector],
        h: Any,
        start: Vector,
    ) -> None:
        code = self.code = ode.code
        self.ode, self.a, self.modes = ode, a, _modes(a)
        self.h, self.start = code.stored(h), code.stored(start)
        self.times, self.known = code.let(*times), [code.stored(each) for each in known]
        self.x = code.let(*[self.start] * len(a))

    def _change(
        self, factors: Sequence[Factors], share: Any, origins: Sequence[Vector]
    ) -> tuple[list[Vector], list[Vector]]:
        """The residuals of X = origin + share·(target - origin), and the change that they ask for."""
        self.code.count(self.ode.counters["newton_iterations"])
        slopes = [self.ode.slope(t, x) for t, x in zip(self.times, self.x)]
        targets = [known + self.h * _mixed(row, slopes) for known, row in zip(self.known, self.a)]
        residuals = self.code.let(
            *(
                (1 - share) * origin + share * target - x
                for origin, target, x in zip(origins, targets, self.x)
            )
        )
        parts: list[Vector] = []
        columns: list[np.ndarray] = []
        for (z, row, column), matrix in zip(self.modes, factors):
            parts += matrix.solve(
                *(_mixed(each, residuals) for each in (row.real, row.imag)[: 1 + bool(z.imag)])
            )
            columns += [column.real, -column.imag][: 1 + bool(z.imag)]
        return residuals, self.code.let(*(_mixed(weights, parts) for weights in np.transpose(columns)))

    def _size(self, changes: Sequence[Vector], sizes: Sequence[Vector]) -> Expr:
        return self.code.total(sum(abs(change) / size for change, size in zip(changes, sizes)))

    def _give_up(self) -> None:
        self.code.set(*((x, NAN) for x in self.x))
        self.ode.fail(FAILED)

    def within(self, t: Any, allowed: Vector) -> list[Vector]:
        """To a part of the `allowed` error, with the start's Jacobian. NaN asks for a shorter step."""
        code, count = self.code, len(self.a) * self.code.size
        factors = [
            self.ode.factors(t, self.start, self.h * z.real, *[self.h * z.imag] * bool(z.imag))
            for z, _, _ in self.modes
        ]
        previous, iterations = code.let(0, 0)
        # As in Hairer's RADAU5: the tighter the tolerance, the further a step's true error is below it.
        within = larger(10 * _EXACT / RTOL, smaller(_WITHIN, RTOL.sqrt()))
        with code.loop():
            _, changes = self._change(factors, 1, self.x)
            (size,) = code.let(
                self._size(changes, [allowed] * len(changes)) / count + sum(each.poison() for each in factors)
            )
            code.set(*((x, x + change) for x, change in zip(self.x, changes)), (iterations, iterations + 1))
            rate = size / previous
            code.leave((size < within) + (rate < 1) * (size * rate < within * (1 - rate)))
            with code.when((iterations > 1) * (1 - (rate < 1)) + (iterations >= _ADAPTIVE_ITERATIONS)):
                self._give_up()
                code.leave()
            code.set((previous, size))
        return self.x

    def exactly(self) -> list[Vector]:
        """To round-off, at the root that continues from the start as the step grows from zero.

        The whole step is tried first, and otherwise growing shares of it. Where that root turns back, the
        shares start again from there, which carries the state over the fold as the flow would. If no
        such root is reached, damped iterations take whichever they find.
        """
        code = self.code
        reached, stride, strides, careful = code.let(0, 1, 0, 1)
        anchors, origins = code.let(*self.x), code.let(*self.x)
        with code.loop():
            (share,) = code.let(smaller(reached + stride, 1))
            found = self._iterate(share, origins, careful)
            code.leave(found * (share == 1))
            with code.when(1 - careful):
                self._give_up()
                code.leave()
            with code.when(found):
                code.set(*zip(anchors, self.x), (reached, share), (stride, 2 * (share - reached)))
            with code.otherwise():
                code.set(*zip(self.x, anchors), (stride, (share - reached) / 4))
            with code.when(stride < _SHORTEST * reached):
                code.set(*zip(origins, anchors), (reached, 0), (stride, reached))
            code.set((strides, strides + 1))
            with code.when(strides > _STRIDES):
                code.set(*((x, self.start) for x in self.x), (careful, 0), (stride, 1))
        return self.x

    def _iterate(self, share: Expr, origins: Sequence[Vector], careful: Expr) -> Expr:
        """Returns 1 if it converged. If `careful`, it must head straight for a root on the start's side."""
        code, ode = self.code, self.ode
        factors = [Factors(ode, bool(z.imag)) for z, _, _ in self.modes]
        entries, steps = code.vector(len(ode.pattern)), [code.vector() for _ in self.x]
        found, iterations, stale, last_loose, last_tight = code.let(0, 0, 1, np.inf, np.inf)
        with code.loop():
            with code.when(stale):
                mean = [1 / len(self.x)] * len(self.x)
                code.set((entries, ode.entries(_mixed(mean, self.times), _mixed(mean, self.x))))
                for (z, _, _), matrix in zip(self.modes, factors):
                    matrix.factorise(
                        entries, share * self.h * z.real, *[share * self.h * z.imag] * bool(z.imag)
                    )
            residuals, changes = self._change(factors, share, origins)
            # Convergence is judged in each state's present size, and progress in its usual one.
            own = [
                abs(x + change) + abs(known) + _EMPTY for x, change, known in zip(self.x, changes, self.known)
            ]
            usual = [abs(self.start) + code.constant("sizes") + _EMPTY] * len(own)
            tight, loose = code.let(self._size(changes, own), self._size(changes, usual))
            (rate,) = code.let(larger(loose / last_loose, tight / last_tight))
            code.set(
                (found, tight * where(iterations > 0, smaller(rate, 1), 1) <= _EXACT),
                (iterations, iterations + 1),
            )
            with code.when((1 - found) * (rate > _CONTRACTS)):
                terms = [ode.terms(t, x, entries) for t, x in zip(self.times, self.x)]
                sizes = [abs(self.h) * _mixed(np.abs(row), terms) + size for row, size in zip(self.a, own)]
                code.set((found, self._size(residuals, sizes) < ROUND_OFF))
            strays = (1 - found) * (1 - (loose <= larger(_NOISE, where(careful, _CONTRACTS, 2) * last_loose)))
            with code.when(strays):
                code.leave(careful + (iterations == 1))
                code.set(
                    *((x, x - step / 2) for x, step in zip(self.x, steps)),
                    *((step, step / 2) for step in steps),
                )
            with code.otherwise():
                moved = ((x, x + change) for x, change in zip(self.x, changes))
                code.set(*moved, *zip(steps, changes), (last_loose, loose), (last_tight, tight))
            code.leave(found + (iterations >= _ITERATIONS))
            code.set((stale, 1 - careful * (rate <= _QUICK)))
        crossed = sum(ode.poles_between(t, self.start, x) for t, x in zip(self.times, self.x))
        turned = sum(each.reversals for each in factors)
        return code.let(found * (1 - careful * (crossed + turned > 0)))[0]
