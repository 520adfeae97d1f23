"""References for solutions of very many steps. The limits are lowered, so that short ones count as long."""

import dataclasses

import numpy as np
import pytest
from scipy.special import ellipj

import bench
from bench.analysis.reference import integration, many_steps
from bench.integrate.high_accuracy import scale, solvers, trajectory
from helpers import scalar, truth

DUFFING = {"t_end": 4000, "initial": {"x": 1, "v": 0}, "equations": {"x": "v", "v": "-x^3"}}


@pytest.fixture(autouse=True)
def impatient_with_scipy(monkeypatch):
    monkeypatch.setattr(scale, "_MAX_SCIPY_STEPS", 1000)
    monkeypatch.setattr(many_steps, "_MAX_SCIPY_STEPS", 500)
    monkeypatch.setattr(integration, "_MAX_PILOT_STEPS", 1000)


def duffing_error(reference):
    times = np.linspace(0, DUFFING["t_end"], 1001)
    return np.abs(reference(times)[:, 0] - ellipj(times, 0.5)[1]).max()


def test_a_long_oscillation_has_a_reference_with_an_honest_error():
    reference = truth(DUFFING).reference
    assert reference.complete and not reference.note
    assert "order 13" in reference.method and "SciPy" in reference.method
    assert duffing_error(reference) < 2 * reference.error < 1e-7


def test_less_memory_costs_digits_and_the_error_says_so(monkeypatch):
    tight = truth(DUFFING).reference
    monkeypatch.setattr(trajectory, "_MAX_VALUES", 16 * len(tight.steps()) // 2)
    loose = truth(DUFFING).reference
    assert loose.complete and len(loose.steps()) < 0.6 * len(tight.steps())
    assert 10 * tight.error < duffing_error(loose) < 2 * loose.error


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_stiff_problem_with_fast_forcing(unit):
    model = scalar("-1e5*(y - u*cos(9*t)) - 9*u*sin(9*t)", unit, t_end=200, parameters={"u": unit})
    reference, times = truth(model).reference, np.linspace(0, 200, 999)
    assert "order 13" in reference.method
    assert np.abs(reference(times)[:, 0] / unit - np.cos(9 * times)).max() < 2 * reference.error_scaled < 1e-8


def test_events_on_the_way():
    model = {"t_end": 2000.5, "initial": {"x": 1, "v": 0}, "equations": {"x": "v", "v": "-x"}}
    model["events"] = [{"at": [700, 1500], "set": {"x": "2*x", "v": "2*v"}}]
    reference = truth(model).reference
    assert "order 13" in reference.method
    assert reference([1000, 2000])[:, 0] == pytest.approx(np.cos([1000, 2000]) * [2, 4], abs=1e-9)


def test_populations_return_from_deep_troughs_for_many_cycles():
    equations = {"x": "x - x*y", "y": "0.2*x*y - 0.1*y"}
    reference = truth({"t_end": 3000, "initial": {"x": 10, "y": 0.01}, "equations": equations}).reference
    x, y = reference(np.linspace(0, 3000, 50)).T
    invariant = 0.2 * x - 0.1 * np.log(x) + y - np.log(y)
    assert reference.complete and np.ptp(invariant) < 1e-7


def test_scipy_catches_a_fault_that_our_two_methods_share(monkeypatch):
    def on_a_wrong_model(solver, model, *arguments):
        if solver in (solvers.EXPLICIT, solvers.HIGH_ORDER):
            model = dataclasses.replace(model, equations=tuple(1.001 * each for each in model.equations))
        return trajectory.integrate(solver, model, *arguments)

    monkeypatch.setattr(many_steps, "integrate", on_a_wrong_model)
    reference = truth(DUFFING | {"t_end": 1000}).reference
    assert "in doubt" in reference.note and reference.error_scaled > 1e-3


def test_a_hopeless_problem_is_given_up_early(monkeypatch):
    monkeypatch.setitem(integration._LIMITS, integration._LSODA, integration._Limits(3e-14, 1000))
    model = {"t_end": 1, "initial": {"x": 1, "v": 0}, "equations": {"x": "1e12*v", "v": "-1e12*x"}}
    found = truth(model)
    assert "too many steps" in found.reference.note
    assert len(scale.state_scales(found.model).pilot.t) < 100_000


def test_a_closed_form_serves_however_long_the_solution():
    model = {"t_end": 3000, "initial": {"x": 1, "v": 0}, "equations": {"x": "v", "v": "-x"}}
    model["exact"] = {"x": "cos(t)", "v": "-sin(t)"}
    assert truth(bench.load_model(model)).reference.method == "the closed form"
