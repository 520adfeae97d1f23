"""The keys of a trajectory study, and one case of it."""

from __future__ import annotations

import functools
from collections.abc import Collection

import numpy as np

import bench
from bench_studies.curves import evenly_spaced, reference_chunks, thinned_curve
from bench_studies.quantities import Quantities, auxiliary_run, parse_quantities, single_setting, with_min_max
from bench_studies.trajectory.dense import reference_stretches, solver_stretches
from bench_studies.trajectory.extremes import Extremes

END_TIME = "end time"  # of a run that a terminal event ends
MOST_STATES = 12
TRULY_NEGATIVE = 1e-9  # of a quantity's size: a shallower dip may be the reference's own error


class Surface(bench.Schema):
    of: str  # an indexed family, such as r for r[i]
    over: str  # the family that gives each member's position


class Settings(bench.Settings):
    times: list[float] = []  # by default, eleven from start to end
    epoch: float = 0  # what the times call t = 0, such as a year
    quantities: Quantities = {}  # by default, the states
    against: bench.SolverEntry | None = None
    printed: dict[str, list[float]] = {}  # published values, to show beside ours
    surface: Surface | None = None

    def expressions(self, model: bench.Model) -> dict[str, bench.Expr]:
        states = {model.states[i]: model.y[i] for i in evenly_spaced(len(model.y), MOST_STATES)}
        return parse_quantities(model, "quantities", self.quantities) or states

    def times_until(self, model: bench.Model, end: float) -> np.ndarray:
        """The times of the table, on the model's clock."""
        if not self.times:
            return np.linspace(model.t_start, end, 11)
        return np.clip((np.array(self.times) - self.epoch) * self.time_scale, *model.span)

    def shown_times(self, model: bench.Model, end: float) -> np.ndarray:
        return np.array(self.times or self.times_until(model, end) / self.time_scale + self.epoch)

    def family(self, model: bench.Model) -> tuple[list[bench.Expr], list[bench.Expr]]:
        assert self.surface
        indices = [
            name.removeprefix(self.surface.of)
            for name in model.states
            if name.startswith(f"{self.surface.of}[")
        ]
        if len(indices) < 2:
            raise bench.InputError(f"surface: the model has no family of states {self.surface.of}[i]")
        chosen = [indices[i] for i in evenly_spaced(len(indices), 66)]
        of, over = ({i: name + i for i in chosen} for name in (self.surface.of, self.surface.over))
        return list(parse_quantities(model, "surface", of).values()), list(
            parse_quantities(model, "surface", over).values()
        )

    def value_names(self, model: bench.Model) -> Collection[str]:
        names, shown = self.expressions(model), self.shown_times(model, model.span[1])
        first, last = np.array(model.span) / self.time_scale + self.epoch
        if shown.min() < first - 1e-12 * (last - first) or shown.max() > last + 1e-12 * (last - first):
            raise bench.InputError(
                f"times: these must lie from {first:g} to {last:g}. Raise t_end to go further."
            )
        for name, values in self.printed.items():
            if name not in names or len(values) != len(shown):
                raise bench.InputError(
                    f"printed.{name}: give a value for each time, for one of: {', '.join(names)}"
                )
        if self.against:
            single_setting(self.against, "against")
        if self.surface:
            self.family(model)
        return [*with_min_max(names), END_TIME]

    def other_solvers(self) -> list[bench.SolverEntry]:
        return [self.against] if self.against else []


