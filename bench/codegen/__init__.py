"""Expression graphs to machine code."""
