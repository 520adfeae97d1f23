"""The periodic orbit of a periodically forced model, and its Floquet multipliers."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from bench.analysis.system import System
from bench.analysis.tolerances import FOLLOWED, NEAR, NEUTRAL, PRECISE, SETTLED, SHIFT, SMOOTH, TRACE
from bench.base.errors import GaveUp, Skip
from bench.integrate.high_accuracy.solvers import EXPLICIT, IMPLICIT, scipy_points, switching
from bench.integrate.high_accuracy.trajectory import Accuracy, Path, integrate, over
from bench.model.model import Model
from bench.model.structure.periodic import periods_to_last_event, repeating
from bench.model.structure.switches import switches
from bench.problem.stop_times import instant, segments

_PERIODS, _STEPS = 4000, 300_000  # spent on the way to the orbit
_STEPS_A_PERIOD, _SHOOTING_STEPS = 50_000, 10_000
_NUDGE = 1e-4  # of a state: the differences of third order then keep about eight digits
_REACH = 0.2  # scales; a longer step of Newton's method is not heading for the orbit nearby


@dataclass(frozen=True, eq=False)
class Orbit:
    state: np.ndarray  # at the start time, and so at every whole period after it; NaN for a counter
    multipliers: np.ndarray  # largest modulus first; the ones that invariants and counters cause are left out
    path: Path  # over one period, with counters from their starting values
    least: float  # a multiplier below this is too small to measure


def require_periodic(system: System) -> None:
    model, random = system.model, np.random.default_rng(0)
    assert model.period
    y = model.initial + system.scale * random.uniform(0.01, 0.02, len(system.scale))
    times = model.t_start + model.period * random.random(16)
    now, later = (np.array([system.ode.slope(t, y) for t in each]) for each in (times, times + model.period))
    if np.any(np.abs(now - later) > SMOOTH * np.abs(now).max(axis=0)):
        raise Skip(f"the equations do not repeat after the declared period of {model.period:g}")


def over_a_period(model: Model, y: np.ndarray, scale: np.ndarray, dense: bool = True) -> Path:
    """Precisely, with the events as they fall in the long run."""
    assert model.period
    accuracy = Accuracy(PRECISE, PRECISE * PRECISE * (np.abs(y) / scale + PRECISE), scale)
    for solver in (EXPLICIT, IMPLICIT):
        path = integrate(
            solver, over(repeating(model), y, model.period), accuracy, _STEPS_A_PERIOD, dense=dense
        )
        if path.complete:
            break
    return _whole_period(path)


def monodromy_by_differences(model: Model, y: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The state a period later, and its derivative. One-sided, so that no state is pushed below zero."""

    def later(start: np.ndarray) -> np.ndarray:
        return over_a_period(model, start, scale, dense=False).y[-1]

    end, shifts = later(y), _NUDGE * np.maximum(np.abs(y), 100 * _NUDGE * scale)
    rises = ([later(y + k * move) - end for move in np.diag(shifts)] for k in (1, 2, 3))
    return end, sum(weight * np.transpose(rise) for weight, rise in zip((3, -3 / 2, 1 / 3), rises)) / shifts


def periodic_orbit(system: System) -> Orbit:
    """The stable orbit that the true solution approaches, by shooting."""
    require_periodic(system)
    shooting, reach, steps, periods = _Shooting(system), system.scale, 0, 0
    y = shooting.once_events_repeat()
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
            path = over_a_period(system.whole, system.known(whole), system.whole_scale)
            return Orbit(whole, multipliers[np.argsort(-np.abs(multipliers))], path, shooting.least)
    raise Skip("the true solution approaches no isolated stable orbit of the declared period")


