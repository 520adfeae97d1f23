"""Equilibria on the level set of the starting state, and the one that the true solution approaches."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from bench.base.errors import Skip
from bench.model.invariants import linear_invariants
from bench.model.model import Model
from bench.stepping.ode import Ode
from bench.stepping.paths import integrate

_NEUTRAL = 1e-11  # an eigenvalue this small, against the model's rates, counts as zero


@dataclass(frozen=True, eq=False)
class Equilibrium:
    state: np.ndarray
    eigenvalues: np.ndarray  # by real part; the zeros that linear invariants cause are left out
    isolated: bool
    stable: bool


class Search:
    """Newton's method among the states that share the start's linear invariants."""

    def __init__(self, model: Model) -> None:
        self.model, self.ode = model, Ode(model)
        self.invariants = linear_invariants(model)
        self.free = scipy.linalg.null_space(self.invariants) if len(self.invariants) else np.eye(len(model.y))
        self.size = float(np.abs(model.initial).max() or 1.0)

    def jacobian(self, y: np.ndarray, t: float | None = None) -> np.ndarray:
        """Exact, or for a Python function by differences of second order."""
        t = self.model.t_start if t is None else t
        if not self.model.function:
            return self.ode.jacobian(t, y)
        shifts = 1e-5 * (np.abs(y) + 1e-2 * self.size)
        at = [[self.ode.slope(t, y + k * shift) for shift in np.diag(shifts)] for k in (0, 1, 2)]
        return (np.tensordot([-1.5, 2, -0.5], at, 1) / shifts[:, None]).T

    @functools.cached_property
    def rate(self) -> float:
        """How fast the model moves at its start."""
        return float(
            np.abs(np.nan_to_num(self.jacobian(self.model.initial), posinf=0, neginf=0)).diagonal().max()
        )

    def near(self, y: np.ndarray) -> Equilibrium | None:
        """The equilibrium that Newton's method reaches from y, if any."""
        t, free = self.model.t_start, self.free
        y = (
            self.model.initial + free @ (free.T @ (y - self.model.initial))
            if len(self.invariants)
            else y.copy()
        )
        with np.errstate(all="ignore"):
            for _ in range(80):
                slope, matrix = self.ode.slope(t, y), self.jacobian(y)
                if not (np.isfinite(slope).all() and np.isfinite(matrix).all()):
                    return None
                change = free @ _solve(free.T @ matrix @ free, free.T @ slope)
                y -= change
                if np.all(np.abs(change) <= 1e-14 * np.abs(y) + 1e-17 * self.size):
                    break
            noise = np.abs(matrix) @ np.abs(y) * 1e-14
            rounded = np.where(np.abs(y) < 1e-13 * self.size, 0.0, y)
            if np.all(np.abs(self.ode.slope(t, rounded)) <= np.abs(slope) + noise):
                y = rounded
            allowed = 1e-11 * np.abs(matrix) @ (np.abs(y) + 1e-4 * self.size)
            if not np.all(np.abs(self.ode.slope(t, y)) <= allowed) or np.abs(y).max() > 1e15 * self.size:
                return None
        eigenvalues = np.sort_complex(np.linalg.eigvals(free.T @ matrix @ free))
        zero = _NEUTRAL * max(np.abs(eigenvalues).max(initial=0), self.rate)
        return Equilibrium(
            y, eigenvalues, bool(np.all(np.abs(eigenvalues) > zero)), bool(np.all(eigenvalues.real < -zero))
        )

    def approached(self) -> Equilibrium:
        """The equilibrium at which the true solution settles, stable or not."""
        model, y = self.model, self.model.initial
        sizes = np.abs(y)
        atol = 1e-30 * (sizes[sizes > 0].min() if sizes.any() else 1.0)
        length, budget, found = max(model.duration, 1 / (self.rate or 1.0)), 60_000, None
        jacobian = None if model.function else self.ode.jacobian
        for _ in range(24):
            span = [(model.t_start, model.t_start + length, np.inf)]
            path = integrate("LSODA", self.ode.slope, jacobian, y, span, 1e-8, atol, budget)
            y, budget, length = path.y[-1], budget - len(path.t), length * 4
            found = self.near(y)
            if found and np.abs(y - found.state).max() > 1e-4 * max(np.abs(y).max(), self.size):
                found = None
            if (found and found.stable) or not path.complete:
                break
        if found is None:
            raise Skip("the true solution settles at no equilibrium: it keeps moving, grows or ends")
        return found

    def every(self, hints: Iterable[np.ndarray] = ()) -> list[Equilibrium]:
        """What a search from many starts finds. It cannot prove that there are no others."""
        found: list[Equilibrium] = []
        for start, hinted in [*((each, True) for each in hints), *((each, False) for each in self._starts())]:
            new = self.near(start)
            if new is None or (self.model.nonnegative and new.state.min() < 0):
                continue
            if not (new.isolated or hinted or all(old.isolated for old in found)):
                continue  # one point speaks for a continuum
            scale = np.abs(new.state) + 1e-6 * self.size
            if not any(np.all(np.abs(new.state - old.state) <= 1e-6 * scale) for old in found):
                found.append(new)
        return sorted(found, key=lambda each: (each.stable, tuple(-each.state)))

    def _starts(self) -> Iterator[np.ndarray]:
        n, random = len(self.model.y), np.random.default_rng(0)
        total = np.abs(self.model.initial).sum() or 1.0
        yield from (self.model.initial, np.zeros(n))
        yield from total * np.eye(n)[: 12 if n <= 100 else 1]
        for attempt in range(40 if n <= 100 else 2):
            point = (
                total
                * random.dirichlet(np.full(n, 0.5))
                * (1 if attempt % 2 else 10 ** random.uniform(-2, 3))
            )
            yield point if self.model.nonnegative or attempt % 3 else point * random.choice([-1, 1], n)


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """By least squares where equilibria are not isolated, and the matrix is therefore singular."""
    if not len(matrix):
        return vector
    rows = np.abs(matrix).max(axis=1) + 1e-300
    return scipy.linalg.lstsq(
        matrix / rows[:, None], vector / rows, 1e-15, lapack_driver="gelsy", check_finite=False
    )[0]
