"""The language of model files, from their keys to expression graphs. docs/models.md is its manual.

Start with `spec`, which lists every key of a file, and then read `scope`.

- `spec`: the schema of a model file. Every formula in it is still text.
- `scope`: resolves each name to an expression graph, and parses formulas in those names.
- `families`: expands indexed lines, lists and sums into their members.
- `higher_order`: reduces equations of higher order to a first-order system.
- `tables`: turns a table of values into a piecewise polynomial.
- `table_files`: reads the rows of such tables from data files.
- `events`: defines `Event`, and builds one from each `[[events]]` entry.
- `overrides`: gives parameters and initial conditions other values.
- `unsupported`: recognises delays and fractional derivatives, to refuse them by name.
- `display`: shows a model in a notebook.
"""
