"""Makes the tables and figures of an ensemble study."""

import functools
from collections.abc import Iterator

import numpy as np

from bench import Cell, Figure, StudyResults, Table
from bench_studies.layout import Row, comparison_figure, error_cell, setting_tables, solver_lines

CRITERIA = {
    "stable": "a spectral radius below 1, at the attractor that the member itself approaches",
    "positive": "at no step a negative value, in any state that truly has none",
}


def present(results: StudyResults) -> Iterator[Table | Figure]:
    """Yields the shares of the members that stay stable and positive, and then the errors."""
    for name in CRITERIA:
        yield from _share_exhibits(results, name)
    counts = {row["members_judged_accurate"] for row in results.rows if row.get("members_judged_accurate")}
    note = "A member's error is its largest over the states and the solver's points."
    if counts:
        note += f" Over the {min(counts):,} members that have a reference."
    for name, prefix, noun in (("error", "error", "error"), ("error-scaled", "error_scaled", "scaled error")):
        cell = functools.partial(_quantiles_cell, prefix)
        yield from setting_tables(results, name, f"Median {noun} (99th percentile)", cell, note)


def _share_exhibits(results: StudyResults, name: str) -> Iterator[Table | Figure]:
    """Yields the tables and the figure of the share that is "stable" or "positive"."""
    members = results.settings["members"]
    note = f"Judged: {CRITERIA[name]}. In brackets, how many of the {members:,} members could be judged."
    if name == "positive" and any(map(_dips_within_atol, results.rows)):
        note += " An adaptive solver may dip below zero by its atol; 'strictly' allows no dip."
    title = f"Percentage of members that stay {name}"
    yield from setting_tables(results, name, title, functools.partial(_share_cell, name), note, "verdict")
    yield from comparison_figure(
        results,
        name,
        f"Share of members that stay {name}",
        f"Of the members that could be judged, among {members:,}.",
        solver_lines(results, results.rows, f"share_{name}"),
        x_label=results.axis("h"),
        y_label=f"share {name}",
        log="x",
    )


def _share_cell(name: str, row: Row) -> Cell | None:
    share = row.get(f"share_{name}")
    if share is None:
        return StudyResults.lost(row)
    aside = f"of {row[f'members_judged_{name}']:,}"
    if name == "positive" and _dips_within_atol(row):
        aside += f"; strictly {100 * share:{_percent_format(share)}}"
        share = row["share_positive_within_atol"]
    return Cell(100 * share, _percent_format(share), aside, mark="good" if share == 1 else "bad")


def _quantiles_cell(prefix: str, row: Row) -> Cell | None:
    median, percentile_99 = row.get(f"{prefix}_median"), row.get(f"{prefix}_q99")
    if median == np.inf:
        return Cell("diverged", mark="bad")
    if percentile_99 is None:
        # Early releases stored the absolute errors alone.
        return None if row.get("error_median") is not None else StudyResults.lost(row)
    if percentile_99 == np.inf:
        return error_cell(row, f"{prefix}_median", "diverged")
    return error_cell(row, f"{prefix}_median", f"{max(percentile_99, row[f'reference_{prefix}']):.1e}")


def _dips_within_atol(row: Row) -> bool:
    """Returns whether an adaptive solver takes some members below zero, but by no more than its atol."""
    return (row.get("share_positive_within_atol") or 0) > (row.get("share_positive") or 0)


def _percent_format(share: float) -> str:
    """Returns a format with enough digits that only a share of exactly 0 or 1 reads as 0% or 100%."""
    digits = next(n for n in range(2, 9) if share in (0, 1) or 0 < round(100 * share, n) < 100)
    return f".{digits}f"
