"""The stopwatch on a simulated clock, so that nothing here is really timed."""

import pytest

from bench.base import stopwatch


class Machine:
    def __init__(self, monkeypatch, slowness):
        self.now, self.slowness = 0.0, slowness
        monkeypatch.setattr(stopwatch.time, "perf_counter", lambda: self.now)
        monkeypatch.setattr(stopwatch, "_best_pace", 1e-4)
        monkeypatch.setattr(stopwatch, "pace", lambda: self.spend(1e-4))

    def spend(self, seconds):
        self.now += (spent := seconds * self.slowness(self.now))
        return spent

    def race(self, *costs):
        return stopwatch.interleaved([lambda cost=cost: self.spend(cost) for cost in costs])


def test_disturbed_turns_are_taken_again(monkeypatch):
    costs = [1e-5, 1e-4, 3e-3, 0.03]
    timings = Machine(monkeypatch, lambda now: 1.7 if now < 0.9 else 1).race(*costs)
    assert [each.seconds for each in timings] == pytest.approx(costs, rel=1e-6)
    assert all(each.settled for each in timings)


def test_a_brief_lull_favours_no_task(monkeypatch):
    machine = Machine(monkeypatch, lambda now: 1 if 0.5 < now < 0.51 else 2)
    timings = machine.race(*[1e-4] * 20)
    assert [each.seconds for each in timings] == pytest.approx([2e-4] * 20, rel=1e-6)
    assert not any(each.settled for each in timings) and machine.now < 2
