"""The checks must catch solvers that are not what they declare."""

import itertools
import random

import numpy as np
import pytest

import bench
from bench.conformance import findings
from helpers import SOLVERS, command


def euler(ode, t, y, h):
    return y + h * ode.slope(t, y)


def in_place(ode, t, y, h):
    y += h * ode.slope(t, y)
    return y


def overshoots_the_end(ode, t, y, t_end, h):
    while t < t_end:
        y, t = y + h * ode.slope(t, y), min(t + h, t_end)
        yield t, y


def ignores_tol(ode, t, y, t_end, tol):
    times = np.linspace(t, t_end, 41)
    for start, end in itertools.pairwise(times.tolist()):
        yield end, (y := SOLVERS["rk4"].tableau(ode, start, y, end - start))


def heun_euler(ode, t, y, h):
    first = euler(ode, t, y, h)
    new = (y + euler(ode, t + h, first, h)) / 2
    return new, new - first


def verlet(ode, t, y, h):
    if len(y) != 2:
        raise bench.Skip("needs (q, p)")
    p = y[1] + h / 2 * ode.slope(t, y)[1]
    q = y[0] + h * ode.slope(t + h / 2, np.array([y[0], p]))[0]
    return np.array([q, p + h / 2 * ode.slope(t + h, np.array([q, p]))[1]])


def pendulum(size=1):
    equations = {"q": "p", "p": f"-{size}*sin(q/{size})"}
    return {"name": "pendulum", "t_end": 10, "initial": {"q": size, "p": 0}, "equations": equations}


def finding_of(check, solver, model):
    """Returns the outcome of one check, and runs none of those after it."""
    return next(
        finding for finding in findings(solver, {}, bench.load_model(model)) if finding.check == check
    )


HEUN = [[], [1]], [0.5, 0.5]
WRONG = {
    r"order conditions: .* order 2, declared 3: .* needs 1/3": {"tableau": bench.Tableau(*HEUN), "order": 3},
    "embedded order: order 0": {"tableau": bench.Tableau(*HEUN, embedded=[0.9, 0])},
    "embedded order: `embedded` equals b": {"tableau": bench.Tableau(*HEUN, embedded=HEUN[1])},
    "zero-stability: .* modulus 5,": {"multistep": bench.Multistep([-5, 4, 1], [2, 4, 0]), "order": 3},
    "zero-stability: .* repeated": {"multistep": bench.Multistep([1, -2, 1], [-1, 1, 0])},
    "tolerance: it ignores tol": {"solve": ignores_tol, "adaptive": True},
    "order: observed 2.00, declared 3": {"step": heun_euler, "adaptive": True, "error_order": 1, "order": 3},
    "order, with time: observed 1": {"tableau": bench.Tableau([[], [1]], [0.5, 0.5], c=[0, 0]), "order": 2},
    "order: observed 1.00, declared 2": {"step": euler, "order": 2},
    "positivity: a state reaches -": {"step": euler, "positive": True},
    "conservation": {"step": lambda ode, t, y, h: euler(ode, t, y, h) / (1 + h * h), "conservative": True},
    "fixed points": {"step": lambda ode, t, y, h: euler(ode, t, y, h) + h * h},
    "end time": {"solve": overshoots_the_end},
    "inputs unchanged": {"step": in_place},
    "repeatability": {"step": lambda ode, t, y, h: euler(ode, t, y, h) + 1e-14 * random.random()},
}


@pytest.mark.parametrize("complaint", WRONG)
def test_a_wrong_solver_is_caught(complaint):
    with pytest.raises(AssertionError, match=complaint):
        bench.check_solver(bench.Solver("wrong", **WRONG[complaint]))


def test_frozen_stage_times_fail_only_where_there_is_time():
    with pytest.raises(AssertionError) as caught:
        bench.check_solver(bench.Solver("frozen", **WRONG["order, with time: observed 1"]))
    _, conditions, observed = str(caught.value).splitlines()
    assert "b·c is 0, where order 2 needs 1/2" in conditions and observed.startswith("order, with time")


@pytest.mark.parametrize("size", [1, 1e-9])
def test_a_model_replaces_the_problems_in_any_unit(size):
    solver = bench.Solver("verlet", step=verlet, order=2)
    assert (
        str(finding_of("order", solver, pendulum(size))) == "observed 2.00, declared 2 [the model pendulum]"
    )
    assert finding_of("tolerance", SOLVERS["dopri5"], pendulum(size)).status == "passed"


@pytest.mark.filterwarnings("ignore:of the solver 'verlet'")
def test_a_failure_names_its_problem():
    with pytest.raises(AssertionError, match=r"observed 1.00, declared 2 \[two reactions"):
        bench.check_solver(bench.Solver("verlet", step=verlet, order=2))


@pytest.mark.parametrize("complaint", ["order: observed 1.00, declared 2", "tolerance: it ignores tol"])
def test_a_wrong_solver_is_caught_on_a_model(complaint):
    with pytest.raises(AssertionError, match=f"{complaint}.*pendulum"):
        bench.check_solver(bench.Solver("wrong", **WRONG[complaint]), model=pendulum())


@pytest.mark.filterwarnings("ignore:of the solver 'verlet'")
def test_a_solver_that_skips_the_model_does_not_pass():
    with pytest.raises(AssertionError, match="skips this model"):
        bench.check_solver(bench.Solver("verlet", step=verlet), model="sir")


def test_a_model_that_is_not_smooth_is_not_blamed_on_the_solver():
    model = {"t_end": 1, "initial": {"y": 1}, "equations": {"y": "sqrt(t)"}}
    assert "rk4 falls short too" in finding_of("order", SOLVERS["heun"], model).detail


@pytest.mark.parametrize(("model", "problem"), [("sir", "the model sir"), ("hires", "an SIRS epidemic")])
def test_only_the_total_of_a_closed_model_has_to_be_kept(model, problem):
    finding = finding_of("conservation", SOLVERS["mprk22"], bench.load_model(model).until(5))
    assert (finding.status, finding.problem) == ("passed", problem)


def test_an_option_called_model_still_reaches_the_solver():
    def step(ode, t, y, h, model):
        assert model == "fine"
        return euler(ode, t, y, h)

    bench.check_solver(bench.Solver("own", step=step, options={"model": "coarse"}), model="fine")


def test_a_step_may_have_memory_and_an_error():
    def step(ode, t, y, h, memory):
        first = y + h * memory[0]
        new = y + h / 2 * (memory[0] + ode.slope(t + h, first))
        return new, new - first, [ode.slope(t + h, new)]

    def memory(ode, t, y, h):
        return [ode.slope(t, y)]

    bench.check_solver(bench.Solver("pair", step=step, memory=memory, adaptive=True, error_order=1, order=2))


def test_a_step_that_runs_as_python_is_noted_and_passes():
    class Step:
        def __call__(self, ode, t, y, h):
            return euler(ode, t, y, h) if h > 0 else y

    results = {finding.check: finding for finding in findings(bench.Solver("slow", step=Step()), {})}
    assert results["compilation"].status == "note" and "if h > 0" in results["compilation"].detail
    assert all(finding.status != "FAILED" for finding in results.values())


def test_the_command_takes_a_model():
    assert "declared 2 [the model sir]" in command("check", "heun", "--model", "sir").stdout
