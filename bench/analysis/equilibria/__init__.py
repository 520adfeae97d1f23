"""Finding and classifying a model's equilibria."""
