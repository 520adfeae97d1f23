"""A solver on a model: the points it produces, a chunk at a time."""
