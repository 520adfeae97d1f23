"""Functions that write outside themselves: memories, and writes that do no harm."""

import collections
import copy
import functools
import itertools
import linecache
import math
import random
import types
import warnings

import numpy as np
import pytest
import scipy.special

import bench

from_function = bench.Model.from_function
pytestmark = pytest.mark.filterwarnings("ignore:.*runs as Python")


def script(text):
    """The globals of a script that has run, whose lines a message can quote."""
    names = {"__name__": "notebook", "np": np, "types": types, "collections": collections}
    linecache.cache["cell.py"] = len(text), None, text.splitlines(keepends=True), "cell.py"
    exec(compile(text, "cell.py", "exec"), names)
    return names


def latch(before, test, write, declared="pass", arguments=""):
    """y rises at rate 1 until it has passed 3, and then falls for good. No probe lands in the window."""
    return script(
        f"{before}\ndef f(t, y{arguments}):\n    {declared}\n    rate = -1.0 if {test} else 1.0\n"
        f"    if 3 <= y[0] < 3.3 and 2.9 < t < 3.3:\n        {write}\n    return [rate]"
    )


LATCHES = {
    "a global": ("on = False", "on", "on = True", "global on"),
    "a time": ("since = None", "since is not None", "since = t", "global since"),
    "a text": ("mode = 'up'", "mode == 'down'", "mode = 'down'", "global mode"),
    "a dictionary": ("s = {'on': 0}", "s['on']", "s['on'] = 1"),
    "a new key": ("s = {}", "'on' in s", "s.update(on=1)"),
    "a list": ("s = []", "s", "s.append(t)"),
    "a list in a tuple": ("s = ([0],)", "s[0][0]", "s[0][0] = 1"),
    "a set": ("s = set()", "s", "s.add('on')"),
    "a deque": ("s = collections.deque()", "s", "s.append(1)"),
    "an array": ("s = np.zeros(2)", "s[1] > 0", "s[1] = 1"),
    "an array of flags": ("s = np.zeros(2, bool)", "s.any()", "s.fill(True)"),
    "a namespace": ("s = types.SimpleNamespace(on=False)", "s.on", "s.on = True"),
    "an object": ("class S: on = False\ns = S()", "s.on", "s.on = True"),
    "a class": ("class S: on = False", "S.on", "S.on = True"),
    "its own attribute": ("", "hasattr(f, 'on')", "f.on = True"),
    "a default": ("", "s[0]", "s[0] = True", "pass", ", s=[False]"),
    "a number in a default": ("", "s['on']", "s['on'] = 1", "pass", ", s={'on': 0}"),
}


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("way", LATCHES)
def test_a_latch_is_named_and_each_solve_has_its_own(way, trace):
    names = latch(*LATCHES[way])
    with warnings.catch_warnings(record=True, action="always") as said:
        model = from_function("f", names["f"], [0], t_end=6, trace=trace)
        assert said or not trace  # tracing sees every branch; without it, the first solve shows the write
        solutions = [bench.solve(model, "euler", step=0.125) for _ in range(2)]
    assert f"`{LATCHES[way][2]}`: it keeps a memory" in str(said[0].message)
    for solution in solutions:
        assert solution.backend == "python" and solution.y[-1] == [0.25]
        assert solution([1.01, 5.01])[:, 0] == pytest.approx([1.01, 1.24])
    assert names["f"](0.0, np.zeros(1)) == [1]  # the user's own latch is still open


def test_a_latch_in_a_closure_a_helper_and_an_argument():
    def closure():
        on = False

        def trip():
            nonlocal on
            on = True

        def f(t, y):
            if y[0] >= 3:
                trip()
            return [-1.0 if on else 1.0]

        return f

    def argument(t, y, flags):
        flags[0] = max(flags[0], y[0] >= 3)
        return [1 - 2 * flags[0]]

    flags = np.zeros(1)
    for f, args, line in ((closure(), (), "on = True"), (argument, (flags,), r"flags\[0\] = max")):
        with pytest.warns(UserWarning, match=f"{line}.*keeps a memory"):
            model = from_function("f", f, [0], args, t_end=5)
        assert bench.solve(model, "euler", step=0.125).y[-1] == [1]
    assert not flags.any()


