"""What happens at one instant: switches take their new values, and events are set off and carried out."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from bench.algebra.expr import NAN, ZERO, Expr, number, where
from bench.base import limits
from bench.codegen.code import Vector, smaller
from bench.integrate.events.modes import note_passings, update_modes
from bench.integrate.events.variables import BAD_DELAY, BAD_VALUE, ENDLESS, OVERDUE, EventVariables
from bench.model.language.events import NO_PRIORITY, Event, recalled
from bench.problem.stop_times import EVENT

_TOGETHER = 64  # events whose new values are computed by one piece of code
_CASCADE = 10_000  # events at one instant, beyond what the queue holds, that must be setting each other off
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1  # Park and Miller's generator, which is exact in doubles


class EventQueue:
    """The second array has the changes at each stop. `next_stop` is the next stop, or delayed event."""

    def __init__(self, now: EventVariables, events: Sequence[Event], y: Sequence[Expr]) -> None:
        code = self.code = now.code
        self.now, self.events = now, events
        self.conditional = [event for event in events if event.when is not None]
        self.next_stop, self.waiting, self.seed = (code.scalar() for _ in range(3))
        # The next row of `Stops.changes`, its number, and the time of the stop that is being taken.
        self.change, self.row, self.this_stop = code.vector(3), code.scalar(), code.scalar()
        self.culprit = code.scalar(shared=True)  # the latest event
        self.ended = code.scalar(shared=True)  # the number, from 1, of a terminal event that has happened
        self.memory = max((len(event.remembered) for event in events), default=0)
        # An event that waits: when it is due, which it is, and what it remembers.
        self.entry = code.vector(2 + self.memory)
        self.due, self.which = code.part(self.entry, 0), code.part(self.entry, 1)
        code.elements(code.part(self.entry, 2, self.memory), list(map(recalled, range(self.memory))))
        delayed = any(event.delay is not ZERO for event in events)
        listed = sum(len(event.at) for event in events)
        self.capacity = 4 * len(self.conditional) + listed + (limits.WAITING_EVENTS if delayed else 64)
        self.queue = code.vector(self.capacity * (2 + self.memory))
        place = {state: index for index, state in enumerate(y)}
        numbers = [k for k, event in enumerate(events) if event.when is not None]
        trigger_of = {k: index for index, k in enumerate(numbers)}
        # No table may be empty, so some have a spare entry. Scheduled events share the spare trigger.
        self.tables: dict[str, list[Any]] = {
            "triggers": [*(not event.fires_at_start for event in self.conditional), 0],
            "event of trigger": [*numbers, 0],
            "trigger of event": [trigger_of.get(k, len(numbers)) for k in range(len(events))],
            "persistent": [event.persistent for event in events],
            "terminal": [event.terminal for event in events],
            "first change": list(accumulate((len(event.changes) for event in events), initial=0)),
            "targets": [*(place[state] for event in events for state, _ in event.changes), 0],
        }
        stored = {name: code.constant(name, len(table)) for name, table in self.tables.items()}
        self.triggers, self.persistent = stored["triggers"], stored["persistent"]
        self.event_of, self.trigger_of = stored["event of trigger"], stored["trigger of event"]
        self.terminal, self.first_change = stored["terminal"], stored["first change"]
        self.targets = stored["targets"]

    def settle(self) -> tuple[Expr, Expr]:
        """Returns whether an event was set off, and whether one was carried out."""
        code, now = self.code, self.now
        set_off, fired = code.let(0, 0)
        note_passings(now)
        with code.loop():
            self._take_next_stop()
            update_modes(now)
            chosen, passing = code.let(-1, code.total(now.passed) > 0)
            if self.events:
                self._set_off(set_off)
                self._choose(chosen)
            code.assign((now.passed, 0))
            with code.when(chosen >= 0):
                self._carry_out(chosen, fired)
            code.leave(now.trouble + (chosen < 0) * (1 - passing) * (1 - self.is_due()))
        now.at_present(now.held.inputs, into=now.inputs)
        return set_off, fired

    def is_due(self) -> Expr:
        return self.next_stop <= self.now.t + self.now.instant(self.now.t)

    def _read_change(self) -> None:
        self.code.read(1, 3 * self.row, self.change)
        self.code.assign((self.next_stop, self.code.part(self.change, 0)))

    def _next_change(self) -> None:
        self.code.assign((self.row, self.row + 1))
        self._read_change()

    def _take_next_stop(self) -> None:
        """Gives the levels their new values, and leaves the stop's events for `_set_off`."""
        code = self.code
        time, target, value = code.elements(self.change)
        self._read_change()
        with code.when(self.is_due()):
            code.assign((self.this_stop, time))
            with code.loop():
                code.leave(time != self.this_stop)
                code.leave(target == EVENT)
                code.put(self.now.levels, target, value)
                self._next_change()

    def _set_off(self, any_new: Expr) -> None:
        """Queues each event whose trigger has risen or whose time has come, in the order of the file."""
        code, now, events = self.code, self.now, self.conditional
        triggers = now.at_present([*now.held.triggers, ZERO])
        with code.when(code.total(triggers > self.triggers)):
            delays = now.for_an_event(event.delay for event in events)
            padded = ((*event.remembered, *[ZERO] * self.memory)[: self.memory] for event in events)
            remembered = now.for_an_event(value for row in padded for value in row)
            with code.each(len(events)) as index:
                has_risen = code.item(triggers, index) > code.item(self.triggers, index)
                with code.when(has_risen):
                    event = code.item(self.event_of, index)
                    self._queue_scheduled(event, any_new)
                    if self.memory:
                        code.get(remembered, index * self.memory, code.part(self.entry, 2, self.memory))
                    self._queue(event, code.item(delays, index))
                    code.assign((any_new, 1))
        self._queue_scheduled(number(len(self.events)), any_new)
        code.assign((self.triggers, triggers))

    def _queue_scheduled(self, before: Expr, any_new: Expr) -> None:
        """Queues this stop's events, up to the one with the number `before`."""
        code = self.code
        time, _, event = code.elements(self.change)
        with code.loop():
            code.leave(time != self.this_stop)
            code.leave(event >= before)
            self._queue(event, ZERO)
            code.assign((any_new, 1))
            self._next_change()

    def _queue(self, index: Expr, delay: Expr) -> None:
        code, now = self.code, self.now
        code.assign((self.due, now.t + delay), (self.which, index), (self.culprit, index))
        with code.when((delay >= 0) * (self.waiting < self.capacity)):
            code.put(self.queue, self.waiting * (2 + self.memory), self.entry)
            code.assign((self.waiting, self.waiting + 1))
        with code.otherwise():
            code.assign((now.trouble, where(delay >= 0, OVERDUE, BAD_DELAY)))

    def _choose(self, chosen: Expr) -> None:
        """Clears the queue of what is done or cancelled, and finds the due event of the highest priority.

        Equal priorities are drawn by lot, as SBML asks. Events with none keep their order.
        """
        code, now = self.code, self.now
        priorities = now.for_an_event([*(event.priority for event in self.conditional), NO_PRIORITY])
        kept, highest, ties = code.let(0, NO_PRIORITY, 0)
        with code.each(self.waiting) as slot:
            code.get(self.queue, slot * (2 + self.memory), self.entry)
            trigger = code.item(self.trigger_of, self.which)
            stands = code.item(self.persistent, self.which) + code.item(self.triggers, trigger)
            with code.when((self.due == self.due) * stands):
                code.put(self.queue, kept * (2 + self.memory), self.entry)
                priority = code.item(priorities, trigger)
                with code.when(self.due > now.t + now.instant(now.t)):
                    code.assign((self.next_stop, smaller(self.next_stop, self.due)))
                with code.otherwise():
                    with code.when((chosen < 0) + (priority > highest)):
                        code.assign((chosen, kept), (highest, priority), (ties, 1))
                    with code.otherwise(), code.when((priority == highest) * (priority > NO_PRIORITY)):
                        code.assign(
                            (chosen, where(self._lot() * (ties + 1) < 1, kept, chosen)), (ties, ties + 1)
                        )
                code.assign((kept, kept + 1))
        code.assign((self.waiting, kept))

    def _lot(self) -> Any:
        """From 0 to 1, and the same sequence in every run."""
        product = _MULTIPLIER * (self.seed + 1)
        self.code.assign((self.seed, product - _MODULUS * (product / _MODULUS).floor() - 1))
        return self.seed / _MODULUS

    def _carry_out(self, slot: Expr, fired: Expr) -> None:
        if not self.events:
            return
        code, now = self.code, self.now
        code.get(self.queue, slot * (2 + self.memory), self.entry)
        code.put(self.queue, slot * (2 + self.memory), code.let(NAN)[0])
        values = code.vector(len(self.tables["targets"]))
        self._new_values(values, 0, len(self.events))
        first, last = (code.item(self.first_change, self.which + k) for k in (0, 1))
        with code.each(last - first) as k:
            code.put(now.y, code.item(self.targets, first + k), code.item(values, first + k))
        code.assign((fired, fired + 1), (self.culprit, self.which))
        with code.when(code.item(self.terminal, self.which)), code.when(self.ended == 0):
            code.assign((self.ended, self.which + 1))
        endless = where(fired > _CASCADE + self.capacity, ENDLESS, now.trouble)
        code.assign((now.trouble, where(code.finite(now.y), endless, BAD_VALUE)))

    def _new_values(self, values: Vector, first: int, last: int) -> None:
        """Finds the present event by bisection, from `first` up to `last`, and fills in its values."""
        code = self.code
        if last - first > _TOGETHER:
            middle = (first + last) // 2
            with code.when(self.which < middle):
                self._new_values(values, first, middle)
            with code.otherwise():
                self._new_values(values, middle, last)
        elif formulas := [value for event in self.events[first:last] for _, value in event.changes]:
            self.now.for_an_event(
                formulas, code.part(values, self.tables["first change"][first], len(formulas))
            )
