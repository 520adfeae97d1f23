"""The periodic orbit of a periodically forced model, and its Floquet multipliers."""

from dataclasses import dataclass

import numpy as np

from bench.analysis.equilibria import Search
from bench.base.errors import Skip
from bench.model.model import Model
from bench.stepping.forcing import segments
from bench.stepping.paths import Path, integrate


@dataclass(frozen=True, eq=False)
class Orbit:
    state: np.ndarray  # at the start time, and so at every whole period after it
    multipliers: np.ndarray  # largest modulus first; the ones that linear invariants cause are left out
    path: Path  # over one period


def periodic_orbit(model: Model) -> Orbit:
    """The stable orbit that the true solution approaches, by shooting."""
    assert model.period
    search, n = Search(model), len(model.y)
    ode, free, t0 = search.ode, search.free, model.t_start
    for t in t0 + model.period * np.random.default_rng(0).random(16):
        y = model.initial + 0.01 * search.size
        now, later = ode.slope(t, y), ode.slope(t + model.period, y)
        if np.any(np.abs(now - later) > 1e-7 * np.abs(now).max()):
            raise Skip(f"the equations do not repeat after the declared period of {model.period:g}")
    pieces = segments(model, t0, t0 + model.period)
    jacobian = None if model.function else ode.jacobian

    def follow(method: str, y: np.ndarray, rtol: float) -> Path:
        atol = rtol * 1e-12 * (np.abs(y) + 1e-12 * search.size)
        path = integrate(method, ode.slope, jacobian, y, pieces, rtol, atol, 50_000)
        if not path.complete:
            raise Skip("the true solution cannot be followed over a period, so it has no periodic orbit")
        return path

    def with_derivatives(t: float, z: np.ndarray) -> np.ndarray:
        y = z[:n]
        return np.r_[ode.slope(t, y), (search.jacobian(y, t) @ z[n:].reshape(n, n)).ravel()]

    def shoot(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        atol = np.r_[
            1e-15 * (np.abs(y) + 1e-6 * search.size), np.full(n * n, 1e-13 if model.function else 1e-17)
        ]
        rtol = 1e-10 if model.function else 1e-13
        for method in ("DOP853", "LSODA") if n <= 30 else ("DOP853",):
            path = integrate(
                method,
                with_derivatives,
                None,
                np.r_[y, np.eye(n).ravel()],
                pieces,
                rtol,
                atol,
                10_000,
                dense=False,
            )
            if path.complete:
                return path.y[-1, :n], path.y[-1, n:].reshape(n, n)
        raise Skip("the derivatives of the map over one period could not be integrated")

    def newton(y: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        for _ in range(8):
            end, monodromy = shoot(y)
            reduced = free.T @ monodromy @ free
            change = free @ np.linalg.lstsq(np.eye(len(reduced)) - reduced, free.T @ (end - y), 1e-10)[0]
            if np.abs(change).max() > 0.2 * max(np.abs(y).max(), search.size):
                return None
            y = y + change
            if np.all(np.abs(change) <= 1e-9 * np.abs(y) + 1e-13 * search.size):
                return y, monodromy
        return None

    y, steps, periods = model.initial, 0, 0
    while steps < 300_000 and periods < 4000:
        for _ in range(max(4, periods)):
            path = follow("LSODA", y, 1e-8)
            y, steps, periods = path.y[-1], steps + len(path.t), periods + 1
        found = (
            newton(y) if np.abs(y - path.y[0]).max() <= 0.02 * np.abs(y).max() + 1e-6 * search.size else None
        )
        if found is None or np.abs(found[0] - y).max() > 1e-3 * max(np.abs(y).max(), search.size):
            continue
        state, monodromy = found
        multipliers = np.linalg.eigvals(free.T @ monodromy @ free)
        if np.abs(multipliers).max(initial=0) < 1 - 1e-9:
            state = np.where(np.abs(state) < 1e-15 * search.size, 0.0, state)
            nudge = 1e-6 * (np.abs(state) + 1e-3 * search.size)
            path, moved = (follow("DOP853", start, 1e-13) for start in (state, state + nudge))
            if np.abs(moved.y[-1] - path.y[-1] - monodromy @ nudge).max() > 1e-3 * nudge.max():
                raise Skip("the orbit crosses a jump in the states, where its multipliers are not computed")
            return Orbit(state, multipliers[np.argsort(-np.abs(multipliers))], path)
    raise Skip("the true solution approaches no isolated stable orbit of the declared period")
