"""A solver's spectral radius and its stability region."""
