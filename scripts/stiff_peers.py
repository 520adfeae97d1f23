"""Times the stiff solvers against CVODE and libRoadRunner: `make peers SBML=folder`."""

import itertools
import statistics
import sys
import time
from collections.abc import Iterable
from pathlib import Path

import numba
import numpy as np
import roadrunner
from peers import Call, min_times, ours
from problems import BRUSSELATOR, CELLS, DIFFUSION, sbml_files
from sksundae.cvode import CVODE

import bench
from bench.base import cores

END_ERROR = 1e-6  # of each state's largest magnitude
TOLERANCES = 10.0 ** -np.arange(3, 12)
SOLVERS = ("rodas4", "rodas5p")
# libRoadRunner's choices of Jacobian and linear solver.
LINEAR_SOLVERS = (("sparse_difference_quotient", "klu"), ("difference_quotient", "dense"))
# The Brusselator at t = 10.
PUBLISHED = {"u[1]": 0.9949197002317599, "v[4]": 3.0213845767604077, "u[8]": 0.9594350193986054}


@numba.njit
def brusselator_rhs(y: np.ndarray, out: np.ndarray) -> None:
    """Evaluates the right-hand side with u and v interleaved, which makes the Jacobian's band narrow."""
    for k in range(0, len(y), 2):
        u, v = y[k], y[k + 1]
        u_left, v_left = (y[k - 2], y[k - 1]) if k else (1.0, 3.0)
        u_right, v_right = (y[k + 2], y[k + 3]) if k + 2 < len(y) else (1.0, 3.0)
        out[k] = 1 + u * u * v - 4 * u + DIFFUSION * (u_left - 2 * u + u_right)
        out[k + 1] = 3 * u - u * u * v + DIFFUSION * (v_left - 2 * v + v_right)


def brusselator() -> None:
    """Prints our stiff solvers' times and errors on the Brusselator, against CVODE with a band matrix."""
    model = bench.load_model(BRUSSELATOR)
    order = [model.states.index(f"{name}[{i + 1}]") for i in range(CELLS) for name in "uv"]
    band = {"linsolver": "band", "lband": 2, "uband": 2, "max_num_steps": 10_000}
    integrator = CVODE(lambda t, y, out: brusselator_rhs(y, out), rtol=1e-6, atol=1e-9, **band)

    def peer() -> np.ndarray:
        integrator.init_step(0, model.initial[order])
        return integrator.step(10).y[np.argsort(order)]

    def error_of(y: np.ndarray) -> float:
        return max(abs(y[model.states.index(name)] - value) for name, value in PUBLISHED.items())

    print(f"CVODE on the Brusselator misses the published values by {error_of(peer()):.0e}.")
    for name in (*SOLVERS, "radau5"):
        began, call = time.perf_counter(), ours(model, name, tol=1e-6)
        error, first = error_of(call()), time.perf_counter() - began
        own, other = min_times(call, peer, seconds=1)
        print(
            f"{name}: {own / other:.2f} of its {other:.3f} s, off by {error:.0e}; first solve {first:.1f} s"
        )


def against_roadrunner(file: Path, t_end: float) -> float:
    """Returns our best time over libRoadRunner's, each at the loosest tolerance that meets `END_ERROR`.

    The ratio is infinite if only libRoadRunner meets it.
    """
    model, runner = bench.load_model(file).until(t_end), roadrunner.RoadRunner(str(file))
    if model.events:
        raise bench.Skip("it has events")
    species = set(runner.model.getFloatingSpeciesIds()) | set(runner.model.getBoundarySpeciesIds())
    runner.timeCourseSelections = [
        f"[{name}]" if name in species and not runner.getHasOnlySubstanceUnits(name) else name
        for name in model.states
    ]
    runner.integrator.maximum_num_steps = 1_000_000

    def simulated(rtol: float, atol: float, points: int = 2) -> tuple[np.ndarray, float]:
        """Returns libRoadRunner's solution and its time, or NaN and infinity if it fails."""
        runner.resetAll()
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol
        began = time.perf_counter()
        try:
            return np.array(runner.simulate(0, t_end, points)), time.perf_counter() - began
        except RuntimeError:
            return np.full((points, len(model.y)), np.nan), np.inf

    reference = simulated(1e-12, 1e-18, 200)[0]
    scale = np.abs(reference).max(axis=0)

    def is_accurate(y: np.ndarray) -> bool:
        return bool(np.all(np.abs(y - reference[-1]) <= END_ERROR * np.where(scale > 0, scale, scale.max())))

    def loosest(calls: Iterable[Call]) -> list[Call]:
        """Returns a list of the first call that is accurate, which is empty if none is."""
        return next(([call] for call in calls if is_accurate(call())), [])

    peer = np.inf
    # libRoadRunner scales atol in its own way, so it gets the best of several.
    for atol_ratio, linear_solver in itertools.product((1, 1e-3, 1e-6), LINEAR_SOLVERS):
        runner.integrator.jacobian, runner.integrator.linear_solver = linear_solver
        if tol := next(
            (tol for tol in TOLERANCES if is_accurate(simulated(tol, tol * atol_ratio)[0][-1])), None
        ):
            peer = min(peer, *(simulated(tol, tol * atol_ratio)[1] for _ in range(30)))
    if peer == np.inf:
        raise bench.Skip("libRoadRunner does not reach its own tight solution")
    calls = [
        call
        for name in SOLVERS
        for call in loosest(ours(model, name, tol=tol, atol="scaled") for tol in TOLERANCES)
    ]
    return min(min_times(*calls, seconds=0), default=np.inf) / peer


def sbml_folder(folder: Path) -> None:
    """Prints the ratio to libRoadRunner for each model in a folder, and their geometric mean."""
    roadrunner.Logger.disableLogging()
    ratios = []
    for file, t_end in sbml_files(folder):
        try:
            ratios.append(against_roadrunner(file, t_end))
            print(f"{file.stem}: {ratios[-1]:.3g}", flush=True)
        except (bench.InputError, bench.Skip, RuntimeError) as reason:
            print(f"{file.stem}: left out, as {reason}", flush=True)
    if reached := [ratio for ratio in ratios if ratio < np.inf]:
        print(
            f"Of {len(ratios)} models, {len(reached)} reached the error, at a geometric mean of "
            f"{statistics.geometric_mean(reached):.3g}; {sum(ratio > 1 for ratio in reached)} were slower."
        )


if __name__ == "__main__":
    with cores.exclusive_core():
        brusselator()
        for argument in sys.argv[1:]:
            sbml_folder(Path(argument))
