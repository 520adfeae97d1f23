"""A method's region of absolute stability, and its measures (Hairer and Wanner II, IV.2 and IV.3)."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.stability.amplification import LinearAmplification, amplification_of
from bench.analysis.stability.tableau import ssp_coefficient, stage_order
from bench.base.errors import InputError, Skip
from bench.methods.coefficients import square
from bench.methods.order_conditions import COEFFICIENT_TOL, order_of
from bench.methods.solver import Solver

_INFINITY = 1e10  # a value of |z| or of |R| that stands for infinity
# The values of |z| at which a ray from the origin is sampled, most closely where boundaries usually lie.
_RAY = np.r_[
    np.geomspace(1e-9, 0.1, 200, endpoint=False),
    np.geomspace(0.1, 1e3, 600),
    np.geomspace(1.1e3, _INFINITY, 100),
]
_LEFT_DIRECTIONS = np.exp(1j * np.pi * np.linspace(0.5, 1, 9)[1:])  # the lower half-plane mirrors these
_POLE_OFFSET = 1e-6  # the relative distance from a pole at which R is sampled

_NOISE = 1e-12  # the sign of |R| - 1 cannot be told if it is smaller than this
_MAX_NOISY_RADIUS = 1.5  # if it is that small up to this |z|, round-off may hide a lobe of the region
_ABRUPT_RISE = 1e-6  # no power of |z| rises from the noise to this between two samples of a ray
_REFINEMENTS, _POINTS_PER_REFINEMENT = 9, 33  # which narrow a bracket of the boundary to its last digits

# Multiplying z by these changes it as a few hundred roundings would.
_PERTURBATIONS = 1 + ROUND_OFF * np.exp(2j * np.pi * np.arange(8) / 8)
_SAFETY_FACTOR = 4  # times the scatter of so few samples, which a round-off error then hardly ever exceeds
_MAX_ROUND_OFF = 0.05  # in |R|. More than this could hide an amplification that matters.

_Excess = Callable[[np.ndarray], np.ndarray]
"""A function of the distance along a ray, which is positive where the method misbehaves."""


class Region:
    """The region of absolute stability: the z = h·λ at which a solver's step does not amplify y' = λ·y.

    The amplification factor R(z) is measured from the solver's own step, so any solver will do, with or
    without coefficients. An adaptive solver is taken at a fixed step size. A member whose value does not
    exist, or cannot be told from round-off, raises `Skip` with the reason.

    Args:
        solver: The method.
        options: Values for the solver's options.

    Attributes:
        linear: Whether the step multiplies y by one function R(z). A nonlinear method, as every positive
            scheme is, is measured only on the negative real axis. A partitioned method is not `linear`
            either, and has no factor at all.

    Raises:
        Skip: If the solver cannot be run on the test equation, or its step depends on more than h·λ.

    Examples:
        >>> import bench
        >>> heun = bench.Solver("heun", tableau=bench.Tableau([[], [1]], [1 / 2, 1 / 2]))
        >>> region = bench.Region(heun)
        >>> region.modulus([-1, -3]).round(6).tolist()
        [0.5, 2.5]
        >>> round(region.real_interval, 6), region.a_stable
        (2.0, False)
        >>> round(region.longest_step(-50), 6)
        0.04
    """

    def __init__(self, solver: Solver, options: Mapping[str, Any] | None = None) -> None:
        try:
            self.solver = solver.at_fixed_step(options or {})
        except InputError as error:
            raise Skip(str(error)) from None
        with np.errstate(all="ignore"):
            self._amplification = amplification_of(self.solver)
        self.linear = isinstance(self._amplification, LinearAmplification)

    def modulus(self, z: ArrayLike) -> np.ndarray:
        """Returns |R(z)|. For a multistep method, that is the modulus of the largest characteristic root.

        Args:
            z: Values of h·λ, in an array of any shape.

        Returns:
            An array of the same shape, which is NaN where the step fails or overflows. For a nonlinear
            method it holds the larger modulus of the two `factors`.

        Raises:
            Skip: If the method is partitioned, or is nonlinear and some z is off the negative real axis.
        """
        points = np.asarray(z, complex)
        with np.errstate(all="ignore"):
            return self._amplification.modulus(points.ravel()).reshape(points.shape)

    def factors(self, z: np.ndarray) -> np.ndarray:
        """Returns the two amplification factors of a nonlinear method, with their signs.

        Args:
            z: A vector of negative real values of h·λ.

        Returns:
            Two rows: the factor on a decay to zero, and that near a positive equilibrium.

        Raises:
            Skip: If the method is linear or partitioned.
        """
        with np.errstate(all="ignore"):
            return self._amplification.factors(z)

    def longest_step(self, eigenvalue: complex) -> float:
        """Returns the step size up to which a mode decays if it should decay, or grows if it should grow.

        Args:
            eigenvalue: The mode's eigenvalue λ, which must not be zero.

        Returns:
            The step size, which is infinite if the method is right at every one.

        Raises:
            Skip: If it is right at no step size, or round-off hides the answer.
        """
        direction = eigenvalue / abs(eigenvalue)
        if eigenvalue.real > 0:
            distance = self._boundary(lambda s: 1 - self.modulus(s * direction), stop_at_pole=direction == 1)
        else:
            distance = self._boundary(lambda s: self._excess(s * direction))
        if eigenvalue.real and not distance:
            raise Skip(
                f"at no step size is the method seen to keep the stability of the eigenvalue {eigenvalue:.3g}"
            )
        return distance / abs(eigenvalue)

    @functools.cached_property
    def real_interval(self) -> float:
        """The largest r for which the interval [-r, 0] is in the region. It may be infinite."""
        return self._boundary(lambda s: self._excess(-s))

    @functools.cached_property
    def imaginary_interval(self) -> float:
        """The largest r for which the interval from -i·r to i·r is in the region. It may be 0 or infinite."""
        return self._boundary(lambda s: self._excess(1j * s))

    @functools.cached_property
    def a_stable(self) -> bool:
        """Whether the region contains the left half-plane.

        It is tested on the imaginary axis, on rays into the half-plane, and beside each pole of a tableau.
        """
        z = np.r_[1j * _RAY, np.outer(_RAY[::5], _LEFT_DIRECTIONS).ravel()]
        if tableau := self.solver.tableau:
            eigenvalues = np.linalg.eigvals(square(tableau.a))  # the poles are their reciprocals
            z = np.r_[z, (1 + _POLE_OFFSET) / eigenvalues[eigenvalues.real < -COEFFICIENT_TOL]]
        excess = self._excess(z)
        if np.isnan(excess).any() and not np.any(excess > COEFFICIENT_TOL):
            raise Skip(f"the step fails at |h·λ| = {np.abs(z[np.isnan(excess)]).min():.3g}")
        return bool(np.all(excess <= COEFFICIENT_TOL))

    @property
    def l_stable(self) -> bool:
        """Whether the method is A-stable and R(z) tends to 0 as z tends to -∞."""
        far_out, at_infinity = self.modulus([-_INFINITY / 1e4, -_INFINITY])
        if not self.a_stable:
            return False
        # The roots of a multistep method fall only as a root of 1/z, so it is enough that |R| still falls.
        if at_infinity <= max(10 * COEFFICIENT_TOL, far_out / 2):
            return True
        (round_off,) = self._round_off(np.array([-_INFINITY]))
        if at_infinity <= round_off and round_off > _MAX_ROUND_OFF:
            raise Skip("the step's own round-off hides whether its factor tends to 0")
        return bool(at_infinity <= round_off)

    @property
    def orders(self) -> dict[str, float]:
        """Those of `classical_order`, `stage_order` and `ssp_coefficient` that the coefficients give."""
        orders: dict[str, float] = {}
        if self.solver.coefficients:
            orders["classical_order"] = order_of(self.solver.coefficients)
        if tableau := self.solver.tableau:
            orders |= {"stage_order": stage_order(tableau), "ssp_coefficient": ssp_coefficient(tableau)}
        return orders

    def _round_off(self, z: np.ndarray) -> np.ndarray:
        """Returns how far round-off can move |R(z)|, from its scatter as the last digits of z change."""
        perturbations = _PERTURBATIONS if self.linear else _PERTURBATIONS.real
        return _SAFETY_FACTOR * np.ptp(self.modulus(np.outer(perturbations, z)), axis=0)

    def _excess(self, z: np.ndarray) -> np.ndarray:
        """Returns |R(z)| - 1, with 0 where only the step's own round-off makes that positive.

        A matrix exponential, for example, loses as many digits as |z| has.
        """
        excess = self.modulus(z) - 1
        above_one = np.flatnonzero((excess > COEFFICIENT_TOL) & np.isfinite(excess))
        if not len(above_one):
            return excess
        round_off = self._round_off(z[above_one])
        is_round_off = excess[above_one] <= round_off
        doubtful = above_one[is_round_off & (round_off > _MAX_ROUND_OFF)]
        if len(doubtful) and is_round_off.all():
            nearest = np.abs(z[doubtful]).min()
            raise Skip(f"the step's own round-off hides whether it amplifies from |h·λ| = {nearest:.2g} on")
        excess[above_one[is_round_off]] = 0
        return excess

    def _boundary(self, excess: _Excess, stop_at_pole: bool = False) -> float:
        """Returns the distance along a ray up to which `excess` stays at or below 0.

        With `stop_at_pole` it ends where |R| stops growing, since R changes its sign at a pole.
        """
        noise = _NOISE if self.linear else COEFFICIENT_TOL
        samples = excess(_RAY)
        if stop_at_pole:
            turns = np.flatnonzero(~(np.diff(samples) < COEFFICIENT_TOL) & np.isfinite(samples[:-1]))
            if len(turns):
                return float(_RAY[turns[0]]) if samples[turns[0]] > -_INFINITY else np.inf

        # The comparisons are negated so that NaN, where the step fails, counts as outside.
        outside = ~(samples <= max(COEFFICIENT_TOL, 10 * noise))
        if not outside.any():
            return np.inf
        first_outside = int(np.argmax(outside))
        if np.isnan(samples[first_outside]):
            if samples[first_outside - 1] < -_INFINITY:  # a mode that should grow has overflowed
                return np.inf
            raise Skip(
                f"the step fails at |h·λ| = {_RAY[first_outside]:.3g}, "
                "where it is not yet seen to be unstable"
            )

        # Near the origin |R| is 1 to round-off. The first sample clear of that says on which side the ray
        # starts, unless |R| is exactly 1 along a stretch and then rises at once, as leapfrog's does.
        first_clear = int(np.argmax(~(np.abs(samples) <= noise)))
        if 0 < first_clear == first_outside and samples[first_outside] > _ABRUPT_RISE:
            level = COEFFICIENT_TOL
        elif _RAY[first_clear] > _MAX_NOISY_RADIUS:
            raise Skip(
                f"the amplification factor is 1 to round-off up to |h·λ| = {_RAY[first_clear]:.2g}, "
                "which hides whether the method is stable there"
            )
        elif samples[first_clear] > 0:
            return 0.0
        else:
            level = 0
        last_inside = np.flatnonzero(samples[:first_outside] <= level)[-1]
        return _refine_boundary(excess, level, _RAY[last_inside], _RAY[last_inside + 1])


def _refine_boundary(excess: _Excess, level: float, low: float, high: float) -> float:
    """Returns where `excess` first rises above `level` in a bracket, by sampling it ever more finely."""
    for _ in range(_REFINEMENTS):
        points = np.linspace(low, high, _POINTS_PER_REFINEMENT)
        outside = np.r_[False, ~(excess(points[1:-1]) <= level), True]
        first_outside = int(np.argmax(outside))
        low, high = points[first_outside - 1], points[first_outside]
    return float(f"{low:.13g}")
