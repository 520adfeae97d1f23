"""Each family of method on the one engine, against closed forms and published values."""

import numpy as np
import pytest
from scipy.linalg import expm

import bench
from bench.conformance import findings
from bench.methods.order_conditions import order_of
from bench.registry.plugins import Registry
from helpers import SOLVERS, scalar, truth

STIFF = ["rodas4", "rodas5p", "radau5"]
PAIRS = ["dopri5", "tsit5", "dop853"]
PENDULUM = {"t_end": 10, "initial": {"q": 1, "p": 0}, "equations": {"q": "p", "p": "-sin(q)"}}
ROBERTSON = {
    "t_end": 1e11,
    "initial": {"a": 1, "b": 0, "c": 0},
    "equations": {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
}


def finished(tables, solver, h=None, tol=None, **options):
    run = bench.Run(bench.load_model(tables), SOLVERS.get(solver, solver), h, tol, options)
    run.finish()
    return run


def end(run):
    assert run.status == "ok", run.message
    return run.points()[1][-1]


@pytest.mark.parametrize("name", [name for name, solver in SOLVERS.items() if solver.coefficients])
def test_coefficients_meet_the_conditions_of_their_order_and_no_more(name):
    assert order_of(SOLVERS[name].coefficients) == SOLVERS[name].order


@pytest.mark.parametrize("name", STIFF)
def test_robertson_ends_at_the_value_of_the_bari_test_set(name):
    found = end(finished(ROBERTSON, name, tol=1e-9, atol=1e-20))
    np.testing.assert_allclose(found, [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050], 1e-6)


@pytest.mark.parametrize("name", PAIRS + STIFF)
@pytest.mark.parametrize("equation", ["y^2", "sqrt(1 - t)"])
def test_a_blow_up_or_a_nan_ends_where_it_happens_with_a_cause(name, equation):
    run = finished(scalar(equation, 1, t_end=2), name, tol=1e-6)
    assert run.status == "failed"
    assert run.t_reached == pytest.approx(1, abs=1e-4)
    assert any(cause in run.message for cause in ("blown up", "NaN", "Newton", "spacing of floats"))


@pytest.mark.parametrize("name", ["rk4", "ab2", "implicit-euler", "dopri5", "rodas4", "radau5"])
@pytest.mark.parametrize("size", ["many states", "a function"])
def test_a_nan_is_found_where_the_step_loops_over_its_states(name, size):
    names = [f"u{i}" for i in range(400)]
    if size == "a function":
        model = bench.Model.from_function(
            "f", lambda t, y: [0, np.sqrt(1 - t)], {"a": 1, "b": 1}, t_end=2, trace=False
        )
    else:
        equations = {each: f"-{each}" for each in names} | {"u7": "sqrt(1 - t)"}
        model = bench.load_model({"t_end": 2, "initial": dict.fromkeys(names, 1), "equations": equations})
    run = bench.Run(model, SOLVERS[name], *((None, 1e-6) if SOLVERS[name].adaptive else (0.125, None)))
    with np.errstate(invalid="ignore"):
        assert np.isfinite(run.points()[1]).all()
    assert run.status in ("diverged", "failed")
    assert run.t_reached == pytest.approx(1, abs=0.13)


def test_newton_takes_the_root_that_continues_from_the_last_state():
    # y = 0.01 + 3·y·(1 - y) has a negative root nearer to the start.
    found = end(finished(scalar("y*(1 - y)", 0.01, t_end=3), "implicit-euler", 3))
    assert found == pytest.approx((2 + np.sqrt(4.12)) / 6, rel=1e-14)


def test_a_step_with_no_root_names_newton():
    run = finished(scalar("y^2", 1, t_end=1), "implicit-euler", 1)
    assert run.status == "failed"
    assert "Newton" in run.message


@pytest.mark.parametrize("name", ["rodas4", "radau5"])
def test_a_large_sparse_system_follows_its_matrix_exponential(name):
    n = 300
    neighbours = [((i - 1) % n, (i + 1) % n, (i + 17) % n) for i in range(n)]
    start, matrix = 1.0 + np.arange(n) % 7, -30 * np.eye(n)
    for i, others in enumerate(neighbours):
        matrix[i, others] = 10
    tables = {
        "t_end": 1,
        "initial": {f"u{i}": value for i, value in enumerate(start.tolist())},
        "equations": {f"u{i}": f"10*(u{a} + u{b} + u{c} - 3*u{i})" for i, (a, b, c) in enumerate(neighbours)},
    }
    np.testing.assert_allclose(end(finished(tables, name, tol=1e-8)), expm(matrix) @ start, 1e-7)


@pytest.mark.parametrize(("name", "roots_of"), [("ab2", [1, -1 + 0.75, -0.25]), ("bdf2", [3 + 1, -4, 1])])
def test_a_multistep_radius_is_the_largest_characteristic_root(name, roots_of):
    run = finished(scalar("1 - y", 0.5, t_end=50), name, 0.5)
    assert bench.Truth(run.model).spectral_radius(run) == pytest.approx(np.abs(np.roots(roots_of)).max())


def test_a_step_with_memory_is_compiled_and_of_its_order():
    def step(ode, t, y, h, memory):
        slope = ode.slope(t, y)
        return y + h * (1.5 * slope - 0.5 * memory[0]), [slope]

    def memory(ode, t, y, h):
        return [ode.slope(t, y)]

    solver = bench.Solver("two-step", step=step, memory=memory, order=2)
    bench.check_solver(solver)
    assert finished(PENDULUM, solver, 0.1).backend == "compiled"


def test_a_step_that_returns_its_error_meets_its_tolerance():
    def step(ode, t, y, h):
        first = ode.slope(t, y)
        second = ode.slope(t + h, y + h * first)
        return y + h / 2 * (first + second), h / 2 * (second - first)

    bench.check_solver(bench.Solver("heun-euler", step=step, adaptive=True, error_order=1))


def test_a_fall_to_python_names_its_line():
    def step(ode, t, y, h):
        return y + h * ode.slope(t, y) * float(format(float(y[0]) * 0 + 1, "g"))

    run = finished(PENDULUM, bench.Solver("odd", step=step), 0.1)
    assert run.backend == "python"
    assert str(step.__code__.co_firstlineno + 1) in run.fallback


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ({"tableau": bench.Tableau(a=[[], [0.4]], b=[0, 1])}, "hold to order 1"),
        ({"multistep": bench.Multistep(alpha=[-5, 4, 1], beta=[2, 4, 0])}, "not zero-stable"),
    ],
)
def test_the_check_finds_wrong_coefficients(form, cause):
    finding = next(findings(bench.Solver("wrong", order=2, **form), {}))
    assert finding.status == "FAILED"
    assert cause in finding.detail


