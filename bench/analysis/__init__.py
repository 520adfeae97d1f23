"""What the true solution of a model does, and whether a solver does the same in the long run.

Start at `truth.py`, whose `Truth` answers every question about the true solution, and then read
`system.py`, on which all the answers rest. From the top down:

- `long_run`: `Dynamics`, which compares a fixed-step solver's long-time behaviour with the model's.
- `ensemble`: `Ensemble`, which asks the same questions of many copies of a model at once.
- `truth`: `Truth`, and with `summary` its answers as plain data.
- `stability`: the spectral radius of a solver's map, and a method's stability region.
- `epidemics`: the disease-free state and the basic reproduction number R0.
- `limit_sets`: periodic orbits, limit cycles, and the limit set of a solution.
- `equilibria`: finding equilibria and classifying them.
- `reference`: the reference solution that errors are measured against.
- `system`: a model without its accumulators, in scaled states, with its linear invariants.
- `newton`: the Newton iteration that every search here uses.
- `spectrum`, `matrices`, `tolerances`: eigenvalues with error bounds, linear solves, shared tolerances.

No answer may depend on the units of the states. So a value is compared with the size of its own terms or
with its state's scale, and never with a bare number or with another state.
"""
