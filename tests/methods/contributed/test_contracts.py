"""What a contributor's step or loop may return, and what `Run` and `Solution` promise their callers."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.integrate

import bench
from bench.algebra.expr import symbol
from bench.codegen.code import Code
from bench.conformance import findings, summary
from bench.linalg.reuse import Reusable
from helpers import SOLVERS, scalar

CLOCK = scalar("1", 0, t_end=1)
DECAY = scalar("-y", 1, t_end=3)
DOSED = DECAY | {"events": [{"at": [2], "set": {"y": "y + 1"}}]}
SPRING = {"t_end": 6, "initial": {"q": 1, "p": 0}, "equations": {"q": "p", "p": "-q"}}


def euler(ode, t, y, h, **options):
    return y + h * ode.slope(t, y)


@pytest.mark.parametrize("trace", [True, False])
def test_a_solve_in_the_memory_does_not_freeze_the_jacobian(trace):
    def start(ode, t, y, h):
        return [ode.linear_solve(t, y, h / 2, y)]

    def step(ode, t, y, h, rows):
        return y + ode.linear_solve(t, y, h, h * ode.slope(t, y)), rows

    model = bench.Model.from_function("square", lambda t, y: -(y**2), {"y": 3}, t_end=2, trace=trace)
    expected = 3.0
    for _ in range(8):
        expected -= 0.25 * expected**2 / (1 + 0.5 * expected)
    run = bench.Run(model, bench.Solver("linearised", step=step, memory=start), 0.25)
    assert run.points()[1][-1, 0] == pytest.approx(expected, rel=1e-7)


def test_a_result_is_reused_only_where_it_is_sure_to_hold():
    code = Code(1, True)
    kept, (x, other) = Reusable(code), code.let(1, 2)
    with code.when(other):
        kept.put([x + 1], "in a branch")
    assert kept.get([x + 1]) is None
    kept.put([x + 1], "before")
    code.assign((other, 3))
    assert kept.get([x + 1]) == "before"
    with code.loop():
        assert kept.get([x + 1]) is None
        code.assign((x, 2 * x))
    assert kept.get([x + 1]) is None


def on_symbols(ode, t, y, h, tol, gain, following):
    return y + gain * h * ode.slope(t, y), gain * h, following


def in_numba(ode, t, y, h, tol, gain, following):
    return y + h * ode.slope(t, y), gain * h if h > 0 else 0.0, following


def in_python(ode, t, y, h, tol, gain, following):
    return y + h * ode.slope(t, y), float(str(gain * h)), following


@pytest.mark.filterwarnings("ignore:the step runs as Python")
@pytest.mark.parametrize("step", [on_symbols, in_numba, in_python])
def test_a_length_that_is_not_allowed_is_an_error(step):
    solver = bench.Solver("own", step=step, adaptive=True, options={"gain": 1.0, "following": 0.25})
    cases = [({"gain": 1.001}, "more than it was offered"), ({"gain": -1}, "at most h, or 0")]
    cases += [({"gain": 0.5, "following": -0.25}, "must be positive")]
    cases += [] if step is on_symbols else [({"gain": np.nan}, "a length of nan")]
    for options, message in cases:
        for model in (CLOCK, DOSED):
            with pytest.raises(ValueError, match=message):
                bench.solve(model, solver, options=options)
    assert bench.solve(CLOCK, solver, options={"gain": 1 + 2e-16}).y[-1, 0] == pytest.approx(1)
    assert "gave NaN" in bench.solve(CLOCK, solver, options={"gain": 0, "following": np.nan}).message


def around_scipy(dense, name="RK45", starts=None, **claims):
    def solve(ode, t, y, t_end, tol):
        if starts is not None:
            starts.append(t)
        code = getattr(scipy.integrate, name)(ode.slope, t, y, t_end, rtol=tol, atol=tol / 1000)
        while code.status == "running":
            code.step()
            yield code.t, code.y, dense(code.dense_output())

    return bench.Solver("around", solve=solve, adaptive=True, **claims)


def right(own):
    return lambda times: own(times).T


def straight(own):
    ends = np.array([own.t_old, own.t])
    return lambda times: np.transpose([np.interp(times, ends, row) for row in own(ends)])


WRONG_DENSE = {
    "add .T": lambda own: own,
    "must end where its step does": lambda own: lambda times: 2 * own(times).T,
    "must be a function": lambda own: own(own.t),
    "misses the ends": lambda own: lambda times: own(np.full(len(times), own.t)).T,
    "a cubic would give": straight,
}


@pytest.mark.parametrize("complaint", WRONG_DENSE)
def test_the_check_finds_a_wrong_dense_output(complaint):
    with pytest.raises(AssertionError, match=f"dense output: .*{complaint}"):
        bench.check_solver(around_scipy(WRONG_DENSE[complaint]))


@pytest.mark.parametrize("complaint", list(WRONG_DENSE)[:3])
@pytest.mark.parametrize("times", [[1.0], [1.0, 1.0001]])
def test_a_solve_names_what_is_wrong_with_a_dense_output(complaint, times):
    with pytest.raises(ValueError, match=complaint):
        bench.Run(bench.load_model(SPRING), around_scipy(WRONG_DENSE[complaint]), tol=1e-3).at(times)


def test_a_claim_that_is_skipped_is_not_said_to_pass():
    with pytest.warns(UserWarning, match="not checked\norder: declared 9"):
        bench.check_solver(around_scipy(right, order=9))
    assert summary(findings(around_scipy(right, order=9), {})) == "no check failed; not checked: order"
    assert summary(findings(around_scipy(right), {})).startswith("all checks passed")
    rough = bench.load_model(scalar("sqrt(t)", 1, t_end=1))
    assert summary(findings(SOLVERS["heun"], {}, rough)) == "no check failed; not checked: order"


@pytest.mark.parametrize("name", ["RK45", "DOP853", "LSODA"])
def test_a_solution_keeps_the_dense_output_of_a_library(name):
    starts, times = [], np.random.default_rng(1).uniform(0, 6, 40)
    solution = bench.solve(SPRING, around_scipy(right, name, starts), tol=1e-9)
    own = scipy.integrate.solve_ivp(
        lambda t, y: [y[1], -y[0]], (0, 6), [1, 0], name, dense_output=True, rtol=1e-9, atol=1e-12
    )
    np.testing.assert_allclose([solution(t) for t in times], own.sol(times).T, atol=1e-13, rtol=0)
    assert np.array_equal(solution(solution.t), solution.y) and len(starts) == 1


def test_a_stored_dense_output_follows_events_and_stops_where_the_solver_did():
    dosed, times = bench.solve(DOSED, "scipy-rk45", tol=1e-10), np.array([2.5, 1.999, 2, 0, 3])
    assert dosed(times)[:, 0] == pytest.approx(np.exp(-times) + (times >= 2) * np.exp(2 - times))
    found = bench.solve(scalar("y^2", 1, t_end=2), "scipy-rk45", tol=1e-8)([0.5, 1.5])[:, 0]
    assert found[0] == pytest.approx(2) and np.isnan(found[1])


def test_a_dense_output_that_is_no_polynomial_is_not_replaced_by_one():
    def solve(ode, t, y, t_end, h):
        yield t_end, y * np.exp(-40 * t_end), lambda times: y * np.exp(-40 * times)[:, None]

    solution = bench.solve(scalar("-40*y", 1, t_end=3), bench.Solver("exact", solve=solve), step=3)
    assert solution(1.0)[0] == pytest.approx(np.exp(-40), rel=1e-14, abs=0)


def whole_euler(ode, t, y, t_end, h):
    for k in range(round((t_end - t) / h)):
        yield t + (k + 1) * h, (y := y + h * ode.slope(t, y))


@pytest.mark.parametrize("model", [DECAY, DOSED])
@pytest.mark.parametrize("solver", [SOLVERS["euler"], bench.Solver("whole", solve=whole_euler)])
def test_values_between_points_come_from_a_new_start(model, solver):
    run = bench.Run(bench.load_model(model), solver, 0.25)
    assert run.with_inputs(np.empty((12, 0)), [10]).at([0, 1])[:, 0] == pytest.approx([10, 10 * 0.75**4])


def test_values_between_points_see_the_inputs():
    u = symbol("u")
    model = bench.load_model(CLOCK).companion({symbol("x"): u}, inputs=[u])
    run = bench.Run(model, SOLVERS["euler"], 0.5).with_inputs(np.array([[2.0], [6.0]]))
    assert run.at([0.25, 0.75])[:, 0] == pytest.approx([0.5, 2.5])
    with pytest.raises(ValueError, match="another step size"):
        run.with_step(0.1).finish()
    with pytest.raises(bench.Skip, match="a loop of its own"):
        bench.Run(model, bench.Solver("whole", solve=whole_euler), 0.5).with_inputs(np.ones((2, 1)))


@pytest.mark.parametrize("h", [0, -0.1, np.nan, np.inf])
def test_a_run_refuses_a_step_size_that_is_not_positive(h):
    model = bench.load_model(DOSED)
    with pytest.raises(bench.InputError, match="positive and finite"):
        bench.Run(model, SOLVERS["euler"], h)
    with pytest.raises(bench.InputError, match="positive and finite"):
        bench.Run(model, SOLVERS["euler"], 0.1).with_step(h)


HALF = Fraction(1, 2)


@pytest.mark.parametrize(
    ("form", "factor"),
    [
        ({"tableau": bench.Tableau([[], [HALF]], np.array([0, Fraction(1)]), [0, Decimal("0.5")])}, 5 / 8),
        ({"rosenbrock": bench.Rosenbrock(HALF, [[]], [[]], [1 / HALF])}, 3 / 5),
        ({"multistep": bench.Multistep([-1, Fraction(1)], [HALF, HALF])}, 3 / 5),
    ],
)
def test_coefficients_may_be_fractions(form, factor):
    solution = bench.solve(DECAY, bench.Solver("exact", order=2, **form), step=HALF)
    assert solution.y[-1, 0] == pytest.approx(factor**6, rel=1e-14)


def block_with_its_start(ode, t, y, t_end, h):
    yield np.array([t, t_end]), np.array([y, y])


def remembering(start, step=lambda ode, t, y, h, rows: (y, rows)):
    return bench.Solver("own", step=step, memory=start)


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        (remembering(lambda ode, t, y, h: h), {}, "rows that are each as long as y"),
        (remembering(lambda ode, t, y, h: np.ones((2, 3))), {}, r"shape \(2, 3\)"),
        (remembering(lambda ode, t, y, h: [y], lambda ode, t, y, h, rows: y), {}, "and its rows of memory"),
        (remembering(lambda ode, t, y, h: [y], lambda ode, t, y, h, rows: (y, [y, y])), {}, "as many rows"),
        (bench.Solver("own", step=lambda ode, t, y, h: (y, h)), {}, "only the new state"),
        (bench.Solver("own", step=lambda ode, t, y, h: None), {}, "returned None"),
        (bench.Solver("own", step=euler, options={"theta": 1}), {"theta": 0.5}, "the default as 1.0"),
        (bench.Solver("own", solve=block_with_its_start), {}, "must leave out the point that it starts from"),
        (bench.Solver("own", wrap=lambda of: of, options={"of": "rk4"}), {}, "'rk4' is a name"),
        (scipy.integrate.Radau, {}, "needs a `solve` around it"),
        (euler, {}, r"bench.Solver\(name, step="),
    ],
)
def test_a_message_names_the_rule_that_was_broken(solver, options, message):
    with pytest.raises(ValueError, match=message):
        bench.solve(SPRING, solver, step=1, options=options)


@pytest.mark.parametrize("atol", [[1e-8, 1e-9], np.ones(2), {"q": 1e-8}])
def test_an_atol_for_each_state_is_pointed_to_scaled(atol):
    with pytest.raises(bench.InputError, match='a number or "scaled"'):
        bench.solve(SPRING, "rodas5p", options={"atol": atol})
