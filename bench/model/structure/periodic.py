"""A model with periodic events, prepared for its period map (the stroboscopic Poincaré map)."""

import dataclasses
import math

from bench.algebra.expr import TIME, ZERO, evaluate, nodes, number
from bench.algebra.rounding import ROUND_OFF
from bench.base.errors import Skip
from bench.model.language.events import Event, intervals_divide
from bench.model.model import Model


def periods_to_last_event(model: Model) -> int:
    """Returns how many periods must pass for every listed time, and every periodic event's first, to come."""
    assert model.period
    times = evaluate([time for event in model.events for time in event.at], model.values)
    return max(0, math.ceil((max(times, default=model.t_start) - model.t_start) / model.period))


def with_periodic_events(model: Model) -> Model:
    """Returns the model with its events as they fall in the long run, so that every period is alike.

    An event on the border of two periods belongs to the first. The states at each multiple of the period are
    then those after the event, as they are printed.

    Raises:
        Skip: If the events do not repeat with the model's period.
    """
    assert model.period
    if not model.events:
        return model
    events = []
    for event in model.events:
        _require_periodic(event)
        if event.every is not None:
            first, interval = evaluate([*event.at, event.every], model.values)
            event = event._replace(at=(number(_first_time_after(model.t_start, first, interval)),))
        events.append(event._replace(fires_at_start=False))
    if not intervals_divide(events, model.values, model.period):
        raise Skip(
            f"the events do not repeat after the declared period of {model.period:g}. "
            "Make `period` a multiple of each event's `every`"
        )
    return dataclasses.replace(model, events=tuple(events))


def _require_periodic(event: Event) -> None:
    if event.terminal:
        raise Skip(f"{event.name} ends the run, so the model has no long-run behaviour")
    if event.when is None and not event.repeats:
        raise Skip(f"{event.name} does not repeat for ever, so the model has no periodic orbit")
    if event.delay is not ZERO or TIME in set(nodes(value for _, value in event.changes)):
        raise Skip(
            f"{event.name} has a delay or sets a value that depends on t, so no periodic orbit is computed"
        )


def _first_time_after(t: float, first: float, interval: float) -> float:
    """Returns the earliest first + k·interval, for any integer k, that is after t by more than round-off."""
    repeats = (t - first) / interval
    return first + interval * (math.floor(repeats + ROUND_OFF * (1 + abs(repeats))) + 1)
