"""Warnings of events whose condition is already true at the start, where they do not happen."""

from bench.algebra.expr import number
from bench.model.model import Model
from bench.model.switches import at_an_instant

_MOST_NAMED = 3  # a family of events would otherwise fill the screen


def unfired_at_start(model: Model) -> list[str]:
    """A sentence for each such event, unless it says with `fires_at_start` what is meant."""
    events = [event for event in model.events if event.when is not None and event.fires_at_start is None]
    conditions = at_an_instant([event.when for event in events if event.when is not None], number(0))
    truths = model.evaluate(conditions, model.t_start, model.initial)
    names = [event.name for event, truth in zip(events, truths) if truth]
    if len(names) > _MOST_NAMED:
        names = [f"{names[0]}, like that of {len(names) - 1} more,"]
    return [
        f"{model.name or 'model'}: the condition of {name} is already true at the start, so the event will "
        "not happen until it has turned false and then true again. Set fires_at_start = true to have it "
        "happen at the start, or false if this is what you mean."
        for name in names
    ]
