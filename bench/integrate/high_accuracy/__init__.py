"""Integrations near round-off, for the reference and for the scales of the states."""
