"""The tolerances that the analysis shares. Each is a share of a state's own size or scale, so has no unit.

`ROUND_OFF`, which says when a sum is zero, is in `algebra.rounding`.
"""

FOLLOWED = 1e-8
"""The rtol for following a solution towards its attractor: enough to keep to its side of a threshold."""

PRECISE = 1e-13
"""The rtol for results that are printed: near the least that SciPy accepts."""

TRACE = 1e-30
"""A state is followed down to this share of its scale, since an epidemic returns from such troughs."""

SETTLED = 1e-9
"""Newton's method has converged at a step this small, and two results this close are the same."""

NEAR = 1e-4
"""A solution this close to a stable state is taken to end there."""

MOVED = 0.01
"""A solver's own fixed point stands for a true equilibrium up to this share of each state's size there."""

SHIFT = 1e-6
"""The step of a difference of second order, near the cube root of the machine's precision."""

SMOOTH = 1e-6
"""Two routes to one derivative agree to this, or there is a kink."""

NEUTRAL = 1e-10
"""A spectral radius or a multiplier closer to 1 than this cannot be told from 1."""
