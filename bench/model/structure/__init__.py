"""What can be read from a model's equations without solving them.

Each module answers one question about a `Model`, and can be read alone. `invariants` is a good start.

- `invariants`: the linear invariants, such as a total population.
- `accumulators`: the states that feed nothing back, and the model without them.
- `zero_states`: the states that start at zero and stay there.
- `switches`: the discontinuities, frozen so that a solver sees one smooth piece at a time.
- `periodic`: a model with periodic events, as the map over one period.
- `expansions`: the Taylor series of the solution, and the Adomian polynomials.
- `sizes`: a rough scale for each state.
- `shapes`: the terms of the equations, grouped by how they depend on the states.
"""
