"""Events: instants at which states or parameters take new values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bench.algebra.calculus import smooth_dependents
from bench.algebra.expr import ZERO, Expr, evaluate, nodes, number, symbol
from bench.algebra.rounding import ROUND_OFF
from bench.base import limits
from bench.base.errors import InputError, located, shorten
from bench.model.language.scope import EventMember, Scope
from bench.model.language.spec import ImportedEvent

NEVER, NO_PRIORITY = number(math.inf), number(-math.inf)


class Event(NamedTuple):
    """It is set off `when` a condition turns true, `at` some times, or `every` so often from its one `at`."""

    name: str
    changes: tuple[tuple[Expr, Expr], ...]  # states, with their new values in terms of those just before
    when: Expr | None = None
    at: tuple[Expr, ...] = ()
    every: Expr | None = None
    until: Expr = NEVER
    fires_at_start: bool | None = False  # if its condition is true there; None if the file does not say
    terminal: bool = False  # whether it ends the run
    # The rest is SBML's.
    delay: Expr = ZERO
    priority: Expr = NO_PRIORITY
    persistent: bool = True  # it happens even if its condition fails again while it waits
    remembered: tuple[Expr, ...] = ()  # taken as it is set off, and known to `changes` as `recalled(k)`

    @property
    def repeats(self) -> bool:
        """Whether it comes round for ever."""
        return self.every is not None and self.until is NEVER and not self.terminal

    def formulas(self) -> list[Expr]:
        """All that decides when it happens, and what it remembers."""
        return [*[self.when] * (self.when is not None), self.delay, self.priority, *self.remembered]  # type: ignore[list-item]

    def times(self, values: Mapping[Expr, float], first: float, last: float) -> np.ndarray:
        """Its scheduled times in a closed interval."""
        times = np.sort(np.array(evaluate(self.at, values), float))
        if self.every is not None:
            every, until = evaluate([self.every, self.until], values)
            last = min(last, until + ROUND_OFF * max(abs(until), every))
            low, high = max(0, math.floor((first - times[0]) / every)), (last - times[0]) / every
            limits.at_most(limits.JUMPS, high - low, f"times of {self.name}")
            times = times[0] + every * np.arange(low, math.floor(high) + 2)
        return times[(times >= first) & (times <= last)]


def recalled(index: int) -> Expr:
    return symbol(f"#recalled{index}")


def read_events(scope: Scope) -> tuple[Event, ...]:
    found = []
    for member in scope.events:
        with located(f"events[{member.place}]"):
            found.append(_event(scope, member))
    return tuple(found)


def _name(member: EventMember) -> str:
    """What messages call it, such as `the event 'dose' for i = 2`."""
    name = f"the event '{member.spec.name}'" if member.spec.name else f"event {member.place}"
    indices = ", ".join(f"{index} = {value!r}" for index, value in member.bound.items())
    return f"{name} for {indices}" if indices else name


def _event(scope: Scope, member: EventMember) -> Event:
    def formula(key: str, text: str, bound: Mapping[str, Expr] = member.bound) -> Expr:
        with located(key):
            return scope.parse(text, bound)

    def time(key: str, text: str) -> Expr:
        with located(key):
            scope.constant(found := scope.parse(text, member.bound))
        return found

    spec = member.spec
    remembered = spec.remembered if isinstance(spec, ImportedEvent) else {}
    names = {key: recalled(index) for index, key in enumerate(remembered)}
    changes = tuple(
        (symbol(state), formula(str(entry), entry.text, {**names, **entry.bound}))
        for state, entry in member.changes.items()
    )
    event = Event(
        _name(member), changes, at=tuple(time("at", text) for text in spec.at or ()), terminal=spec.terminal
    )
    if spec.every is not None:
        first, every = time("from", spec.first or scope.spec.t_start), time("every", spec.every)
        until = NEVER if spec.until is None else time("until", spec.until)
        if not scope.constant(every) > 0:
            raise InputError("every: this must be positive")
        if spec.until is not None and scope.constant(until) < scope.constant(first):
            raise InputError("until: this is before the event's first time, so it would never happen")
        event = event._replace(at=(first,), every=every, until=until)
    if spec.when is not None:
        when = formula("when", spec.when)
        names_used = (node for node in nodes([when]) if node.op == "symbol")
        moving = (
            node for node in names_used if node not in scope.values and node.name not in scope.discrete_states
        )
        is_number = when in smooth_dependents([when], moving)
        if is_number and not isinstance(spec, ImportedEvent):
            raise InputError(f'when: give a condition, such as "{shorten(spec.when, 40)} < 0"')
        event = event._replace(when=when != 0 if is_number else when, fires_at_start=spec.fires_at_start)
    if isinstance(spec, ImportedEvent):
        event = event._replace(
            delay=formula("delay", spec.delay),
            priority=NO_PRIORITY if spec.priority is None else formula("priority", spec.priority),
            persistent=spec.persistent,
            remembered=tuple(formula("set", text) for text in remembered.values()),
        )
    return event


def common_period(events: Sequence[Event], values: Mapping[Expr, float]) -> float | None:
    """The longest interval, if all the events repeat for ever and the other intervals divide it."""
    if not events or not all(event.repeats for event in events):
        return None
    longest = max(_intervals(events, values))
    return longest if repeat_after(events, values, longest) else None


def repeat_after(events: Iterable[Event], values: Mapping[Expr, float], period: float) -> bool:
    """Whether the interval of each event that has one divides the period."""
    counts = period / np.array(_intervals(events, values))
    return bool(np.all(np.abs(counts - np.round(counts)) <= ROUND_OFF * counts))


def _intervals(events: Iterable[Event], values: Mapping[Expr, float]) -> list[float]:
    return list(map(float, evaluate([event.every for event in events if event.every is not None], values)))
