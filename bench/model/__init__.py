"""Models: how they are read from files and functions, and the structure that their equations imply.

Start with `model.py`. From the bottom up:

- `language/` reads a model's text into a `ModelSpec`, and its names into expression graphs.
- `sbml/` translates an SBML file into a `ModelSpec`.
- `python/` examines a Python function: what it reads and writes, and what it gives when run on symbols.
- `base.py` has a model's fields, and what follows from them alone.
- `building.py` fills those fields from a `ModelSpec`, and checks them.
- `from_function/` makes a model of a Python function, and keeps it in step with that function.
- `model.py` has the public `Model`, with the methods that make one model from another.
- `remarks.py` warns of readings that the user may not expect.
- `structure/`, `flows/` and `infections/` derive facts from the equations: invariants, accumulators, signs,
  production and destruction terms, and new infections.
"""
