"""High-accuracy integration, on which the reference solution and the analysis of a model are built.

Nothing here is benchmarked. These are the integrations that stand for the true solution.

- `solvers`: the methods. DOP853 and two Radau IIA methods run on our engine, and SciPy's check them.
- `trajectory`: `integrate` runs one of them and returns a `Trajectory`, with dense output if asked.
- `scale`: `state_scales` finds the scale of each state from a quick pilot integration.

Start with `trajectory.integrate`.
"""
