"""What a metric plugin declares."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `bench list` loads every metric, and should not wait for these
    from bench.analysis.truth import Truth
    from bench.integrate.run import Run


@dataclass(frozen=True)
class Metric:
    """A measurement of one run, which a sweep takes of each case. A plugin returns it from `bench_metrics`.

    Attributes:
        name: What a study lists under `metrics`.
        description: One line, for `bench list`.
        columns: The columns that it adds to results.csv. One whose name ends in `_t` is a time, which is
            converted to the study's `time_scale`.
        measure: Given a `Run` and the model's `Truth`, returns values for some of the columns. It may also
            return a `note`, `curves`, and columns that start with `_`, which only `summarise` sees.
            It raises `Skip` if the metric does not apply.
        summarise: Is given all the rows of one solver on one model, and may fill in columns from them, such
            as an observed order of convergence.

    Examples:
        >>> import bench
        >>> def measure(run, truth):
        ...     return {"peak": max(float(y[:, 1].max()) for _, y in run.chunks())}
        >>> metric = bench.Metric("peak", "The peak of the second state", columns=["peak"], measure=measure)
        >>> model = bench.load_model("sir")
        >>> run = bench.Run(model, bench.Solver("euler", tableau=bench.Tableau([[]], [1])), step=1)
        >>> round(metric.measure(run, bench.Truth(model))["peak"], 2)
        0.51
    """

    name: str
    description: str
    _: KW_ONLY
    columns: Sequence[str]
    measure: Callable[[Run, Truth], Mapping[str, Any]]
    summarise: Callable[[list[dict[str, Any]]], None] | None = None
