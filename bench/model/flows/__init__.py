"""A model as nonnegative flows between compartments, for positive schemes."""
