"""Many draws of parameters and starting values: how often each solver stays positive and stable."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pydantic

import bench
from bench_studies.layout import Row, across, comparison, error_cell, solver_lines

BLOCK = 4096  # members at a time, which bounds the memory
QUANTILES = {"error_median": 0.5, "error_q90": 0.9, "error_q99": 0.99, "error_worst": 1.0}


class Spread(bench.Schema):
    min: float | None = None
    max: float | None = None
    log: bool = False
    factor: float | None = pydantic.Field(
        None, gt=1
    )  # log-uniform, this many times either side of the model's value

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
        parts.append(measure_block(case, ensemble, run, index, outcome.notes))
    assert run
    found = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    known, should_be_positive = ~np.isnan(found["floor"]), found["truly_positive"]
    judged = ~np.isnan(found["radius"])
    outcome.columns = bench.Outcome.of(run).columns | {
        "members": len(known),
        "share_finished": found["finished"].mean(),
        "share_positive": found["positive"][should_be_positive].mean() if should_be_positive.any() else None,
        "share_stable": (found["radius"][judged] < 1).mean() if judged.any() else None,
        "members_judged_positive": should_be_positive.sum(),
        "members_judged_stable": judged.sum(),
    }
    if known.any():
        errors = np.quantile(found["error"][known], list(QUANTILES.values()), method="inverted_cdf")
        outcome.columns |= dict(zip(QUANTILES, errors)) | {"reference_error": found["floor"][known].max()}
    for count, reason in (
        ((~known).sum(), "have no reference, and count in no error and no share of positive members"),
        ((known & ~should_be_positive).sum(), "truly go negative, and no solver is blamed for them"),
        (
            (~judged).sum() * judged.any(),
            "have no spectral radius (no isolated stable state, or no derivative there), and are not judged",
        ),
    ):
        outcome.notes += [f"{count:,} members {reason}."] * bool(count)
    return outcome


def measure_block(
    case: bench.Case, ensemble: bench.Ensemble, run: bench.Run, index: int, notes: list[str]
) -> dict[str, Any]:
    times = ensemble.checkpoints(run)
    true, true_lowest, floor = case.shared(
        f"reference {index} {times.tolist()}", lambda: ensemble.reference(times, case.truth)
    )
    states, lowest = ensemble.solve(run)
    finished = np.isfinite(states).all(axis=(0, 2))
    try:
        case.truth.attractor  # noqa: B018
        attractors = case.shared(f"attractors {index}", lambda: ensemble.attractors(case.truth))
        radius = ensemble.spectral_radii(run, attractors, case.truth)
    except bench.Skip as reason:
        radius = np.full(ensemble.size, np.nan)
        notes.append(f"No stable share: {reason}.")
    return {
        "finished": finished,
        "positive": finished & (lowest >= 0),
        "truly_positive": true_lowest >= -10 * floor - 1e-14 * np.abs(true).max(axis=(0, 2)),
        "error": np.where(finished, np.abs(states - true).max(axis=(0, 2)), np.inf),
        "floor": floor,
        "radius": radius,
    }


def present(results: bench.StudyResults) -> Iterator[bench.Table | bench.Figure]:
    members = f"{results.settings['members']:,} members"
    for word, remark in (
        ("stable", "spectral radius below 1"),
        ("positive", "no negative state at any step"),
    ):
        column = f"share_{word}"

        def share(row: Row, column: str = column) -> bench.Cell | None:
            value = row.get(column)
            if value is None:
                return results.lost(row)
            digits = next(n for n in range(2, 9) if value in (0, 1) or 0 < round(100 * value, n) < 100)
            return bench.Cell(100 * value, f".{digits}f", mark="good" if value == 1 else "bad")

        yield from across(
            results,
            word,
            f"Percentage of members that stay {word}",
            share,
            f"Of {members}: {remark}.",
            "verdict",
        )
        lines = solver_lines(results, [row for row in results.rows if row["h"]], "h", column)
        axes = {"x_label": results.axis("h"), "y_label": f"share {word}", "log": "x"}
        yield from comparison(word, f"Share of members that stay {word}", f"Of {members}.", lines, **axes)

    def quantiles(row: Row) -> bench.Cell | None:
        high = row.get("error_q99")
        aside = (
            ""
            if high is None
            else "diverged"
            if high == np.inf
            else f"{max(high, row['reference_error']):.1e}"
        )
        return (
            bench.Cell("diverged", mark="bad")
            if row.get("error_median") == np.inf
            else error_cell(row, "error_median", aside)
        )

    note = "A member's error is its largest over the states, at 16 of the solver's own points."
    yield from across(results, "error", "Median error (99th percentile)", quantiles, note)


@bench.hookimpl
def bench_studies() -> list[bench.StudyKind]:
    shares = ["members", "share_finished", "share_positive", "share_stable"]
    return [
        bench.StudyKind(
            "ensemble",
            "Many draws of parameters: the share that stays positive and stable, and error quantiles",
            measure=measure,
            present=present,
            settings=Settings,
            columns=[
                *shares,
                "members_judged_positive",
                "members_judged_stable",
                *QUANTILES,
                "reference_error",
            ],
        )
    ]
