"""Measures one case of a control study."""

from __future__ import annotations

import time

import numpy as np

import bench
from bench_studies.control.check import Refuted, verify
from bench_studies.control.discrete import DiscreteProblem
from bench_studies.control.law import ControlLaw
from bench_studies.control.problem import Problem
from bench_studies.control.refine import Reference, find_reference
from bench_studies.control.settings import ACCURATE_SOLVER
from bench_studies.control.sweep import Optimum, find_optimum
from bench_studies.curves import evenly_spaced
from bench_studies.measuring import add_value
from bench_studies.quantities import parse_quantities

COLUMNS = [
    "cost",
    "cost_error",
    "reference_error",
    "cost_uncontrolled",
    "iterations",
    "adjoint_solver",
    "min_value",
    "first_negative_t",
    "runtime_s",
]
MAX_STEPS = 1_000_000  # a sweep keeps complete trajectories in memory
CURVE_POINTS = 300


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the optimal cost with the case's solver and step size, its error, and the optimal controls."""
    discrete, outcome = _set_up(case)
    try:
        optimum, seconds = _timed_sweep(discrete, case.settings.max_iterations)
        optimum, reference = _verified(case, discrete, optimum)
    except bench.GaveUp as reason:
        outcome.columns |= {"status": "failed", "message": str(reason)}
        return outcome

    negative_times = optimum.t[optimum.y.min(axis=1) < 0]
    outcome.columns |= {
        "runtime_s": seconds,
        "cost": optimum.cost,
        "iterations": optimum.iterations,
        "min_value": optimum.y.min(),
        "first_negative_t": negative_times[0] / case.settings.time_scale if len(negative_times) else None,
    }
    if reference:
        outcome.columns["cost_error"] = abs(optimum.cost - reference.cost)
        outcome.columns["reference_error"] = reference.error
        if reference.min_state < 0:
            outcome.notes.append(
                "The refined solution itself goes negative, so no solver is blamed for that."
            )
    else:
        outcome.notes.append("No cost error: the sweep does not converge on a refined grid.")
    _add_values(outcome, case, discrete.problem, optimum)
    _add_curves(outcome, case, discrete, optimum)
    return outcome


def _set_up(case: bench.Case) -> tuple[DiscreteProblem, bench.Outcome]:
    """Returns the problem on the case's grid, and an outcome that says which solvers it uses."""
    model, solver = case.model, case.solver
    assert solver
    if solver.adaptive or solver.solve or solver.remembers:
        raise bench.Skip("a forward-backward sweep needs a one-step solver on a fixed grid, such as rk4")
    problem = Problem(model, *case.settings.costs(model))
    # A solver that does not apply says so here, in the user's own names for the controls.
    case.run(model.driven({u: u for u in problem.controls}, [], problem.bounds))
    forward = case.run(problem.forward_model())
    if forward.grid.steps > MAX_STEPS:
        raise bench.Skip(
            f"a sweep is limited to {MAX_STEPS:,} steps. Use a larger step size or a shorter horizon"
        )

    outcome, adjoint_model = bench.Outcome.of(forward), problem.adjoint_model(forward.grid.steps)
    if solver.positive:
        backward = bench.Run(adjoint_model, case.other_solvers[ACCURATE_SOLVER], 1, None, {})
        outcome.notes.append(
            f"Adjoints change sign, which a positive scheme cannot follow: "
            f"{ACCURATE_SOLVER} ran them instead."
        )
    else:
        backward = bench.Run(adjoint_model, solver, 1, None, case.options)
    outcome.columns["adjoint_solver"] = backward.solver.name
    return DiscreteProblem(ControlLaw(problem), forward, backward), outcome


def _timed_sweep(discrete: DiscreteProblem, max_iterations: int) -> tuple[Optimum, float]:
    """Returns the optimum and the seconds that it took, without compiling or checking the compiled steps."""
    discrete.forward.compile()
    discrete.backward.compile()
    start = time.perf_counter()
    optimum = find_optimum(discrete, max_iterations)
    seconds = time.perf_counter() - start
    return optimum, seconds - discrete.forward.comparison_seconds - discrete.backward.comparison_seconds


def _verified(
    case: bench.Case, discrete: DiscreteProblem, optimum: Optimum
) -> tuple[Optimum, Reference | None]:
    """Returns the optimum once it has been verified or improved, and the reference. Raises `Refuted`."""
    solver, max_iterations = case.other_solvers[ACCURATE_SOLVER], case.settings.max_iterations
    reference = case.shared("refined", lambda: find_reference(discrete.law, solver, max_iterations))
    # A coarse grid's error can excuse a decrease in the cost that a fine one has shown to be real.
    if isinstance(reference, str):
        raise Refuted(reference)
    candidates = [discrete.interpolated(reference.t, reference.u)] if reference else []
    return verify(discrete, optimum, solver, max_iterations, candidates), reference


def _add_values(outcome: bench.Outcome, case: bench.Case, problem: Problem, optimum: Optimum) -> None:
    """Records each control and quantity at both ends of the interval, with its minimum and maximum."""
    expressions = dict(zip(case.model.controls, problem.controls))
    expressions |= parse_quantities(case.model, "quantities", case.settings.quantities)
    table = problem.evaluate(list(expressions.values()), optimum.t, optimum.y, optimum.u)
    for name, values in zip(expressions, table.T):
        for end in (0, -1):
            add_value(outcome, name, values[end], t=optimum.t[end] / case.settings.time_scale)
        add_value(outcome, f"min {name}", values.min())
        add_value(outcome, f"max {name}", values.max())


def _add_curves(
    outcome: bench.Outcome, case: bench.Case, discrete: DiscreteProblem, optimum: Optimum
) -> None:
    """Records the controls, a few states with and without them, and the cost without them."""
    model, problem = case.model, discrete.problem
    points = evenly_spaced(len(optimum.t), CURVE_POINTS)

    def state_curves(y: np.ndarray) -> dict[str, np.ndarray]:
        return {model.states[index]: y[points, index] for index in evenly_spaced(len(model.y))}

    outcome.curves = {
        "t": optimum.t[points] / case.settings.time_scale,
        "controls": dict(zip(model.controls, optimum.u[points].T)),
        "with": state_curves(optimum.y),
    }
    default = np.tile(problem.default, (len(optimum.t), 1))
    try:
        y = discrete.states(default)
    except bench.GaveUp:
        outcome.notes.append("Without the controls, this solver does not reach the end.")
    else:
        outcome.columns["cost_uncontrolled"], _ = problem.total_cost(optimum.t, y, default)
        outcome.curves["without"] = state_curves(y)
