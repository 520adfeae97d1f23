"""Each conserved quantity's drift, under its own name."""

import pytest

from bench.study import folder
from helpers import answered, measure, measure_suite, pick, presented

# Two oscillators beside a closed exchange. Euler's method multiplies an oscillator's energy by
# 1 + (omega*h)^2 at each step, and keeps a total.
SYSTEM = {
    "t_end": 1,
    "initial": {"q": 100, "p": 0, "x": 1, "v": 0, "a": 1e9, "b": 0},
    "equations": {"q": "p", "p": "-q", "x": "3*v", "v": "-3*x", "a": "-a/1000", "b": "a/1000"},
    "conserved": {"slow energy": "q^2 + p^2", "inf": "x^2 + v^2", "mass": "a + b"},
}


def growth(omega, h):
    return (1 + (omega * h) ** 2) ** round(1 / h) - 1


def stored(results):
    return folder.parse({name: text.decode() for name, text in results.files().items()})


def test_a_sweep_stores_and_shows_each_drift():
    results = measure(SYSTEM, solvers=["euler"], steps=[0.1], metrics=["conservation"])
    (row,), values = stored(results).rows, stored(results).values
    drift = {value["quantity"]: value["value"] for value in values}
    assert drift["drift slow energy"] == pytest.approx(1e4 * growth(1, 0.1)) == row["conservation_drift"]
    assert drift["drift inf"] == pytest.approx(growth(3, 0.1)) and drift["drift mass"] < 1e-5
    assert drift["drift_scaled inf"] == row["drift_scaled"] > drift["drift_scaled slow energy"]
    assert (row["drift_of"], row["drift_scaled_of"]) == ("slow energy", "inf")
    assert row["not_conserved"] == "slow energy, inf"
    heading, euler, _ = presented(results)["drift-by-quantity"]
    assert heading[2:] == ["slow energy", "inf", "mass"] and euler[3].startswith(f"{growth(3, 0.1):.1e}")
    assert "slow energy, inf under euler" in answered(results)[-1].text


def test_the_verdict_blames_the_quantity_that_is_lost_though_another_drifts_further():
    model = SYSTEM | {"initial": SYSTEM["initial"] | {"q": 0, "x": 1e-8}}
    study = {"solvers": ["euler"], "steps": [0.01], "metrics": ["conservation"], "require": ["conservative"]}
    results = measure(model, **study)
    assert (results.rows[0]["drift_of"], results.rows[0]["not_conserved"]) == ("mass", "inf")
    assert presented(results)["verdict"][1][-1] == "h = 0.01: drifts in inf"


def test_a_drift_past_the_target_is_named():
    # The error in y is slight, but the quantity magnifies it.
    model = {
        "t_end": 1,
        "initial": {"y": 1, "z": 1},
        "equations": {"y": "-y/10", "z": "-z"},
        "conserved": {"wave": "sin(1000*(y - exp(-t/10)) + 1.5707)"},
    }
    study = {"solvers": ["euler"], "steps": [0.25], "metrics": ["accuracy", "conservation"]}
    results = measure_suite({"model": model, "error_targets": [0.1], "study": [study]})
    assert presented(results)["verdict"][1][-1].endswith(" in wave")


def test_a_search_stores_the_drifts_at_each_setting_that_it_finds():
    metrics = ["accuracy", "runtime", "conservation"]
    results = measure(SYSTEM, kind="targets", solvers=["euler"], targets=[0.1, 0.099, 0.01], metrics=metrics)
    for row in results.rows:
        value = pick(results.values, h=row["h"], quantity="drift inf")["value"]
        assert value == pytest.approx(growth(3, row["h"]), rel=0.02)
    assert len(presented(results)["drift-by-quantity"]) == 2 + len({row["h"] for row in results.rows})
