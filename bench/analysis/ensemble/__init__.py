"""Many copies of a model that differ in parameters or starting values."""
