"""The regions of contributors' steps: exponential ones, with their round-off, and partitioned ones."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import bench


def exponential_euler(ode, t, y, h):
    augmented = np.vstack([np.c_[ode.jacobian(t, y), ode.slope(t, y)], np.zeros(len(y) + 1)])
    return y + expm(h * augmented)[:-1, -1]


def lawson_euler(ode, t, y, h):
    jacobian = ode.jacobian(t, y)
    return expm(h * jacobian) @ (y + h * (ode.slope(t, y) - jacobian @ y))


def region_of(step):
    return bench.Region(bench.Solver("own", step=step))


@pytest.mark.parametrize("step", [exponential_euler, lawson_euler])
def test_an_exponential_method_is_l_stable_despite_its_round_off(step):
    region, z = region_of(step), np.array([-2 + 5j, 0.3 - 1j])
    assert region.modulus(z) == pytest.approx(np.exp(z.real))
    assert (region.a_stable, region.l_stable, region.imaginary_interval) == (True, True, math.inf)


def test_a_slight_amplification_is_not_taken_for_round_off():
    def theta_method(ode, t, y, h):
        return y + h * ode.linear_solve(t, y, (0.5 - 1e-7) * h, ode.slope(t, y))

    region = region_of(theta_method)
    assert not region.a_stable
    assert region.real_interval == pytest.approx(1e7, rel=1e-6)


def leapfrog_in_halves(ode, t, y, h):
    half, y = len(y) // 2, y.copy()
    y[:half] += h / 2 * ode.slope(t, y)[:half]
    y[half:] += h * ode.slope(t, y)[half:]
    y[:half] += h / 2 * ode.slope(t, y)[:half]
    return y


def gauss_seidel(ode, t, y, h):
    y = y.copy()
    for i in range(len(y)):
        y[i] += h * ode.slope(t, y)[i]
    return y


def implicit_in_the_diagonal(ode, t, y, h):
    return y + h * ode.slope(t, y) / (1 - h * np.diag(ode.jacobian(t, y)))


def positive_gauss_seidel(ode, t, y, h):
    y = y.copy()
    for i in range(len(y)):
        y[i] *= np.exp(h * ode.slope(t, y)[i] / y[i])
    return y


@pytest.mark.parametrize(
    "step", [leapfrog_in_halves, gauss_seidel, implicit_in_the_diagonal, positive_gauss_seidel]
)
def test_a_step_that_treats_states_unalike_has_no_factor(step):
    region = region_of(step)
    assert not region.linear
    for name in ("real_interval", "imaginary_interval", "a_stable", "l_stable"):
        with pytest.raises(bench.Skip, match="partitioned"):
            getattr(region, name)


def test_a_step_that_inverts_the_jacobian_is_told_why_it_has_no_region():
    def step(ode, t, y, h):
        jacobian = ode.jacobian(t, y)
        return y + np.linalg.solve(jacobian, (expm(h * jacobian) - np.eye(len(y))) @ ode.slope(t, y))

    with pytest.raises(bench.Skip, match="singular Jacobian"):
        region_of(step)
