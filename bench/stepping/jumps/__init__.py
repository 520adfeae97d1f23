"""Jumps, switches and events: finding them, and taking any solver from one to the next."""
