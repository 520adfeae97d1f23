import math
import tracemalloc

import pytest

import bench
from bench_studies.trajectory.dense import solver_segments
from bench_studies.trajectory.extremes import Extremes
from bench_studies.trajectory.present import present
from helpers import SOLVERS, measure, pick, scalar

DOSE = {"t_end": 48, "initial": {"G": 100, "A": 0}, "equations": {"G": "-1.5*G", "A": "1.5*G - 0.1*A"}}
PEAK = 100 * 15 ** (-1 / 14)  # at t = ln(15)/1.4
DENSE = pytest.mark.parametrize("solver", [None, "taylor", "scipy-dop853"])


def extremes(model, quantities, solver, **keys):
    keys = {"solvers": [solver], **(keys or {"tolerances": [1e-11]})} if solver else {}
    results = measure(model, kind="trajectory", quantities=quantities, **keys)
    return {row["quantity"]: row["value"] for row in results.values if row.get("t") is None}


@DENSE
def test_smooth_peaks_kinks_jumps_and_spikes(solver):
    quantities = {"A": "A", "kink": "abs(A - 50)", "jump": "where(G > 30, G, 200 - G)"}
    found = extremes(DOSE, quantities | {"spike": "1/(1 + 1e8*(A - 50)^2)"}, solver)
    assert found["max A"] == pytest.approx(PEAK, rel=1e-9) and found["min A"] == 0
    assert [found["min kink"], found["min jump"], found["max spike"]] == pytest.approx([0, 30, 1], abs=1e-9)


@DENSE
@pytest.mark.parametrize("at", [1e-6, 0.4, 1 - 1e-6])
def test_a_peak_in_the_first_or_last_step(solver, at):
    found = extremes(scalar("1", 0, t_end=1), {"q": f"1 - 1e9*(y - {at})^2"}, solver)
    assert found["max q"] == pytest.approx(1, abs=1e-9)


@DENSE
def test_the_highest_of_many_nearly_equal_peaks(solver):
    model = {"t_end": 300, "initial": {"x": 0, "v": 1}, "equations": {"x": "v", "v": "-x"}}
    found = extremes(model, {"q": f"x*(1 - 1e-8*(t - {40.5 * math.pi})^2)"}, solver)
    assert found["max q"] == pytest.approx(1, abs=1e-8)


def test_a_fixed_step_uses_its_series_or_else_its_own_points():
    assert (
        extremes(DOSE, ["A"], "rk4", steps=[0.25])["max A"]
        == bench.solve(DOSE, "rk4", step=0.25).y[:, 1].max()
    )
    fine = bench.solve(DOSE, "dtm", step=0.25, every=1e-4, t_end=3).y[:, 1].max()
    assert extremes(DOSE, ["A"], "dtm", steps=[0.25])["max A"] == pytest.approx(fine, rel=1e-9)


def test_memory_does_not_grow_with_the_run(monkeypatch):
    monkeypatch.setattr("bench.integrate.stepper._CHUNK_VALUES", 4000)
    monkeypatch.setattr("bench.integrate.run._KEPT_VALUES", 0)

    def peak(steps):
        model = bench.load_model(scalar("cos(t)", 0, t_end=steps / 10))
        run, found = bench.Run(model, SOLVERS["dtm"], 0.1), Extremes(model, model.y)
        run.compile()
        tracemalloc.start()
        for segment in solver_segments(run, found.used_states):
            found.search(segment)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(16_000) < 1.5 * peak(4_000)


def test_each_quantity_is_blamed_by_its_own_true_curve():
    model = {"t_end": 3, "initial": {"x": 1, "z": 1}, "equations": {"x": "-3*x", "z": "-1"}}
    quantities = ["x", "z", "1 - x", "x - 0.5", "x^2"]
    results = measure(model, kind="trajectory", quantities=quantities, solvers=["euler"], steps=[1])
    assert pick(results.rows, solver="euler")["min_value"] == -8
    ((_, stored),) = results.studies()
    (figure,) = (each for each in present(stored) if isinstance(each, bench.Figure))
    assert [panel.mark_negative for panel in figure.panels] == [True, False, True, False, False]
