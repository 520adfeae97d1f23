"""What `bench inspect` finds out about a model."""

import math

from bench.algebra.typeset import events
from bench.data.cells.dates import shown
from bench.model.language.spec import TableSpec
from bench.model.language.table_files import model_epoch
from bench.model.model import Model
from bench.report.inspection import Inspection


def _described(table: TableSpec) -> dict[str, object]:
    """Say what a table holds and how its file was read, without its rows."""
    first, last = (_number_or_text(table.t[row]) for row in (0, -1))
    return {"rows": len(table.t), "from": first, "to": last, "between": table.between, "notes": table.notes}


def _number_or_text(formula: str) -> float | str:
    try:
        return float(formula)
    except ValueError:
        return formula


def inspected(model: Model) -> Inspection:
    from bench.analysis.truth import Truth

    truth, spec = Truth(model), model.spec
    return Inspection(
        name=model.name,
        description=spec.description,
        source=spec.source,
        states=model.states,
        equations=spec.equations,
        definitions=spec.definitions,
        events=events(spec.model_dump(exclude_defaults=True, by_alias=True)),
        tables={name: _described(table) for name, table in spec.tables.items()},
        epoch=None if (epoch := model_epoch(spec)) is None else shown(epoch),
        parameters={
            key: value if math.isfinite(value) else str(value) for key, value in model.parameters.items()
        },
        initial=dict(zip(model.states, model.initial.tolist())),
        conserved={key: spec.conserved.get(key, key) for key in truth.conserved},
        **truth.summary(),
    )
