"""The elasticities of R0, by central differences: R0 is computed again for each changed parameter."""

from collections import Counter
from typing import Any

from bench.algebra.expr import nodes
from bench.analysis.epidemics.reproduction import Reproduction, reproduction_number
from bench.analysis.system import System, system_of
from bench.base.errors import InputError, Skip
from bench.model.language.families import stem
from bench.model.model import Model, build_model

_MAX_OPERATIONS = 20_000  # in the right-hand side
_MAX_ENTRIES = 9  # a list or matrix of parameters with more is scaled as one parameter
_RELATIVE_STEP = 1e-4

# The weights of f(k) - f(-k) in a central difference, and the digits of the result that are correct.
_SECOND_ORDER = {1: 1 / 2}, 6
_FOURTH_ORDER = {1: 2 / 3, 2: -1 / 12}, 10


def r0_elasticities(system: System, nominal: Reproduction) -> dict[str, float | None]:
    """Returns d(log R0)/d(log p) for each parameter p, or None where that is not defined."""
    model = system.full_model
    if len(nodes(model.rates)) > _MAX_OPERATIONS:
        raise Skip("the model is too large to compute R0 again for each parameter")
    arrays = _large_arrays(model)
    values = {stem(name) if stem(name) in arrays else name: value for name, value in model.parameters.items()}
    # A periodic R0 is costly and has fewer correct digits.
    weights, digits = _SECOND_ORDER if nominal.periodic else _FOURTH_ORDER

    def r0(name: str, steps: int) -> float:
        factor = 1 + steps * _RELATIVE_STEP
        if name in arrays:
            changed = _with_scaled_array(model, name, factor)
        else:
            changed = model.with_values({name: values[name] * factor})
        if changed.states != model.states:
            raise Skip("the parameter sets the number of states")
        return reproduction_number(system_of(changed, like=model)).R0

    def elasticity(name: str) -> float | None:
        try:
            difference = sum(weight * (r0(name, k) - r0(name, -k)) for k, weight in weights.items())
        except (Skip, InputError):
            return None
        if not nominal.R0:
            return None
        return round(difference / _RELATIVE_STEP / nominal.R0, digits) + 0.0  # which turns -0.0 into 0.0

    return {name: elasticity(name) for name, value in values.items() if value or name not in model.controls}


def _large_arrays(model: Model) -> set[str]:
    """Returns the names of the lists and matrices of parameters that have too many entries to vary singly."""
    entries = Counter(map(stem, model.parameters))
    return {
        stem(key)
        for key, text in model.spec.parameters.items()
        if entries[stem(key)] > _MAX_ENTRIES and (isinstance(text, list) or "," in key)
    }


def _with_scaled_array(model: Model, name: str, factor: float) -> Model:
    """Returns the model with every entry of one list or matrix multiplied by a factor."""

    def scaled(text: Any) -> Any:
        return [scaled(entry) for entry in text] if isinstance(text, list) else f"({text})*{factor!r}"

    parameters = model.spec.parameters
    changes = {key: scaled(text) for key, text in parameters.items() if stem(key) == name}
    return build_model(model.spec.model_copy(update={"parameters": parameters | changes}))
