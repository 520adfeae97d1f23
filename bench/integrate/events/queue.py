"""Generates the code for one instant, at which switches change and events are triggered and executed.

The rules are SBML's, of which a model file's events are a special case. An event is *triggered* when its
condition turns true or its scheduled time comes. It then waits in the queue until it is *due*, which is at
once unless it has a delay. Due events are *executed* one at a time, and each may trigger or cancel others.

Start reading at `EventQueue.settle`.
"""

from collections.abc import Sequence
from itertools import accumulate

from bench.algebra.expr import NAN, ZERO, Expr, number, where
from bench.base import limits
from bench.codegen.code import Vector, all_of, any_of, is_not, smaller
from bench.codegen.layout import Layout
from bench.integrate.events.modes import mark_passed_equalities, update_modes
from bench.integrate.events.variables import BAD_DELAY, BAD_VALUE, CASCADE, QUEUE_FULL, EventVariables
from bench.model.language.events import NO_PRIORITY, Event, remembered_symbol
from bench.problem.stop_times import CHANGE, EVENT

_CHANGES_ARRAY = 1  # the kernel's second array has the rows of `StopTimes.changes`
_NO_SLOT = -1

# One generated function computes the assignments of this many events. With more, executing one event would
# cost as much as executing all; with fewer, there would be many functions to compile.
_EVENTS_PER_FUNCTION = 64
_MAX_CASCADE = 10_000  # events at one instant, beyond the queue's capacity, that show an endless cascade
_SLOTS_PER_TRIGGER, _SPARE_SLOTS = 4, 64  # a trigger can rise again while its event is still in the queue
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1  # Park and Miller's generator, which is exact in doubles


def _tables(events: Sequence[Event], y: Sequence[Expr]) -> dict[str, list[int]]:
    """Returns what the generated code looks up about the events, by the name of each constant vector.

    Only an event with a condition has a trigger of its own. Scheduled events share a spare one at the end.
    The other spare entries are there because a vector cannot be empty.
    """
    conditional = [index for index, event in enumerate(events) if event.when is not None]
    trigger_of_event = {index: trigger for trigger, index in enumerate(conditional)}
    state_index = {state: index for index, state in enumerate(y)}
    return {
        # These are the values before the start. A trigger that is true already cannot rise there.
        "triggers": [*(not events[index].fires_at_start for index in conditional), 0],
        "event of trigger": [*conditional, 0],
        "trigger of event": [trigger_of_event.get(index, len(conditional)) for index in range(len(events))],
        "persistent": [event.persistent for event in events],
        "terminal": [event.terminal for event in events],
        # The assignments of all events form one list, in which each event has a range.
        "first assignment": list(accumulate((len(event.changes) for event in events), initial=0)),
        "assigned state": [*(state_index[state] for event in events for state, _ in event.changes), 0],
    }


def _capacity(events: Sequence[Event]) -> int:
    """Returns how many events the queue must be able to hold."""
    triggers = sum(event.when is not None for event in events)
    listed_times = sum(len(event.at) for event in events)
    has_delays = any(event.delay is not ZERO for event in events)
    spare = limits.WAITING_EVENTS if has_delays else _SPARE_SLOTS
    return _SLOTS_PER_TRIGGER * triggers + listed_times + spare


