"""Events: instants at which states or parameters take new values, or at which the run ends."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bench.algebra.calculus import smooth_dependents
from bench.algebra.expr import ZERO, Expr, evaluate, nodes, number, symbol
from bench.algebra.rounding import ROUND_OFF
from bench.base import limits
from bench.base.errors import InputError, located, shorten
from bench.model.language.families import Bindings
from bench.model.language.scope import EventMember, Scope
from bench.model.language.spec import ImportedEvent

NEVER = number(math.inf)
NO_PRIORITY = number(-math.inf)


class Event(NamedTuple):
    """An event, with its formulas as expression graphs.

    A conditional event has `when`. A scheduled event has `at` instead, and if it is periodic `every` too.
    The last four fields differ from their defaults only in a model from SBML.

    Attributes:
        name: What messages call it, such as "the event 'dose' for i = 2".
        changes: Pairs of a state and its new value. All new values are computed from the states just before
            the event. A parameter that an event sets is a state too.
        when: The condition. The event is triggered each time that it turns from false to true.
        at: The scheduled times, in terms of parameters. A periodic event has just one, its first.
        every: The interval of a periodic event.
        until: The time after which a periodic event stops. It is `NEVER` if the file gives none.
        fires_at_start: Whether a condition that is already true at the initial time triggers the event.
            None means that the file does not say, which acts as False and earns a warning.
        terminal: Whether the event ends the run, as in SciPy's `solve_ivp`.
        delay: The time from the trigger to the changes. It is evaluated at the trigger.
        priority: The rank among events that are due at the same time. The highest goes first.
        persistent: Whether a triggered event still happens if its condition turns false while it waits.
        remembered: Expressions that are evaluated at the trigger. In `changes`, the value of number k
            is the symbol `remembered_symbol(k)`.
    """

    name: str
    changes: tuple[tuple[Expr, Expr], ...]
    when: Expr | None = None
    at: tuple[Expr, ...] = ()
    every: Expr | None = None
    until: Expr = NEVER
    fires_at_start: bool | None = False
    terminal: bool = False
    delay: Expr = ZERO
    priority: Expr = NO_PRIORITY
    persistent: bool = True
    remembered: tuple[Expr, ...] = ()

    @property
    def repeats(self) -> bool:
        """Whether the event is periodic and never stops."""
        return self.every is not None and self.until is NEVER and not self.terminal

    def formulas(self) -> list[Expr]:
        """Returns every expression of the event that may depend on the states, except the new values."""
        condition = [] if self.when is None else [self.when]
        return [*condition, self.delay, self.priority, *self.remembered]

    def times(self, values: Mapping[Expr, float], first: float, last: float) -> np.ndarray:
        """Returns the sorted scheduled times in the closed interval [first, last], at parameter `values`."""
        times = np.sort(np.array(evaluate(self.at, values), float))
        if self.every is not None:
            every, until = evaluate([self.every, self.until], values)
            # A time that passes `until` only by round-off, as 3*0.1 passes 0.3, still counts.
            last = min(last, until + ROUND_OFF * max(abs(until), every))
            first_repeat = max(0, math.floor((first - times[0]) / every))
            last_repeat = (last - times[0]) / every
            limits.at_most(limits.DISCONTINUITIES, last_repeat - first_repeat, f"times of {self.name}")
            times = times[0] + every * np.arange(first_repeat, math.floor(last_repeat) + 2)
        return times[(times >= first) & (times <= last)]


def remembered_symbol(index: int) -> Expr:
    """Returns the symbol for the value that `Event.remembered[index]` had when the event was triggered."""
    return symbol(f"#recalled{index}")


def common_period(events: Sequence[Event], values: Mapping[Expr, float]) -> float | None:
    """Returns the longest interval, if every event repeats for ever and the other intervals divide it."""
    if not events or not all(event.repeats for event in events):
        return None
    longest = max(_intervals(events, values))
    return longest if intervals_divide(events, values, longest) else None


def intervals_divide(events: Iterable[Event], values: Mapping[Expr, float], period: float) -> bool:
    """Returns whether the interval of each periodic event divides `period`, to round-off."""
    counts = period / np.array(_intervals(events, values))
    return bool(np.all(np.abs(counts - np.round(counts)) <= ROUND_OFF * counts))


def _intervals(events: Iterable[Event], values: Mapping[Expr, float]) -> list[float]:
    intervals = [event.every for event in events if event.every is not None]
    return [float(interval) for interval in evaluate(intervals, values)]


def read_events(scope: Scope) -> tuple[Event, ...]:
    """Returns the model's events in the order of its file, with one for each member of a family."""
    events = []
    for member in scope.events:
        with located(f"events[{member.position}]"):
            events.append(_EventReader(scope, member).event())
    return tuple(events)


