"""Measures one case of a fit study, and the baseline that all the cases share."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

import bench
from bench_studies.fit import sampling
from bench_studies.fit.assessment import ON_BOUND, Assessment
from bench_studies.fit.problem import Problem
from bench_studies.fit.search import descend, find_optima, fitted_scales
from bench_studies.fit.settings import MULTISTART_SOLVER
from bench_studies.measuring import add_note, add_value
from bench_studies.quantities import auxiliary_run

BASELINE_TOLERANCE = 1e-6  # relative to each state's scale, to which the baseline must follow the reference
CHECK_POINTS = 200  # times at which that is checked
CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class Baseline:
    """The fit with next to no solver error.

    Attributes:
        why_no_bias: Why a case cannot be compared with it, if that is so.
        x: Its optimum, if one was found.
        scales: The scales of the parameters in x.
        fit: What the report shows of it, if its solver is accurate.
    """

    why_no_bias: str = ""
    x: np.ndarray | None = None
    scales: np.ndarray | None = None
    fit: dict[str, Any] | None = None


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the parameters that are fitted with the case's solver, and their bias from the baseline's."""
    baseline = case.shared("baseline", lambda: _fit_baseline(case))
    problem = Problem(case, case.run, baseline.scales)
    x, *other_optima = _own_optima(problem, baseline)
    outcome = bench.Outcome.of(case.run(problem.model_at(x)))
    residuals = (problem.predictions(x) - problem.data)[problem.has_value]
    outcome.columns |= {"solves": problem.solves, "residual_rms": np.sqrt(np.mean(residuals**2))}

    fit = baseline.fit or _describe(Assessment(problem, x, other_optima), accurate=False)
    outcome.curves["fit"] = fit
    outcome.notes += _remarks_on_data(problem)
    outcome.notes += [f"Warning: {warning}" for warning in fit["warnings"]]
    estimates = x * problem.scales
    _add_by_parameter(outcome, problem, "", estimates)
    _add_by_parameter(outcome, problem, "se ", fit["errors"])
    if baseline.why_no_bias:
        add_note(outcome, f"No bias is given, because {baseline.why_no_bias}.")
    else:
        _add_bias(outcome, problem, estimates, fit)
    return outcome


def _fit_baseline(case: bench.Case) -> Baseline:
    problem = Problem(case, lambda model: auxiliary_run(case, case.settings.baseline, model))
    try:
        quick_problem = Problem(case, lambda model: auxiliary_run(case, MULTISTART_SOLVER, model))
        x, *other_optima = find_optima(problem, quick_problem)
        # Tolerances and differences are relative to the scales, so a much smaller estimate is fitted again.
        ratios = problem.scales / fitted_scales(problem, x)
        if np.any(ratios != 1):
            problem = Problem(case, problem.run, problem.scales / ratios)
            x = descend(problem, np.clip(x * ratios, problem.lower, problem.upper))
            other_optima = [optimum * ratios for optimum in other_optima]
    except (bench.GaveUp, bench.Skip) as reason:
        return Baseline(f"the baseline fit failed: {reason}")

    model = problem.model_at(x)
    reference, t = bench.Truth(model).reference, np.linspace(*model.span, CHECK_POINTS)
    if not np.all(np.abs(problem.run(model).at(t) - reference(t)) <= BASELINE_TOLERANCE * reference.scale):
        return Baseline("the solver under `baseline` is not accurate here", x, problem.scales)
    assessment = Assessment(problem, x, other_optima)
    why_no_bias = "" if assessment.is_determined else "the data do not determine all the parameters"
    return Baseline(why_no_bias, x, problem.scales, _describe(assessment, accurate=True))


def _own_optima(problem: Problem, baseline: Baseline) -> list[np.ndarray]:
    """Descends from the baseline's optimum if it can, so that a bias is not that of another optimum."""
    if baseline.x is not None:
        with suppress(bench.GaveUp):
            return [descend(problem, baseline.x)]
    return find_optima(problem, problem)


def _add_bias(outcome: bench.Outcome, problem: Problem, estimates: np.ndarray, fit: dict[str, Any]) -> None:
    """Records each estimate's difference from the baseline's, relative to that and in standard errors."""
    bias, magnitudes = estimates - fit["values"], np.abs(fit["values"])
    # A fraction of what cannot be told from zero says nothing.
    is_nonzero = magnitudes > np.fmax(ON_BOUND * problem.scales, fit["errors"])
    relative_bias, bias_in_errors = np.where(is_nonzero, bias / magnitudes, np.nan), bias / fit["errors"]
    _add_by_parameter(outcome, problem, "baseline ", fit["values"])
    _add_by_parameter(outcome, problem, "bias ", relative_bias)
    _add_by_parameter(outcome, problem, "bias_se ", bias_in_errors)
    outcome.columns["largest_bias"] = np.fmax.reduce(np.abs(relative_bias))
    outcome.columns["largest_bias_se"] = np.fmax.reduce(np.abs(bias_in_errors))
    if names := ", ".join(problem.names[index] for index in np.flatnonzero(~is_nonzero)):
        add_note(outcome, f"No relative bias is given for {names}, which cannot be told from zero.")


def _add_by_parameter(outcome: bench.Outcome, problem: Problem, prefix: str, values: np.ndarray) -> None:
    for name, value in zip(problem.names, values):
        if np.isfinite(value):
            add_value(outcome, prefix + name, value)


def _remarks_on_data(problem: Problem) -> list[str]:
    """Returns notes on how the data were read."""
    settings = problem.settings
    remarks = list(settings.data_notes)
    if len(set(problem.times)) < len(problem.times):
        remarks.append("Some times repeat, and all their rows are fitted by one solution.")
    if problem.times[0] == problem.model.t_start and any(settings.diff_columns):
        remarks.append(
            "The first row is at the start, where diff has no interval, so it is left out. "
            "To use it, set `epoch` one interval earlier."
        )
    remarks += sampling.gap_remark(settings, problem.times, problem.has_value)
    if settings.at_events and problem.model.events:
        remarks.append(f"A sample at the time of an event is fitted to the value {settings.at_events} it.")
    return remarks


def _describe(assessment: Assessment, accurate: bool) -> dict[str, Any]:
    """Returns what the report shows of a fit: its estimates, its warnings, and curves for each column."""
    problem, settings = assessment.problem, assessment.problem.settings
    model = problem.model_at(assessment.x)
    grid = np.linspace(*model.span, CURVE_POINTS)
    on_grid = sampling.predictions(settings, problem.run(model), grid, before_events=False)

    def reported(t: np.ndarray) -> np.ndarray:
        return t / settings.time_scale + settings.epoch

    columns = []
    for column, (name, is_diff) in enumerate(zip(settings.observe, settings.diff_columns)):
        rows = problem.has_value[:, column]
        if is_diff:  # it depends on the intervals, so it has values only at the data's times
            t, y = problem.times[rows], assessment.predictions[rows, column]
        else:
            t, y = grid, on_grid[:, column].copy()
        data = {
            "t": reported(problem.times[rows]),
            "y": problem.data[rows, column],
            "residual": -assessment.misfits[rows, column],
        }
        columns.append({"name": name, "t": reported(t), "y": y, "data": data})
    return {
        "columns": columns,
        "values": assessment.x * problem.scales,
        "errors": assessment.errors * problem.scales,
        "warnings": assessment.warnings,
        "accurate": accurate,
    }
