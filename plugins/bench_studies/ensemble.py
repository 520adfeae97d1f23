"""Many draws of parameters and starting values: how often each solver stays positive and stable."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Collection, Iterator

import numpy as np
import pydantic

import bench
from bench_studies.layout import Row, comparison_figure, error_cell, setting_tables, solver_lines
from bench_studies.quantities import expand_families

BLOCK = 4096  # members at a time, which bounds the memory
QUANTILES = {"median": 0.5, "q90": 0.9, "q99": 0.99, "worst": 1.0}
ERRORS = {"error": "error_max", "error_scaled": "error_scaled"}  # what each set of quantiles is of
FLOORS = ("reference_error", "reference_error_scaled")


class Spread(bench.Schema):
    min: float | None = None
    max: float | None = None
    log: bool = False
    # Log-uniform, this many times either side of the model's value.
    factor: float | None = pydantic.Field(None, gt=1)

    def bounds(self, value: float) -> tuple[float, float]:
        if self.factor and self.min is None and self.max is None and value > 0:
            return value / self.factor, value * self.factor
        if (
            self.factor
            or self.min is None
            or self.max is None
            or self.min >= self.max
            or (self.log and self.min <= 0)
        ):
            raise bench.InputError(
                "give min below max (both positive with log = true), or a factor about a positive value"
            )
        return self.min, self.max


class Settings(bench.Settings):
    vary: dict[str, Spread] = pydantic.Field(min_length=1)
    members: int = pydantic.Field(1000, ge=1, le=10_000_000)
    seed: int = pydantic.Field(0, ge=0)

    def resolved(self, context: bench.Context) -> Settings:
        return self.model_copy(update={"vary": expand_families(context, self.vary)})

    def bounds(self, model: bench.Model) -> dict[str, tuple[float, float]]:
        found = {}
        for name, spread in self.vary.items():
            try:
                value = model.evaluate([model.parse(name)], model.t_start, model.initial)[0]
                found[name] = spread.bounds(float(value))
                if any(model.with_values({name: end}).states != model.states for end in found[name]):
                    raise bench.InputError("this changes the number of states")
            except bench.InputError as error:
                raise bench.InputError(f"vary.{name}: {error}") from None
        return found

    def value_names(self, model: bench.Model) -> Collection[str]:
        self.bounds(model)
        return ()


def blocks(case: bench.Case) -> Iterator[bench.Ensemble]:
    """Consecutive members of one scrambled Sobol sequence, so that a member is the same in every case."""
    from scipy.stats import qmc

    settings, bounds = case.settings, case.settings.bounds(case.model)
    sequence = qmc.Sobol(len(bounds), rng=settings.seed)
    for first in range(0, settings.members, BLOCK):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # that the count is no power of two
            points = sequence.random(min(BLOCK, settings.members - first))
        draws = {}
        for share, (name, (low, high)) in zip(points.T, bounds.items()):
            logarithmic = settings.vary[name].log or settings.vary[name].factor
            draws[name] = low * (high / low) ** share if logarithmic else low + (high - low) * share
        yield bench.Ensemble(case.model, draws, bounds)


def measure(case: bench.Case) -> bench.Outcome:
    outcome, run, parts = bench.Outcome(), None, []
    for index, ensemble in enumerate(blocks(case)):
        run = run or case.run(ensemble.model)
        stable = stability(case, ensemble, run, index, outcome.notes)
        parts.append(ensemble.measure(run, case.truth) | {"stable": stable})
    assert run
    found = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    known, judged = ~np.isnan(found["error_max"]), {}
    outcome.columns = bench.Outcome.of(run).columns
    outcome.columns |= {"members": len(known), "share_finished": found["finished"].mean()}
    for word in ("positive", "stable"):
        judged[word] = ~np.isnan(found[word])
        outcome.columns[f"share_{word}"] = found[word][judged[word]].mean() if judged[word].any() else None
        outcome.columns[f"members_judged_{word}"] = judged[word].sum()
    if run.tol is not None and judged["positive"].any():
        within_atol = found["positive_within_atol"][judged["positive"]]
        outcome.columns["share_positive_within_atol"] = within_atol.mean()
    outcome.columns["members_judged_accurate"] = known.sum()
    if known.any():
        outcome.columns |= {floor: found[floor][known].max() for floor in FLOORS}
        for prefix, key in ERRORS.items():
            errors = np.quantile(found[key][known], list(QUANTILES.values()), method="inverted_cdf")
            outcome.columns |= {f"{prefix}_{name}": error for name, error in zip(QUANTILES, errors)}
    for count, reason in (
        ((~known).sum(), "have no reference, and count in no error and no share of positive members"),
        (
            (known & ~judged["positive"]).sum(),
            "truly go negative in every state, and no solver is blamed for them",
        ),
        (
            (~judged["stable"]).sum() * judged["stable"].any(),
            "are not judged for stability: they reach no isolated stable state, the step has no derivative "
            "there, or its radius cannot be told from 1",
        ),
    ):
        outcome.notes += [f"{count:,} members {reason}."] * bool(count)
    return outcome


def stability(
    case: bench.Case, ensemble: bench.Ensemble, run: bench.Run, index: int, notes: list[str]
) -> np.ndarray:
    """1 or 0 for each member, or NaN where it cannot be judged."""

    def attractors() -> np.ndarray | str:
        try:
            return ensemble.attractors(case.truth)
        except bench.Skip as reason:
            return str(reason)

    try:
        if run.h is None:
            raise bench.Skip("an adaptive solver has no one-step map")
        if isinstance(found := case.shared(f"attractors {index}", attractors), str):
            raise bench.Skip(found)
        radii = ensemble.spectral_radii(run, found, case.truth)
    except bench.Skip as reason:
        notes.append(f"No stable share: {reason}.")
        return np.full(ensemble.size, np.nan)
    return np.array([np.nan if np.isnan(each) else case.truth.is_stable(each) for each in radii], float)


def present(results: bench.StudyResults) -> Iterator[bench.Table | bench.Figure]:
    drawn = f"{results.settings['members']:,}"
    for word, remark in (
        ("stable", "a spectral radius below 1, at the attractor that the member itself approaches"),
        ("positive", "at no step a negative value, in any state that truly has none"),
    ):
        title = f"Percentage of members that stay {word}"
        note = f"Judged: {remark}. In brackets, how many of the {drawn} members could be judged."
        if word == "positive" and any(map(dips_within_atol, results.rows)):
            note += " An adaptive solver may dip below zero by its atol; 'strictly' allows no dip."
        yield from setting_tables(results, word, title, functools.partial(share, word), note, "verdict")
        lines = solver_lines(results, results.rows, f"share_{word}")
        axes = {"x_label": results.axis("h"), "y_label": f"share {word}", "log": "x"}
        caption = f"Of the members that could be judged, among {drawn}."
        yield from comparison_figure(
            results, word, f"Share of members that stay {word}", caption, lines, **axes
        )
    counts = {row["members_judged_accurate"] for row in results.rows if row.get("members_judged_accurate")}
    note = "A member's error is its largest over the states and the solver's points."
    note += f" Over the {min(counts):,} members that have a reference." if counts else ""
    for prefix, noun in (("error", "error"), ("error_scaled", "scaled error")):
        title = f"Median {noun} (99th percentile)"
        yield from setting_tables(
            results, prefix.replace("_", "-"), title, functools.partial(quantiles, prefix), note
        )


def dips_within_atol(row: Row) -> bool:
    """Tell whether an adaptive solver takes some members below zero, but by no more than its atol."""
    return (row.get("share_positive_within_atol") or 0) > (row.get("share_positive") or 0)


def percent_format(value: float) -> str:
    """Return a format with enough digits that only a share of exactly 0 or 1 reads as one."""
    digits = next(n for n in range(2, 9) if value in (0, 1) or 0 < round(100 * value, n) < 100)
    return f".{digits}f"


def share(word: str, row: Row) -> bench.Cell | None:
    value = row.get(f"share_{word}")
    if value is None:
        return bench.StudyResults.lost(row)
    among = f"of {row[f'members_judged_{word}']:,}"
    if word == "positive" and dips_within_atol(row):
        among += f"; strictly {100 * value:{percent_format(value)}}"
        value = row["share_positive_within_atol"]
    return bench.Cell(100 * value, percent_format(value), among, mark="good" if value == 1 else "bad")


def quantiles(prefix: str, row: Row) -> bench.Cell | None:
    median, high = row.get(f"{prefix}_median"), row.get(f"{prefix}_q99")
    if median == np.inf:
        return bench.Cell("diverged", mark="bad")
    if high is None:
        return None if row.get("error_median") is not None else bench.StudyResults.lost(row)
    aside = "diverged" if high == np.inf else f"{max(high, row[f'reference_{prefix}']):.1e}"
    return error_cell(row, f"{prefix}_median", aside)


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    columns = ["members", "share_finished", "share_positive", "share_stable"]
    columns += [f"members_judged_{word}" for word in ("positive", "stable", "accurate")]
    columns += [*(f"{prefix}_{name}" for prefix in ERRORS for name in QUANTILES), *FLOORS]
    columns.append("share_positive_within_atol")
    description = "Many draws of parameters: the share that stays positive and stable, and error quantiles"
    return [
        bench.StudyKind(
            "ensemble", description, measure=measure, present=present, settings=Settings, columns=columns
        )
    ]
