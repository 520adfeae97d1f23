"""One case of a fit study."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

import bench
from bench_studies.fit import observed, sampling
from bench_studies.fit.assessment import ON_BOUND, Assessment
from bench_studies.fit.problem import Problem
from bench_studies.fit.search import descend, optima, own_scales
from bench_studies.fit.settings import SCOUT
from bench_studies.quantities import auxiliary_run

ACCURATE = 1e-6  # of each state's scale, to which the baseline must follow the reference
CURVE = 400  # points


def described(found: Assessment, accurate: bool) -> dict[str, Any]:
    """What the report shows of a fit."""
    problem, settings, model = found.problem, found.problem.settings, found.problem.model_at(found.x)
    fine = np.linspace(*model.span, CURVE)
    smooth = sampling.predictions(settings, problem.run(model), fine, before_events=False)

    def shown(t: np.ndarray) -> np.ndarray:
        return t / settings.time_scale + settings.epoch

    columns = []
    for k, (name, text) in enumerate(settings.observe.items()):
        rows = problem.known[:, k]
        t, y = (
            (problem.times[rows], found.predicted[rows, k])
            if observed.is_change(text)
            else (fine, smooth[:, k])
        )
        points = {
            "t": shown(problem.times[rows]),
            "y": problem.data[rows, k],
            "residual": -found.misfits[rows, k],
        }
        columns.append({"name": name, "t": shown(t), "y": y.copy(), "data": points})
    values, errors = found.x * problem.scales, found.errors * problem.scales
    return {
        "columns": columns,
        "values": values,
        "errors": errors,
        "warnings": found.warnings,
        "accurate": accurate,
    }


def baseline(case: bench.Case) -> dict[str, Any]:
    """The fit with next to no solver error, or why there is none to compare with."""
    problem = Problem(case, lambda model: auxiliary_run(case, case.settings.baseline, model))
    try:
        x, *rivals = optima(problem, Problem(case, lambda model: auxiliary_run(case, SCOUT, model)))
        if np.any((change := problem.scales / own_scales(problem, x)) != 1):
            problem = Problem(case, problem.run, problem.scales / change)
            x = descend(problem, np.clip(x * change, problem.low, problem.high))
            rivals = [each * change for each in rivals]
    except (bench.GaveUp, bench.Skip) as reason:
        return {"note": f"No bias is given, because the baseline fit failed: {reason}."}
    model, start = problem.model_at(x), {"x": x, "scales": problem.scales}
    reference, t = bench.Truth(model).reference, np.linspace(*model.span, 200)
    if not np.all(np.abs(problem.run(model).at(t) - reference(t)) <= ACCURATE * reference.scale):
        return {"note": "No bias is given, because the solver under `baseline` is not accurate here."} | start
    found = Assessment(problem, x, rivals)
    note = (
        "" if found.determined else "No bias is given, because the data do not determine all the parameters."
    )
    return start | {"fit": described(found, True), "note": note}


def own_optima(problem: Problem, start: np.ndarray | None) -> list[np.ndarray]:
    """From the baseline's optimum, so that a bias is never the distance between two local ones."""
    if start is not None:
        with suppress(bench.GaveUp):
            return [descend(problem, start)]
    return optima(problem, problem)


def remarks(problem: Problem) -> list[str]:
    settings, found = problem.settings, list(problem.settings.data_notes)
    if len(set(problem.times)) < len(problem.times):
        found.append("Some times repeat, and all their rows are fitted by one solution.")
    if problem.times[0] == problem.model.t_start and any(map(observed.is_change, settings.observe.values())):
        found.append(
            "The first row is at the start, where diff has no interval, so it is left out. "
            "To use it, set `epoch` one interval earlier."
        )
    found += sampling.gaps(settings, problem.times, problem.known)
    if settings.at_events and problem.model.events:
        found.append(f"A sample at the time of an event is fitted to the value {settings.at_events} it.")
    return found


def measure(case: bench.Case) -> bench.Outcome:
    true = case.shared("baseline", lambda: baseline(case))
    problem = Problem(case, case.run, true.get("scales"))
    x, *rivals = own_optima(problem, true.get("x"))
    outcome, values = bench.Outcome.of(case.run(problem.model_at(x))), x * problem.scales
    residuals = (problem.predicted(x) - problem.data)[problem.known]
    outcome.columns |= {"solves": problem.solves, "residual_rms": np.sqrt(np.mean(residuals**2))}
    fit = outcome.curves["fit"] = true.get("fit") or described(Assessment(problem, x, rivals), False)
    outcome.notes += filter(
        None, [*remarks(problem), *(f"Warning: {each}" for each in fit["warnings"]), true["note"]]
    )
    found = {"": values, "se ": fit["errors"]}
    if not true["note"]:
        bias, sizes = values - fit["values"], np.abs(fit["values"])
        # A share of what cannot be told from zero says nothing.
        nonzero = sizes > np.fmax(ON_BOUND * problem.scales, fit["errors"])
        found |= {"baseline ": fit["values"], "bias ": np.where(nonzero, bias / sizes, np.nan)}
        found["bias_se "] = bias / fit["errors"]
        outcome.columns["largest_bias"] = np.fmax.reduce(np.abs(found["bias "]))
        outcome.columns["largest_bias_se"] = np.fmax.reduce(np.abs(found["bias_se "]))
        if zero := [name for name, is_other in zip(problem.names, nonzero) if not is_other]:
            outcome.notes.append(
                f"No relative bias is given for {', '.join(zero)}, which cannot be told from zero."
            )
    for prefix, numbers in found.items():
        pairs = zip(problem.names, numbers)
        outcome.values += [
            {"quantity": prefix + name, "value": each} for name, each in pairs if np.isfinite(each)
        ]
    return outcome
