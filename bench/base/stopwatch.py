"""Times several pieces of work against each other, on a machine whose speed comes and goes.

A neighbour on the same chip slows everything for seconds at a time. So the pieces take turns, which spreads
each one's repeats over the whole race, and a fixed loop between turns shows which were slowed.
"""

import gc
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from bench.base.cores import exclusive_core

_TURN = 0.001  # seconds; long enough to warm the processor's caches again
_ROUNDS = 5  # that every piece takes, unless it is slow
_SLOW = 0.02  # seconds, from which a piece takes only as many turns as are counted
_COUNTED = 3  # the quickest turns, since a disturbance only ever adds time
_AGREED = 1.05  # turns this close leave two races within about 10% of each other
_QUIET = 1.15  # times the loop's best; its own jitter is a few percent, and a neighbour adds 30% or more
_PATIENCE = 0.04  # seconds of retakes for each piece, or else half as long as the rounds took
_LEAST_PATIENCE = 1.5  # seconds; most disturbances pass within this
_ENOUGH = 0.8  # of the quick pieces; if fewer settle, those that did had an advantage

_WORDS = [str(k * k) for k in range(20)]
_best_pace = math.inf  # of this process

Piece = Callable[[], object]


class Timing(NamedTuple):
    seconds: float
    spread: float
    settled: bool


class _Turn(NamedTuple):
    seconds: float
    pace: float


def pace() -> float:
    """The seconds that a fixed loop takes just now. The more often it is asked, the surer is its best."""
    global _best_pace
    found = math.inf
    for _ in range(2):
        began = time.perf_counter()
        for _ in range(40):  # it allocates next to nothing, so the age of the process does not slow it
            sorted(_WORDS, key=len), max(_WORDS), "".join(_WORDS).count("1")
        found = min(found, time.perf_counter() - began)
    _best_pace = min(_best_pace, found)
    return found


def interleaved(pieces: Sequence[Piece]) -> list[Timing]:
    with exclusive_core(), _no_collection():
        began = time.perf_counter()
        turns = [[_turn(piece)] for piece in pieces]
        for done in range(1, _ROUNDS):
            for own, piece in zip(turns, pieces):
                if done < _COUNTED or _quick(own):
                    own.append(_turn(piece))
        patience = max(_LEAST_PATIENCE, _PATIENCE * len(pieces), (time.perf_counter() - began) / 2)
        _retake(pieces, turns, time.perf_counter() + patience)
    quick = [own for own in turns if _quick(own)] or turns
    if sum(map(_settled, quick)) >= _ENOUGH * len(quick):
        return [_at_best(own) for own in turns]
    usual = statistics.median(turn.pace for own in quick for turn in own)
    return [_at_pace(own, usual) for own in turns]


@contextmanager
def _no_collection() -> Iterator[None]:
    """The garbage collector would charge one piece for looking through what all the others have made."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _turn(work: Piece) -> _Turn:
    samples: list[float] = []
    before, end = pace(), time.perf_counter() + _TURN
    while (began := time.perf_counter()) < end or not samples:
        work()
        samples.append(time.perf_counter() - began)
    return _Turn(statistics.median_low(samples), max(before, pace()))


def _quick(turns: list[_Turn]) -> bool:
    return min(turns).seconds < _SLOW


def _settled(turns: list[_Turn]) -> bool:
    best = sorted(turns)[:_COUNTED]
    agreed = best[-1].seconds <= _AGREED * best[0].seconds
    return agreed and any(turn.pace <= _QUIET * _best_pace for turn in best)


def _retake(pieces: Sequence[Piece], turns: list[list[_Turn]], deadline: float) -> None:
    """Whenever the machine is quiet, a turn goes to the unsettled piece that has had the least time."""
    waiting: list[int] = []
    known = math.nan
    while time.perf_counter() < deadline:
        if known != _best_pace:  # a new best shows that earlier turns were not so quiet
            waiting, known = [k for k, own in enumerate(turns) if not _settled(own)], _best_pace
        if not waiting:
            return
        if pace() <= _QUIET * _best_pace:
            k = min(waiting, key=lambda k: len(turns[k]) * max(turns[k][1].seconds, _TURN))
            turns[k].append(_turn(pieces[k]))
            if _settled(turns[k]):
                waiting.remove(k)


def _at_best(turns: list[_Turn]) -> Timing:
    """The median of the quickest turns, and their range; or up to the median of all, if unsettled."""
    seconds, settled = sorted(turn.seconds for turn in turns), _settled(turns)
    typical = seconds[_COUNTED - 1] if settled else max(seconds[_COUNTED - 1], statistics.median(seconds))
    return Timing(seconds[_COUNTED // 2], typical - seconds[0], settled)


def _at_pace(turns: list[_Turn], usual: float) -> Timing:
    """On a machine that stays busy, the turns that met its usual state are the ones that can be compared."""
    alike = sorted(turn.seconds for turn in sorted(turns, key=lambda turn: abs(turn.pace - usual))[:_COUNTED])
    return Timing(alike[_COUNTED // 2], alike[-1] - alike[0], False)
