"""A step that a contributor gives as a Python function.

It runs by the first of three routes that can take it. It is run on symbols and becomes part of the kernel
(`generated`). Failing that, the kernel calls it (`callback`), compiled by Numba or else as Python. Python's
result is the one that counts, so the first two routes are compared with it. Start with `generated`.

    results        What a step must return.
    generated      Runs the step on symbols.
    python_step    Runs it on numbers.
    callback       Calls it from the kernel, in Numba or Python.
    exchange       The arrays through which the kernel and a called step exchange their numbers.
    numba_steps    Compiles the step with Numba.
    numba_ode      The `ode` that such a step receives.
    numba_source, numba_guards   Prepare its source for Numba, and stop it where Numba would differ.
    side_effects   Finds what a step changes outside itself.
    agreement      Decides whether two results differ by more than round-off.
    audit          Repeats in Python a sample of the calls that Numba has made.
    many_runs      Shares that effort among the runs of one case.
"""
