"""The spectral radius of a solver's map, at the solver's own counterpart of a true attractor."""

from typing import NamedTuple

from bench.analysis.limit_sets.limit_set import no_attractor
from bench.analysis.stability.continuation import Branch
from bench.analysis.stability.invariant_curve import curve_multiplier, curve_shift, find_invariant_curve
from bench.analysis.stability.linearisation import require_a_map
from bench.analysis.tolerances import NEUTRAL


class Radius(NamedTuple):
    """The stability of a solver at its own attractor.

    Attributes:
        value: The spectral radius of one step at a fixed point, or of one period on an orbit or a cycle.
        shift: The largest distance of a state from the true attractor, relative to its size there.
    """

    value: float
    shift: float


def is_stable(radius: float) -> bool | None:
    """Tells whether a spectral radius is below 1. Returns None if it cannot be distinguished from 1."""
    return None if abs(radius - 1) < NEUTRAL else radius < 1


def radius_on(branch: Branch, h: float) -> Radius:
    """Returns the radius at step size h, for a branch that starts at any kind of attractor."""
    iteration, system, attractor = branch.iteration, branch.system, branch.limit_set
    if not attractor.attracts:
        raise no_attractor(attractor)
    require_a_map(iteration, system)
    if attractor.cycle:
        curve = find_invariant_curve(iteration, system, attractor, h)
        multiplier = curve_multiplier(iteration, system, attractor, curve, h)
        return Radius(multiplier, curve_shift(system, attractor, curve))
    fixed_point = branch.at(h)
    return Radius(fixed_point.radius(attractor.neutral), branch.shift(fixed_point))