class Thermostat:
    heating = True

    def __call__(self, t, y):
        if y[0] > 2:
            self.heating = False
        elif y[0] < 1:
            self.heating = True
        return [3 - y[0] if self.heating else -y[0]]


@pytest.mark.parametrize("solver", ["dopri5", "scipy-rk45"])
def test_a_rejected_step_leaves_nothing_in_the_memory(solver):
    """Each rise from 1 to 2 and each fall takes log 2."""
    room = Thermostat()
    model = from_function("room", room, [1], t_end=4.5 * math.log(2))
    times = (np.arange(5) + 0.5) * math.log(2)
    wanted = [3 - math.sqrt(2), math.sqrt(2)] * 3
    assert bench.solve(model, solver, tol=1e-9)(times)[:, 0] == pytest.approx(wanted[:5], rel=1e-4)
    assert not vars(room)


def test_a_solve_starts_from_the_memory_that_the_user_has_set():
    names = latch(*LATCHES["a global"])
    model = from_function("f", names["f"], [0], t_end=6)
    names["on"] = True
    assert bench.solve(model, "euler", step=0.125).y[-1] == [-6] and names["on"]


SLOW = {
    "a count": ("n = 0", "global n; n += 1", "n > 5000"),
    "a length": ("log = []", "log.append(t)", "len(log) > 5000"),
    "two stages": (
        "s = 'a'",
        "global s; s = 'b' if s == 'a' and t > 7e3 else 'c' if s == 'b' and t < 0 else s",
        "s == 'c'",
    ),
    "the last value": ("last = [0.0, 0.0]", "last[:] = last[1], y[0]", "last[0] > 1e9"),
    "part of a buffer": ("out = np.zeros(1)", "out[0] = 1 if t > 1e9 else out[0]", "out[0] > 0"),
}


@pytest.mark.parametrize("way", SLOW)
def test_a_memory_that_no_probe_would_show(way):
    before, write, test = SLOW[way]
    names = script(f"{before}\ndef f(t, y):\n    {write}\n    return [2.0 if {test} else 1.0]")
    with pytest.warns(UserWarning, match="cell.py:3, .*keeps a memory"):
        assert not from_function("f", names["f"], [0], t_end=1).has_equations


HARMLESS = {
    "a counter": ("s = 0", "global s; s += 1", "-y"),
    "a counter in a list": ("s = [0]", "s[0] += 1", "-y"),
    "a counter in a Counter": ("s = collections.Counter()", "s['calls'] += 1", "-y"),
    "a counter in an array": ("s = np.zeros(1)", "s[0] += 1", "-y"),
    "progress": ("s = 0", "global s; s += 1; s % 100 or print(t, s)", "-y"),
    "a log": ("s = []", "s.append((t, y[0]))", "-y"),
    "a peak": ("s = 0", "global s; s = y[0] if y[0] > s else s", "-y"),
    "a flag that nothing reads": ("s = False", "global s; s = s or bool(t > 0.5)", "-y"),
    "a buffer": ("s = np.zeros(1)", "s[:] = 0; s[0] -= y[0]", "s"),
    "a scratch variable": ("s = 0", "global s; s = 2 * y[0]", "[-s / 2]"),
    "a value worked out once": ("s = None", "global s; s = 1.0 if s is None else s", "-s * y"),
    "a cache": ("s = {}", "s.setdefault('A', -np.eye(1))", "s['A'] @ y"),
    "a cache of one call": ("s = [None, None]", "s[:] = s if s[0] == t else (t, 2 * t)", "-y + s[1] - 2 * t"),
}


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("way", HARMLESS)
def test_a_harmless_write_costs_nothing_and_our_own_calls_leave_no_trace(way, trace):
    before, write, slope = HARMLESS[way]
    names = script(f"{before}\ndef f(t, y):\n    {write}\n    return {slope}")
    start = copy.deepcopy(names["s"])
    with warnings.catch_warnings(action="error"):
        model = from_function("f", names["f"], [1], t_end=1, trace=trace)
        model.with_values({"y[0]": 2}).autonomous  # noqa: B018
        assert model.has_equations == trace and repr(names["s"]) == repr(start)
        assert bench.solve(model, "euler", step=0.25).y[-1] == pytest.approx([0.75**4])
    assert not trace or repr(names["s"]) == repr(start)