def orbit_near(system: System, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the multipliers of the orbit that Newton's method reaches, stable or not."""
    shooting = _Shooting(system)
    shooting.by_differences = True  # which runs compiled, and has digits enough to tell whether it repels
    found = shooting.newton(y, np.maximum(np.abs(y), system.scale) / _REACH)
    if found is None:
        raise Skip("Newton's method reaches no periodic orbit from there")
    state, monodromy = found
    state[np.abs(state) < SETTLED * system.scale] = 0  # Newton's method only ever nears an exact zero
    return state, np.linalg.eigvals(system.reduced(monodromy))


class _Shooting:
    """The map over one period. Its derivative, the monodromy matrix, is in scaled states."""

    def __init__(self, system: System) -> None:
        model = system.model
        assert model.period
        self.system, self.period, self.model = system, model.period, repeating(model)
        # The linearised equations know nothing of a state that jumps, or that sets the time of a jump.
        self.by_differences = bool(model.events or switches(model, True).margins)
        self.least = SMOOTH if self.by_differences else 10 * PRECISE

    def once_events_repeat(self) -> np.ndarray:
        model = self.system.model
        if not model.events:
            return model.initial
        lead_in = self.period * max(1, periods_to_last_event(model))
        return self._follow(over(model, model.initial, lead_in)).y[-1]

    def follow(self, y: np.ndarray) -> Path:
        return self._follow(over(self.model, y, self.period))

    def _follow(self, model: Model) -> Path:
        accuracy = Accuracy(FOLLOWED, TRACE, self.system.scale)
        return _whole_period(integrate(switching(self.system.ode), model, accuracy, _STEPS_A_PERIOD))

    def _end(self, y: np.ndarray) -> np.ndarray:
        return over_a_period(self.model, y, self.system.scale, dense=False).y[-1]

    def shoot(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        system, n = self.system, len(y)
        if self.by_differences:
            end, matrix = monodromy_by_differences(self.model, y, system.scale)
            return end, system.scaled(matrix)

        def with_derivatives(t: float, z: np.ndarray) -> np.ndarray:
            t = min(max(t, inside[0]), inside[1])  # so that a jump at either end is seen from this side
            matrix = system.scaled(system.jacobian(z[:n], t))
            return np.concatenate([system.ode.slope(t, z[:n]), (matrix @ z[n:].reshape(n, n)).ravel()])

        rtol = SETTLED / 10 if system.model.opaque else PRECISE  # a Jacobian by differences is noisy
        scale = np.r_[system.scale, np.ones(n * n)]
        atol = rtol * NEAR * np.r_[np.abs(y) + NEAR * system.scale, np.ones(n * n)]
        cuts = segments(self.model, self.model.t_start + self.period)
        for method in ("DOP853", "LSODA") if n <= 30 else ("DOP853",):  # LSODA holds n⁴ numbers
            z = np.r_[y, np.eye(n).ravel()]
            with suppress(GaveUp), np.errstate(all="ignore"):
                for a, b in pairwise(cuts.tolist()):
                    inside = a + instant(a, cuts[0], cuts[-1]), b - instant(b, cuts[0], cuts[-1])
                    points = scipy_points(method, with_derivatives, None, a, z, b, scale, atol, rtol=rtol)
                    t, z, _ = deque(islice(points, _SHOOTING_STEPS), maxlen=1)[0]
                    if t < b or not np.isfinite(z).all():
                        break
                else:
                    return z[:n], z[n:].reshape(n, n)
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
        scale = self.system.scale
        zeroed = np.where(np.abs(state) < PRECISE * scale, 0.0, state)
        ends = self._end(zeroed)
        if ends[zeroed != state].any():
            zeroed, ends = state, self._end(state)
        nudge = SHIFT * (np.abs(zeroed) / scale + 10 * NEAR)
        moved = (self._end(zeroed + nudge * scale) - ends) / scale
        if np.abs(moved - monodromy @ nudge).max() > 10 * NEAR * max(nudge.max(), np.abs(moved).max()):
            raise Skip("the map over one period has no derivative at the orbit, so it has no multipliers")
        return zeroed


def _whole_period(path: Path) -> Path:
    if not path.complete:
        raise Skip("the true solution cannot be followed over a period, so it has no periodic orbit")
    return path
