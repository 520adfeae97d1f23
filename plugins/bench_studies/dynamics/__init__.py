"""The dynamics study: does each fixed-step solver have the model's long-run behaviour?

A solver at a fixed step size is a discrete dynamical system. The study compares its fixed points and limit
sets with the model's, and finds the largest step size up to which they agree. `bench.Dynamics` does the
analysis. Start with `measure`.

- `settings` has the study's keys.
- `measure` runs one case.
- `figure_data` computes what the figures need, small enough to store.
- `present` makes the tables.
- `figures` draws the bifurcation diagram, the phase plane and the basins of attraction.
"""

import bench
from bench_studies.dynamics.measure import COLUMNS, measure, summarise
from bench_studies.dynamics.present import present
from bench_studies.dynamics.settings import Settings


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "dynamics",
            "Long runs, spurious fixed points, and the largest step that behaves like the model",
            measure=measure,
            present=present,
            summarise=summarise,
            settings=Settings,
            columns=COLUMNS,
            needs_end=False,
            needs_steps=False,
        )
    ]
