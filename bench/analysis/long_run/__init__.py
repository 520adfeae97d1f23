"""Whether a solver behaves like the model in the long run."""
