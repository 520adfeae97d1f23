"""Events in families, and models with very many events."""

import math

import numpy as np
import pytest

import bench
from bench.model.structure.switches import find_switches
from bench.problem.stop_times import stops
from helpers import scalar


def ramps(*events, **parameters):
    """Returns a model with three states that rise at the rates 1, 2 and 3."""
    model = {"t_end": 2.1, "indices": {"i": [1, 3], "j": [1, 3]}, "parameters": parameters}
    return model | {"initial": {"u[i]": 0}, "equations": {"u[i]": "i"}, "events": list(events)}


@pytest.mark.parametrize("solver", [{"solver": "tsit5"}, {"solver": "rk4", "step": 0.25}])
@pytest.mark.parametrize(
    ("model", "end"),
    [
        (ramps({"when": "u[i] > 1", "set": {"u[i]": 0}}), [0.1, 0.2, 0.3]),
        (
            ramps({"when": "u[i] == 1", "set": {"u[i]": 0, "n[i]": "n[i] + 1"}}, n=[0] * 3),
            [0.1, 0.2, 0.3, 2, 4, 6],
        ),
        (
            ramps({"at": "T[i]", "set": {"u[i]": "dose[i]"}}, T=[2, 1, 9], dose=[10, 20, 30]),
            [10.1, 22.2, 6.3],
        ),
        (ramps({"every": "i/2", "from": 0.5, "set": {"u[i]": 0}}), [0.1, 1.2, 0.3]),
        (ramps({"at": "i/2", "set": {"u[1]": "u[1] + 10^i"}}), [1112.1, 4.2, 6.3]),
        # Each member has a family of new values, and its own line overrides that family's.
        (ramps({"at": "i - 1", "set": {"u[j]": "u[j] + 100", "u[i]": 0}}), [202.1, 102.2, 0.3]),
        # An index that is summed over makes no family.
        (ramps({"when": "sum(i, u[i]) > 12", "set": {"u[i]": "u[i]/2"}}), [1.1, 2.2, 3.3]),
    ],
)
def test_an_index_in_the_timing_gives_an_event_for_each_value(model, end, solver):
    assert bench.solve(model, **solver).y[-1] == pytest.approx(end)


def test_a_message_names_the_member():
    model = ramps({"name": "spoil", "when": "u[i] > 5", "set": {"u[i]": "log(-u[i])"}})
    assert "set by the event 'spoil' for i = 3" in bench.solve(model, "tsit5").message
    with pytest.raises(bench.InputError, match=r"events\[1\]: at: there is no T\[3\]"):
        bench.load_model(ramps({"at": "T[i]", "set": {"u[i]": 0}}, T=[1, 2]))


def test_scheduled_and_triggered_events_of_one_instant_keep_the_order_of_the_file():
    timings = [
        {"when": "t >= 1"},
        {"at": 1},
        {"when": "t == 1"},
        {"every": 1, "from": 1},
        {"when": "2*t >= 2"},
    ]
    events = [timing | {"set": {"y": f"10*y + {digit}"}} for digit, timing in enumerate(timings, 1)]
    assert bench.solve(scalar("0", 0, t_end=1.5, events=events), "tsit5").y[-1, 0] == 12345


@pytest.mark.parametrize("timing", [lambda t: {"at": t}, lambda t: {"when": f"t >= {t}"}], ids=["at", "when"])
def test_many_events_take_memory_in_proportion(timing):
    times = np.random.default_rng(0).uniform(0, 10, 300).tolist()
    events = [timing(t) | {"set": {"y": f"y + {k}"}} for k, t in enumerate(times)]
    model = bench.load_model(scalar("-y", 0, t_end=10, events=events))
    assert stops(model, find_switches(model, True), 10, True).changes.size < 10 * len(times)
    left = sum(k * math.exp(t - 10) for k, t in enumerate(times))
    assert bench.solve(model, "tsit5").y[-1, 0] == pytest.approx(left, rel=1e-8)
