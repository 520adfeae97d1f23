import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bench
from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.events.stepper import EventStepper
from bench.integrate.external_stepper import ExternalStepper
from bench.methods.coefficients import square
from bench.methods.order_conditions import order_of
from helpers import SOLVERS, scalar

ORDERS = {"dopri5": 4, "tsit5": 4, "dop853": 7, "radau5": 3, "rodas4": 3, "rodas5p": 4}
FORCED = scalar("cos(t) - y^2", 0.3, t_end=4)
DOSED = scalar("-y", 1, t_end=3, events=[{"when": "y < 0.5", "set": {"y": "1"}}])
TIMES = np.linspace(0, 3, 41)[1:-1] + 0.01


def part_of_a_step(method, theta):
    """The method whose step is the continuous extension at theta."""
    weights = np.array(method.dense(theta))
    if isinstance(method, bench.Rosenbrock):
        return bench.Rosenbrock(method.gamma / theta, method.a, square(method.c) * theta, weights)
    return bench.Tableau(square([*method.a, *method.dense_stages]) / theta, weights / theta)


@pytest.mark.parametrize("name", ORDERS)
def test_each_interpolant_meets_the_conditions_of_its_published_order(name):
    orders = [order_of(part_of_a_step(SOLVERS[name].coefficients, theta)) for theta in (0.41, 0.55, 0.9)]
    assert orders == [ORDERS[name]] * 3


@pytest.mark.parametrize(("name", "method"), [("dopri5", "RK45"), ("dop853", "DOP853"), ("radau5", "Radau")])
def test_a_step_is_interpolated_as_scipy_does_it(name, method):
    run = bench.Run(bench.load_model(FORCED), SOLVERS[name], tol=1e-5)
    t, y = run.points()
    k = int(np.argmax(np.diff(t)))
    h, times = t[k + 1] - t[k], np.linspace(t[k], t[k + 1], 7)[1:-1]
    settings = {"first_step": h, "dense_output": True, "rtol": 1e-4, "atol": 1e-4}
    theirs = solve_ivp(lambda t, y: np.cos(t) - y**2, t[k : k + 2], y[k], method, **settings)
    assert len(theirs.t) == 2
    # The two stop their Newton iterations at different points.
    assert run.at(times)[:, 0] == pytest.approx(theirs.sol(times)[0], abs=2e-7 if name == "radau5" else 1e-14)


@pytest.mark.parametrize("name", ["radau5", "rodas5p"])
def test_a_stiff_step_that_is_right_only_at_its_ends_is_not_interpolated(name):
    model = bench.load_model(scalar("-1e9*(y - sin(t)) + cos(t)", 0, t_end=30))
    run, times = (
        bench.Run(model, SOLVERS[name], tol=1e-4, options={"atol": 1e-4}),
        np.linspace(0.1, 29.9, 300),
    )
    assert run.at(times)[:, 0] == pytest.approx(np.sin(times), abs=5e-3)
    if name == "radau5":  # whose own interpolant is still what `error_dense` measures
        own = [abs(y[:, 0] - np.sin(t)).max() for t, y in run.sample(lambda t: t[1:] - np.diff(t) / 2, True)]
        assert max(own) > 0.1


def test_dop853_at_its_stability_limit_is_not_interpolated():
    model, tol = bench.load_model("detest-c3"), 1e-6
    run, reference = bench.Run(model, SOLVERS["dop853"], tol=tol), bench.Truth(model).reference

    def largest_error(own_only):
        ((t, y),) = run.sample(lambda t: t[1:] - np.diff(t) / 2, own_only)
        return np.max(abs(y - reference(t)) / (tol / 1000 + tol * abs(y)))

    assert largest_error(own_only=False) < 30 < 100 < largest_error(own_only=True)


@pytest.mark.parametrize("model", [FORCED, DOSED], ids=["smooth", "events"])
@pytest.mark.parametrize("every", [None, 0.5])
@pytest.mark.parametrize("name", ["dop853", "rodas5p", "rk4", "scipy-dop853", "scipy-lsoda"])
def test_calling_a_solution_never_solves_again(name, every, model, monkeypatch):
    setting = {"tol": 1e-9} if SOLVERS[name].adaptive else {"step": 0.01}
    solution = bench.solve(model, SOLVERS[name], every=every, **setting)
    monkeypatch.setattr(CompiledStepper, "_solve", None)
    monkeypatch.setattr(EventStepper, "_solve", None)
    monkeypatch.setattr(ExternalStepper, "points", None)
    if model is DOSED:
        expected = np.exp(-(TIMES % math.log(2)))
    else:
        expected = solve_ivp(
            lambda t, y: np.cos(t) - y**2, (0, 4), [0.3], "DOP853", TIMES, rtol=1e-12, atol=1e-12
        ).y[0]
    assert solution(TIMES)[:, 0] == pytest.approx(expected, abs=1e-7)
    assert solution(0.0) == solution.y[0]


