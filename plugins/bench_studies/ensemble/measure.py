"""Runs one solver on every member of an ensemble, and summarises the members' results."""

from __future__ import annotations

import numpy as np

import bench

MemberResults = dict[str, np.ndarray]
"""An array of each result, with an entry for each member. It is NaN where a member cannot be judged."""

QUANTILES = {"median": 0.5, "q90": 0.9, "q99": 0.99, "worst": 1.0}
ERRORS = {
    "error": "error_max",
    "error_scaled": "error_scaled",
}  # the prefix of columns, and the members' result
REFERENCE_ERRORS = ("reference_error", "reference_error_scaled")
COLUMNS = [
    "members",
    "share_finished",
    "share_positive",
    "share_stable",
    "members_judged_positive",
    "members_judged_stable",
    "members_judged_accurate",
    *(f"{prefix}_{quantile}" for prefix in ERRORS for quantile in QUANTILES),
    *REFERENCE_ERRORS,
    "share_positive_within_atol",
]


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the shares of the members that stay positive and stable, and quantiles of their errors."""
    outcome, run = bench.Outcome(), None
    blocks: list[MemberResults] = []
    for index, ensemble in enumerate(case.settings.blocks(case.model)):
        run = run or case.run(ensemble.model)  # the draws are its inputs, so one run serves every block
        try:
            stable = _stability(case, ensemble, run, index)
        except bench.Skip as reason:
            outcome.notes.append(f"No stable share: {reason}.")
            stable = np.full(ensemble.size, np.nan)
        blocks.append(ensemble.measure(run, case.truth) | {"stable": stable})
    assert run
    members = {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
    outcome.columns = bench.Outcome.of(run).columns | _shares(members, run.tol is not None) | _errors(members)
    outcome.notes += _exclusions(members)
    return outcome


def _stability(case: bench.Case, ensemble: bench.Ensemble, run: bench.Run, block: int) -> np.ndarray:
    """Returns whether the solver is stable at each member's attractor, as 1, 0 or NaN for unknown."""
    if run.h is None:
        raise bench.Skip("an adaptive solver has no one-step map, so its stability is not judged")

    def attractors_or_reason() -> np.ndarray | str:
        try:
            return ensemble.attractors(case.truth)
        except bench.Skip as reason:  # returned, so that the other cases do not repeat a search that failed
            return str(reason)

    attractors = case.shared(f"attractors {block}", attractors_or_reason)
    if isinstance(attractors, str):
        raise bench.Skip(attractors)
    radii = ensemble.spectral_radii(run, attractors, case.truth)
    return np.array([np.nan if np.isnan(radius) else case.truth.is_stable(radius) for radius in radii], float)


def _shares(members: MemberResults, is_adaptive: bool) -> dict[str, float | None]:
    """Returns the columns with the share that has each property, among the members that can be judged."""
    columns = {"members": len(members["finished"]), "share_finished": members["finished"].mean()}
    for name in ("positive", "stable"):
        is_judged = ~np.isnan(members[name])
        columns[f"share_{name}"] = members[name][is_judged].mean() if is_judged.any() else None
        columns[f"members_judged_{name}"] = is_judged.sum()
    if is_adaptive and columns["members_judged_positive"]:
        is_judged = ~np.isnan(members["positive"])
        columns["share_positive_within_atol"] = members["positive_within_atol"][is_judged].mean()
    return columns


def _errors(members: MemberResults) -> dict[str, float]:
    """Returns the columns with the quantiles of the errors, among the members that have a reference."""
    has_reference = ~np.isnan(members["error_max"])
    columns = {"members_judged_accurate": has_reference.sum()}
    if has_reference.any():
        columns |= {name: members[name][has_reference].max() for name in REFERENCE_ERRORS}
        for prefix, key in ERRORS.items():
            # This method does not interpolate, which the infinite error of a diverged member would spoil.
            errors = np.quantile(members[key][has_reference], list(QUANTILES.values()), method="inverted_cdf")
            columns |= {f"{prefix}_{name}": error for name, error in zip(QUANTILES, errors)}
    return columns


def _exclusions(members: MemberResults) -> list[str]:
    """Returns notes on the members that are left out of a share or of the errors."""
    no_reference, no_stability = np.isnan(members["error_max"]), np.isnan(members["stable"])
    truly_negative = np.isnan(members["positive"]) & ~no_reference
    notes = []
    if no_reference.any():
        notes.append(
            f"{no_reference.sum():,} members have no reference, "
            "and count in no error and no share of positive members."
        )
    if truly_negative.any():
        notes.append(
            f"{truly_negative.sum():,} members truly go negative in every state, "
            "and no solver is blamed for them."
        )
    if no_stability.any() and not no_stability.all():
        notes.append(
            f"{no_stability.sum():,} members are not judged for stability: they reach no isolated stable "
            "state, the step has no derivative there, or its radius cannot be told from 1."
        )
    return notes
