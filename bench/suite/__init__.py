"""Reads a suite file, checks all of it, and plans its cases. Start reading at `load.load_suite`.

The suite and its studies:

- `load` reads the file, and `schema` declares its keys.
- `studies` turns one [[study]] table into cases.
- `solvers` gives each of a study's solvers its options, and its step sizes or tolerances.
- `expectations` checks that a study can give what is expected of it.
- `solve_arguments` writes a study's model and options as the arguments of `bench solve`.
- `plan` has the result: a `Suite` of `Study` objects, with a `Task` for each case.

Its models:

- `sources` finds a model by name, in a file or in a table. The commands use it too.
- `model_lists` expands the key `models`.
- `model_data` is the plain data in which a model is sent to a worker.
- `paths` resolves the file names in a suite.
"""
