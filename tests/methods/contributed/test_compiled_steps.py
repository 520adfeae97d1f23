"""A contributor's step gives what the same function gives in a plain Python loop, however it is compiled."""

import itertools
import math
import types

import numpy as np
import pytest

import bench
from bench.conformance import findings
from bench.integrate.iteration import Iteration
from bench.methods.contributed.many_runs import many_runs
from bench.methods.contributed.python_step import PythonStep
from bench.runner.dispatch import run_suite
from bench.suite.load import load_suite
from helpers import InProcess, scalar

DECAY = scalar("-y", 1, t_end=1)
WEIGHTS = np.array([1.0, 0.5])
NONE, POWER, PRODUCT, INDEX, DIVISOR, ROOT, SHORT_STATE, INTEGER, UNSET = range(9)


class Decay:
    """Stands in for `ode`."""

    @staticmethod
    def slope(t, y):
        return -y


def plain_loop(step, h, count, **options):
    y = np.ones(1)
    for k in range(count):
        y = step(Decay, k * h, y, h, **options)
    return y[0]


def tricky(ode, t, y, h, *, fault, after, before, longer):
    """Euler's method, with a fault in a window of times and step sizes. One function compiles only once."""
    share, k = 1.0, len(y)
    if after <= t < before and h > longer:
        if fault == POWER:
            share = 2**-k
        elif fault == PRODUCT:
            share = (2**62 * k * 4) / 2.0**65
        elif fault == INDEX:
            share = WEIGHTS[k + 1]
        elif fault == DIVISOR:
            share = min(1.0, 1 / (k - 1))
        elif fault == ROOT:
            share = math.sqrt(-h)
        elif fault == SHORT_STATE:
            return y + h * ode.slope(t, np.ones(k + 1))[:k]
        elif fault == INTEGER:
            share = 1.0 if int(h * np.inf) else 0.0
        elif fault == UNSET:
            for i in range(k - 1):
                last = i
            share = 1.0 + last
    return y + share * h * ode.slope(t, y)


TRICKY = bench.Solver("tricky", step=tricky, options={"fault": 0, "after": 0.5, "before": 9.0, "longer": 0.0})


def tricky_run(h, model=DECAY, **options):
    return bench.Run(bench.load_model(model), TRICKY, h, options=options)


@pytest.mark.parametrize(
    ("fault", "cause"), [(POWER, r"2\*\*-k.*negative power"), (PRODUCT, r"passes 2\*\*63")]
)
def test_integers_give_pythons_result_and_a_warning_names_the_line(fault, cause):
    with pytest.warns(UserWarning, match=cause):
        solution = bench.solve(DECAY, TRICKY, step=0.125, options={"fault": fault})
    assert (solution.status, solution.backend) == ("ok", "python")
    assert solution.y[-1, 0] == pytest.approx(0.875**4 * 0.9375**4, rel=1e-14)


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (INDEX, IndexError),
        (DIVISOR, ZeroDivisionError),
        (ROOT, ValueError),
        (SHORT_STATE, ValueError),
        (INTEGER, OverflowError),
        (UNSET, UnboundLocalError),
    ],
)
def test_pythons_exception_is_raised_and_not_taken_for_divergence(fault, error):
    with pytest.raises(error):
        tricky_run(0.125, fault=fault).finish()
    with pytest.raises(error):
        tricky_run(0.125, fault=fault).hop(0.75, np.ones((3, 1)), 0.125)


def test_one_step_late_in_a_long_run_is_not_missed():
    h = 2.0**-16
    window = {"after": 50_001 * h, "before": 50_002 * h}
    run = tricky_run(h, fault=POWER, **window)
    assert run.points()[1][-1, 0] == pytest.approx((1 - h) ** (2**16 - 1) * (1 - h / 2), rel=1e-11)
    assert (run.backend, run.evaluations) == ("python", 2**16)
    assert "negative power" in run.message


def test_a_kernel_that_is_used_again_at_a_longer_step_is_compared_again():
    short = tricky_run(0.125, fault=POWER, after=0, longer=0.2)
    assert short.points()[1][-1, 0] == pytest.approx(0.875**8) and short.backend == "compiled"
    assert short.with_step(0.25).points()[1][-1, 0] == pytest.approx(0.875**4)
    iteration = Iteration(tricky_run(0.125, fault=POWER, after=0, longer=0.2))
    assert iteration.march(np.ones((2, 1)), np.array([0.125, 0.5]), 3, 1).z[:, 0] == pytest.approx(
        [0.875**3, 0.75**3]
    )


