"""The stability of a fixed-step solver, on a model and on the test equation y' = λ·y.

On a model, a solver is a map from one state to the next (`bench.integrate.iteration`). Start at `radius`.

- `radius`: the spectral radius of that map at the solver's counterpart of the true attractor.
- `continuation`: follows a fixed point of the map from the true attractor as the step size grows.
- `invariant_curve`: the solver's counterpart of a limit cycle, and its Lyapunov exponent.
- `linearisation`: the map near one point, with its Jacobian and Newton's method for a fixed point.
- `iterates`: iterates the map until it shows a fixed point, a cycle, chaos or divergence.

On the test equation, start at `region`.

- `region`: `Region`, a method's region of absolute stability.
- `amplification`: the stability function, measured from the solver's own step.
- `tableau`: the properties that a Butcher tableau gives directly.
"""
