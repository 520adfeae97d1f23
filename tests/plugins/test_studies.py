"""The trajectory, equilibria and refinement studies."""

import math

import pytest

from helpers import EXPECTED, measure, pick, scalar


def test_scenarios_expressions_and_extremes():
    scenarios = {"slow": {}, "fast": {"parameters": {"k": 2}, "initial": {"y": 3}}}
    model = scalar("-k*y", 1, parameters={"k": 1})
    values = measure(
        model,
        kind="trajectory",
        t_end=1,
        time_scale=2,
        epoch=2000,
        times=[2000.5],
        quantities={"twice": "2*y"},
        scenarios=scenarios,
    ).values
    assert pick(values, scenario="slow", t=2000.5)["value"] == pytest.approx(2 * math.exp(-1), rel=1e-12)
    assert pick(values, scenario="fast", quantity="min twice")["value"] == pytest.approx(
        6 * math.exp(-4), rel=1e-11
    )


def test_differences_from_another_solver():
    against = {"use": "euler", "steps": [0.25]}
    (row,) = measure(
        scalar("y", 1, t_end=1), kind="trajectory", solvers=["euler"], steps=[0.5], against=against, times=[1]
    ).rows
    assert row["largest_difference"] == 1.25**4 - 1.5**2


def test_a_scan_finds_the_threshold_and_both_branches():
    results = measure(
        "obesity-intervention", kind="equilibria", scan={"beta": {"min": 1e-4, "max": 7e-4, "points": 3}}
    )
    assert results.rows[0]["threshold"] == pytest.approx(7e-4 / 4.5, rel=1e-10)
    below, _, above = results.curves[0]["curves"]["branches"]
    assert [(each["y"][0], each["stable"]) for each in below["found"]] == [(pytest.approx(1), True)]
    assert [(each["y"][0], each["stable"]) for each in above["found"]] == [
        (pytest.approx(1), False),
        (pytest.approx(2 / 9), True),
    ]


def test_a_plane_of_r0():
    scan = {"beta": {"min": 1, "max": 2, "points": 2}, "gamma": {"min": 0.5, "max": 4, "points": 2}}
    (curves,) = measure("sir", kind="equilibria", scan=scan).curves
    assert curves["curves"]["plane"]["z"] == [pytest.approx([2, 4]), pytest.approx([0.25, 0.5])]


def test_no_equilibrium_is_a_statement():
    (row,) = measure(scalar("1 + y^2", 0), kind="equilibria").rows
    assert (row["status"], row["equilibria"], row["R0"]) == ("ok", 0, None)
    assert "no equilibrium was found" in row["notes"]


def test_the_method_of_lines_converges_at_first_order():
    truth = {"model": {"use": "obesity-age-cohort", "parameters": {"year": 50}}, "quantity": "r"}
    keys = {"parameter": "cells", "values": [130, 260, 650], "quantity": "r[cells]", "truth": truth}
    (row,) = measure(
        "obesity-age-pde", kind="refinement", t_end=50, solvers=["rk4"], steps=[0.05], **keys
    ).rows
    assert row["true_value"] == pytest.approx(
        EXPECTED["obesity-age-pde"]["r_at_age_65_by_year"]["trend"]["50"], rel=1e-10
    )
    assert row["observed_order"] == pytest.approx(1, abs=0.05)


def test_a_scan_that_steps_over_a_gap_in_r0_gives_no_threshold():
    # R0 = 1/(g^2 - 1), which is undefined for |g| <= 1 and is 1 at g = sqrt(2).
    equations = {"S": "1 - S - S*I", "I": "S*I - (g^2 - 1)*I"}
    model = {
        "parameters": {"g": 2},
        "initial": {"S": 1, "I": 0.01},
        "equations": equations,
        "infected": ["I"],
    }

    def scanned(first):
        scan = {"g": {"min": first, "max": 2, "points": 2}}
        return measure(model, kind="equilibria", scan=scan).rows[0]

    row = scanned(-1.35)
    assert (row["status"], row["threshold"]) == ("ok", None) and "R0 is undefined at g = " in row["notes"]
    assert scanned(1.35)["threshold"] == pytest.approx(math.sqrt(2), rel=1e-12)