def test_a_log_has_the_calls_of_a_solve_in_python():
    log = []
    model = from_function("f", lambda t, y, to: to.append(t) or -y, [1], (log,), t_end=1, trace=False)
    bench.solve(model, "euler", step=0.5, every=0.1)
    bench.solve(model, "euler", step=0.5)
    assert log == [0, 0.5, 0, 0.5]


@pytest.mark.parametrize("kind", ["Generator", "numpy", "random"])
def test_a_random_generator_is_a_memory_that_only_a_solve_moves_on(kind):
    def seeded():
        np.random.seed(1), random.seed(1)
        generator = np.random.default_rng(1)
        draws = {"Generator": lambda: generator.normal(), "numpy": lambda: np.random.rand()}
        return draws.get(kind, lambda: random.gauss(0, 1))

    draw = seeded()
    wanted = [draw() + draw() for _ in range(2)]
    draw = seeded()
    with pytest.warns(UserWarning, match="it is random, so it keeps a memory"):
        model = from_function("f", lambda t, y: [draw()], [0], t_end=2)
    assert [bench.solve(model, "euler", step=1).y[-1, 0] for _ in range(2)] == pytest.approx(wanted)


@pytest.mark.parametrize(
    "items", [lambda: iter([1, 2, 3]), lambda: itertools.count(1), lambda: (k for k in (1, 2, 3))]
)
def test_an_iterator_is_a_memory_that_no_probe_uses_up(items):
    rain = items()
    with pytest.warns(UserWarning, match=r"next\(rain\).*keeps a memory"):
        model = from_function(
            "f",
            lambda t, y: [next(rain)],
            {"level": 0},
            t_end=3,
        )
    assert bench.solve(model, "euler", step=1).y[:, 0].tolist() == [0, 1, 3, 6]


def test_the_reference_of_a_latch_in_code_that_cannot_be_traced():
    shut = []

    def f(t, y):
        if y[0] > 0.5 and not shut:
            shut.append(True)
        return [-y[0] if shut else scipy.special.j0(0 * t)]

    reference = bench.Truth(from_function("f", f, [0], t_end=1)).reference
    assert reference(np.array([0.25, 1]))[:, 0] == pytest.approx([0.25, 0.5 * math.exp(-0.5)], rel=1e-6)
    assert not shut


def test_a_latch_far_from_the_start_is_found_without_tracing():
    on = False

    def f(t, y):
        nonlocal on
        on = on or y[1] > 0.05
        return [0, 0 if on else y[1]]

    with pytest.warns(UserWarning, match="keeps a memory"):
        model = from_function("f", f, [1, 1e-4], t_end=20, trace=False)
    assert bench.solve(model, "dopri5").y[-1] == pytest.approx([1, 0.05], rel=1e-5)


def test_a_latch_in_an_array_too_large_to_watch_at_each_call():
    names = latch("s = np.zeros(200_000)", "s[7]", "s[7] = 1")
    model = from_function("f", names["f"], [0], t_end=6, trace=False)
    for _ in range(2):
        with pytest.warns(UserWarning, match="keeps a memory"):
            assert bench.solve(model, "euler", step=0.125).y[-1] == [0.25]
    assert not names["s"].any()


def test_probing_fills_no_cache_of_the_standard_library():
    class Rates:
        base = 1.0
        double = functools.cached_property(lambda self: 2 * self.base)

    rates = Rates()
    triple = functools.cache(lambda: 3 * rates.base)
    model = from_function("f", lambda t, y: rates.double + triple(), [0], t_end=1)
    rates.base = 10.0
    assert bench.solve(model, "euler", step=1).y[-1] == [50]
