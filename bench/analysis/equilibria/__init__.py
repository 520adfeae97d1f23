"""Finding the equilibria of a model, and classifying them by their eigenvalues.

- `equilibrium`: refines one point to an equilibrium and classifies it. Start here.
- `approach`: follows the true solution to the equilibrium at which it settles.
- `elimination`: finds every equilibrium of a rational model in exact arithmetic.
- `search`: combines that with Newton's method from many starting points, which checks it.
"""
