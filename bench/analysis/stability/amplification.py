"""The amplification factor R(z) of a method on Dahlquist's test equation y' = λ·y, where z = h·λ.

It is measured by running the solver's own step, so it needs no coefficients and is true of the code that is
benchmarked. `amplification_of` returns one of three classes:

- `LinearAmplification`, if the step is linear in y. R is then known in the whole complex plane.
- `NonlinearAmplification`, if it is not, as in a positive scheme. R is known on the negative real axis.
- `PartitionedAmplification`, if it treats the components of a system differently. There is no R.
"""

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from bench.analysis.tolerances import CONVERGED, FD_STEP, NEGLIGIBLE
from bench.base.errors import InputError, Skip
from bench.integrate.iteration import Iteration
from bench.integrate.run import Run
from bench.methods.coefficients import Multistep, Tableau, square
from bench.methods.solver import Solver
from bench.model.language.spec import model_spec
from bench.model.model import build_model

# Linearity is tested at these values of z, from 1, i and one more initial value.
_TRIAL_Z = np.array([-0.3 + 0.4j, -0.05 + 0.6j, -0.45])
_TRIAL_Y0 = -0.7 + 2.3j
_TRIAL_STEPS = 6  # enough for the history of a multistep method to come into play


class _Partitioned(Skip):
    """The step treats the components of a system differently, so no function of h·λ describes it."""

    def __init__(self) -> None:
        super().__init__(
            "its step depends on the order or the basis of the states, as a partitioned or splitting "
            "method's does, so on y' = A·y it is no multiplication by one function R(h·A)"
        )


def _step_map(solver: Solver, equations: Mapping[str, str], y0: list[float], **keys: object) -> Iteration:
    """Returns the solver's step on a test system, as a map. `keys` are further keys of the model."""
    tables = {"name": "test", "t_end": 1, "equations": equations, "initial": dict(zip(equations, y0)), **keys}
    try:
        return Iteration(Run(build_model(model_spec(tables)), solver, 1.0, None, solver.options))
    except InputError as error:
        raise Skip(
            f"its options suit a particular model, and not the test equation y' = λ·y: {error}"
        ) from None


class LinearAmplification:
    """The amplification factor of a method whose step on y' = λ·y is linear in y.

    The test equation is solved as a real system for y = u + i·v. So that one compiled step serves every λ,
    λ = a/c + i·b/d is made of four more states, which are constant. They enter as ratios so that f = J·y
    holds, as it does for a linear system: Lawson's methods rely on that.

    Raises:
        Skip: If the step turns out not to be one linear function of z.
    """

    def __init__(self, solver: Solver) -> None:
        equations = {"u": "a/c*u - b/d*v", "v": "b/d*u + a/c*v"} | dict.fromkeys("abcd", "0")
        self._map = _step_map(solver, equations, [1, 0, -1, 1, 1, 1])
        # The map acts on the states and then the method's memory. Each copy of u has its v next to it.
        state_of_column = np.array([*range(len(equations)), *self._map.remembered, 0])
        self._u_columns = np.flatnonzero((state_of_column[:-1] == 0) & (state_of_column[1:] == 1))

        from_one, from_i, from_other = (
            self._solution_and_memory(self._advance(_TRIAL_Z, y0, _TRIAL_STEPS)) for y0 in (1, 1j, _TRIAL_Y0)
        )
        growth = from_one[:, 0]
        self._check_linearity(solver, growth, from_i[:, 0], from_other[:, 0])
        # Memory that does not depend on the initial value is only a counter or a flag.
        self._u_columns = self._u_columns[np.any(from_one != from_other, axis=0)]
        if solver.solve and not _agree(self._step_matrices(_TRIAL_Z).ravel() ** _TRIAL_STEPS, growth):
            raise Skip(
                "it runs in a loop of its own, and carries information between steps that cannot be inspected"
            )

    def _check_linearity(
        self, solver: Solver, from_one: np.ndarray, from_i: np.ndarray, from_other: np.ndarray
    ) -> None:
        """Raises `Skip` unless the trial solutions from the three initial values are R(z)ⁿ times those."""
        superposition = _TRIAL_Y0.real * from_one + _TRIAL_Y0.imag * from_i
        at_half_step = self._solution_and_memory(self._advance(2 * _TRIAL_Z, 1, _TRIAL_STEPS, h=0.5))[:, 0]
        if not (_agree(from_other, superposition) and _agree(at_half_step, from_one)):
            raise Skip("its step on y' = λ·y is not a multiplication by one function R(h·λ)")
        if not _agree(from_i, 1j * from_one):
            raise _Partitioned
        # A method that is given by coefficients treats all states alike, so needs no second system compiled.
        if not solver.coefficients and not _agree(_growth_in_another_basis(solver), from_one):
            raise _Partitioned

    def _advance(self, z: np.ndarray, y0: complex, steps: int, h: float = 1.0) -> np.ndarray:
        """Returns the states and the memory after some steps from y0, with a row for each λ in z."""
        initial = self._map.with_empty_memory(_test_states(z, y0))
        return self._map.march(initial, np.full(len(z), h), steps, 1, in_lanes=False).z

    def _solution_and_memory(self, rows: np.ndarray) -> np.ndarray:
        """Returns y, and then each remembered copy of it, as complex numbers."""
        return rows[:, self._u_columns] + 1j * rows[:, self._u_columns + 1]

    def _step_matrices(self, z: np.ndarray) -> np.ndarray:
        """Returns, for each z, the matrix that takes y and the method's memory one step on."""
        if self._map.remembered:  # the starting steps are taken first, on the solution y = 0
            origin = self._advance(z, 0, steps=2 + self._map.remembered.count(0))
        else:
            origin = _test_states(z, 0)
        unit_vectors = np.eye(origin.shape[1])[self._u_columns]
        columns = [self._solution_and_memory(self._map.once(origin + unit, 1.0)) for unit in unit_vectors]
        return np.stack(columns, axis=-1)

    def modulus(self, z: np.ndarray) -> np.ndarray:
        """Returns |R(z)|, or that of a multistep method's largest root. It is NaN where a step fails."""
        coefficients = self._map.run.solver.coefficients
        modulus, by_step = np.empty(len(z)), np.ones(len(z), bool)
        # Among the poles in the right half-plane, Newton's method takes a hundred times as long.
        if isinstance(coefficients, Tableau | Multistep) and np.any(by_formula := z.real > 0):
            modulus[by_formula] = _spectral_radii(_matrices_from_coefficients(coefficients, z[by_formula]))
            by_step = ~by_formula
        if by_step.any():
            modulus[by_step] = _spectral_radii(self._step_matrices(z[by_step]))
        return modulus

    def factors(self, z: np.ndarray) -> NoReturn:
        raise Skip("the method is linear, so it has one amplification factor: use `modulus`")


