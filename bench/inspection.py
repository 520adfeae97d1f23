"""What `bench inspect` finds out about a model."""

import math

from bench.algebra.typeset import events
from bench.data.cells.dates import shown
from bench.model.language.spec import TableSpec
from bench.model.language.table_files import model_epoch
from bench.model.model import Model
from bench.report.inspection import Inspection


def inspect_model(model: Model) -> Inspection:
    """Returns the model's description with what analysis finds. The keys are those of `--json`."""
    from bench.analysis.truth import Truth  # it loads SciPy, which the other commands may not need

    truth, spec = Truth(model), model.spec
    epoch = model_epoch(spec)
    return Inspection(
        name=model.name,
        description=spec.description,
        source=spec.source,
        states=model.states,
        equations=spec.equations,
        definitions=spec.definitions,
        events=events(spec.model_dump(exclude_defaults=True, by_alias=True)),
        tables={name: _table_summary(table) for name, table in spec.tables.items()},
        epoch=None if epoch is None else shown(epoch),
        parameters={name: _json_number(value) for name, value in model.parameters.items()},
        initial=dict(zip(model.states, model.initial.tolist())),
        conserved={name: spec.conserved.get(name, name) for name in truth.conserved},
        **truth.summary(),
    )


def _table_summary(table: TableSpec) -> dict[str, object]:
    """Returns what a table covers and how its file was read, without its rows."""
    first, last = _number_or_text(table.t[0]), _number_or_text(table.t[-1])
    return {"rows": len(table.t), "from": first, "to": last, "between": table.between, "notes": table.notes}


def _number_or_text(formula: str) -> float | str:
    try:
        return float(formula)
    except ValueError:
        return formula


def _json_number(value: float) -> float | str:
    """Returns infinity and NaN as text, since JSON has neither."""
    return value if math.isfinite(value) else str(value)
