"""The factor by which a method's own step multiplies a solution of y' = λ·y, at z = h·λ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.analysis.tolerances import SETTLED, SHIFT, SMOOTH
from bench.base.errors import InputError, Skip
from bench.integrate.iteration import Iteration
from bench.integrate.run import Run
from bench.methods.coefficients import Multistep, Tableau, square
from bench.methods.solver import Solver
from bench.model.building import build_model
from bench.model.language.spec import model_spec

_TRIED = np.array([-0.3 + 0.4j, -0.05 + 0.6j, -0.45])  # values of z, at which a method must be linear
_OTHER_START = -0.7 + 2.3j
_STEPS = 6  # in such a trial, so that a memory comes into play


class NoFactor(Skip):
    """The step treats the components of a system unalike, so no factor of h·λ describes it."""

    def __init__(self) -> None:
        super().__init__(
            "its step depends on the order or the basis of the states, as a partitioned or splitting "
            "method's does, so on y' = A·y it is no multiplication by one function R(h·A)"
        )


def _iteration(solver: Solver, equations: Mapping[str, str], start: list[float], **keys: Any) -> Iteration:
    tables = {
        "name": "test",
        "t_end": 1,
        "equations": equations,
        "initial": dict(zip(equations, start)),
        **keys,
    }
    try:
        return Iteration(Run(build_model(model_spec(tables)), solver, 1.0, None, solver.options))
    except InputError as error:
        raise Skip(f"its options are for a model of the user's: {error}") from None


class Complex:
    """For a method that is one linear function of z.

    λ = a/c + i·b/d is made of states, so that members can differ. As ratios they keep f = J·y, which holds
    for a linear system and which Lawson's methods rely on.
    """

    def __init__(self, solver: Solver) -> None:
        equations = {"u": "a/c*u - b/d*v", "v": "b/d*u + a/c*v"} | dict.fromkeys("abcd", "0")
        self._map = _iteration(solver, equations, [1, 0, -1, 1, 1, 1])
        places = np.array([*range(len(equations)), *self._map.remembered, 0])
        self._rows = np.flatnonzero((places[:-1] == 0) & (places[1:] == 1))  # each u, with its v next
        one, turned, other = (self._after(_TRIED, start, _STEPS) for start in (1, 1j, _OTHER_START))
        halved = self._after(2 * _TRIED, 1, _STEPS, h=0.5)
        factor, of_turned, of_other, of_halved = (
            self._values(each)[:, 0] for each in (one, turned, other, halved)
        )
        superposed = _OTHER_START.real * factor + _OTHER_START.imag * of_turned
        if not np.allclose([of_other, of_halved], [superposed, factor], SETTLED, 0):
            raise Skip("its step is not one linear function of h·λ")
        if not np.allclose(of_turned, 1j * factor, SETTLED, 0):
            raise NoFactor
        # Coefficients treat all states alike, which saves compiling a second system.
        if not solver.coefficients and not np.allclose(_in_another_basis(solver), factor, SETTLED, 0):
            raise NoFactor
        # A row that does not follow the solution only counts or flags.
        self._rows = self._rows[np.any(self._values(one) != self._values(other), axis=0)]
        if solver.solve and not np.allclose(self._matrices(_TRIED).ravel() ** _STEPS, factor, SETTLED, 0):
            raise Skip("it has a loop of its own, with a memory that cannot be seen")

    def _after(self, z: np.ndarray, start: complex, steps: int, h: float = 1.0) -> np.ndarray:
        fresh = self._map.fresh(_states(z, start))
        return self._map.march(fresh, np.full(len(z), h), steps, 1, in_lanes=False).z

    def _values(self, states: np.ndarray) -> np.ndarray:
        return states[:, self._rows] + 1j * states[:, self._rows + 1]

    def _matrices(self, z: np.ndarray) -> np.ndarray:
        """From the solution and its memory to those a step later."""
        steps = 2 + self._map.remembered.count(0)
        rest = self._after(z, 0, steps) if self._map.remembered else _states(z, 0)
        columns = [self._values(self._map.once(rest + np.eye(rest.shape[1])[row], 1.0)) for row in self._rows]
        return np.stack(columns, axis=-1)

    def modulus(self, z: np.ndarray) -> np.ndarray:
        """For a method with a memory, that of the largest root. NaN where the step fails or overflows."""
        method, found = self._map.run.solver.coefficients, np.empty(len(z))
        # Among the poles, Newton's method takes a hundred times as long to find the same root.
        growing = (z.real > 0) & isinstance(method, Tableau | Multistep)
        if growing.any():
            found[growing] = _largest_root(_from_coefficients(method, z[growing]))
        if not growing.all():
            found[~growing] = _largest_root(self._matrices(z[~growing]))
        return found


def _states(z: np.ndarray, start: complex) -> np.ndarray:
    """Return a row of u, v, a, b, c and d for each z."""
    return np.column_stack(np.broadcast_arrays(start.real, start.imag, z.real, z.imag, 1.0, 1.0))


def _in_another_basis(solver: Solver) -> np.ndarray:
    """Return the trial's factors from the same system written in p = u + v and q = v.

    The states are in another order too, so that a method which splits them in halves parts p from q.
    """
    rates = {"p": "(a/c + b/d)*p - 2*b/d*q", "q": "b/d*p + (a/c - b/d)*q"}
    iteration = _iteration(solver, {name: rates.get(name, "0") for name in "apcbdq"}, [-1, 1, 1, 1, 1, 0])
    u, v, a, b, c, d = _states(_TRIED, _OTHER_START).T
    fresh = iteration.fresh(np.column_stack([a, u + v, c, b, d, v]))
    p, q = iteration.march(fresh, np.ones(len(fresh)), _STEPS, 1, in_lanes=False).z[:, [1, 5]].T
    return (p - q + 1j * q) / _OTHER_START


def _largest_root(matrices: np.ndarray) -> np.ndarray:
    found, finite = np.full(len(matrices), np.nan), np.isfinite(matrices).all(axis=(1, 2))
    found[finite] = np.abs(np.linalg.eigvals(matrices[finite])).max(axis=1)
    return found


def _from_coefficients(method: Any, z: np.ndarray) -> np.ndarray:
    """A tableau's det(I - z·(A - 1·bᵀ))/det(I - z·A), or the companion matrix of α - z·β."""
    if isinstance(method, Tableau):
        a = square(method.a)
        above, below = (np.linalg.det(np.eye(len(a)) - z[:, None, None] * m) for m in (a - method.b, a))
        return (above / below)[:, None, None]
    weights = np.array(method.alpha) - z[:, None] * method.beta
    matrices = np.tile(np.eye(len(method.alpha) - 1, k=1, dtype=complex), (len(z), 1, 1))
    matrices[:, -1] = -weights[:, :-1] / weights[:, -1:]
    return matrices


