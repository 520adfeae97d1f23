"""Many copies of a model, called members, that differ in their parameters or initial conditions.

- `ensemble`: `Ensemble`, which runs a solver on every member and measures its errors. Start here.
- `members`: the members' values and models.
- `reference`: the true solution of each member.
- `attractors`: the stable equilibrium or orbit that each member approaches.
- `radii`: the spectral radius of a solver's map for each member.
- `differences`: finite-difference Jacobians for all members at once.

Each quantity is first computed for all members side by side, in SIMD lanes. A member for which that is in
doubt is then treated on its own, as a single model would be.
"""
