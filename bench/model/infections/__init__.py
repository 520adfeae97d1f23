"""Finds the new infections in an epidemic model that does not declare them.

The next-generation matrix of van den Driessche and Watmough splits the equations of the infected states into
new infections and all other transitions. R0 depends on that split, and the equations alone do not fix it.
These modules read it as an epidemiologist would. Start with `incidence`.

- `incidence`: decides which terms are new infections.
- `typed_terms`: splits an equation into terms, without merging those that its author kept apart.
- `remainders`: recognises a susceptible fraction, such as 1 - I - R, that was multiplied out.
"""
