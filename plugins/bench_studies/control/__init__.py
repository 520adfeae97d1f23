"""The control study: what is the optimal control, and how accurate is each solver's cost?

It uses the forward-backward sweep (Lenhart and Workman, Optimal Control Applied to Biological Models): solve
the states forwards, solve the adjoints backwards, move the controls towards the minimiser of the Hamiltonian,
and repeat. Pontryagin's conditions are only necessary, so an optimum is then tested by perturbing it.
Start with `measure`, and then read `sweep`.

From the top down:

- `settings` has the study's keys, `measure` runs one case, and `present` makes the tables and figures.
- `refine` finds the optimum on ever finer grids, against which each case's cost is measured.
- `check` accepts or refutes an optimum, by the direct search in `perturb`.
- `sweep` is the iteration.
- `discrete` solves the states and the adjoints on a grid.
- `law` minimises the Hamiltonian over the controls at each time. It uses `line_search` along one direction,
  which reads where the kinks are from `structure`, and locates them and the minima with `roots`.
- `problem` derives the Hamiltonian and the adjoint system from the model and the cost.
"""

import bench
from bench_studies.control.measure import COLUMNS, measure
from bench_studies.control.present import present
from bench_studies.control.settings import Settings


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "control",
            "Optimal control by forward-backward sweep, per solver and step",
            measure=measure,
            present=present,
            settings=Settings,
            columns=COLUMNS,
            scenarios=True,
        )
    ]
