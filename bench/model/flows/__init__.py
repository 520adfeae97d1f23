"""A model's equations as nonnegative flows between compartments, which positive schemes need.

There are two results. Start with `network`, which gives the production-destruction system of the modified
Patankar schemes. `signs` gives the simpler split y' = P - y*D of nonstandard finite difference schemes. Both
group terms by their *shape*, which `bench.model.structure.shapes` defines.

- `network`: the flow along each route from one state to another.
- `signs`: the production P and the loss rate D of each state.
- `pairing`: matches each gain with a loss of the same shape.
- `coefficients`: the sampled values of the coefficients that `pairing` compares.
- `weights`: conversion factors between the units of states that feed each other.
- `totals`: such factors from a conserved total, for a term that several states lose.
- `vanishing`: multiplies the equations out, but keeps a factor such as 1 - exp(-P) in one piece.
- `one_signed`: finds other sums that must stay in one piece, such as P - log(1 + P).
- `sampling`: the sample points at which all these read the sign of a term.
"""
