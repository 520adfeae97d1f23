"""Warnings about the start of a model with events, where the user may expect another reading."""

from bench.model.language.spec import ImportedSpec
from bench.model.model import Model

_MAX_EVENTS_NAMED = 3  # a family of events would otherwise fill the screen


def warnings_at_start(model: Model) -> list[str]:
    """Returns the warnings that apply at the model's present values, each headed by the model's name."""
    warnings = [*_unset_parameters(model), *_conditions_true_at_start(model)]
    return [f"{model.name or 'model'}: {warning}" for warning in warnings]


def _unset_parameters(model: Model) -> list[str]:
    if not isinstance(model.spec, ImportedSpec):
        return []
    return [
        f"'{name}' has no value until an event sets it, so it is taken as 0 until then. "
        f"To start it from another value, use --set {name}=VALUE."
        for name in model.spec.unset
    ]


def _conditions_true_at_start(model: Model) -> list[str]:
    """Returns a warning for each condition that holds at the start, unless `fires_at_start` settles it."""
    unsettled = [
        (event.name, event.when)
        for event in model.events
        if event.when is not None and event.fires_at_start is None
    ]
    truths = model.evaluate([condition for _, condition in unsettled], model.t_start, model.initial)
    names = [name for (name, _), is_true in zip(unsettled, truths) if is_true]
    if len(names) > _MAX_EVENTS_NAMED:
        names = [f"{names[0]}, like that of {len(names) - 1} more,"]
    return [
        f"the condition of {name} is already true at the start, so the event will not happen until it has "
        "turned false and then true again. Set fires_at_start = true to have it happen at the start, "
        "or false if this is what you mean."
        for name in names
    ]
