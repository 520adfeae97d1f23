"""Expression graphs: how text becomes one, what can be derived from one, and how it is shown.

Start reading at `expr`, which defines the graph and its basic passes.

From text to a graph:

- `syntax` parses text to a tree, and `semantics` builds the graph of a tree.

From a graph:

- `calculus` differentiates it, with `digamma` for the gamma functions.
- `series` expands it as a power series.
- `terms` multiplies it out into a sum of monomials.
- `intervals` bounds it over intervals of time.
- `rounding` gives the scale of its round-off error.

Back to text:

- `printing` prints graphs as text that parses back to them.
- `notation` typesets a formula as MathML or TeX, and `typeset` presents a model's definition.
- `tex` reads the TeX in a user's label.
"""
