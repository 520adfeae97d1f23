"""The disease-free state and R0."""
