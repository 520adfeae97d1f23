"""The metrics that come with stepbench, one in each module. docs/metrics.md defines their columns.

A metric's `measure(run, truth)` takes one solver's run on one model, and returns values for its columns.

- `accuracy`: errors against the reference solution, and the observed order.
- `positivity`: whether a state goes negative that should not.
- `conservation`: the drift of conserved quantities.
- `stability`: the spectral radius of the solver's step.
- `long_run`: whether the solver approaches the same attractor as the true solution.
- `runtime`: the time of a solve, and counts of its work.

`common` has what several of them share. `stability` is the shortest, and a good pattern for a new one.
"""

bench_plugins = ["accuracy", "positivity", "conservation", "stability", "long_run", "runtime"]
