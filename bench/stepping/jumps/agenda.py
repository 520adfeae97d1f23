"""What happens at one instant: switches take their new values, and events are set off and carried out."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from bench.algebra.expr import NAN, ZERO, Expr, where
from bench.base import limits
from bench.kernels.code import smaller
from bench.model.events import NO_PRIORITY, Event, recalled
from bench.stepping.jumps.modes import note_passings, update_modes
from bench.stepping.jumps.situation import BAD_DELAY, BAD_VALUE, ENDLESS, OVERDUE, Situation

_CASCADE = 10_000  # events at one instant, beyond the model's own number, that must be setting each other off
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1  # Park and Miller's generator, which is exact in doubles


class Agenda:
    """The second array is the table of stops. `next_stop` is the next of those, or of the delayed events."""

    def __init__(self, now: Situation, events: Sequence[Event], y: Sequence[Expr]) -> None:
        code = self.code = now.code
        self.now, self.events = now, events
        self.next_stop, self.row, self.waiting, self.seed = (code.scalar() for _ in range(4))
        self.culprit = code.scalar(shared=True)  # the latest event
        self.memory = max((len(event.remembered) for event in events), default=0)
        # An event that waits: when it is due, which it is, and what it remembers.
        self.entry = code.vector(2 + self.memory)
        self.due, self.which = code.part(self.entry, 0), code.part(self.entry, 1)
        code.elements(code.part(self.entry, 2, self.memory), list(map(recalled, range(self.memory))))
        delayed = any(event.delay is not ZERO for event in events)
        self.capacity = 4 * len(events) + (limits.WAITING_EVENTS if delayed else 64)
        self.queue = code.vector(self.capacity * (2 + self.memory))
        place = {state: index for index, state in enumerate(y)}
        self.tables: dict[str, list[Any]] = {
            "triggers": [event.when is not None and not event.fires_at_start for event in events],
            "persistent": [event.persistent for event in events],
            "first change": list(accumulate((len(event.changes) for event in events), initial=0)),
            "targets": [*(place[state] for event in events for state, _ in event.changes), 0],
        }
        self.triggers, self.persistent, self.first_change, self.targets = (
            code.constant(name, len(table)) for name, table in self.tables.items()
        )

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
            code.set((now.passed, 0))
            with code.when(chosen >= 0):
                self._carry_out(chosen, fired)
            code.leave(now.trouble + (chosen < 0) * (1 - passing) * (1 - self.is_due()))
        now.at_present(now.held.inputs, into=now.inputs)
        return set_off, fired

    def is_due(self) -> Expr:
        return self.next_stop <= self.now.t + self.now.instant(self.now.t)

    def _take_next_stop(self) -> None:
        code, now = self.code, self.now
        width = 1 + len(now.held.levels) + len(now.held.tallies)
        code.read(1, self.row * width, self.next_stop)
        with code.when(self.is_due()):
            if width > 1:
                code.read(1, self.row * width + 1, now.levels)
            code.set((self.row, self.row + 1))
            code.read(1, self.row * width, self.next_stop)

    def _set_off(self, any_new: Expr) -> None:
        """Queues each event whose trigger has risen."""
        code, now, events = self.code, self.now, self.events
        triggers = now.at_present(now.held.triggers)
        with code.when(code.total(triggers > self.triggers)):
            delays = now.for_an_event(event.delay for event in events)
            padded = ((*event.remembered, *[ZERO] * self.memory)[: self.memory] for event in events)
            remembered = now.for_an_event(value for row in padded for value in row)
            with code.each(len(events)) as index:
                has_risen = code.item(triggers, index) > code.item(self.triggers, index)
                with code.when(has_risen):
                    if self.memory:
                        code.get(remembered, index * self.memory, code.part(self.entry, 2, self.memory))
                    self._queue(index, code.item(delays, index))
                    code.set((any_new, 1))
        # A tally that rises by two, for a time that is listed twice, is followed one at a time.
        code.set((self.triggers, smaller(triggers, self.triggers + 1)))

    def _queue(self, index: Expr, delay: Expr) -> None:
        code, now = self.code, self.now
        code.set((self.due, now.t + delay), (self.which, index), (self.culprit, index))
        with code.when((delay >= 0) * (self.waiting < self.capacity)):
            code.put(self.queue, self.waiting * (2 + self.memory), self.entry)
            code.set((self.waiting, self.waiting + 1))
        with code.otherwise():
            code.set((now.trouble, where(delay >= 0, OVERDUE, BAD_DELAY)))

    def _choose(self, chosen: Expr) -> None:
        """Clears the queue of what is done or cancelled, and finds the due event of the highest priority.

        Equal priorities are drawn by lot, as SBML asks. Events with none keep their order.
        """
        code, now = self.code, self.now
        priorities = now.for_an_event(event.priority for event in self.events)
        kept, highest, ties = code.let(0, NO_PRIORITY, 0)
        with code.each(self.waiting) as slot:
            code.get(self.queue, slot * (2 + self.memory), self.entry)
            stands = code.item(self.persistent, self.which) + code.item(self.triggers, self.which)
            with code.when((self.due == self.due) * stands):
                code.put(self.queue, kept * (2 + self.memory), self.entry)
                priority = code.item(priorities, self.which)
                with code.when(self.due > now.t + now.instant(now.t)):
                    code.set((self.next_stop, smaller(self.next_stop, self.due)))
                with code.otherwise():
                    with code.when((chosen < 0) + (priority > highest)):
                        code.set((chosen, kept), (highest, priority), (ties, 1))
                    with code.otherwise(), code.when((priority == highest) * (priority > NO_PRIORITY)):
                        code.set(
                            (chosen, where(self._lot() * (ties + 1) < 1, kept, chosen)), (ties, ties + 1)
                        )
                code.set((kept, kept + 1))
        code.set((self.waiting, kept))

    def _lot(self) -> Any:
        """From 0 to 1, and the same sequence in every run."""
        product = _MULTIPLIER * (self.seed + 1)
        self.code.set((self.seed, product - _MODULUS * (product / _MODULUS).floor() - 1))
        return self.seed / _MODULUS

    def _carry_out(self, slot: Expr, fired: Expr) -> None:
        if not self.events:
            return
        code, now = self.code, self.now
        code.get(self.queue, slot * (2 + self.memory), self.entry)
        code.put(self.queue, slot * (2 + self.memory), code.let(NAN)[0])
        values = now.for_an_event(value for event in self.events for _, value in event.changes)
        first, last = (code.item(self.first_change, self.which + k) for k in (0, 1))
        with code.each(last - first) as k:
            code.put(now.y, code.item(self.targets, first + k), code.item(values, first + k))
        code.set((fired, fired + 1), (self.culprit, self.which))
        endless = where(fired > _CASCADE + len(self.events), ENDLESS, now.trouble)
        code.set((now.trouble, where(code.finite(now.y), endless, BAD_VALUE)))
