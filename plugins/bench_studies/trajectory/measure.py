"""Measures one case of a trajectory study."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import bench
from bench_studies.curves import Chunks, reference_chunks, thinned_curve
from bench_studies.measuring import add_note, add_value
from bench_studies.quantities import auxiliary_run
from bench_studies.trajectory.dense import Interpolant, Segment, reference_segments, solver_segments
from bench_studies.trajectory.extremes import Extremes
from bench_studies.trajectory.settings import END_TIME, Settings, Surface

SURFACE_TIMES = 81
TRULY_NEGATIVE = 1e-9  # of a quantity's size: a shallower dip may be the reference's own error
ZERO_TEST_POINTS = 200  # of the reference, roughly, at which a quantity is tested for being zero
ZERO_MARGIN = 10  # it is zero if it stays within this many times what the reference's error explains


@dataclass(frozen=True)
class _Solution:
    """A solver's solution or the reference, which the study treats alike."""

    chunks: Callable[[], Chunks]
    segments: Callable[[list[int]], Iterator[Segment]]
    at: Interpolant
    # These two are known only once the solution has been computed.
    outcome: Callable[[], bench.Outcome]
    terminal_event_time: Callable[[], float | None]

    @staticmethod
    def of_run(run: bench.Run) -> _Solution:
        return _Solution(
            chunks=run.chunks,
            segments=lambda states: solver_segments(run, states),
            at=run.at,
            outcome=lambda: bench.Outcome.of(run),
            terminal_event_time=lambda: run.t_reached if run.terminated else None,
        )

    @staticmethod
    def of_reference(truth: bench.Truth) -> _Solution:
        reference = truth.reference
        failure = {} if reference.complete else {"status": "failed", "message": reference.note}
        return _Solution(
            chunks=lambda: reference_chunks(truth),
            segments=lambda states: reference_segments(truth, states),
            at=reference,
            outcome=lambda: bench.Outcome({"reference_error": reference.error, **failure}),
            terminal_event_time=lambda: reference.t_end if reference.terminated else None,
        )


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the quantities at the study's times, their minima and maxima, and curves for the figures."""
    settings: Settings = case.settings
    model, reference = case.model, case.truth.reference
    expressions = settings.expressions(model)
    quantities = list(expressions.values())
    solution = _Solution.of_run(case.run()) if case.solver else _Solution.of_reference(case.truth)

    extremes, min_value = Extremes(model, quantities), np.inf
    for t, y in solution.chunks():
        extremes.include(t, y)
        min_value = min(min_value, y.min())
    for segment in solution.segments(extremes.used_states):
        extremes.search(segment)
    outcome = solution.outcome()
    outcome.columns["min_value"] = min_value
    add_note(outcome, reference.note)
    if negative := case.truth.negative_states():
        add_note(outcome, f"The true solution itself goes negative ({negative[0]}): no solver is to blame.")

    end = solution.terminal_event_time()
    if end is None:
        end = model.span[1]
    else:
        add_value(outcome, END_TIME, end / settings.time_scale + settings.epoch)
    times, reported_times = settings.model_times(model, end), settings.reported_times(model, end)
    table = model.evaluate(quantities, times, solution.at(times))
    if settings.against:
        other = auxiliary_run(case, settings.against, model)
        table = np.abs(table - model.evaluate(quantities, times, other.at(times)))
        both_running = times <= min(end, other.t_reached if other.terminated else end)
        outcome.columns["largest_difference"] = table[both_running].max() if both_running.any() else None
        if other.status != "ok":
            add_note(outcome, f"The solver compared against stopped: {other.message}.")
    for name, column, low, high in zip(expressions, table.T, extremes.low, extremes.high):
        for time, value in zip(reported_times, column):
            add_value(outcome, name, value, t=time)
        add_value(outcome, f"min {name}", low)
        add_value(outcome, f"max {name}", high)

    outcome.curves = {"names": list(expressions), "path": thinned_curve(case, solution.chunks(), quantities)}
    if case.solver:
        outcome.curves |= {
            "reference": thinned_curve(case, reference_chunks(case.truth), quantities),
            "truly_negative": case.shared("signs", lambda: _truly_negative(case, quantities)),
            "zero": case.shared("zero", lambda: _truly_zero(case, quantities)),
        }
    if settings.surface:
        outcome.curves["surface"] = _surface(case, settings.surface, solution, end)
    return outcome


def _surface(case: bench.Case, surface: Surface, solution: _Solution, end: float) -> dict[str, Any]:
    """Returns a family of states on a grid of times and positions."""
    model, settings = case.model, case.settings
    members, positions = surface.members_and_positions(model)
    t = np.linspace(model.t_start, end, SURFACE_TIMES)
    return {
        "t": t / settings.time_scale + settings.epoch,
        "over": model.evaluate(positions, model.t_start, model.initial),
        "z": model.evaluate(members, t, solution.at(t)).T,
    }


def _truly_zero(case: bench.Case, quantities: list[bench.Expr]) -> list[bool]:
    """Returns for each quantity whether its true curve is no larger than the reference's error explains."""
    model, reference = case.model, case.truth.reference
    times = reference.times()
    t = times[:: 1 + len(times) // ZERO_TEST_POINTS]
    y = reference(t)

    def is_zero(quantity: bench.Expr) -> bool:
        gradient = model.evaluate(bench.derivatives(quantity, model.y), t, y)
        noise = np.fmax.reduce(np.abs(gradient) @ reference.errors)
        size = np.fmax.reduce(np.abs(model.evaluate([quantity], t, y)[:, 0]))
        return bool(size <= ZERO_MARGIN * noise)

    return [is_zero(quantity) for quantity in quantities]


def _truly_negative(case: bench.Case, quantities: list[bench.Expr]) -> list[bool]:
    """Returns for each quantity whether its true curve goes below zero."""
    model, negative_names = case.model, case.truth.negative_states()
    negative_states = {y for name, y in zip(model.states, model.y) if name in negative_names}
    # Any other state dips below zero only by the reference's error.
    clipped = {y: bench.where(y < 0, 0, y) for y in model.y if y not in negative_states}
    extremes = Extremes(model, bench.substitute(quantities, clipped))
    for segment in reference_segments(case.truth, extremes.used_states):
        extremes.search(segment)
    size = np.nan_to_num(np.maximum(-extremes.low, extremes.high), posinf=0)
    dips = extremes.low < -TRULY_NEGATIVE * size
    return [bool(dip) or quantity in negative_states for quantity, dip in zip(quantities, dips)]
