import math

import pytest

from helpers import EXPECTED, measure, measure_suite, pick, scalar, write

DECAY = scalar("-y", 1, t_end=1, exact={"y": "exp(-t)"})


def test_every_metric_on_a_closed_form():
    rows = measure(DECAY, solvers=["euler", "DTM", "scipy-rk45"], steps=[0.5, 0.2], tolerances=[1e-6]).rows
    errors = [math.exp(-0.5) - 0.5, math.exp(-1) - 0.25]
    row = pick(rows, solver="euler", h=0.5)
    assert (row["error_max"], row["error_final"]) == pytest.approx((errors[1], errors[1]))
    assert row["error_rms"] == pytest.approx(math.sqrt(errors[0] ** 2 / 2 + errors[1] ** 2 / 4))
    assert (row["min_value"], row["spectral_radius"], row["rhs_evals"]) == pytest.approx((0.25, 0.5, 2))
    assert row["runtime_s"] > 0
    assert {
        row[key] for key in ("error_dense", "observed_order", "first_negative_t", "conservation_drift", "tol")
    } == {None}
    order = math.log(errors[1] / (math.exp(-1) - 0.8**5)) / math.log(2.5)
    assert pick(rows, solver="euler", h=0.2)["observed_order"] == pytest.approx(order)
    series, adaptive = pick(rows, label="dtm order=5", h=0.5), pick(rows, solver="scipy-rk45")
    assert 0 < series["error_dense"] < 1e-4 and series["rhs_evals"] is None
    assert adaptive["error_dense"] < 1e-5 and adaptive["spectral_radius"] is None


def test_the_order_is_signed_and_empty_at_round_off():
    rows = measure(
        scalar("cos(2*pi*t + 1.5)", 0, t_end=1), solvers=["euler"], steps=[1, 0.5], metrics=["accuracy"]
    ).rows
    assert rows[1]["error_max"] > rows[0]["error_max"] and rows[1]["observed_order"] < 0
    rows = measure(DECAY, solvers=[{"use": "dtm", "order": 12}], steps=[0.1, 0.05], metrics=["accuracy"]).rows
    assert rows[1]["observed_order"] is None


def test_a_solver_that_diverges_is_a_row_and_the_run_goes_on():
    results = measure(scalar("-50*y", 1, t_end=100), solvers=["euler"], steps=[0.01, 0.1, 5])
    assert [row["status"] for row in results.rows] == ["ok", "diverged", "diverged"]
    assert [row["spectral_radius"] for row in results.rows] == pytest.approx([0.5, 4, 249])
    assert results.rows[1]["first_negative_t"] == 0.1 and results.rows[1]["error_max"] is None
    assert not results.failed


def test_a_jump_over_a_pole_is_not_scored():
    for exact in ({}, {"y": "1/(1 - t)"}):
        (row,) = measure(scalar("y^2", 1, t_end=2, exact=exact), solvers=["rk4"], steps=[0.7]).rows
        assert row["error_max"] is None and "No reference exists past t = 1:" in row["message"]


@pytest.mark.parametrize(("jumps", "lost"), [("stop", 0), ("ignore", 1)])
def test_solvers_that_miss_a_narrow_pulse_are_shown_to(jumps, lost):
    model = scalar("exp(-((t - 37.3)/0.01)^2)/(0.01*sqrt(pi))", 0, t_end=100)
    study = {"solvers": ["rk4", "scipy-rk45"], "steps": [0.002, 0.001], "tolerances": [1e-9]}
    rows = measure(model, **study, metrics=["accuracy"], jumps=jumps).rows
    assert [row["error_final"] for row in rows] == pytest.approx([0, 0, lost], abs=1e-8)


def test_a_pulse_that_only_fine_steps_see_puts_the_reference_in_doubt():
    pulse = "exp(-((clock - 0.37309)/2e-6)^2)/(2e-6*sqrt(pi))"
    model = {"t_end": 1, "initial": {"clock": 0, "y": 0}, "equations": {"clock": "1", "y": pulse}}
    rows = measure(model, solvers=["rk4"], steps=[1e-6, 5e-7], metrics=["accuracy"]).rows
    assert all("in doubt" in row["notes"] and row["reference_error"] > row["error_max"] for row in rows)


