"""The tolerances that the analysis shares. Each is relative to a state's size or scale, so it has no unit.

`ROUND_OFF`, which says when a sum is zero, is in `algebra.rounding`.
"""

LOOSE_RTOL = 1e-8
"""The rtol for following a solution to its attractor. It keeps the solution on its side of a separatrix."""

TIGHT_RTOL = 1e-13
"""The rtol for results that are printed. It is close to the smallest that SciPy accepts."""

TRACE_ATOL = 1e-30
"""A state is resolved down to this fraction of its scale, since an epidemic returns from such troughs."""

CONVERGED = 1e-9
"""Newton's method has converged at a correction this small, and two results this close are the same."""

NEGLIGIBLE = 1e-6
"""The accuracy of a derivative by finite differences, and so of whatever is computed from one.

A smaller relative difference is ignored. Two routes to one derivative that differ by more show a kink.
"""

NEAR = 1e-4
"""A solution this close to a stable state is taken to end there."""

MAX_SHIFT = 0.01
"""A solver's fixed point stands for a true equilibrium if no state is further from it than this."""

FD_STEP = 1e-6
"""The step of a second-order finite difference, near the cube root of the machine epsilon."""

NEUTRAL = 1e-10
"""A spectral radius or a multiplier that is closer to 1 than this cannot be distinguished from 1."""
