"""Errors, limits, file reading and the disk cache: what every layer needs."""