def test_a_tiny_seed_shows_scipys_defaults_up():
    (row,) = measure(scalar("y*(1 - y)", 1e-12, t_end=30), solvers=["scipy-rk45"], tolerances=[1e-3]).rows
    assert row["error_final"] > 0.01 > 1e-9 > row["reference_error"]


def test_no_solver_is_blamed_for_what_the_true_solution_does():
    model = scalar("-1", 1, t_end=2, nonnegative=True, conserved={"total": "y"})
    (row,) = measure(model, solvers=["rk4"], steps=[0.25]).rows
    assert (row["min_value"], row["first_negative_t"]) == pytest.approx((-1, 1.25), abs=0.25)
    assert row["conservation_drift"] < 1e-13
    assert (row["positive"], row["conservative"]) == (None, None)
    assert "itself goes negative" in row["notes"] and "'total' changes" in row["notes"]


def test_drift_of_found_and_of_nonlinear_invariants():
    closed = {"t_end": 1, "initial": {"a": 1, "b": 0}, "equations": {"a": "-a", "b": "a"}}
    rows = measure(closed, solvers=["nsfd", "mpe"], steps=[1]).rows
    assert [(row["conservation_drift"], row["conservative"]) for row in rows] == [(0.5, False), (0, True)]
    circle = {
        "t_end": 1,
        "initial": {"x": 1, "v": 0},
        "equations": {"x": "v", "v": "-x"},
        "conserved": {"r": "x^2 + v^2"},
    }
    rows = measure(circle, solvers=["euler", "trapezoid"], steps=[0.5]).rows
    assert [row["conservation_drift"] for row in rows] == pytest.approx([1.25**2 - 1, 0], abs=1e-14)


def test_table_3_2_in_years():
    expected = EXPECTED["obesity"]
    solvers = ["euler", "rk4", {"use": "nsfd", "denominator": "h"}]
    rows = measure(
        "obesity", kind="stability", time_scale=52, solvers=solvers, steps=[0.01, 0.1, 0.2, 0.25, 0.5, 1, 10]
    ).rows
    for row in rows:
        radius = expected["spectral_radius_by_step_in_years"][row["solver"]][f"{row['h']:g}"]
        assert row["spectral_radius"] == pytest.approx(radius, rel=1e-8)
        assert row["verdict"] == ("convergence" if radius < 1 else "divergence")
    for solver, limit in expected["largest_stable_step_in_years"].items():
        assert pick(rows, solver=solver, h=1)["max_stable_step"] == pytest.approx(limit, rel=1e-8)
    assert rows[-1]["max_stable_step"] is None and rows[-1]["stable_up_to"] > 1000


def test_the_largest_stable_step_of_a_periodic_model_divides_the_period():
    rows = measure(
        scalar("cos(2*pi*t) - 21*y", 0, period=1), kind="stability", solvers=["euler"], steps=["1/20", 0.3]
    ).rows
    assert (rows[0]["spectral_radius"], rows[0]["max_stable_step"]) == pytest.approx(
        (0.05**20, 1 / 11), abs=1e-9
    )
    assert rows[1]["spectral_radius"] is None and "does not divide" in rows[1]["message"]


def test_a_plugin_adds_a_metric_and_a_python_model():
    plugin = """
    import bench

    @bench.hookimpl
    def bench_metrics():
        peak = lambda run, truth: {"peak": max(y.max() for _, y in run.chunks())}
        return [bench.Metric("peak", "The largest value", columns=["peak"], measure=peak)]

    @bench.hookimpl
    def bench_models():
        return [bench.Model.from_function("growth", lambda t, y: y, {"y": 1}, t_end=1, trace=False)]
    """
    suite = {
        "plugins": [str(write("extra.py", plugin))],
        "model": "growth",
        "study": [{"solvers": ["euler", "dtm"], "steps": [0.5]}],
    }
    euler, dtm = measure_suite(suite).rows
    assert (euler["peak"], euler["backend"], euler["error_max"]) == (
        2.25,
        "python",
        pytest.approx(math.e - 2.25),
    )
    assert dtm["status"] == "skipped" and "equations" in dtm["message"]
