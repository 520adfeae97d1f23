"""A model whose events repeat, as the map over one of its periods."""

import dataclasses
import math

from bench.algebra.expr import TIME, ZERO, evaluate, nodes, number
from bench.algebra.rounding import ROUND_OFF
from bench.base.errors import Skip
from bench.model.language.events import repeat_after
from bench.model.model import Model


def periods_to_last_event(model: Model) -> int:
    """How many whole periods pass before every scheduled event has begun."""
    assert model.period
    times = evaluate([time for event in model.events for time in event.at], model.values)
    return max(0, math.ceil((max(times, default=model.t_start) - model.t_start) / model.period))


def repeating(model: Model) -> Model:
    """With its events as they fall in the long run. One between two periods belongs to the first.

    So the states at each whole period are those after the event, as they are printed.
    """
    assert model.period
    if not model.events:
        return model
    events = []
    for event in model.events:
        if event.terminal:
            raise Skip(f"{event.name} ends the run, so the model has no long-run behaviour")
        if event.when is None and not event.repeats:
            raise Skip(f"{event.name} does not repeat for ever, so the model has no periodic orbit")
        if event.delay is not ZERO or TIME in set(nodes(value for _, value in event.changes)):
            raise Skip(f"{event.name} has a delay or sets a value from the time, so no orbit is computed")
        if event.every is not None:
            first, every = evaluate([*event.at, event.every], model.values)
            turns = (model.t_start - first) / every
            at = first + every * (math.floor(turns + ROUND_OFF * (1 + abs(turns))) + 1)
            event = event._replace(at=(number(at),))
        events.append(event._replace(fires_at_start=False))
    if not repeat_after(events, model.values, model.period):
        raise Skip(f"the events do not repeat after the declared period of {model.period:g}")
    return dataclasses.replace(model, events=tuple(events))
