"""The periodic orbit of a periodically forced model, and its Floquet multipliers."""

from dataclasses import dataclass

import numpy as np

from bench.analysis.system import System
from bench.analysis.tolerances import FOLLOWED, NEAR, NEUTRAL, PRECISE, SETTLED, SHIFT, SMOOTH, TRACE
from bench.base.errors import Skip
from bench.model.model import Model
from bench.stepping.forcing import segments
from bench.stepping.ode import Ode
from bench.stepping.paths import Accuracy, Path, integrate

_PERIODS, _STEPS = 4000, 300_000  # spent on the way to the orbit
_STEPS_A_PERIOD, _SHOOTING_STEPS = 50_000, 10_000
_REACH = 0.2  # scales; a longer step of Newton's method is not heading for the orbit nearby


@dataclass(frozen=True, eq=False)
class Orbit:
    state: np.ndarray  # at the start time, and so at every whole period after it; NaN for a counter
    multipliers: np.ndarray  # largest modulus first; the ones that invariants and counters cause are left out
    path: Path  # over one period, with counters from their starting values


def require_periodic(system: System) -> None:
    model, random = system.model, np.random.default_rng(0)
    assert model.period
    y = model.initial + system.scale * random.uniform(0.01, 0.02, len(system.scale))
    times = model.t_start + model.period * random.random(16)
    now, later = (np.array([system.ode.slope(t, y) for t in each]) for each in (times, times + model.period))
    if np.any(np.abs(now - later) > SMOOTH * np.abs(now).max(axis=0)):
        raise Skip(f"the equations do not repeat after the declared period of {model.period:g}")


def over_a_period(model: Model, y: np.ndarray, scale: np.ndarray) -> Path:
    """Precisely, and with dense output."""
    assert model.period
    pieces = segments(model, model.t_start, model.t_start + model.period)
    accuracy = Accuracy(PRECISE, PRECISE * PRECISE * (np.abs(y) / scale + PRECISE), scale)
    return _whole_period(integrate("DOP853", Ode(model), y, pieces, accuracy, _STEPS_A_PERIOD))


def periodic_orbit(system: System) -> Orbit:
    """The stable orbit that the true solution approaches, by shooting."""
    require_periodic(system)
    shooting, y, steps, periods = _Shooting(system), system.model.initial, 0, 0
    reach = system.scale
    while system.kept and steps < _STEPS and periods < _PERIODS:
        for _ in range(max(4, periods)):
            path = shooting.follow(y)
            y, steps, periods = path.y[-1], steps + len(path.t), periods + 1
        reach = np.maximum(reach, np.abs(path.y).max(axis=0))
        found = shooting.newton(y, reach) if np.all(np.abs(y - path.y[0]) <= _REACH / 10 * reach) else None
        if found is None or np.any(np.abs(found[0] - y) > 10 * NEAR * reach):
            continue
        state, monodromy = found
        multipliers = np.linalg.eigvals(system.reduced(monodromy))
        if np.abs(multipliers).max(initial=0) < 1 - 10 * NEUTRAL:
            state = shooting.verified(state, monodromy)
            whole = system.with_counters(state)
            start = np.where(np.isnan(whole), system.whole.initial, whole)
            path = over_a_period(system.whole, start, system.whole_scale)
            return Orbit(whole, multipliers[np.argsort(-np.abs(multipliers))], path)
    raise Skip("the true solution approaches no isolated stable orbit of the declared period")


class _Shooting:
    """The map over one period. Its derivative, the monodromy matrix, is in scaled states."""

    def __init__(self, system: System) -> None:
        model = system.model
        assert model.period
        self.system, self.pieces = system, segments(model, model.t_start, model.t_start + model.period)

    def follow(self, y: np.ndarray) -> Path:
        accuracy = Accuracy(FOLLOWED, TRACE, self.system.scale)
        return _whole_period(integrate("LSODA", self.system.ode, y, self.pieces, accuracy, _STEPS_A_PERIOD))

    def shoot(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        system, n = self.system, len(y)

        def with_derivatives(t: float, z: np.ndarray) -> np.ndarray:
            matrix = system.scaled(system.jacobian(z[:n], t))
            return np.concatenate([system.ode.slope(t, z[:n]), (matrix @ z[n:].reshape(n, n)).ravel()])

        rtol = SETTLED / 10 if system.model.function else PRECISE  # a Jacobian by differences is noisy
        atol = rtol * NEAR * np.r_[np.abs(y) / system.scale + NEAR, np.ones(n * n)]
        accuracy, start = (
            Accuracy(rtol, atol, np.r_[system.scale, np.ones(n * n)]),
            np.r_[y, np.eye(n).ravel()],
        )
        for method in ("DOP853", "LSODA") if n <= 30 else ("DOP853",):  # LSODA holds n⁴ numbers
            path = integrate(
                method, with_derivatives, start, self.pieces, accuracy, _SHOOTING_STEPS, dense=False
            )
            if path.complete:
                return path.y[-1, :n], path.y[-1, n:].reshape(n, n)
        raise Skip("the derivatives of the map over one period could not be integrated")

    def newton(self, y: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        system = self.system
        for _ in range(8):
            end, monodromy = self.shoot(y)
            reduced, gap = system.reduced(monodromy), ((end - y) / system.scale)[system.independent]
            change = system.scale * (
                system.free @ np.linalg.lstsq(np.eye(len(gap)) - reduced, gap, NEUTRAL)[0]
            )
            if np.any(np.abs(change) > _REACH * reach):
                return None
            y = y + change
            if np.all(np.abs(change) <= SETTLED * np.abs(y) + PRECISE * reach):
                return y, monodromy
        return None

    def verified(self, state: np.ndarray, monodromy: np.ndarray) -> np.ndarray:
        """The state, with exact zeros where it stays at zero, once a nudge has confirmed the monodromy."""
        model, scale = self.system.model, self.system.scale
        zeroed = np.where(np.abs(state) < PRECISE * scale, 0.0, state)
        ends = over_a_period(model, zeroed, scale).y[-1]
        if ends[zeroed != state].any():
            zeroed, ends = state, over_a_period(model, state, scale).y[-1]
        nudge = SHIFT * (np.abs(zeroed) / scale + 10 * NEAR)
        moved = (over_a_period(model, zeroed + nudge * scale, scale).y[-1] - ends) / scale
        if np.abs(moved - monodromy @ nudge).max() > 10 * NEAR * max(nudge.max(), np.abs(moved).max()):
            raise Skip("the orbit crosses a jump in the states, where its multipliers are not computed")
        return zeroed


def _whole_period(path: Path) -> Path:
    if not path.complete:
        raise Skip("the true solution cannot be followed over a period, so it has no periodic orbit")
    return path