def _agree(values: np.ndarray, expected: np.ndarray) -> bool:
    return np.allclose(values, expected, rtol=CONVERGED, atol=0)


def _test_states(z: np.ndarray, y0: complex) -> np.ndarray:
    """Returns a row of u, v, a, b, c and d for each z."""
    return np.column_stack(np.broadcast_arrays(y0.real, y0.imag, z.real, z.imag, 1.0, 1.0))


def _growth_in_another_basis(solver: Solver) -> np.ndarray:
    """Returns y/y0 after the trial steps, from the same system written in p = u + v and q = v.

    The states are in another order too, so that a method which splits them in halves separates p from q.
    """
    rhs = {"p": "(a/c + b/d)*p - 2*b/d*q", "q": "b/d*p + (a/c - b/d)*q"}
    step_map = _step_map(solver, {name: rhs.get(name, "0") for name in "apcbdq"}, [-1, 1, 1, 1, 1, 0])
    u, v, a, b, c, d = _test_states(_TRIAL_Z, _TRIAL_Y0).T
    initial = step_map.with_empty_memory(np.column_stack([a, u + v, c, b, d, v]))
    final = step_map.march(initial, np.ones(len(initial)), _TRIAL_STEPS, 1, in_lanes=False).z
    p, q = final[:, 1], final[:, 5]
    return (p - q + 1j * q) / _TRIAL_Y0


def _spectral_radii(matrices: np.ndarray) -> np.ndarray:
    """Returns the spectral radius of each matrix, or NaN for one that is not finite."""
    radii = np.full(len(matrices), np.nan)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    radii[finite] = np.abs(np.linalg.eigvals(matrices[finite])).max(axis=1)
    return radii


