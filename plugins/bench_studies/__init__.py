"""The kinds of study that come with stepbench. They use only what `bench` exports, as any plugin does.

A kind has two halves. Its `measure` runs one case in a worker and returns a `bench.Outcome`, which is stored.
Its `present` turns stored results into tables and figures, and must also read those of earlier releases.
Start with `stability`, which is the shortest, and copy it to write a kind of your own.

The kinds, and the question that each answers:

- `sweep`: which solver can be trusted at which step size, and what does it cost?
- `targets`: which step size or tolerance does each solver need to reach a given error?
- `stability`: up to which step size is each solver stable at the model's attractor?
- `dynamics`: does each solver have the model's long-run behaviour?
- `region`: what is each solver's region of absolute stability?
- `trajectory`: what are the solution's values at given times?
- `equilibria`: what are the model's equilibria, their stability and its R0?
- `refinement`: does a spatial discretisation converge, and at which order?
- `control`: what is the optimal control, and how accurate is each solver's cost?
- `fit`: how far does each solver bias the parameters that are fitted to data?
- `ensemble`: how often does each solver stay positive and stable over many draws of the parameters?

Shared by the measuring halves:

- `quantities` reads the keys that several kinds have, such as lists of expressions.
- `measuring` solves a case and applies the metrics to it.
- `curves` and `outlines` reduce trajectories and regions of the plane to what a figure needs.

Shared by the presenting halves:

- `trust` decides whether a case is trusted at an error target, and says why not.
- `ranking` orders the trusted cases by cost, and `league` compares solvers over many models.
- `drifts` reports each conserved quantity by name.
- `layout` has the common tables and figures, and `wording` formats numbers and lists for sentences.
"""

bench_plugins = [
    "sweep",
    "targets",
    "stability",
    "dynamics",
    "region",
    "trajectory",
    "equilibria",
    "refinement",
    "control",
    "fit",
    "ensemble",
]
