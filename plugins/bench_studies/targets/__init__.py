"""The `targets` study: the step size or tolerance that each solver needs for each accuracy, and its cost.

A solver's *settings* are the step sizes or tolerances that it may be given, in a list from the coarsest to
the finest. The search works on indices into that list.

- `measure`: the study's keys, and one case of it. Start here.
- `candidates`: the list of settings.
- `trials`: solves and measures the case at one setting, and remembers the result.
- `search`: chooses which settings to try.
- `traits`: what the model is like, such as how stiff it is.
- `present`: the study's tables and figures. `advice` has its sentences, which `bench advise` prints.
"""

import bench
from bench_studies.targets.measure import COLUMNS, Settings, measure, summarise
from bench_studies.targets.present import present


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "targets",
            "The step size or tolerance that each solver needs for each accuracy, and its cost",
            measure=measure,
            present=present,
            summarise=summarise,
            settings=Settings,
            columns=COLUMNS,
            solvers="searched",
            metrics=True,
            models=True,
            parts=lambda settings: [{"target": target} for target in settings.targets],
        )
    ]
