"""Stability regions, against the methods' known factors."""

import math

import numpy as np
import pytest

import bench
from helpers import SOLVERS, measure, pick, scalar

Z = np.array([-0.5 + 1j, -3, 0.2 + 0.3j, -40 + 9j])


def backward_euler(ode, t, y, h):
    return ode.implicit_stage(t + h, y, h, y)


@pytest.mark.parametrize(
    ("solver", "factor"),
    [
        (SOLVERS["rk4"], 1 + Z + Z**2 / 2 + Z**3 / 6 + Z**4 / 24),
        (SOLVERS["gauss4"], (1 + Z / 2 + Z**2 / 12) / (1 - Z / 2 + Z**2 / 12)),
        (SOLVERS["madm"], 1 + Z + Z**2 / 2),
        (SOLVERS["richardson"], 2 * (1 + Z / 2) ** 2 - (1 + Z)),
        (SOLVERS["ab2"], [max(np.roots([1, -1 - 1.5 * z, z / 2]), key=abs) for z in Z]),
        (bench.Solver("own", step=backward_euler), 1 / (1 - Z)),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_the_factor_comes_from_the_step(solver, factor):
    assert bench.Region(solver).modulus(Z) == pytest.approx(np.abs(factor), rel=1e-9)


BDF3 = bench.Solver("bdf3", multistep=bench.Multistep([-2, 9, -18, 11], [0, 0, 0, 6]))
LEAPFROG = bench.Solver("leapfrog", multistep=bench.Multistep([-1, 0, 1], [0, 2, 0]))


@pytest.mark.parametrize(
    ("solver", "real", "imaginary", "a_stable", "l_stable"),
    [
        (SOLVERS["euler"], 2, 0, False, False),
        (SOLVERS["rk4"], 2.7852935634, math.sqrt(8), False, False),
        (SOLVERS["ssprk3"], 2.5127453266, math.sqrt(3), False, False),
        (SOLVERS["ab2"], 1, 0, False, False),
        (SOLVERS["trapezoid"], math.inf, math.inf, True, False),
        (SOLVERS["bdf2"], math.inf, math.inf, True, True),
        (SOLVERS["rodas4"], math.inf, math.inf, True, True),
        (BDF3, math.inf, 0, False, False),
        (LEAPFROG, 0, 1, False, False),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_intervals_and_kinds_of_stability(solver, real, imaginary, a_stable, l_stable):
    region = bench.Region(solver)
    assert (region.real_interval, region.imaginary_interval) == pytest.approx((real, imaginary), abs=1e-9)
    assert (region.a_stable, region.l_stable) == (a_stable, l_stable)


@pytest.mark.parametrize(
    ("tableau", "wanted"),
    [
        (SOLVERS["ssprk3"].tableau, (3, 1, 1)),
        (SOLVERS["trapezoid"].tableau, (2, 2, 2)),
        (SOLVERS["implicit-euler"].tableau, (1, 1, math.inf)),
        (bench.Tableau([[], [1 / 2], [1 / 2, 1 / 2], [1 / 6] * 3], [1 / 6, 1 / 6, 1 / 6, 1 / 2]), (3, 1, 2)),
    ],
)
def test_what_a_tableau_says(tableau, wanted):
    assert tuple(bench.Region(bench.Solver("any", tableau=tableau)).orders.values()) == pytest.approx(wanted)


def test_a_positive_scheme_has_factors_on_the_real_axis_only():
    region, z = bench.Region(SOLVERS["mprk22"]), np.array([-0.5, -30])
    assert not region.linear and region.real_interval == math.inf
    wanted = np.array([1 / (1 - z + z**2 / 2), (2 - 2 * z - z**2) / (2 * (1 - z) ** 2)])
    assert region.factors(z) == pytest.approx(wanted, abs=1e-7)
    with pytest.raises(bench.Skip, match="not linear"):
        region.a_stable  # noqa: B018


def test_a_linear_method_has_no_pair_of_factors():
    with pytest.raises(bench.Skip, match="use `modulus`"):
        bench.Region(SOLVERS["euler"]).factors(np.array([-1.0]))


def test_the_models_eigenvalues_are_compared_with_the_region():
    rows = measure(
        scalar("50*(1 - y)", 0, t_end=1), kind="region", solvers=["euler"], steps=[0.03, 0.05]
    ).rows
    assert [pick(rows, h=h)["in_region"] for h in (0.03, 0.05)] == [True, False]
    assert rows[0]["max_region_step"] == pytest.approx(0.04)
