"""Warnings of how the start of a model with events was read."""

from bench.model.model import Model

_MOST_NAMED = 3  # a family of events would otherwise fill the screen


def remarks_on_start(model: Model) -> list[str]:
    """A sentence for each reading that the user may not expect, at the model's present values."""
    unset = [
        f"'{name}' has no value until an event sets it, so it is taken as 0 until then. "
        f"To start it from another value, use --set {name}=VALUE."
        for name in getattr(model.spec, "unset", ())
    ]
    return [f"{model.name or 'model'}: {remark}" for remark in (*unset, *_true_at_start(model))]


def _true_at_start(model: Model) -> list[str]:
    events = [event for event in model.events if event.when is not None and event.fires_at_start is None]
    conditions = [event.when for event in events if event.when is not None]
    truths = model.evaluate(conditions, model.t_start, model.initial)
    names = [event.name for event, truth in zip(events, truths) if truth]
    if len(names) > _MOST_NAMED:
        names = [f"{names[0]}, like that of {len(names) - 1} more,"]
    return [
        f"the condition of {name} is already true at the start, so the event will not happen until it has "
        "turned false and then true again. Set fires_at_start = true to have it happen at the start, "
        "or false if this is what you mean."
        for name in names
    ]