class _EventReader:
    """Parses and checks the formulas of one event."""

    def __init__(self, scope: Scope, member: EventMember) -> None:
        self._scope = scope
        self._member = member

    def event(self) -> Event:
        spec = self._member.spec
        event = Event(
            self._name(),
            self._changes(),
            at=tuple(self._time("at", text) for text in spec.at or ()),
            terminal=spec.terminal,
        )
        if spec.every is not None:
            first, every, until = self._periodic_times(spec.every)
            event = event._replace(at=(first,), every=every, until=until)
        if spec.when is not None:
            event = event._replace(when=self._condition(spec.when), fires_at_start=spec.fires_at_start)
        if isinstance(spec, ImportedEvent):
            event = event._replace(
                delay=self._formula("delay", spec.delay),
                priority=NO_PRIORITY if spec.priority is None else self._formula("priority", spec.priority),
                persistent=spec.persistent,
                remembered=tuple(self._formula("set", text) for text in spec.remembered.values()),
            )
        return event

    def _name(self) -> str:
        member = self._member
        name = f"the event '{member.spec.name}'" if member.spec.name else f"event {member.position}"
        indices = ", ".join(f"{index} = {value!r}" for index, value in member.bindings.items())
        return f"{name} for {indices}" if indices else name

    def _changes(self) -> tuple[tuple[Expr, Expr], ...]:
        spec = self._member.spec
        remembered = spec.remembered if isinstance(spec, ImportedEvent) else {}
        symbols = {name: remembered_symbol(index) for index, name in enumerate(remembered)}
        return tuple(
            (symbol(state), self._formula(str(entry), entry.text, {**symbols, **entry.bindings}))
            for state, entry in self._member.changes.items()
        )

    def _periodic_times(self, interval: str) -> tuple[Expr, Expr, Expr]:
        """Returns the first time, the interval and the end of a periodic event."""
        spec, value_of = self._member.spec, self._scope.constant
        first = self._time("from", spec.first or self._scope.spec.t_start)
        every = self._time("every", interval)
        until = NEVER if spec.until is None else self._time("until", spec.until)
        if not value_of(every) > 0:
            raise InputError(f"every: this must be positive, but it is {value_of(every):g}")
        if spec.until is not None and value_of(until) < value_of(first):
            raise InputError(
                f"until: {value_of(until):g} is before the event's first time, {value_of(first):g}, so the "
                "event would never happen. Set a later `until` or an earlier `from`."
            )
        return first, every, until

    def _condition(self, text: str) -> Expr:
        scope = self._scope
        condition = self._formula("when", text)
        continuous_variables = [
            node
            for node in nodes([condition])
            if node.op == "symbol" and node not in scope.values and node.name not in scope.discrete_states
        ]
        if condition not in smooth_dependents([condition], continuous_variables):
            return condition
        # It is a number that varies continuously, which SBML takes as true wherever it is not 0.
        if isinstance(self._member.spec, ImportedEvent):
            return condition != 0
        raise InputError(
            f'when: give a condition, such as "{shorten(text, 40)} < 0", and not a number. The event happens '
            "each time that the condition turns true."
        )

    def _formula(self, key: str, text: str, bindings: Bindings | None = None) -> Expr:
        with located(key):
            return self._scope.parse(text, self._member.bindings if bindings is None else bindings)

    def _time(self, key: str, text: str) -> Expr:
        """Parses a formula that must be a finite constant."""
        time = self._formula(key, text)
        with located(key):
            self._scope.constant(time)
        return time
