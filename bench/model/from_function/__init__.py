"""Makes a model of a Python function, and keeps that model in step with the function.

`bench.model.python` examines the function. This package puts what it finds into a model, and accepts traced
equations only if they give the function's own numbers. Start with `creation.py`.

- `agreement.py` compares traced equations with the function, at chosen points and along a solution.
- `translation.py` turns the function, as it is at that moment, into a model with equations or without.
- `retracing.py` translates the function again when something that it reads has changed.
- `creation.py` is `Model.from_function`. It settles the order of the arguments and of the states.
"""