def measure(case: bench.Case) -> bench.Outcome:
    settings, model, reference = case.settings, case.model, case.truth.reference
    named = settings.expressions(model)
    quantities, run = list(named.values()), case.run() if case.solver else None
    chunks = run.chunks if run else functools.partial(reference_chunks, case.truth)
    states_at = run.at if run else reference

    extremes, least = Extremes(model, quantities), np.inf
    for t, y in chunks():
        extremes.include(t, y)
        least = min(least, y.min())
    used = extremes.used
    for stretch in solver_stretches(run, used) if run else reference_stretches(case.truth, used):
        extremes.search(stretch)
    outcome = bench.Outcome.of(run) if run else bench.Outcome({"reference_error": reference.error})
    if not run and not reference.complete:
        outcome.columns |= {"status": "failed", "message": reference.note}
    outcome.columns["min_value"] = least
    outcome.notes += filter(None, [reference.note])
    if negative := case.truth.negative_states():
        outcome.notes.append(
            f"The true solution itself goes negative ({negative[0]}): no solver is to blame."
        )

    end = model.span[1]
    if (run or reference).terminated:
        end = run.t_reached if run else reference.t_end
        outcome.values.append({"quantity": END_TIME, "value": end / settings.time_scale + settings.epoch})
    times, shown = settings.times_until(model, end), settings.shown_times(model, end)
    found = model.evaluate(quantities, times, states_at(times))
    if settings.against:
        other = auxiliary_run(case, settings.against, model)
        found = np.abs(found - model.evaluate(quantities, times, other.at(times)))
        both_going = times <= min(end, other.t_reached if other.terminated else end)
        outcome.columns["largest_difference"] = found[both_going].max() if both_going.any() else None
        outcome.notes += [f"The solver compared against stopped: {other.message}."] * (other.status != "ok")
    for name, column, lowest, highest in zip(named, found.T, extremes.low, extremes.high):
        outcome.values += [{"t": t, "quantity": name, "value": value} for t, value in zip(shown, column)]
        outcome.values += [
            {"quantity": f"min {name}", "value": lowest},
            {"quantity": f"max {name}", "value": highest},
        ]

    outcome.curves = {"names": list(named)}
    outcome.curves["path"] = thinned_curve(case, chunks(), quantities)
    if run:
        outcome.curves["reference"] = thinned_curve(case, reference_chunks(case.truth), quantities)
        outcome.curves["truly_negative"] = case.shared("signs", lambda: truly_negative(case, quantities))
        outcome.curves["zero"] = case.shared("zero", lambda: truly_zero(case, quantities))
    if settings.surface:
        members, positions = settings.family(model)
        t = np.linspace(model.t_start, end, 81)
        outcome.curves["surface"] = {
            "t": t / settings.time_scale + settings.epoch,
            "over": model.evaluate(positions, model.t_start, model.initial),
            "z": model.evaluate(members, t, states_at(t)).T,
        }
    return outcome


def truly_zero(case: bench.Case, quantities: list[bench.Expr]) -> list[bool]:
    """For each quantity, whether its true curve is no more than the reference's error can explain."""
    model, reference = case.model, case.truth.reference
    t = reference.times()[:: 1 + len(reference.times()) // 200]
    y, found = reference(t), []
    for quantity in quantities:
        slopes = np.abs(model.evaluate(bench.derivatives(quantity, model.y), t, y))
        noise = np.fmax.reduce(slopes @ reference.errors)
        found.append(bool(np.fmax.reduce(np.abs(model.evaluate([quantity], t, y)[:, 0])) <= 10 * noise))
    return found


def truly_negative(case: bench.Case, quantities: list[bench.Expr]) -> list[bool]:
    """For each quantity, whether its true curve goes below zero."""
    model, negative = case.model, case.truth.negative_states()
    below = {y for name, y in zip(model.states, model.y) if name in negative}
    # Any other state dips below zero only by the reference's error.
    cleaned = bench.substitute(quantities, {y: bench.where(y < 0, 0, y) for y in model.y if y not in below})
    extremes = Extremes(model, cleaned)
    for stretch in reference_stretches(case.truth, extremes.used):
        extremes.search(stretch)
    size = np.nan_to_num(np.maximum(-extremes.low, extremes.high), posinf=0)
    dips = extremes.low < -TRULY_NEGATIVE * size
    return [bool(dip) or quantity in below for quantity, dip in zip(quantities, dips)]