class EventQueue:
    """The events that wait to be executed, and a cursor in the table of stop times.

    Attributes:
        next_stop: The next time at which the solver must stop, for a stop time or for a delayed event.
        last_event: The index of the event that was last queued or executed, for messages.
        ended: One more than the index of the terminal event that has been executed, or 0 if none has.
        tables: The values of the constant vectors that the generated code reads.
    """

    def __init__(self, now: EventVariables, events: Sequence[Event], y: Sequence[Expr]) -> None:
        code = self._code = now.code
        self._now, self._events = now, events
        self._conditional = [event for event in events if event.when is not None]
        self.next_stop = code.scalar()
        self.last_event, self.ended = code.scalar(shared=True), code.scalar(shared=True)
        self._random_state = code.scalar()

        # The cursor: the first row of the table of changes that has not been applied, and a copy of it.
        self._row, self._change = code.scalar(), code.vector(CHANGE.size)
        self._change_time, self._change_target, self._change_value = CHANGE.variables(code, self._change)
        self._current_stop = code.scalar()  # the time in the rows that are being applied

        # The queue is a row of slots, of which `_length` are in use. `_entry` is a working copy of one.
        self._remembered_count = max((len(event.remembered) for event in events), default=0)
        self._slot = Layout(due=(), event=(), remembered=self._remembered_count)
        self._entry = code.vector(self._slot.size)
        self._due, self._event, self._remembered = self._slot.variables(code, self._entry)
        code.elements(self._remembered, [remembered_symbol(k) for k in range(self._remembered_count)])
        self._length, self._capacity = code.scalar(), _capacity(events)
        self._slots = code.vector(self._capacity * self._slot.size)

        self.tables = _tables(events, y)
        self._vectors = {name: code.constant(name, len(table)) for name, table in self.tables.items()}
        self._triggers = self._vectors["triggers"]  # as they were when they were last evaluated

    def settle(self) -> tuple[Expr, Expr]:
        """Applies all that happens at the current time, and updates the inputs of the right-hand side.

        Each round applies a stop time if one is due, updates the modes, queues the events that this
        triggers, and executes one event. The rounds go on until nothing is left to do.

        Returns:
            Whether any event was triggered, and how many were executed.
        """
        code, now = self._code, self._now
        any_triggered, executed = code.let(0, 0)
        mark_passed_equalities(now)
        with code.loop():
            self._apply_level_changes()
            update_modes(now)
            # An equality that has been passed is true for one round, and another round must see it reset.
            slot, any_passed = code.let(_NO_SLOT, code.total(now.passed) > 0)
            if self._events:
                self._queue_triggered(any_triggered)
                self._select(slot)
            code.assign((now.passed, 0))
            if self._events:
                with code.when(slot >= 0):
                    self._execute(slot, executed)
            settled = all_of(slot < 0, is_not(any_passed), is_not(self.is_due()))
            code.leave(any_of(now.failure, settled))
        now.evaluate(now.switches.inputs, into=now.inputs)
        return any_triggered, executed

    def is_due(self) -> Expr:
        """Returns whether the current time has reached `next_stop`, up to rounding."""
        return self.next_stop <= self._end_of_instant()

    def _end_of_instant(self) -> Expr:
        return self._now.t + self._now.instant(self._now.t)

    def _look_up(self, table: str, index: Expr) -> Expr:
        return self._code.item(self._vectors[table], index)

    # The table of stop times

    def _read_change(self) -> None:
        self._code.read(_CHANGES_ARRAY, CHANGE.size * self._row, self._change)
        self._code.assign((self.next_stop, self._change_time))

    def _advance_cursor(self) -> None:
        self._code.assign((self._row, self._row + 1))
        self._read_change()

    def _apply_level_changes(self) -> None:
        """If a stop time is due, gives the levels their new values. The cursor stops at its first event."""
        code = self._code
        self._read_change()
        with code.when(self.is_due()):
            code.assign((self._current_stop, self._change_time))
            with code.loop():
                code.leave(self._change_time != self._current_stop)
                code.leave(self._change_target == EVENT)
                code.put(self._now.levels, self._change_target, self._change_value)
                self._advance_cursor()

    # Triggering

    def _queue_triggered(self, any_triggered: Expr) -> None:
        """Queues each event whose trigger has risen or whose time has come, in the order of the file."""
        code, now, events = self._code, self._now, self._conditional
        triggers = now.evaluate([*now.switches.triggers, ZERO])
        with code.when(code.total(triggers > self._triggers)):
            delays = now.evaluate_at_event(event.delay for event in events)
            remembered = now.evaluate_at_event(self._remembered_formulas())
            with code.each(len(events)) as trigger:
                has_risen = code.item(triggers, trigger) > code.item(self._triggers, trigger)
                with code.when(has_risen):
                    event = self._look_up("event of trigger", trigger)
                    self._queue_scheduled(event, any_triggered)
                    if self._remembered_count:
                        code.get(remembered, trigger * self._remembered_count, self._remembered)
                    self._push(event, code.item(delays, trigger))
                    code.assign((any_triggered, 1))
        self._queue_scheduled(number(len(self._events)), any_triggered)
        code.assign((self._triggers, triggers))

    def _remembered_formulas(self) -> list[Expr]:
        """Returns what each conditional event evaluates as it is triggered, padded to the same length."""
        formulas: list[Expr] = []
        for event in self._conditional:
            formulas += event.remembered
            formulas += [ZERO] * (self._remembered_count - len(event.remembered))
        return formulas

    def _queue_scheduled(self, before: Expr, any_triggered: Expr) -> None:
        """Queues the current stop time's events, up to the first whose index is `before` or more."""
        code, event = self._code, self._change_value
        with code.loop():
            code.leave(self._change_time != self._current_stop)
            code.leave(event >= before)
            self._push(event, ZERO)
            code.assign((any_triggered, 1))
            self._advance_cursor()

    def _push(self, event: Expr, delay: Expr) -> None:
        code, now = self._code, self._now
        code.assign((self._due, now.t + delay), (self._event, event), (self.last_event, event))
        delay_is_valid = delay >= 0
        with code.when(all_of(delay_is_valid, self._length < self._capacity)):
            self._store_entry(self._length)
            code.assign((self._length, self._length + 1))
        with code.otherwise():
            code.assign((now.failure, where(delay_is_valid, QUEUE_FULL, BAD_DELAY)))

    def _load_entry(self, slot: Expr) -> None:
        self._code.get(self._slots, slot * self._slot.size, self._entry)

    def _store_entry(self, slot: Expr) -> None:
        self._code.put(self._slots, slot * self._slot.size, self._entry)

    # Choosing the next event

    def _select(self, best_slot: Expr) -> None:
        """Sets `best_slot` to the due event with the highest priority, if any event is due.

        The same pass removes the events that have been executed or cancelled, and brings `next_stop` forward
        to the first delayed event.
        """
        code, now = self._code, self._now
        priorities = now.evaluate_at_event([*(event.priority for event in self._conditional), NO_PRIORITY])
        new_slot, best_priority, ties = code.let(0, NO_PRIORITY, 0)
        with code.each(self._length) as old_slot:
            self._load_entry(old_slot)
            trigger = self._look_up("trigger of event", self._event)
            not_executed = self._due == self._due  # `_execute` leaves a NaN
            is_persistent = self._look_up("persistent", self._event)
            not_cancelled = any_of(is_persistent, code.item(self._triggers, trigger))
            with code.when(all_of(not_executed, not_cancelled)):
                self._store_entry(new_slot)
                priority = code.item(priorities, trigger)
                with code.when(self._due > self._end_of_instant()):
                    code.assign((self.next_stop, smaller(self.next_stop, self._due)))
                with code.otherwise():
                    self._keep_better(new_slot, priority, best_slot, best_priority, ties)
                code.assign((new_slot, new_slot + 1))
        code.assign((self._length, new_slot))

    def _keep_better(
        self, slot: Expr, priority: Expr, best_slot: Expr, best_priority: Expr, ties: Expr
    ) -> None:
        """Makes a due event the best so far if it has the higher priority.

        Among equal priorities the choice is uniformly random, as SBML requires, by reservoir sampling. Events
        with no priority keep their order.
        """
        code = self._code
        with code.when(any_of(best_slot < 0, priority > best_priority)):
            code.assign((best_slot, slot), (best_priority, priority), (ties, 1))
        is_tie = all_of(priority == best_priority, priority > NO_PRIORITY)
        with code.otherwise(), code.when(is_tie):
            wins = self._random() * (ties + 1) < 1
            code.assign((best_slot, where(wins, slot, best_slot)), (ties, ties + 1))

    def _random(self) -> Expr:
        """Returns a pseudo-random number between 0 and 1. Every run draws the same sequence."""
        product = _MULTIPLIER * (self._random_state + 1)
        self._code.assign((self._random_state, product - _MODULUS * (product / _MODULUS).floor() - 1))
        return self._random_state / _MODULUS

    # Executing

    def _execute(self, slot: Expr, executed: Expr) -> None:
        """Makes the assignments of the event in this slot, and adds 1 to `executed`."""
        code, now = self._code, self._now
        self._load_entry(slot)
        (nan,) = code.let(NAN)
        code.put(self._slots, slot * self._slot.size + self._slot.offset("due"), nan)

        values = code.vector(len(self.tables["assigned state"]))
        self._evaluate_assignments(values, 0, len(self._events))
        first = self._look_up("first assignment", self._event)
        last = self._look_up("first assignment", self._event + 1)
        with code.each(last - first) as k:
            code.put(now.y, self._look_up("assigned state", first + k), code.item(values, first + k))

        code.assign((executed, executed + 1), (self.last_event, self._event))
        with code.when(self._look_up("terminal", self._event)), code.when(is_not(self.ended)):
            code.assign((self.ended, self._event + 1))
        with code.when(executed > _MAX_CASCADE + self._capacity):
            code.assign((now.failure, CASCADE))
        with code.when(is_not(code.finite(now.y))):
            code.assign((now.failure, BAD_VALUE))

    def _evaluate_assignments(self, values: Vector, first: int, last: int) -> None:
        """Fills in the part of `values` that belongs to the loaded event, whose index is in [first, last).

        The generated code finds that event's group by bisection, and evaluates the whole group.
        """
        code = self._code
        if last - first > _EVENTS_PER_FUNCTION:
            middle = (first + last) // 2
            with code.when(self._event < middle):
                self._evaluate_assignments(values, first, middle)
            with code.otherwise():
                self._evaluate_assignments(values, middle, last)
        elif formulas := [formula for event in self._events[first:last] for _, formula in event.changes]:
            group = code.part(values, self.tables["first assignment"][first], len(formulas))
            self._now.evaluate_at_event(formulas, into=group)
