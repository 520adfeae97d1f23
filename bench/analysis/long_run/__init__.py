"""Whether a fixed-step solver behaves like the model in the long run.

Start at `dynamics`, whose class `Dynamics` asks all the questions. The solver's side is in:

- `classification`: says what the limit of a solver's iterates is, in terms of the model's limit sets.
- `fixed_points`: what a solver makes of each true equilibrium, and the spurious fixed points that it adds.
- `step_limits`: finds the step size at which a property is first lost.
- `diagrams`, `basins`: the data of a bifurcation diagram, a phase plane and a map of basins of attraction.

The model's side is in:

- `phase_portrait`: its equilibria and attractors, and where other initial conditions lead.
- `catalogue`: its limit sets that are known so far, and tests of whether a point lies on one.
- `box`: the region of the state space from which other initial conditions are drawn.
"""
