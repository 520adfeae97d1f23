"""What `bench inspect` finds out about a model."""

import math

from bench.algebra.typeset import events
from bench.model.model import Model
from bench.report.inspection import Inspection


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
        parameters={
            key: value if math.isfinite(value) else str(value) for key, value in model.parameters.items()
        },
        initial=dict(zip(model.states, model.initial.tolist())),
        conserved={key: spec.conserved.get(key, key) for key in truth.conserved},
        **truth.summary(),
    )
