"""What a study plugin declares, and what its cases return."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:  # `bench list` loads every kind of study, and should not wait for these
    from bench.integrate.run import Run
    from bench.study.case import Case
    from bench.study.exhibits import Answer, Figure, Table
    from bench.study.settings import Settings
    from bench.study.stored import StudyResults

Row = dict[str, Any]


def fallback_note(reason: str) -> str:
    """Returns the note on a case whose step could not be compiled, from `Run.fallback`."""
    return f"The step runs as Python, because of {reason}"


@dataclass
class Outcome:
    """What one case found. It may hold numbers, text, None, lists, dictionaries and arrays.

    Attributes:
        columns: The case's row of results.csv. `status` is "ok" unless it is given. A column whose name
            starts with `_` is for `summarise` only, and is not stored.
        values: Rows of values.csv, each with a `quantity`, a `value` and any coordinates, such as `t`.
        curves: Arrays and plain data for figures, by name.
        notes: Sentences that the report shows with the study.
        parts: If the kind has `parts`, the further columns of each part, in the same order.
    """

    columns: Row = field(default_factory=dict)
    values: list[Row] = field(default_factory=list)
    curves: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    parts: list[Row] = field(default_factory=list)
    _timed: list[Row] = field(default_factory=list)  # the requests of `retime`, for `bench.runner.timing`

    def retime(self, run: Run, part: int | None = None, prefix: str = "") -> None:
        """Asks for `runtime_s` and `runtime_spread` to be measured again, once all the cases are computed.

        The cases then take turns, so their times can be compared. `runtime_s` must hold a first estimate.
        This sets `run.provisional`, which tells a metric that one solve will do for that.

        Args:
            run: The case's solver on the case's model, at any step size or tolerance.
            part: The index in `parts` of the row that has the two columns. By default they are in `columns`.
            prefix: What the names of the two columns start with.
        """
        run.provisional = True
        scaled = run.options.get("atol") == "scaled"
        self._timed.append({"part": part, "prefix": prefix, "h": run.h, "tol": run.tol, "scaled": scaled})

    @staticmethod
    def of(run: Run) -> Outcome:
        """Returns an outcome with a run's `backend`, `kernel`, `status` and `message`, to add results to.

        Args:
            run: A run that has been solved, since only then is its status known.
        """
        columns = {
            "backend": run.backend,
            "kernel": run.stepper.kernel,
            "status": run.status,
            "message": run.message,
        }
        return Outcome(columns, notes=[fallback_note(run.fallback)] if run.fallback else [])


@dataclass(frozen=True)
class StudyKind:
    """A kind of study: how to measure one case, and how to present them all.

    A plugin returns it from `bench_studies`.

    Attributes:
        name: What a suite gives as the study's `kind`.
        description: One line, for `bench list`.
        measure: Computes one case, in a worker. Raising `Skip` or `GaveUp` gives the status "skipped" or
            "failed", and any other exception "error".
        present: Turns the stored results into what the report shows. A string is a paragraph.
        settings: A subclass of `Settings` that declares the kind's own keys.
        columns: The columns that `measure` gives, in their order. Expectations may name them.
        solvers: Whether a study lists `solvers`: "required", "optional" or "none". With "searched" they are
            required, but a case gets no step size or tolerance, and may give the `h` or `tol` that it finds.
        scenarios: Whether a study takes the key `scenarios`.
        metrics: Whether it takes the key `metrics`.
        models: Whether it takes the key `models`. A study that uses that key stores no curves or values.
        parts: For a kind whose cases have several rows each. Given the settings, it returns the columns that
            tell those rows apart, such as `[{"target": 1e-3}, {"target": 1e-6}]`.
        needs_end: Whether the model must have an end time.
        needs_steps: Whether every solver must have steps or tolerances. If not, a solver with neither gets
            one case, and an adaptive solver takes `steps` too.
        default_model: The tables of a model, for a suite that gives none.
        summarise: Is given all the study's rows, each with its curves under `_curves`, and may change them.

    Examples:
        >>> import bench
        >>> def measure(case):
        ...     run = case.run()
        ...     t, y = run.points()
        ...     outcome = bench.Outcome.of(run)
        ...     outcome.columns["final"] = y[-1, 0]
        ...     return outcome
        >>> def present(results):
        ...     rows = [[row["label"], row["h"], row["final"]] for row in results.rows]
        ...     yield bench.Table("final", "The first state at the end", ["solver", "h", "value"], rows)
        >>> @bench.hookimpl
        ... def bench_studies():
        ...     keys = {"measure": measure, "present": present, "columns": ["final"]}
        ...     return [bench.StudyKind("final", "Where the first state ends", **keys)]
        >>> bench_studies()[0].solvers
        'required'
    """

    name: str
    description: str
    _: KW_ONLY
    measure: Callable[[Case], Outcome]
    present: Callable[[StudyResults], Iterable[Answer | Table | Figure | str]]
    settings: type[Settings] | None = None
    columns: Sequence[str] = ()
    solvers: Literal["required", "optional", "none", "searched"] = "required"
    scenarios: bool = False
    metrics: bool = False
    models: bool = False
    parts: Callable[[Any], list[Row]] | None = None
    needs_end: bool = True
    needs_steps: bool = True
    default_model: Mapping[str, Any] | None = None
    summarise: Callable[[list[Row]], None] | None = None
