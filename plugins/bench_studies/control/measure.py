"""The keys of a control study, and one case of it."""

from __future__ import annotations

import time
from collections.abc import Collection

import numpy as np
import pydantic

import bench
from bench_studies.control.check import Refuted, checked
from bench_studies.control.law import Law
from bench_studies.control.problem import Problem
from bench_studies.control.refine import refine
from bench_studies.control.sweep import Optimum, Sweep
from bench_studies.curves import evenly_spaced
from bench_studies.quantities import Quantities, parse_quantities, with_min_max

STAND_IN = "rk4"  # for the refined solution, and for adjoints that the solver under test cannot take
COLUMNS = ["cost", "cost_error", "reference_error", "cost_uncontrolled", "iterations", "adjoint_solver"]
COLUMNS += ["min_value", "first_negative_t", "runtime_s"]
MOST_STEPS = 1_000_000  # a sweep keeps whole paths


class Settings(bench.Settings):
    cost: str
    terminal_cost: str = "0"
    max_iterations: int = pydantic.Field(500, ge=1)
    quantities: Quantities = {}  # reported beside the controls

    def problem(self, model: bench.Model) -> Problem:
        costs = [
            parse_quantities(model, key, {key: getattr(self, key)})[key] for key in ("cost", "terminal_cost")
        ]
        return Problem(model, *costs)

    def value_names(self, model: bench.Model) -> Collection[str]:
        if not model.controls:
            raise bench.InputError("the model has no [controls]. Add one, such as u = { min = 0, max = 1 }.")
        for key in ("cost", "terminal_cost"):
            parse_quantities(model, key, {key: getattr(self, key)})
        return with_min_max([*model.controls, *parse_quantities(model, "quantities", self.quantities)])

    def other_solvers(self) -> list[bench.SolverEntry]:
        return [bench.SolverEntry(use=STAND_IN)]


def measure(case: bench.Case) -> bench.Outcome:
    settings, model, solver = case.settings, case.model, case.solver
    assert solver
    if solver.adaptive or solver.solve or solver.remembers:
        raise bench.Skip("a sweep needs a one-step solver on a fixed grid")
    problem = settings.problem(model)
    # A solver that does not apply says so here, in the user's own names for the controls.
    case.run(model.driven({u: u for u in problem.controls}, [], problem.bounds))
    forward = case.run(problem.forward_model())
    if forward.grid.steps > MOST_STEPS:
        raise bench.Skip(f"a sweep is limited to {MOST_STEPS:,} steps")
    outcome, adjoint_model = bench.Outcome.of(forward), problem.adjoint_model(forward.grid.steps)
    own, stand_in = not solver.positive, case.other_solvers[STAND_IN]
    backward = bench.Run(adjoint_model, solver if own else stand_in, 1, None, case.options if own else {})
    outcome.columns["adjoint_solver"] = backward.solver.name
    if not own:
        outcome.notes.append(
            f"Adjoints change sign, which a positive scheme cannot follow: {STAND_IN} ran them instead."
        )

    sweep = Sweep(Law(problem), forward, backward)
    forward.compile(), backward.compile()
    most, began = settings.max_iterations, time.perf_counter()
    try:
        found = sweep.optimum(most)
        seconds = time.perf_counter() - began - forward.comparison_seconds - backward.comparison_seconds
        refined = case.shared("refined", lambda: refine(sweep.law, stand_in, most))
        # A coarse step can excuse a fall that a fine one does not.
        if isinstance(refined, str):
            raise Refuted(refined)
        found = checked(
            sweep, found, stand_in, most, [sweep.regridded(refined.t, refined.u)] if refined else []
        )
    except bench.GaveUp as reason:
        outcome.columns |= {"status": "failed", "message": str(reason)}
        return outcome
    negative = found.t[found.y.min(axis=1) < 0]
    outcome.columns |= {
        "runtime_s": seconds,
        "cost": found.cost,
        "iterations": found.iterations,
        "min_value": found.y.min(),
        "first_negative_t": negative[0] / settings.time_scale if len(negative) else None,
    }

    if refined:
        outcome.columns |= {
            "cost_error": abs(found.cost - refined.cost),
            "reference_error": refined.uncertainty,
        }
        if refined.lowest < 0:
            outcome.notes.append(
                "The refined solution itself goes negative, so no solver is blamed for that."
            )
    else:
        outcome.notes.append("No cost error: the sweep does not converge on a refined grid.")
    record(outcome, case, sweep, found)
    return outcome


def record(outcome: bench.Outcome, case: bench.Case, sweep: Sweep, found: Optimum) -> None:
    """The controls and the paths, with them and without."""
    problem, model, scale = sweep.problem, case.model, case.settings.time_scale
    named = dict(zip(model.controls, problem.controls)) | parse_quantities(
        model, "quantities", case.settings.quantities
    )
    for name, path in zip(named, problem.evaluate(list(named.values()), found.t, found.y, found.u).T):
        outcome.values += [
            {"t": found.t[end] / scale, "quantity": name, "value": path[end]} for end in (0, -1)
        ]
        outcome.values += [
            {"quantity": f"min {name}", "value": path.min()},
            {"quantity": f"max {name}", "value": path.max()},
        ]
    points, states = evenly_spaced(len(found.t), 300), evenly_spaced(len(model.y))
    outcome.curves = {
        "t": found.t[points] / scale,
        "controls": dict(zip(model.controls, found.u[points].T)),
        "with": {model.states[i]: found.y[points, i] for i in states},
    }
    idle = np.tile(problem.default, (len(found.t), 1))
    try:
        y = sweep.states(idle)
    except bench.GaveUp:
        outcome.notes.append("Without the controls, this solver does not reach the end.")
    else:
        outcome.columns["cost_uncontrolled"] = problem.total_cost(found.t, y, idle)[0]
        outcome.curves["without"] = {model.states[i]: y[points, i] for i in states}
