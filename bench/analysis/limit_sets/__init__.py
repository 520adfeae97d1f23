"""Where the true solution goes in the long run: an equilibrium, a forced periodic orbit or a closed orbit.

- `limit_set`: `LimitSet`, which describes any of these, and the search for that of a solution. Start here.
- `periodic_orbit`: the periodic orbit of a forced model, by shooting.
- `limit_cycle`: the closed orbit of an autonomous model, by shooting with an unknown period.
- `period_map`: the map over one period and its derivative, the monodromy matrix.
- `repellers`: the unstable equilibria and orbits that a solver's fixed point can be mistaken for.
"""