def _matrices_from_coefficients(method: Tableau | Multistep, z: np.ndarray) -> np.ndarray:
    """Returns the matrix of one step for each z, by formula.

    For a Runge-Kutta method it is the number det(I - z·A + z·1·bᵀ)/det(I - z·A) (Hairer and Wanner II,
    IV.3). For a multistep method it is the companion matrix of ρ(ζ) - z·σ(ζ) (section V.1).
    """
    if isinstance(method, Tableau):
        a = square(method.a)
        identity, z = np.eye(len(a)), z[:, None, None]
        ratio = np.linalg.det(identity - z * (a - method.b)) / np.linalg.det(identity - z * a)
        return ratio[:, None, None]
    polynomials = np.array(method.alpha) - z[:, None] * method.beta
    matrices = np.tile(np.eye(len(method.alpha) - 1, k=1, dtype=complex), (len(z), 1, 1))
    matrices[:, -1] = -polynomials[:, :-1] / polynomials[:, -1:]
    return matrices


class NonlinearAmplification:
    """The amplification factors of a one-step method that is not linear in y, for real z < 0.

    They are measured on two positive systems with the eigenvalue -k: a decay to zero, and an exchange
    between two states near its positive equilibrium. A linear method would have one factor on both.

    Raises:
        Skip: If the step fails on those systems, or the factors depend on more than z.
    """

    def __init__(self, solver: Solver) -> None:
        if solver.remembers or solver.solve:
            raise Skip(
                "it is neither linear on y' = λ·y nor a one-step method, so it has no amplification factor"
            )
        self._maps = _positive_test_maps(solver, rate=1)
        h = -_TRIAL_Z.real
        factors = _measure_factors(self._maps, h, size=1)
        rescaled = _measure_factors(_positive_test_maps(solver, rate=2), h / 2, size=abs(_TRIAL_Y0))
        if not np.isfinite(factors).all():
            raise Skip(
                "its step fails on the linear test systems. Some have a singular Jacobian, "
                "as any model with a conserved total has, so check that the step does not invert it"
            )
        if not np.allclose(factors, rescaled, rtol=0, atol=NEGLIGIBLE):
            raise Skip("its step depends on more than h·λ, so it has no stability region")
        for step_map in self._maps:  # each system is the same with u and v exchanged
            y1, mirrored = (step_map.once(np.tile(y0, (len(h), 1)), h) for y0 in ([1.0, 2], [2.0, 1]))
            if not np.allclose(y1, mirrored[:, ::-1], rtol=NEGLIGIBLE, atol=0):
                raise _Partitioned

    def factors(self, z: np.ndarray) -> np.ndarray:
        """Returns the signed factors on the decay and on the exchange, as two rows."""
        return _measure_factors(self._maps, -z.real, size=1.0)

    def modulus(self, z: np.ndarray) -> np.ndarray:
        """Returns the larger modulus of the two factors."""
        if np.any((z.imag != 0) | (z.real > 0)):
            raise Skip("the method is not linear, so it has a factor only on the negative real axis")
        return np.abs(self.factors(z)).max(axis=0)


def _positive_test_maps(solver: Solver, rate: float) -> tuple[Iteration, Iteration]:
    """Returns the solver's step on the decay and on the exchange, each with the eigenvalue -rate."""
    keys = {"nonnegative": True, "parameters": {"k": rate}}
    decay = _step_map(solver, {"u": "-k*u", "v": "-k*v"}, [1, 2], **keys)
    exchange = _step_map(solver, {"u": "k/2*v - k/2*u", "v": "k/2*u - k/2*v"}, [1, 2], **keys)
    return decay, exchange


def _measure_factors(maps: tuple[Iteration, Iteration], h: np.ndarray, size: float) -> np.ndarray:
    """Returns the factors of one step of each size in h, from states of about this size."""
    decay, exchange = maps
    after_decay = decay.once(np.full((len(h), 2), size), h)[:, 0]
    u, v = exchange.once(np.tile([size * (1 + FD_STEP), size * (1 - FD_STEP)], (len(h), 1)), h).T
    return np.array([after_decay, (u - v) / (2 * FD_STEP)]) / size


class PartitionedAmplification:
    """Stands for the factor of a partitioned method, which has none. Every question raises `Skip`."""

    def modulus(self, z: np.ndarray) -> NoReturn:
        raise _Partitioned

    def factors(self, z: np.ndarray) -> NoReturn:
        raise _Partitioned


Amplification = LinearAmplification | NonlinearAmplification | PartitionedAmplification


def amplification_of(solver: Solver) -> Amplification:
    """Returns the kind of amplification factor that a fixed-step solver has, or raises `Skip`."""
    if not solver.positive:  # no positive scheme is linear
        try:
            return LinearAmplification(solver)
        except _Partitioned:
            return PartitionedAmplification()
        except Skip:
            pass
    try:
        return NonlinearAmplification(solver)
    except _Partitioned:
        return PartitionedAmplification()
