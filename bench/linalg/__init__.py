"""Factorising I - c·J, and Newton's method."""
