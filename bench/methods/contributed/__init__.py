"""A step that a contributor wrote as a Python function."""
