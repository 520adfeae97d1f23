"""High-accuracy integrations by SciPy, kept as piecewise polynomials."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.integrate
import scipy.sparse

from bench.stepping.forcing import Segment
from bench.stepping.ode import Ode

Slope = Callable[[float, np.ndarray], np.ndarray]

_DEGREES = {"DOP853": 7, "Radau": 3}  # of their own interpolants; the others keep only their points
_WINDOW = 10_000  # steps
_MOST_VALUES = 60_000_000
_WIDEST = 1e100  # units further from 1 would make the scaled states overflow before the real ones
_LEAST = 1e-140  # SciPy squares a slope over its atol


class Accuracy(NamedTuple):
    rtol: float
    atol: np.ndarray | float  # as a share of each state's scale
    scale: np.ndarray


@dataclass(frozen=True, eq=False)
class Path:
    method: str
    t: np.ndarray
    y: np.ndarray
    complete: bool
    exhausted: bool  # it stopped for want of steps, not because the solution ends
    coefficients: np.ndarray  # by power (from 1), step and state, in the share of the step

    def __call__(self, times: np.ndarray) -> np.ndarray:
        step = np.clip(np.searchsorted(self.t, times, "right") - 1, 0, len(self.t) - 2)
        share = ((times - self.t[step]) / (self.t[step + 1] - self.t[step]))[:, None]
        values = np.zeros((len(times), self.y.shape[1]))
        for coefficient in self.coefficients[::-1]:
            values += coefficient[step]
            values *= share
        return values + self.y[step]


def integrate(
    method: str,
    equations: Ode | Slope,
    y: np.ndarray,
    segments: Sequence[Segment],
    accuracy: Accuracy,
    budget: int,
    longest: float = np.inf,
    dense: bool = True,
) -> Path:
    """Goes as far as it can in `budget` steps, starting afresh on each segment."""
    degree = _DEGREES.get(method, 0) if dense else 0
    budget = min(budget, _MOST_VALUES // ((1 + degree) * len(y)))
    shares = (1 - np.cos(np.pi * np.arange(1, degree + 1) / max(degree, 1))) / 2
    # SciPy sees scaled states, so that its pivots do not depend on units. Powers of two round nothing.
    unit = np.exp2(np.round(np.log2(np.clip(np.maximum(accuracy.scale, np.abs(y)), 1 / _WIDEST, _WIDEST))))
    slope, jacobian = _scaled(equations, unit, method)
    tolerances = {"rtol": accuracy.rtol, "atol": np.maximum(accuracy.atol * (accuracy.scale / unit), _LEAST)}
    t, ys, inside = [segments[0][0]], [y / unit], []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a failure shows as an incomplete path
        for a, b, bound in segments:
            settings: dict[str, Any] = tolerances | {"max_step": min(bound, longest)}
            within = _within(a, b) if len(segments) > 1 else lambda function: function
            if jacobian:
                settings["jac"] = within(jacobian)
            integrator = getattr(scipy.integrate, method)(within(slope), a, ys[-1].copy(), b, **settings)
            while t[-1] < b and len(t) <= budget and _moved(integrator, t[-1], unit):
                if degree:
                    inside.append(integrator.dense_output()(t[-1] + shares * (integrator.t - t[-1])).T)
                t.append(integrator.t)
                ys.append(integrator.y.copy())
                if len(t) % (2 * _WINDOW) == 0 and _hopeless(t, b, budget):
                    budget = 0
            if t[-1] < b:
                break
        times, values = np.array(t), np.array(ys)
        coefficients = _fit(times, values, shares, np.array(inside)) if inside else np.zeros((0, 0, len(y)))
        return Path(
            method, times, values * unit, t[-1] >= segments[-1][1], len(t) > budget, coefficients * unit
        )


def _scaled(equations: Ode | Slope, unit: np.ndarray, method: str) -> tuple[Slope, Slope | None]:
    """The slope of the scaled states, and its exact Jacobian if there is one and the method needs it."""
    ode = equations if isinstance(equations, Ode) else None
    plain = equations.slope if isinstance(equations, Ode) else equations

    def slope(t: float, z: np.ndarray) -> np.ndarray:
        return plain(t, z * unit) / unit

    def jacobian(t: float, z: np.ndarray) -> np.ndarray:
        assert ode
        found = ode.jacobian(t, z * unit) * unit / unit[:, None]
        found[~np.isfinite(found)] = 0
        return scipy.sparse.csc_array(found) if method != "LSODA" and len(z) > 100 else found

    return slope, jacobian if ode and not ode.model.function and method != "DOP853" else None


def _hopeless(t: list[float], end: float, budget: int) -> bool:
    """Whether the steps have settled at a size that is far too short for the budget."""
    recent, earlier = t[-1] - t[-_WINDOW], t[-_WINDOW] - t[-2 * _WINDOW]
    return recent < 1.1 * earlier < 1.5 * recent and end - t[-1] > 1000 * budget * recent / _WINDOW


def _moved(integrator: scipy.integrate.OdeSolver, t: float, unit: np.ndarray) -> bool:
    try:
        for _ in range(20):
            if integrator.status != "running" or not np.isfinite(getattr(integrator, "h_abs", 0)):
                return False
            integrator.step()
            if integrator.t > t:
                return integrator.status != "failed" and bool(np.isfinite(integrator.y @ unit))
    except (ValueError, ArithmeticError, RuntimeError):  # factorising what is not finite
        pass
    return False


def _within(a: float, b: float) -> Callable[[Slope], Slope]:
    """Keeps time just inside the segment, so that a jump at either end is seen from this side."""
    low, high = a + 2 * np.spacing(abs(a)), b - 2 * np.spacing(abs(b))
    return lambda function: lambda t, y: function(min(max(t, low), high), y)


def _fit(t: np.ndarray, y: np.ndarray, shares: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The polynomial of each step, through the times as they were rounded."""
    start, length = t[:-1, None], np.diff(t)[:, None]
    resolved = length > 1000 * np.spacing(np.abs(start))
    rounded = np.where(resolved, ((start + shares * length) - start) / length, shares)
    rises = np.where(
        resolved[..., None], inside - y[:-1, None], shares[:, None] * np.diff(y, axis=0)[:, None]
    )
    powers = rounded[..., None] ** np.arange(1, len(shares) + 1)
    return np.ascontiguousarray(np.linalg.solve(powers, rises).swapaxes(0, 1))
