"""The orbits, cycles and attractors of a model."""
