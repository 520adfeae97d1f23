"""Times several tasks against each other, on a machine whose speed comes and goes.

A neighbour on the same chip slows everything for seconds at a time. So the tasks take turns, which spreads
each one's repeats over the entire measurement. A fixed calibration loop runs before and after each turn, and
its time, the pace, shows which turns were slowed. A task's timing is settled once its quickest turns agree
and one of them met a quiet machine. Until then, and up to a deadline, it gets more turns.
"""

import gc
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from bench.base.cores import exclusive_core

_TURN_SECONDS = 0.001  # long enough to warm the processor's caches again
_ROUNDS = 5  # the turns that every task takes, unless it is slow
_COUNTED_TURNS = 3  # only the quickest count, since a disturbance only ever adds time
_SLOW_SECONDS = 0.02  # a task that takes this long has only as many rounds as are counted

_MAX_TURN_RATIO = 1.05  # turns this close leave two measurements within about 10% of each other
_MAX_QUIET_PACE = 1.15  # times the best pace, whose jitter is a few percent; a neighbour adds 30% or more
_MIN_SETTLED_FRACTION = 0.8  # of the quick tasks; if fewer settle, those that did had an advantage

# Further turns may take the longest of these two times and half the time that the rounds took.
_MIN_RETRY_SECONDS = 1.5  # most disturbances pass within this
_RETRY_SECONDS_PER_TASK = 0.04

_WORDS = [str(k * k) for k in range(20)]  # what the calibration loop works on
_best_pace = math.inf  # the lowest that this process has seen

Task = Callable[[], object]


class Timing(NamedTuple):
    """The time of one call of a task.

    Attributes:
        seconds: The median of the turns that count.
        spread: How far those turns differ, in seconds.
        settled: Whether they agree, and were taken on a quiet machine.
    """

    seconds: float
    spread: float
    settled: bool


class _Turn(NamedTuple):
    seconds: float  # the median time of a call
    pace: float  # the slower of the paces before and after


def pace() -> float:
    """Returns the seconds that the calibration loop takes. Each call helps to find the machine's best."""
    global _best_pace
    seconds = math.inf
    for _ in range(2):
        began = time.perf_counter()
        for _ in range(40):  # it allocates next to nothing, so the age of the process does not slow it
            sorted(_WORDS, key=len), max(_WORDS), "".join(_WORDS).count("1")
        seconds = min(seconds, time.perf_counter() - began)
    _best_pace = min(_best_pace, seconds)
    return seconds


def interleaved(tasks: Sequence[Task]) -> list[Timing]:
    """Returns the time of each task, measured in turns on a core of their own."""
    with exclusive_core(), _frozen_heap():
        began = time.perf_counter()
        histories = [[_take_turn(task)] for task in tasks]
        for rounds_done in range(1, _ROUNDS):
            for turns, task in zip(histories, tasks):
                if rounds_done < _COUNTED_TURNS or _is_quick(turns):
                    turns.append(_take_turn(task))
        elapsed = time.perf_counter() - began
        retry_seconds = max(_MIN_RETRY_SECONDS, _RETRY_SECONDS_PER_TASK * len(tasks), elapsed / 2)
        _retry_unsettled(tasks, histories, deadline=time.perf_counter() + retry_seconds)
    quick = [turns for turns in histories if _is_quick(turns)] or histories
    if sum(map(_is_settled, quick)) >= _MIN_SETTLED_FRACTION * len(quick):
        return [_timing_at_best(turns) for turns in histories]
    usual_pace = statistics.median(turn.pace for turns in quick for turn in turns)
    return [_timing_at_pace(turns, usual_pace) for turns in histories]


@contextmanager
def _frozen_heap() -> Iterator[None]:
    """Hides existing objects from the garbage collector, which would charge one task for scanning them."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _take_turn(task: Task) -> _Turn:
    """Calls a task at least once, and again until its turn is over."""
    samples: list[float] = []
    pace_before, end = pace(), time.perf_counter() + _TURN_SECONDS
    while (began := time.perf_counter()) < end or not samples:
        task()
        samples.append(time.perf_counter() - began)
    return _Turn(statistics.median_low(samples), max(pace_before, pace()))


def _is_quick(turns: list[_Turn]) -> bool:
    return min(turns).seconds < _SLOW_SECONDS


def _is_settled(turns: list[_Turn]) -> bool:
    best = sorted(turns)[:_COUNTED_TURNS]
    agree = best[-1].seconds <= _MAX_TURN_RATIO * best[0].seconds
    return agree and any(turn.pace <= _MAX_QUIET_PACE * _best_pace for turn in best)


def _retry_unsettled(tasks: Sequence[Task], histories: list[list[_Turn]], deadline: float) -> None:
    """Whenever the machine is quiet, gives a turn to the unsettled task that has had the least time."""

    def time_spent(index: int) -> float:
        turns = histories[index]
        return len(turns) * max(turns[1].seconds, _TURN_SECONDS)  # the first turn may have been cold

    unsettled: list[int] = []
    judged_at_pace = math.nan
    while time.perf_counter() < deadline:
        if judged_at_pace != _best_pace:  # a new best shows that earlier turns were not so quiet
            unsettled = [index for index, turns in enumerate(histories) if not _is_settled(turns)]
            judged_at_pace = _best_pace
        if not unsettled:
            return
        if pace() <= _MAX_QUIET_PACE * _best_pace:
            index = min(unsettled, key=time_spent)
            histories[index].append(_take_turn(tasks[index]))
            if _is_settled(histories[index]):
                unsettled.remove(index)


def _timing_at_best(turns: list[_Turn]) -> Timing:
    """Returns the median and range of the quickest turns. An unsettled range reaches the median of all."""
    seconds, settled = sorted(turn.seconds for turn in turns), _is_settled(turns)
    upper = seconds[_COUNTED_TURNS - 1]
    if not settled:
        upper = max(upper, statistics.median(seconds))
    return Timing(seconds[_COUNTED_TURNS // 2], upper - seconds[0], settled)


def _timing_at_pace(turns: list[_Turn], usual_pace: float) -> Timing:
    """Returns the timing from the turns nearest to a busy machine's usual pace, which are comparable."""
    nearest = sorted(turns, key=lambda turn: abs(turn.pace - usual_pace))[:_COUNTED_TURNS]
    seconds = sorted(turn.seconds for turn in nearest)
    return Timing(seconds[_COUNTED_TURNS // 2], seconds[-1] - seconds[0], settled=False)
