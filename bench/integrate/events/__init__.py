"""Taking any solver from one discontinuity or event to the next."""
