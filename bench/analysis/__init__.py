"""What the true solution does: the reference, equilibria, orbits and R0."""