def test_python_takes_over_between_events():
    dosed = DECAY | {"events": [{"at": [0.25], "set": {"y": "y + 1"}}]}
    run = tricky_run(0.125, dosed, fault=POWER)
    assert run.points()[1][-1, 0] == pytest.approx((0.875**2 + 1) * 0.875**2 * 0.9375**4)
    assert (bench.Outcome.of(run).columns["backend"], run.evaluations) == ("python", 8)


def test_the_comparison_is_in_no_count_and_no_timed_solve(monkeypatch):
    run, calls, step = tricky_run(0.125), [], PythonStep.step
    monkeypatch.setattr(PythonStep, "step", lambda *given: calls.append(1) or step(*given))
    run.verify()
    assert (run.backend, run.evaluations, len(calls)) == ("compiled", 8, 8)
    run.timings(0, 3)
    assert len(calls) == 8


def test_the_many_runs_of_one_case_are_sampled_and_still_guarded(monkeypatch):
    run, calls, step = tricky_run(2.0**-10, fault=POWER, longer=2.0**-10), [], PythonStep.step
    monkeypatch.setattr(PythonStep, "step", lambda *given: calls.append(1) or step(*given))
    with many_runs() as runs:
        runs.allowances = 1000
        run.finish()
        assert 16 < len(calls) < 100 and not runs.fallback
        run.with_step(2.0**-9).finish()
    assert "negative power" in runs.fallback


def test_a_true_divergence_stays_compiled():
    run = tricky_run(0.125, scalar("y^2", 1e3, t_end=2))
    run.finish()
    assert (run.status, run.backend) == ("diverged", "compiled")


@pytest.mark.parametrize(("fault", "cause"), [(POWER, "negative power"), (INDEX, "IndexError")])
def test_the_check_compares_at_long_steps(fault, cause):
    options = {"fault": fault, "after": 0, "longer": 5}
    failed = [each for each in findings(TRICKY, options) if each.status == "FAILED"]
    assert [each.check for each in failed] == ["same as Python"] and cause in failed[0].detail


