import math
import random
import subprocess
import sys

import numpy as np
import pytest

import bench
from helpers import ADAPTIVE, SOLVERS, scalar


@pytest.mark.parametrize(
    ("h", "t_end", "expected"),
    [(0.1, 0.7, 1.1**7), (0.1, 0.8, 1.1**8), (0.3, 2.1, 1.3**7), (0.3, 1, 1.3**3 * 1.1)],
)
def test_step_count(h, t_end, expected):
    solution = bench.solve(scalar("y", 1), "euler", step=h, t_end=t_end)
    assert solution.t[-1] == t_end
    assert solution.y[-1] == pytest.approx(expected, rel=1e-14)


def test_times_are_multiples_of_the_step_across_chunks():
    solution = bench.solve(scalar("cos(t)", 0, t_start=5), "rk4", step=1e-4, t_end=15)
    assert np.array_equal(solution.t, 5 + 1e-4 * np.arange(100_001))
    assert solution["y"] == pytest.approx(np.sin(solution.t) - math.sin(5), abs=1e-11)


@pytest.mark.parametrize("name", SOLVERS)
def test_an_output_grid_ends_exactly_at_the_end(name):
    solution = bench.solve(
        scalar("-y", 1), name, step=None if name in ADAPTIVE else 0.03, t_end=0.3, every=0.1
    )
    assert solution.t.tolist() == [0, 0.1, 0.2, 0.3]
    assert solution["y"] == pytest.approx(np.exp(-solution.t), abs=1e-6 if name in ADAPTIVE else 4e-3)


def test_stage_times():
    errors = [
        bench.solve(scalar("y*cos(t)", 1), "rk4", step=2 / n, t_end=2).y[-1, 0] - math.exp(math.sin(2))
        for n in (20, 40, 80)
    ]
    assert np.abs(errors) == pytest.approx([1.057e-6, 6.510e-8, 4.034e-9], rel=5e-4)


def test_integers_are_floats():
    assert np.array_equal(
        *(
            bench.solve(model, "rk4", step=1, t_end=4).y
            for model in (scalar("-(1/2)*y", 3), scalar("-0.5*y", 3.0))
        )
    )


def test_names_that_other_tools_own():
    model = {
        "parameters": {"lambda": 2, "gamma": 1},
        "initial": {"E": 1, "I": 0},
        "equations": {"E": "-lambda*E", "I": "lambda*E - gamma*I"},
    }
    assert bench.solve(model, "taylor", tol=1e-15, t_end=1)["I"][-1] == pytest.approx(
        0.46508831586965926, abs=1e-14
    )


def test_an_end_before_the_start_is_refused():
    with pytest.raises(bench.InputError, match="after the start"):
        bench.solve(scalar("-t*y", 1, t_start=2), "rk4", step=0.1, t_end=0)


def test_a_fractional_power_of_an_undershoot_diverges():
    solution = bench.solve(scalar("-5*y - y^1.5", 1), "euler", step=0.25, t_end=2)
    assert (solution.status, solution.message) == ("diverged", "y became NaN at t = 0.5")
    assert solution["y"].tolist() == [1, -0.5]
    function = bench.Model.from_function(
        "f", lambda t, y: [-5 * y[0] - math.pow(y[0], 1.5)], {"y": 1}, trace=False
    )
    assert bench.solve(function, "euler", step=0.25, t_end=2).message == solution.message


@pytest.mark.parametrize("name", ADAPTIVE)
def test_every_adaptive_solver_stops_at_a_blow_up(name):
    solution = bench.solve(scalar("y^2", 1), name, tol=1e-6, t_end=2)
    assert solution.status in ("failed", "diverged")
    assert solution.t[-1] == pytest.approx(1, abs=1e-3)


def test_an_explicit_solver_gives_up_on_a_very_stiff_problem():
    solution = bench.solve("robertson", "taylor", tol=1e-6)
    assert solution.status == "failed" and "stiff" in solution.message


@pytest.mark.parametrize("name", ["scipy-radau", "scipy-bdf"])
def test_evaluations_are_counted_not_reported(name):
    calls = []

    def slope(t, y):
        calls.append(t)
        return [-y[0], y[0] - 1000 * y[1]]

    run = bench.Run(
        bench.Model.from_function("stiff", slope, {"x": 1, "y": 0}, t_end=5, trace=False),
        SOLVERS[name],
        tol=1e-6,
    )
    calls.clear()
    run.finish()
    assert run.evaluations == len(calls) > 50


def plain(ode, t, y, h):
    return y + h * ode.slope(t, y) * np.exp(0 * y)


def branching(ode, t, y, h):
    return y + h * ode.slope(t, y) if y[0] != 0 else y


def uncompilable(ode, t, y, h):
    return y + float(str(h)) * ode.slope(t, y)


@pytest.mark.parametrize(
    ("step", "backend", "kernel"),
    [(plain, "compiled", "generated"), (branching, "compiled", "arrays"), (uncompilable, "python", "")],
)
def test_a_step_is_compiled_when_it_can_be(step, backend, kernel):
    run = bench.Run(bench.load_model(scalar("-y", 1, t_end=1)), bench.Solver("own", step=step), 0.25)
    assert (run.backend, run.stepper.kernel) == (backend, kernel)
    assert (run.points()[1][-1, 0], run.evaluations) == (0.75**4, 4)


def test_a_random_step_is_not_frozen_by_tracing():
    solver = bench.Solver("noise", step=lambda ode, t, y, h: y + random.random())
    assert len(set(np.diff(bench.solve(scalar("0", 0), solver, step=1, t_end=5)["y"]).round(12))) == 5


def test_a_multistep_solver_yields_its_points():
    def adams(ode, t0, y, t_end, h):
        before, steps = ode.slope(t0, y), round((t_end - t0) / h)
        for i in range(steps):
            now = ode.slope(t0 + i * h, y)
            y, before = y + h * (1.5 * now - 0.5 * before), now
            yield t0 + (i + 1) * h, y

    solution = bench.solve(scalar("-y", 1), bench.Solver("adams", solve=adams), step=0.01, t_end=1)
    assert solution(0.555) == pytest.approx(math.exp(-0.555), abs=1e-4)


def test_a_hundred_times_the_steps_take_no_more_memory():
    script = """
import resource, bench
from bench.registry.plugins import Registry
model = bench.load_model({"t_end": 1, "initial": {"y": 1}, "equations": {"y": "-y"}})
for steps in (1e6, 1e8):
    run = bench.Run(model, Registry().get("solvers", "euler").item, 1 / steps)
    Registry().get("metrics", "positivity").item.measure(run, bench.Truth(model))
    print(run.steps, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    few, small, many, large = map(int, output.split())
    assert (few, many) == (10**6, 10**8) and large < 1.05 * small