@pytest.mark.parametrize("name", ["tsit5", "dop853", "radau5"])
def test_an_interpolant_calls_no_function_afterwards_and_changes_no_count(name, monkeypatch):
    model = bench.Model.from_function("decay", lambda t, y: -y, [1.0], t_end=3, trace=False)
    plain, dense = (bench.Run(model, SOLVERS[name], tol=1e-7) for _ in range(2))
    plain.finish()
    dense.at([1.0])
    assert (dense.evaluations, dense.steps) == (plain.evaluations, plain.steps)
    monkeypatch.setattr(CompiledStepper, "call", None)
    assert dense.at(TIMES)[:, 0] == pytest.approx(np.exp(-TIMES), abs=1e-6)


def test_a_root_is_found_on_the_interpolant():
    """With a chord for its dense output, the event falls where the chord crosses."""
    chord = bench.Tableau([[], [1]], [0.5, 0.5], dense=lambda theta: [theta / 2, theta / 2])
    model = bench.load_model(scalar("2*t", 0, t_end=1, events=[{"when": "y > 0.25", "set": {"y": "-9"}}]))
    for tableau, root in [(chord, 0.25), (dataclasses.replace(chord, dense=None), 0.5)]:
        t, _ = bench.Run(model, bench.Solver("heun", tableau=tableau), 1).points()
        assert t[1] == pytest.approx(root, rel=1e-12)


def test_an_external_interpolant_that_is_no_polynomial_is_still_the_one_used():
    def solve(ode, t, y, t_end, tol):
        yield t_end, [math.sin(t_end)], lambda times: np.sin(times)[:, None]

    solver = bench.Solver("exact", solve=solve, adaptive=True)
    solution = bench.solve(scalar("cos(t)", 0, t_end=100), solver, tol=1e-6)
    assert solution(TIMES)[:, 0] == pytest.approx(np.sin(TIMES), abs=1e-15)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"dense": [[1], [1]]}, "must be a function"),
        ({"dense": lambda x: [x]}, "returns 1 weights, where 2"),
        ({"dense": lambda x: [x, 0]}, "at θ = 1 its weight of stage 1 is 1, where 0.5"),
        ({"dense_stages": [[1, 1, 1]]}, "must be explicit"),
    ],
)
def test_a_continuous_extension_must_fit_its_tableau(keys, complaint):
    with pytest.raises(ValueError, match=complaint):
        bench.Tableau([[], [1]], [0.5, 0.5], **keys)


def external_euler(interpolant_of=None):
    def solve(ode, t, y, t_end, h):
        for k in range(1, round(t_end / h) + 1):
            old, y = y, y + h * ode.slope(t, y)
            yield k * h, y, interpolant_of and interpolant_of(old)

    return bench.Solver("external-euler", solve=solve)


def test_a_wrong_interpolant_is_refused_when_it_is_used_and_not_before():
    stays_behind = external_euler(lambda old: lambda times: np.tile(old, (len(times), 1)))
    solution = bench.solve(scalar("-y", 1, t_end=10), stays_behind, step=0.1)
    assert solution.status == "ok"
    with pytest.raises(ValueError, match="must end where its step does"):
        solution(0.05)


def test_cubics_stand_in_up_to_a_blow_up():
    solution = bench.solve(scalar("y^2", 1, t_end=3), external_euler(), step=0.1, every=0.05)
    assert solution.status == "diverged"
    assert solution.y[1, 0] == pytest.approx(1.05 + 0.1 * (1 - 1.1**2) / 8, rel=1e-14)


@pytest.mark.parametrize("solver", [SOLVERS["euler"], external_euler()], ids=["ours", "external"])
def test_a_stand_in_for_an_interpolant_is_in_no_count(solver):
    run = bench.Run(
        bench.Model.from_function("decay", lambda t, y: -y, [1], t_end=1, trace=False), solver, 0.5
    )
    run.at([0.25, 0.75])
    assert run.evaluations == 2


@pytest.mark.parametrize("name", ["rk4", "implicit-euler"])
def test_a_pass_that_is_abandoned_leaves_the_outcome_alone(name):
    run = bench.Run(bench.load_model(scalar("-y", 1, t_end=1)), SOLVERS[name], 1e-6)
    run.finish()
    next(run.sample(lambda t: t[1:], own_only=True), None)
    next(run.chunks())
    assert (run.steps, run.t_reached) == (10**6, 1)


@pytest.mark.parametrize(("before", "after", "at_end"), [(0, 2.27e-322, 2.17e-322), (1, 0, 1e-17)])
def test_round_off_in_a_state_of_no_known_size_is_no_fault_of_an_interpolant(before, after, at_end):
    def solve(ode, t, y, t_end, h):
        yield 1.0, [before], lambda times: before * times[:, None]
        yield 2.0, [after], lambda times: at_end + before * (2 - times[:, None])

    run = bench.Run(bench.load_model(scalar("0", 0, t_end=2)), bench.Solver("given", solve=solve), 1)
    assert run.at([1.5])[0, 0] == pytest.approx(before / 2)
