"""One attempt at a step, for each form in which a solver can be given.

A method holds its mathematics and nothing else: the loop and the step size control are in `integrate`.
Start with `attempt`, and then read `runge_kutta`.

    coefficients       `Tableau`, `Rosenbrock` and `Multistep`, as a plugin gives them.
    order_conditions   The order that such coefficients have.
    solver             `Solver`, which is what a plugin declares.
    attempt            What every method returns: the new state, its error, its memory and its interpolant.
    runge_kutta, rosenbrock, multistep   The methods that are given by coefficients.
    contributed        A method that is given as a Python function, and the three routes by which it runs.
"""