class Real:
    """For a method that is not, on two positive problems whose eigenvalue is real and negative."""

    def __init__(self, solver: Solver) -> None:
        if solver.remembers or solver.solve:
            raise Skip("it is not linear on y' = λ·y and is no one-step method, so it has no one factor")
        self._solver = solver
        self._maps = self._problems(1)
        z, faster = _TRIED.real, self._problems(2)
        own, others = self._factors(self._maps, -z, 1), self._factors(faster, -z / 2, abs(_OTHER_START))
        if not np.isfinite(own).all():
            raise Skip(
                "its step fails on the linear test systems. Some have a singular Jacobian, "
                "as any model with a conserved total has, so check that the step does not invert it"
            )
        if not np.allclose(own, others, 0, SMOOTH):
            raise Skip("its step depends on more than h·λ, so it has no stability region")
        for problem in self._maps:  # both are the same with u and v exchanged
            ends, mirrored = (problem.once(np.tile(start, (len(z), 1)), -z) for start in ([1.0, 2], [2.0, 1]))
            if not np.allclose(ends, mirrored[:, ::-1], SMOOTH, 0):
                raise NoFactor

    def _problems(self, rate: float) -> list[Iteration]:
        decay, exchange = {"u": "-k*u", "v": "-k*v"}, {"u": "k/2*v - k/2*u", "v": "k/2*u - k/2*v"}
        keys = {"nonnegative": True, "parameters": {"k": rate}}
        return [_iteration(self._solver, each, [1, 2], **keys) for each in (decay, exchange)]

    @staticmethod
    def _factors(maps: list[Iteration], h: np.ndarray, size: float) -> np.ndarray:
        decayed = maps[0].once(np.full((len(h), 2), size), h)[:, 0]
        u, v = maps[1].once(np.tile([size * (1 + SHIFT), size * (1 - SHIFT)], (len(h), 1)), h).T
        return np.array([decayed, (u - v) / (2 * SHIFT)]) / size

    def factors(self, z: np.ndarray) -> np.ndarray:
        """With their signs: on a decay to zero, and on a small departure from a positive steady state."""
        return self._factors(self._maps, -z.real, 1.0)

    def modulus(self, z: np.ndarray) -> np.ndarray:
        return np.abs(self.factors(z)).max(axis=0)
