"""The scale of each state, and the absolute tolerance that follows it."""

import math

import numpy as np
import pytest

import bench
from helpers import ADAPTIVE, SOLVERS, command, scalar, truth, write

CHAIN = {"t_end": 48, "initial": {"G": 1e-9, "A": 0}, "equations": {"G": "-1.5*G", "A": "1.5e20*G - 0.1*A"}}
PEAK = 1e11 * 15 ** (-1 / 14)


def test_a_scale_is_the_largest_magnitude_between_the_steps_too():
    reference = truth(CHAIN).reference
    assert reference.scale == pytest.approx([1e-9, PEAK], rel=1e-9, abs=0)
    assert reference.error_scaled < 1e-12 < reference.error


def test_a_state_that_stays_at_zero_has_a_scale_in_its_own_unit():
    def scales(unit):
        equations = {
            "S": f"-S*I/{unit}",
            "I": "S*I - 2*I",
            "still": f"{unit}*(0.1*S + 0.2*S - 0.3*S)",
            "alone": "-alone",
        }
        found = truth({"t_end": 5, "initial": dict.fromkeys(equations, 0) | {"S": 1}, "equations": equations})
        assert found.reference.error_scaled < 1e-12
        return found.reference.scale

    assert scales(1e-9) == pytest.approx(scales(1) * [1, 1e-9, 1e-9, 1], rel=1e-9, abs=0)
    assert scales(1)[-1] == 1


@pytest.mark.parametrize("solver", ADAPTIVE)
def test_a_scaled_atol_resolves_every_state(solver):
    solution = bench.solve(CHAIN, solver, tol=1e-6, options={"atol": "scaled"})
    assert np.abs(solution["G"] / 1e-9 - np.exp(-1.5 * solution.t)).max() < 1e-5
    run = bench.Run(bench.load_model(CHAIN), SOLVERS[solver], tol=1e-6, options={"atol": "scaled"})
    assert run.atol == pytest.approx([1e-18, 1e-9 * PEAK], rel=1e-3, abs=0)


def test_any_other_word_for_atol_is_refused():
    with pytest.raises(bench.InputError, match='a number or "scaled"'):
        bench.solve(CHAIN, "taylor", options={"atol": "auto"})


def test_solve_warns_of_a_state_below_its_atol():
    file = write("m.toml", 't_end = 1\ninitial.y = 1e-15\nequations.y = "-y"')
    assert "atol exceeds the size of y" in command("solve", file, "--solver", "scipy-rk45").stderr
    done = command("solve", file, "--solver", "scipy-rk45", "--option", "atol=scaled")
    assert not done.stderr and float(done.stdout.split(",")[-1]) == pytest.approx(1e-15 / math.e, abs=1e-22)


def test_a_closed_form_is_checked_in_each_states_own_unit():
    table = scalar("-y", 1e-30, t_end=1, exact={"y": "1e-30*exp(-t)"})
    assert truth(table).reference.method == "the closed form"
    assert "does not solve" in truth(table | {"exact": {"y": "2e-30*exp(-t)"}}).reference.note