def test_a_suite_reports_pythons_error_and_a_fall_to_python(tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text(
        "import bench\n"
        "def step(ode, t, y, h):\n"
        "    return y + (1.0, 1.0)[int(h)] * h * 2**-int(h) * ode.slope(t, y)\n"
        "@bench.hookimpl\n"
        "def bench_solvers():\n"
        "    return [bench.Solver('mine', step=step)]\n"
    )
    study = {"solvers": ["mine"], "steps": [1, 2]}
    ensemble = study | {"name": "many", "kind": "ensemble", "members": 2, "vary": {"y": {"factor": 2}}}
    suite = {"plugins": [str(plugin)], "model": scalar("-y", 1, t_end=2), "study": [study, ensemble]}
    rows = run_suite(load_suite(suite, print), InProcess(), 600, True, lambda *_: None).rows
    for row in rows:
        if row["h"] == 1:
            assert (row["status"], row["backend"]) == ("ok", "python")
        else:
            assert row["status"] == "error" and "IndexError" in row["message"]
    assert len(rows) == 4


SHARE = 1.0


def reads_a_global(ode, t, y, h):
    return y + SHARE * h * ode.slope(t, y) if h > 0 else y


def test_a_global_that_changes_under_a_kernel_is_followed(monkeypatch):
    run = bench.Run(bench.load_model(DECAY), bench.Solver("global", step=reads_a_global), 0.25)
    assert run.points()[1][-1, 0] == 0.75**4 and run.backend == "compiled"
    monkeypatch.setitem(globals(), "SHARE", 0.5)
    assert run.with_step(0.5).points()[1][-1, 0] == 0.75**2
    assert "gives 0.5 for y, and Python gives 0.75" in run.fallback


def test_the_key_of_compiled_code_covers_what_numba_freezes():
    from bench.methods.contributed.numba_source import read

    def key(value):
        return read([lambda x: value(x)]).key

    module = types.ModuleType("settings")
    module.inner = types.ModuleType("inner")

    def nested():
        return module.inner.rate

    keys = [key(each) for each in (np.sin, np.cos, math.sin, None, 1, 1.0, (1, np.ones(2)), (1, np.ones(3)))]
    for module.inner.rate in (1, 2):
        keys.append(read([nested]).key)
    keys += [read([each]).key for each in (lambda y: y, lambda y, **options: y)]
    assert len(set(keys)) == len(keys)


def test_an_adaptive_step_with_memory_and_solves_agrees_despite_round_off():
    def step(ode, t, y, h, rows, **options):
        new = y
        for _ in range(2 if h > 0 else 0):
            new = new + ode.linear_solve(t, y, h / 2, h / 2 * ode.slope(t, new))
        return new, new - y - ode.linear_solve(t, y, h, h * ode.slope(t, y)), rows + np.exp(-np.sum(new))

    def start(ode, t, y, h, **options):
        return np.zeros((1, len(y)))

    solver = bench.Solver("halves", step=step, memory=start, adaptive=True, error_order=1)
    solution = bench.solve("robertson", solver, tol=1e-4, t_end=1e5, options={"atol": 1e-10})
    assert solution.backend == "compiled"
    assert solution.y[-1, 0] == pytest.approx(0.017866, rel=0.02)


def test_a_function_that_reads_its_keywords_is_the_one_named():
    def start(ode, t, y, h, **options):
        return [options["size"] * y]

    def step(ode, t, y, h, rows, size):
        return (y, rows) if h > 0 else (rows[0], rows)

    solver = bench.Solver("own", step=step, memory=start, options={"size": 1.0})
    assert "`**options`. Give `start`" in bench.Run(bench.load_model(DECAY), solver, 0.5).fallback


def counting():
    calls = 0

    def step(ode, t, y, h):
        nonlocal calls
        calls += 1
        return y + (h if calls < 6 else h / 2) * ode.slope(t, y)

    return step


def counting_in_a_branch():
    calls = 0

    def step(ode, t, y, h):
        nonlocal calls
        if t > 0.3:
            calls += 1
        return y + h / (1 + calls) * ode.slope(t, y)

    return step


def two_step():
    slopes = []

    def step(ode, t, y, h):
        slopes.append(ode.slope(t, y))
        return y + h * (1.5 * slopes[-1] - 0.5 * slopes[-2:][0])

    return step


def first_slope():
    def step(ode, t, y, h, kept={}):  # noqa: B006
        return y + h * kept.setdefault("slope", ode.slope(t, y))

    return step


def iterating():
    calls = itertools.count()
    return lambda ode, t, y, h: y + (h if next(calls) < 6 else h / 2) * ode.slope(t, y)


class Alternating:
    def __init__(self):
        self.signs = np.ones(1)

    def __call__(self, ode, t, y, h):
        self.signs *= -1
        return y + h * (1 + self.signs[0] / 2) * ode.slope(t, y)


@pytest.mark.parametrize(
    "make", [counting, counting_in_a_branch, two_step, first_slope, iterating, Alternating]
)
def test_a_step_that_keeps_state_runs_as_python_from_that_state(make):
    with pytest.warns(UserWarning, match="changes outside itself"):
        solution = bench.solve(DECAY, bench.Solver("stateful", step=make()), step=0.125)
    assert solution.y[-1, 0] == pytest.approx(plain_loop(make(), 0.125, 8), rel=1e-14)


def test_a_random_step_draws_what_python_would():
    def make():
        random = np.random.default_rng(5)
        return lambda ode, t, y, h: y + h * random.random() * ode.slope(t, y)

    with pytest.warns(UserWarning, match="random numbers"):
        solution = bench.solve(DECAY, bench.Solver("noisy", step=make()), step=0.125)
    assert solution.y[-1, 0] == pytest.approx(plain_loop(make(), 0.125, 8), rel=1e-14)


def test_a_step_may_fill_a_cache_of_numbers():
    weights = {}

    def step(ode, t, y, h):
        return y + weights.setdefault("euler", 1.0) * h * ode.slope(t, y)

    run = bench.Run(bench.load_model(DECAY), bench.Solver("cached", step=step), 0.25)
    assert (run.points()[1][-1, 0], run.stepper.kernel) == (0.75**4, "generated")


def by_table(ode, t, y, h):
    return y + {0.125: 0.5}.get(h, 1.0) * h * ode.slope(t, y)


def by_exception(ode, t, y, h):
    try:
        share = 0.5 if y[0] < 0.7 else 1.0
    except TypeError:
        share = 1.0
    return y + share * h * ode.slope(t, y)


@pytest.mark.parametrize("step", [by_table, by_exception])
def test_a_step_that_does_something_else_on_symbols_gives_pythons_result(step):
    run = bench.Run(bench.load_model(DECAY), bench.Solver("two-faced", step=step), 0.125)
    assert run.points()[1][-1, 0] == pytest.approx(plain_loop(step, 0.125, 8), rel=1e-14)
    assert (run.backend, run.evaluations) == ("python", 8)
    assert "generated kernel and Python" in run.message
