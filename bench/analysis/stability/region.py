"""A method's stability region, and the numbers that describe it."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.stability.amplification import Complex, NoFactor, Real
from bench.analysis.stability.tableau import ssp_coefficient, stage_order
from bench.base.errors import InputError, Skip
from bench.methods.coefficients import square
from bench.methods.order_conditions import TYPED, order_of
from bench.methods.solver import Solver

_FAR = 1e10  # stands for infinity
_RAY = np.r_[
    np.geomspace(1e-9, 0.1, 200, endpoint=False), np.geomspace(0.1, 1e3, 600), np.geomspace(1.1e3, _FAR, 100)
]
_NOISE = 1e-12  # a modulus closer to 1 than this has no sign
_HIDDEN = 1.5  # where it stays that close up to this |z|, a lobe of the region may lie under the round-off
_ABRUPT = 1e-6  # no power of |z| rises from the noise to this between two points of the ray
_ROUNDS, _PARTS = 9, 33  # of narrowing a bracket, down to the last digits
_JITTERS = 1 + ROUND_OFF * np.exp(2j * np.pi * np.arange(8) / 8)  # times z: what a few hundred roundings do
_MARGIN = 4  # times the scatter of so few samples, which a round-off error then all but never exceeds
_MOST_ROUND_OFF = 0.05  # in a modulus. More than this could hide an amplification that matters.


def _factor_of(solver: Solver) -> Complex | Real:
    if solver.positive:
        return Real(solver)
    try:
        return Complex(solver)
    except NoFactor:
        raise
    except Skip:
        return Real(solver)


class Region:
    """The z = h·λ at which the solver's own step does not amplify y' = λ·y.

    An adaptive solver is taken without its controller. A method that is not `linear` there, as no
    positive scheme is, is tried only on the negative real axis. A partitioned method is not `linear`
    either, and has no factor at all. What cannot be told raises `Skip`.
    """

    def __init__(self, solver: Solver, options: Mapping[str, Any] | None = None) -> None:
        try:
            self.solver = solver.at_fixed_step(options or {})
        except InputError as error:
            raise Skip(str(error)) from None
        self._found: Complex | Real | None
        try:
            with np.errstate(all="ignore"):
                self._found = _factor_of(self.solver)
        except NoFactor:
            self._found = None
        self.linear = isinstance(self._found, Complex)

    @property
    def _step(self) -> Complex | Real:
        if self._found is None:
            raise NoFactor
        return self._found

    def modulus(self, z: Any) -> np.ndarray:
        """Of the step's factor, or of the largest root of a method with a memory. NaN where it fails."""
        z, step = np.asarray(z, complex), self._step
        if not self.linear and np.any((z.imag != 0) | (z.real > 0)):
            raise Skip("the method is not linear, so it has a factor only on the negative real axis")
        with np.errstate(all="ignore"):
            return step.modulus(z.ravel()).reshape(z.shape)

    def factors(self, z: np.ndarray) -> np.ndarray:
        """For a method that is not linear: on a decay to zero, and near a positive steady state."""
        assert isinstance(self._step, Real)
        with np.errstate(all="ignore"):
            return self._step.factors(z)

    def _round_off(self, z: np.ndarray) -> np.ndarray:
        """Measure how far round-off can move the modulus, from its scatter as the last digits of z change."""
        jitters = _JITTERS if self.linear else _JITTERS.real
        return _MARGIN * np.ptp(self.modulus(np.outer(jitters, z)), axis=0)

    def _excess(self, z: np.ndarray) -> np.ndarray:
        """Return the modulus less 1, with 0 where only the step's own round-off lifts it above 1.

        A matrix exponential, for one, loses as many digits as |z| has.
        """
        excess = self.modulus(z) - 1
        above = np.flatnonzero((excess > TYPED) & np.isfinite(excess))
        if not len(above):
            return excess
        round_off = self._round_off(z[above])
        explained = excess[above] <= round_off
        doubtful = above[explained & (round_off > _MOST_ROUND_OFF)]
        if len(doubtful) and explained.all():
            nearest = np.abs(z[doubtful]).min()
            raise Skip(f"the step's own round-off hides whether it amplifies from |h·λ| = {nearest:.2g} on")
        excess[above[explained]] = 0
        return excess

    def longest_step(self, eigenvalue: complex) -> float:
        """Up to which the mode decays, or grows, as it should; infinite if it always does."""
        direction, sign = eigenvalue / abs(eigenvalue), -1 if eigenvalue.real > 0 else 1
        if sign > 0:
            reach = self._reach(lambda s: self._excess(s * direction))
        else:
            reach = self._reach(lambda s: 1 - self.modulus(s * direction), direction == 1)
        if eigenvalue.real and not reach:
            raise Skip(
                f"at no step is the method seen to keep the stability of the eigenvalue {eigenvalue:.3g}"
            )
        return reach / abs(eigenvalue)

    @functools.cached_property
    def real_interval(self) -> float:
        return self._reach(lambda s: self._excess(-s))

    @functools.cached_property
    def imaginary_interval(self) -> float:
        return self._reach(lambda s: self._excess(1j * s))

    def _reach(self, excess: Callable[[np.ndarray], np.ndarray], to_a_pole: bool = False) -> float:
        """How far along a ray the excess stays at or below 0. The factor changes its sign at a pole."""
        noise = _NOISE if self.linear else TYPED
        values = excess(_RAY)
        wrong = ~(values <= max(TYPED, 10 * noise))
        if to_a_pole and len(turns := np.flatnonzero(~(np.diff(values) < TYPED) & np.isfinite(values[:-1]))):
            return float(_RAY[turns[0]]) if values[turns[0]] > -_FAR else np.inf
        if not wrong.any():
            return np.inf
        end, clear = int(np.argmax(wrong)), int(np.argmax(~(np.abs(values) <= noise)))
        if np.isnan(values[end]):
            if values[end - 1] < -_FAR:
                return np.inf
            raise Skip(f"the step fails at |h·λ| = {_RAY[end]:.3g}, where it is not yet seen to be unstable")
        abrupt = clear == end and values[end] > _ABRUPT and end > 0
        if _RAY[clear] > _HIDDEN and not abrupt:
            raise Skip(f"the factor is 1 to round-off up to |h·λ| = {_RAY[clear]:.2g}, which hides its sign")
        if values[clear] > 0 and not abrupt:
            return 0.0
        level = TYPED if abrupt else 0
        last = np.flatnonzero(values[:end] <= level)[-1]
        low, high = _RAY[last], _RAY[last + 1]
        for _ in range(_ROUNDS):
            points = np.linspace(low, high, _PARTS)
            beyond = 1 + int(np.argmax(np.r_[~(excess(points[1:-1]) <= level), True]))
            low, high = points[beyond - 1], points[beyond]
        return float(f"{low:.13g}")

    @functools.cached_property
    def a_stable(self) -> bool:
        """Tried on the imaginary axis, on rays into the left half-plane, and beside a tableau's poles."""
        z = np.r_[1j * _RAY, np.outer(_RAY[::5], np.exp(1j * np.pi * np.linspace(0.5, 1, 9)[1:])).ravel()]
        if tableau := self.solver.tableau:
            values = np.linalg.eigvals(square(tableau.a))
            z = np.r_[z, (1 + _ABRUPT) / values[values.real < -TYPED]]
        excess = self._excess(z)
        if np.isnan(excess).any() and not np.any(excess > TYPED):
            raise Skip(f"the step fails at |h·λ| = {np.abs(z[np.isnan(excess)]).min():.3g}")
        return bool(np.all(excess <= TYPED))

    @property
    def l_stable(self) -> bool:
        """A-stable, and the factor tends to 0. The roots of a multistep method fall only as a root of 1/z."""
        far, further = self.modulus([-_FAR / 1e4, -_FAR])
        if not self.a_stable:
            return False
        if further <= max(10 * TYPED, far / 2):
            return True
        (round_off,) = self._round_off(np.array([-_FAR]))
        if further <= round_off and round_off > _MOST_ROUND_OFF:
            raise Skip("the step's own round-off hides whether its factor tends to 0")
        return bool(further <= round_off)

    @property
    def orders(self) -> dict[str, float]:
        """What its coefficients give of `classical_order`, `stage_order` and `ssp_coefficient`."""
        found: dict[str, float] = {}
        if self.solver.coefficients:
            found["classical_order"] = order_of(self.solver.coefficients)
        if tableau := self.solver.tableau:
            found |= {"stage_order": stage_order(tableau), "ssp_coefficient": ssp_coefficient(tableau)}
        return found
