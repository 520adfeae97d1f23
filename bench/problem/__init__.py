"""What is integrated: the right-hand side, its Jacobian and its discontinuities.

A method sees a problem, never a `Model`. Start with `problem`, and then read `calls`.

    counts       The work that is counted.
    problem      `Problem`, the interface that every kind of problem has.
    equations    The kind that has equations, and so exact derivatives and compiled code.
    function     The kind that is a Python function, which is called back and differenced.
    kinds        Chooses the kind for a model.
    generated    A problem as a method sees it while its code is generated.
    calls        The table of calls on `ode`, which the generated, Numba and Python routes all read.
    routines     A call from that table, compiled by itself so that it can be made on numbers.
    ode          `Ode`, which a contributor's solver receives.
    evaluator    Evaluates expressions from Python, without compiling.
    native       The right-hand side and Jacobian as C functions, for a library.
    quadrature   Iterated integrals over a step, for Adomian's method.
    steepness    Bounds that keep Newton's method from leaping over a root.
    forcing, stop_times   The discontinuities whose times are known beforehand.
    diagnosis    Explains a failure by a blow-up or an overflow.
"""
