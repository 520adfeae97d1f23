"""Examines a Python function: what it reads and writes, how it is called, and what it gives on symbols.

Nothing here knows of models. `bench.model.from_function` puts the findings into one. Start with `tracing.py`
for how a function becomes equations, or with `reads.py` for how a change to a variable is noticed.

What a function reads and writes:

- `places.py` reads, compares and restores one variable or container outside the function.
- `reads.py` finds all such places by searching the function's code.
- `calling.py` has helpers for trial calls.
- `memory.py` finds out whether a write changes a later result, and undoes what a call has written.

How it is called:

- `slots.py` and `arguments.py` put a parameter in place of each number in its further arguments.
- `source.py` keeps the function together with those arguments.
- `argument_order.py` tells `f(t, y)` from `f(y, t)`, and `state_order.py` which entry of y is which state.

Tracing:

- `branches.py` runs the function once for each path through its branches, and merges the results.
- `symbols.py` has the numbers and arrays that record what is done with them.
- `arrays.py` implements NumPy's functions for them.
- `proxies.py` makes a copy of the function that sees such versions of `math`, NumPy and its own variables.
- `writes.py` summarises what that copy has written.
- `tracing.py` puts these together, and writes the result as the text of a model.
"""
