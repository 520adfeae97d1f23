"""What a study plugin declares, and what its cases return."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from bench.integrate.run import Run
    from bench.study.case import Case
    from bench.study.exhibits import Answer, Figure, Table
    from bench.study.settings import Settings
    from bench.study.stored import StudyResults

Row = dict[str, Any]


@dataclass
class Outcome:
    """What one case found."""

    columns: Row = field(default_factory=dict)  # its row of results.csv, `status` and `message` included
    values: list[Row] = field(default_factory=list)  # each has `quantity`, `value` and any coordinates
    curves: dict[str, Any] = field(default_factory=dict)  # arrays and plain data, for figures
    notes: list[str] = field(default_factory=list)
    parts: list[Row] = field(default_factory=list)  # further columns, for each of the kind's `parts`
    _timed: list[Row] = field(default_factory=list)

    def retime(self, run: Run, part: int | None = None, prefix: str = "") -> None:
        """Has `runtime_s` and `runtime_spread` measured again at the end, in turns with the other cases.

        `run` is the case's solver on the case's model. The two columns may be a part's, and have a prefix.
        """
        run.provisional, scaled = True, run.options.get("atol") == "scaled"
        self._timed.append({"part": part, "prefix": prefix, "h": run.h, "tol": run.tol, "scaled": scaled})

    @staticmethod
    def of(run: Run) -> Outcome:
        """The start of an outcome, from a run that has been solved."""
        columns = {"backend": run.backend, "kernel": run.stepper.kernel}
        notes = [f"The step runs as Python, because of {run.fallback}"] * bool(run.fallback)
        return Outcome(columns | {"status": run.status, "message": run.message}, notes=notes)


@dataclass(frozen=True)
class StudyKind:
    """`measure` runs one case, in a worker. `present` turns stored results into what the report shows."""

    name: str
    description: str
    _: KW_ONLY
    measure: Callable[[Case], Outcome]
    present: Callable[[StudyResults], Iterable[Answer | Table | Figure | str]]
    settings: type[Settings] | None = None
    columns: Sequence[str] = ()
    # With "searched", a case gets no step or tolerance, and may give the `h` or `tol` that it finds.
    solvers: Literal["required", "optional", "none", "searched"] = "required"
    scenarios: bool = False  # whether the study takes the key `scenarios`
    metrics: bool = False  # whether it takes the key `metrics`
    models: bool = False  # whether it takes the key `models`. Such a study keeps no curves or values.
    # From the settings, the columns that tell a case's several rows apart.
    parts: Callable[[Any], list[Row]] | None = None
    needs_end: bool = True
    # If not, a solver with none gets one case, and an adaptive one takes `steps` too.
    needs_steps: bool = True
    default_model: Mapping[str, Any] | None = None  # the tables of a model, for a suite that gives none
    # Sees all the study's rows, each with its curves under `_curves`, and may change them.
    summarise: Callable[[list[Row]], None] | None = None