@pytest.mark.parametrize(("order", "status"), [(2, "passed"), (3, "FAILED")])
def test_a_method_for_special_problems_is_checked_on_a_given_model(order, status):
    def verlet(ode, t, y, h):
        p = y[1] + h / 2 * ode.slope(t, y)[1]
        q = y[0] + h * p
        return np.array([q, p + h / 2 * ode.slope(t + h, np.array([q, p]))[1]])

    finding = next(findings(bench.Solver("verlet", step=verlet, order=order), {}, bench.load_model(PENDULUM)))
    assert finding.status == status
    assert "observed 2.00" in finding.detail


def test_a_plugin_keeps_a_name_that_was_free_in_the_first_release(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "import bench\n@bench.hookimpl\ndef bench_solvers():\n"
        "    return [bench.Solver('ab2', 'mine', tableau=bench.Tableau([[]], [1]))]"
    )
    assert Registry([file]).get("solvers", "ab2").item.description == "mine"


def test_a_step_in_numba_may_ask_for_solves():
    def step(ode, t, y, h):
        if y[0] > 0.5:
            return ode.implicit_stage(t + h, y, h, y)
        return y + ode.linear_solve(t, y, h, h * ode.slope(t, y))

    solution = bench.solve(scalar("-3*y", 1, t_end=1), bench.Solver("either", step=step), step=0.1)
    assert solution.backend == "compiled" and solution.y[:, 0] == pytest.approx(1.3 ** -np.arange(11.0))


def test_the_radius_of_a_multistep_method_on_an_orbit():
    true = truth(scalar("cos(2*pi*t) - 2*y", 0, t_end=1, period=1))
    root = np.abs(np.roots([1, -1 + 1.5 * 0.25, -0.5 * 0.25])).max()
    assert true.spectral_radius(bench.Run(true.model, SOLVERS["ab2"], 0.125)) == pytest.approx(root**8)
