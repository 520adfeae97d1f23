"""The spectral radius of a solver's own map, by differentiating that map."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bench.algebra.rounding import ROUND_OFF
from bench.analysis.orbit import over_a_period
from bench.analysis.system import System
from bench.analysis.tolerances import SMOOTH
from bench.base.errors import GaveUp, Skip
from bench.model.model import Model
from bench.model.periodic import repeating
from bench.stepping.grid import whole_steps
from bench.stepping.paths import over
from bench.stepping.run import Run

_EPSILON = float(np.finfo(float).eps)
_RATIO = 4.0
_SHIFTS = _RATIO ** -np.arange(2.0, 18.0)
_ALL_BUT_EMPTY = 1e-100  # of a scale: far below any shift, and its square does not underflow


def require_a_map(run: Run) -> None:
    if not (run.one_step or run.solver.multistep):
        raise Skip("a solver that is adaptive, or keeps a memory of its own, has no one-step map")


def steps_in_map(model: Model, h: float) -> int:
    """One step, or for a periodic model one period's worth."""
    if not model.period:
        return 1
    steps = whole_steps(model.period, h, 10 * ROUND_OFF * model.period)
    if steps is None:
        raise Skip(f"the step does not divide the period of {model.period:g}")
    return steps


def off_the_boundary(y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A scheme that divides a flow by its source needs that source to be more than exactly zero."""
    return np.where(y == 0, _ALL_BUT_EMPTY * scale, y)


def largest_modulus(matrices: np.ndarray, neutral: int) -> np.ndarray:
    """Leaves out the eigenvalue 1 that each linear invariant brings."""
    eigenvalues = np.linalg.eigvals(matrices)
    kept = np.take_along_axis(eigenvalues, np.argsort(np.abs(eigenvalues - 1))[..., neutral:], -1)
    return np.abs(kept).max(axis=-1, initial=0)


def spectral_radius(run: Run, system: System, state: np.ndarray) -> float:
    """At a state that has a value for each counter too, though counters bring no eigenvalue.

    Raises `GaveUp` if the solver cannot even complete the map, and `Skip` if it has no derivative.
    """
    if run.model.events:
        if run.solver.multistep:
            raise Skip("the radius of a multistep method is not computed across events")
        run = Run(
            over(repeating(run.model), state, run.model.period or 0), run.solver, run.h, None, run.options
        )
    if run.solver.multistep:
        return _of_multistep(run, system, state[system.kept])
    assert run.h
    steps, kept, n = steps_in_map(run.model, run.h), system.kept, len(system.kept)
    point = off_the_boundary(state, system.whole_scale)

    def advance(y: np.ndarray) -> np.ndarray:
        whole = np.tile(point, (len(y), 1))
        whole[:, kept] = y
        return run.advance(whole, steps)[:, kept]

    def attempt(sizes: np.ndarray) -> np.ndarray | None:
        """The Jacobian in these units, if a step along all states at once bears it out."""
        mixed = np.random.default_rng(0).uniform(0.5, 1, n)
        slopes, errors = _derivatives(advance, point[kept], np.vstack([np.diag(sizes), sizes * mixed]))
        if not np.isfinite(slopes).all():
            raise GaveUp("the solver's map overflows or fails even when started on the true solution")
        matrix = slopes[:-1].T / sizes[:, None]
        miss = max((errors / sizes).max(), np.abs(matrix @ mixed - slopes[-1] / sizes).max() / n)
        return matrix if miss <= SMOOTH * max(np.abs(matrix).max(), 1.0) else None

    # A state is moved by its own size, or by its scale if so small a move is lost in the others' round-off.
    for sizes in (system.sizes(state[kept]), np.maximum(np.abs(state[kept]), system.scale)):
        if (matrix := attempt(sizes)) is not None:
            return float(largest_modulus(matrix, len(system.invariants)))
    raise Skip("the solver's map has no derivative there, as with a Patankar scheme at an empty state")


def _of_multistep(run: Run, system: System, y: np.ndarray) -> float:
    """Of the map on its last k states, which is Σ (α_j - h·β_j·J_j)·δ_j = 0 once linearised."""
    model, method, n = system.model, run.solver.multistep, len(y)
    assert method and run.h
    steps, k = steps_in_map(model, run.h), len(method.alpha) - 1
    if model.period:
        times = model.t_start + run.h * np.arange(steps)
        path = over_a_period(model, y, system.scale)(times)
        jacobians = [system.scaled(system.jacobian(point, t)) for t, point in zip(times, path)]
    else:
        jacobians = [system.scaled(system.linearised(y)[0])]
    history = list(np.eye(k * n).reshape(k, n, k * n))  # how each of the last k states follows the first k
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for step in range(steps):
            weights = zip(method.alpha, method.beta, range(step, step + k + 1))
            *old, new = (a * np.eye(n) - run.h * b * jacobians[j % steps] for a, b, j in weights)
            history = [*history[1:], -np.linalg.solve(new, sum(map(np.matmul, old, history)))]
        return float(largest_modulus(np.vstack(history), len(system.invariants)))
    raise GaveUp("the solver's map overflows or fails even when started on the true solution")


def _derivatives(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Along each direction, with an estimate of the error: Richardson's table, the best entry of it.

    The differences are one-sided, so that no state is pushed below zero.
    """
    base = function(point[None])[0]
    best, error = np.full(directions.shape, np.nan), np.full(directions.shape, np.inf)
    previous: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        for shift in _SHIFTS:
            moved = function(point + shift * directions)
            row = [(moved - base) / shift]
            round_off = 4 * _EPSILON * np.maximum(np.abs(moved), np.abs(base)) / shift
            for order, above in enumerate(previous[:6], 1):
                row.append(row[-1] + (row[-1] - above) / (_RATIO**order - 1))
                estimate = np.abs(row[-1] - above) + round_off
                better = estimate < error
                best, error = np.where(better, row[-1], best), np.where(better, estimate, error)
            previous = row
            if np.all(error <= 2 * round_off):  # smaller shifts can only be worse
                break
    return best, error
