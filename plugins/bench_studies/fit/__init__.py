"""The fit study: how far does each solver and step size bias the parameters that are fitted to data?

The data are first fitted with an accurate solver, which gives the baseline. Each case then fits them again
from there, and its bias is the difference. Start with `measure`.

From the top down:

- `measure` runs one case, and `present` makes the tables and figures.
- `assessment` gives a fit's standard errors, and the warnings that go with it.
- `search` has the optimisers and the multistart search.
- `problem` gives the residuals as a function of the parameters.
- `sampling` predicts the data from a run, and warns where the times of the samples are ambiguous.
- `settings` has the study's keys, and reads and checks the data.
- `observed` parses and evaluates what a column of data measures.
"""

import bench
from bench_studies.fit.measure import measure
from bench_studies.fit.present import present
from bench_studies.fit.settings import Settings


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    return [
        bench.StudyKind(
            "fit",
            "Fits parameters to data, and shows how far each solver and step biases them",
            measure=measure,
            present=present,
            settings=Settings,
            columns=["largest_bias", "largest_bias_se", "residual_rms", "solves"],
            needs_end=False,
        )
    ]
