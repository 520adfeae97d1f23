"""The solvers of optional libraries. Each test runs where its library is installed."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.base.sources import closure
from bench_solvers import cvode, cyrk, heyoka_taylor
from helpers import BUNDLED, command, scalar, write

CYRK = [f"cyrk-{method.lower()}" for method in cyrk.METHODS]
MODULES = {"cvode": "sksundae.cvode", **dict.fromkeys(CYRK, "CyRK"), "heyoka": "heyoka"}
pytestmark = pytest.mark.xdist_group("extras")  # each process would compile the call of CyRK again
SPRING = {
    "t_end": 10,
    "parameters": {"k": 4},
    "initial": {"q": 1, "p": 0, "area": 0},
    "equations": {"q": "p", "p": "-k*q", "area": "q + cos(t)"},
}


def run_of(name, tables, tol, **options):
    pytest.importorskip(MODULES[name])
    return bench.Run(bench.load_model(tables), BUNDLED[name], tol=tol, options=options)


@pytest.mark.parametrize(
    ("name", "options"),
    [*((name, {}) for name in MODULES), ("cvode", {"matrix": "band"}), ("cvode", {"matrix": "sparse"})],
)
def test_it_follows_a_closed_form_between_its_steps(name, options):
    run, t = run_of(name, SPRING, 1e-10, **options), np.linspace(0, 10, 1001)
    exact = np.column_stack([np.cos(2 * t), -2 * np.sin(2 * t), np.sin(2 * t) / 2 + np.sin(t)])
    np.testing.assert_allclose(run.at(t), exact, atol=1e-7)


@pytest.mark.parametrize("name", MODULES)
@pytest.mark.parametrize("equation", ["y^2", "sqrt(1 - t)"])
def test_a_blow_up_or_a_nan_ends_it_with_a_cause(name, equation):
    run = run_of(name, scalar(equation, 1, t_end=2), 1e-6)
    run.finish()
    assert run.status in ("failed", "diverged")
    assert run.message
    assert run.t_reached < 1.001
    np.testing.assert_array_equal(run.at([run.t_reached])[0], run.points()[1][-1])


@pytest.mark.parametrize("name", MODULES)
def test_it_is_what_it_declares(name):
    pytest.importorskip(MODULES[name])
    bench.check_solver(BUNDLED[name])


@pytest.mark.parametrize("name", MODULES)
def test_a_scaled_atol_resolves_a_small_state(name):
    tables = scalar("-y*(1 + cos(t))", 1e-20, t_start=1, t_end=4)
    end = run_of(name, tables, 1e-8, atol="scaled").solve_again()
    np.testing.assert_allclose(end, 1e-20 * np.exp(-3 - np.sin(4) + np.sin(1)), rtol=1e-5)


@pytest.mark.parametrize("name", ["cvode", "cyrk-rk45", "heyoka"])
def test_the_cache_key_follows_the_library(name):
    pytest.importorskip(MODULES[name])
    module = sys.modules[BUNDLED[name].solve.__module__]
    assert MODULES[name].partition(".")[0] in closure(Path(module.__file__), module.__name__)[1]


def test_cvode_prints_nothing_into_the_csv():
    pytest.importorskip("sksundae")
    file = write("burst.toml", 't_end = 2\n[initial]\ny = 1\n[equations]\ny = "y^2"\n')
    printed = command("solve", file, "--solver", "cvode", "--tol", 1e-6, status=1).stdout
    assert "CVode" not in printed


def test_cvode_reorders_two_fields_into_a_narrow_band():
    tables = {
        "t_end": 1,
        "indices": {"i": [1, 40]},
        "definitions": {"u[0]": "1", "v[0]": "0"},
        "initial": {"u[i]": "1/i", "v[i]": "i"},
        "equations": {"u[i]": "900*(u[i-1] - u[i]) + v[i]", "v[i]": "v[i-1] - v[i] - 50*u[i]"},
    }
    band, dense = (run_of("cvode", tables, 1e-8, atol="scaled", matrix=each) for each in ("auto", "dense"))
    np.testing.assert_allclose(band.at([0.3, 1]), dense.at([0.3, 1]), rtol=1e-5)
    assert band.evaluations < 1.2 * dense.evaluations  # a misplaced entry would slow Newton's method
    rows = np.r_[:80, :40, 40:80, 1:40]
    matrix, positions = cvode.choose_storage(80, rows, columns := np.r_[:80, 40:80, :40, :39], "auto")
    assert matrix == "band"
    assert max(cvode.bandwidths(positions[rows], positions[columns])) <= 4


def test_cvode_keeps_no_square_array_for_a_long_band():
    assert cvode.choose_storage(5000, np.arange(1, 5000), np.arange(4999), "auto")[0] == "sparse"


def test_cyrk_counts_its_evaluations():
    run = run_of("cyrk-rk45", scalar("-y", 1, t_end=5), 1e-8)
    run.finish()
    assert run.evaluations == 6 * run.steps + 2


# A ball that loses no height. It falls for one unit of time, and so bounces at each odd time.
BALL = {
    "initial": {"x": 1, "v": 0},
    "equations": {"x": "v", "v": "-2"},
    "events": [{"when": "x < 0", "set": {"v": "-v"}}],
}
# The same motion with no event: gravity changes sign as the ball passes the floor, so abs(x) is its height.
RELAY = {"initial": {"x": 1, "v": 0}, "equations": {"x": "v", "v": "where(x > 0, -2, 2)"}}


@pytest.mark.parametrize("method", ["rk45", "dop853", "radau", "bdf", "lsoda"])
@pytest.mark.parametrize("tables", [BALL, RELAY], ids=["event", "switch"])
def test_cyrk_does_the_work_of_scipy_between_events(method, tables):
    tables, t = tables | {"t_end": 40.5}, np.linspace(0, 40.5, 200)
    run = run_of(f"cyrk-{method}", tables, 1e-8)
    scipy = bench.Run(run.model, BUNDLED[f"scipy-{method}"], tol=1e-8)
    np.testing.assert_allclose(abs(run.at(t)[:, 0]), 1 - ((t + 1) % 2 - 1) ** 2, atol=1e-4)
    scipy.finish()
    first = run.evaluations
    assert first < 2 * scipy.evaluations and "beyond each" in run.message
    run.solve_again()
    assert run.evaluations == first


def test_a_long_table_of_a_state_is_a_switch_like_any_other():
    speeds = 1 + np.arange(100) % 3
    table = {"t": list(range(100)), "value": speeds.tolist(), "between": "previous"}
    tables = scalar("speed(y)", 0, t_end=float((1 / speeds).sum()), tables={"speed": table})
    run = run_of("cyrk-rk45", tables, 1e-8)
    assert run.solve_again() == pytest.approx([100]) and "beyond each" in run.message
    with pytest.raises(bench.Skip, match="kink or a jump"):
        run_of("heyoka", tables, 1e-8)


@pytest.mark.parametrize("name", ["cyrk-rk45", "cyrk-bdf", "heyoka", "cvode"])
def test_a_library_locates_an_event_in_any_units(name):
    half_life = 1e-9 * np.log(2)
    event = {"when": "y < 5e11", "set": {"y": "1e12"}}
    run = run_of(name, scalar("-1e9*y", 1e12, t_end=10.5 * half_life, events=[event]), 1e-10)
    times = run.points()[0]
    np.testing.assert_allclose(times[1:][np.diff(times) == 0], half_life * np.arange(1, 11), rtol=1e-7)


@pytest.mark.parametrize("name", CYRK)
def test_an_event_that_never_fires_changes_neither_cyrks_steps_nor_its_interpolant(name):
    t = np.linspace(0, 10, 77)
    plain = run_of(name, SPRING, 1e-5)
    watched = run_of(name, SPRING | {"events": [{"when": "q > 5", "set": {"q": "0"}}]}, 1e-5)
    np.testing.assert_array_equal(watched.points()[0], plain.points()[0])
    # LSODA's interpolant misses the start of a step by about its error, and the recovered one does not.
    np.testing.assert_allclose(watched.at(t), plain.at(t), rtol=0, atol=1e-5 if "lsoda" in name else 1e-12)
    assert not plain.message


@pytest.mark.parametrize("name", ["cyrk-rk45", "cyrk-radau", "cyrk-bdf", "cyrk-lsoda"])
@pytest.mark.parametrize("events", [[], [{"when": "q > 5", "set": {"q": "0"}}]])
def test_cyrk_goes_on_when_its_points_fill_the_memory_allowed(name, events, monkeypatch):
    monkeypatch.setattr(cyrk, "MAX_CALL_VALUES", 4 * 50 * (cyrk.DEGREE if events else 1))
    run, t = run_of(name, SPRING | {"events": events}, 1e-10), np.linspace(0, 10, 101)
    np.testing.assert_allclose(run.at(t)[:, 0], np.cos(2 * t), atol=1e-6)
    assert run.status == "ok" and run.steps > 200
    assert events or max(len(times) for times, _ in run.chunks()) == 51
    assert ("order 1 every 50 steps" in run.message) == (name in ("cyrk-bdf", "cyrk-lsoda"))


@pytest.mark.parametrize("name", ["cyrk-dop853", "scipy-dop853"])
@pytest.mark.parametrize("tol", [2e-14, 3e-14])
def test_a_tolerance_that_the_library_raises_is_reported(name, tol):
    pytest.importorskip("CyRK")
    message = bench.solve(scalar("-y", 1, t_end=1), BUNDLED[name], tol=tol).message
    assert ("rtol" in message) == (tol < 100 * np.finfo(float).eps)


def test_heyoka_takes_no_step_beyond_an_event(monkeypatch):
    monkeypatch.setattr(heyoka_taylor, "Block", None)
    tables = scalar("-y", 1, t_end=20, events=[{"when": "y < 0.25", "set": {"y": "1"}}])
    run, t = run_of("heyoka", tables, 1e-12), np.linspace(0, 20, 90)
    np.testing.assert_allclose(run.at(t)[:, 0], np.exp(-(t % np.log(4))), rtol=1e-9)


def test_heyoka_keeps_nothing_in_the_home_folder(tmp_path):
    pytest.importorskip("heyoka")
    (home := tmp_path / "home").mkdir()
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    command("solve", "detest-a1", "--solver", "heyoka", env=environment)
    assert not list(home.rglob("*heyoka*"))


@pytest.mark.parametrize("equation", ["sqrt((t - 1)^2)", "((t - 1)^2)^1.5", "asin(sin(2*t))"])
def test_heyoka_stops_at_a_kink_inside_a_root(equation):
    run = run_of("heyoka", scalar(equation, 0, t_end=2), 1e-8)
    run.finish()
    assert (run.status, "kink" in run.message) == ("failed", True)


@pytest.mark.parametrize(
    ("equation", "cause"), [("abs(t - 1)", "kink"), ("tgamma(1 + t)", "tgamma"), ("t^30", "vanish")]
)
def test_heyoka_skips_what_it_cannot_do(equation, cause):
    with pytest.raises(bench.Skip, match=cause):
        run_of("heyoka", scalar(equation, 0, t_end=2), 1e-8)


def test_heyoka_interpolates_in_every_block():
    run, t = run_of("heyoka", SPRING | {"t_end": 3000}, 1e-12), np.linspace(0, 3000, 50)
    np.testing.assert_allclose(run.at(t)[:, 0], np.cos(2 * t), atol=1e-7)
    assert run.steps > 2000


@pytest.mark.parametrize("name", MODULES)
def test_a_missing_extra_says_how_to_get_it(name, monkeypatch):
    monkeypatch.setitem(sys.modules, MODULES[name], None)
    with pytest.raises(bench.Skip, match=rf"pip install .*\[{name.split('-')[0]}\]"):
        bench.Run(bench.load_model(SPRING), BUNDLED[name], tol=1e-6)


def test_a_solve_may_give_its_points_in_blocks():
    def solve(ode, t, y, t_end, h):
        for times in np.split(np.linspace(t, t_end, 11)[1:], 2):
            yield times, times[:, None] ** 3

    run = bench.Run(bench.load_model(scalar("3*t^2", 0, t_end=1)), bench.Solver("blocks", solve=solve), 0.1)
    np.testing.assert_allclose(run.at([0.05, 0.55, 1])[:, 0], [0.05**3, 0.55**3, 1])
    assert run.steps == 10
