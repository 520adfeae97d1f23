"""The shared Newton iteration, against closed forms."""

import math

import numpy as np
import pytest

from bench.analysis.newton import Stopping, newton, newton_single, weighted_norm


def scalar(f, derivative):
    """The corrections for a scalar equation, in the absolute norm."""

    def corrections(x, rows):
        dx = -f(x) / derivative(x)
        return dx, np.abs(dx[:, 0])

    return corrections


SQUARE_ROOT_OF_2 = scalar(lambda x: x**2 - 2, lambda x: 2 * x)
TRIPLE_ROOT = scalar(lambda x: x**3, lambda x: 3 * x**2)
ARCTAN = scalar(np.arctan, lambda x: 1 / (1 + x**2))


@pytest.mark.parametrize(("count", "iterate"), [(1, 3 / 2), (2, 17 / 12), (3, 577 / 408)])
def test_the_iterates_are_herons(count, iterate):
    x, converged, iterations = newton(SQUARE_ROOT_OF_2, np.ones((1, 1)), Stopping(1e-9, count))
    assert (x.item(), converged.item(), iterations.item()) == (
        pytest.approx(iterate, rel=1e-15),
        False,
        count,
    )


def test_each_point_has_its_own_equations_and_stops_on_its_own():
    radii, batches = np.array([100.0, 1.0, 5.0]), []

    def corrections(x, rows):
        """For where the line v = 2·u meets a circle."""
        batches.append(rows.tolist())
        residuals = np.column_stack([(x**2).sum(axis=1) - radii[rows] ** 2, x[:, 1] - 2 * x[:, 0]])
        jacobians = np.stack([2 * x, np.broadcast_to([-2, 1], x.shape)], axis=1)
        dx = -np.linalg.solve(jacobians, residuals[..., None])[..., 0]
        return dx, weighted_norm(dx, x)

    starts = np.tile([0.45, 0.9], (3, 1))
    result = newton(corrections, starts, Stopping(1e-9, 50))
    exact = np.outer(radii, [1, 2]) / math.sqrt(5)
    assert result.x == pytest.approx(exact, rel=1e-15)
    assert result.roots() == pytest.approx(exact[[1, 2, 0]], rel=1e-15)
    assert (batches[0], batches[-1]) == ([0, 1, 2], [0])
    assert starts.tolist() == [[0.45, 0.9]] * 3


def test_a_point_that_fails_leaves_the_others_alone():
    result = newton(SQUARE_ROOT_OF_2, np.array([[0.0], [-3.0], [math.nan]]), Stopping(1e-9, 50))
    assert result.converged.tolist() == [False, True, False]
    assert result.iterations[[0, 2]].tolist() == [1, 1]
    assert result.roots().item() == pytest.approx(-math.sqrt(2), rel=1e-15)


def test_damping_widens_the_basin():
    starts, stopping = np.array([[1.39], [1.40], [10.0]]), Stopping(1e-9, 50)
    # Undamped, the iteration for arctan converges if and only if |x| < 1.3917.
    assert newton(ARCTAN, starts, stopping).converged.tolist() == [True, False, False]
    damped = newton(ARCTAN, starts, stopping, lambda x, dx, rows: x + np.clip(dx, -1, 1))
    assert damped.roots() == pytest.approx(np.zeros((3, 1)), abs=1e-20)


def test_the_last_correction_is_not_damped():
    linear = scalar(lambda x: x - 1, np.ones_like)
    result = newton(linear, np.zeros((1, 1)), Stopping(1 / 8, 50), lambda x, dx, rows: x + dx / 2)
    assert (result.x.item(), result.iterations.item()) == (1, 4)


def test_a_multiple_root_converges_linearly_and_fails_the_monotonicity_test():
    start = np.ones((1, 1))
    # The k-th correction is (2/3)^(k - 1)/3.
    count = math.ceil(math.log(3e-9) / math.log(2 / 3)) + 1
    result = newton(TRIPLE_ROOT, start, Stopping(1e-9, 100))
    assert (result.iterations.item(), result.roots().item()) == (count, pytest.approx((2 / 3) ** count))

    strict = Stopping(1e-9, 100, max_ratio=0.5, noise=1e-6)
    result = newton(TRIPLE_ROOT, np.array([[1.0], [1e-6]]), strict)
    assert (result.converged.tolist(), result.iterations.tolist()) == ([False, True], [2, 2])


def test_the_fewest_iterations():
    start = np.full((1, 1), math.sqrt(2))
    assert newton(SQUARE_ROOT_OF_2, start, Stopping(1e-9, 9, min_iterations=3)).iterations.item() == 3


def test_an_empty_batch():
    assert newton(None, np.zeros((0, 2)), Stopping(1e-9, 9)).roots().shape == (0, 2)


def test_a_single_point():
    def correction(x):
        dx = x * (1 - np.log(x))
        return (dx, abs(dx.item())) if x + dx > 0 else None

    assert newton_single(correction, np.ones(1), Stopping(1e-9, 20)) == pytest.approx([math.e], rel=1e-15)
    assert newton_single(correction, np.ones(1), Stopping(1e-9, 2)) is None
    assert newton_single(correction, np.array([8.0]), Stopping(1e-9, 20)) is None


def test_the_weighted_norm():
    dx = np.array([[0, -3.0], [1, math.nan]])
    assert weighted_norm(dx, np.array([[0, 2], [1, 1]])) == pytest.approx([1.5, math.nan], nan_ok=True)
