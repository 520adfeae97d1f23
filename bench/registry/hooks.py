"""The hooks through which every solver, model, collection, metric and study kind arrives."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from pathlib import Path

    from bench.methods.solver import Solver
    from bench.model.model import Model
    from bench.registry.collection import Collection
    from bench.study.kinds import StudyKind
    from bench.study.metric import Metric

hookspec = pluggy.HookspecMarker("bench")
hookimpl = pluggy.HookimplMarker("bench")


@hookspec
def bench_solvers() -> Iterable[Solver]:  # type: ignore[empty-body]
    """Solvers to add."""


@hookspec
def bench_models() -> Iterable[Path | Model]:  # type: ignore[empty-body]
    """Models to add: files, each named by its stem, or `Model` objects."""


@hookspec
def bench_collections() -> Iterable[Collection]:  # type: ignore[empty-body]
    """Named sets of models to add."""


@hookspec
def bench_metrics() -> Iterable[Metric]:  # type: ignore[empty-body]
    """Metrics to add to every sweep."""


@hookspec
def bench_studies() -> Iterable[StudyKind]:  # type: ignore[empty-body]
    """Kinds of study to add."""
