"""The hooks through which every solver, model, collection, metric and kind of study arrives."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from pathlib import Path

    from bench.methods.solver import Solver
    from bench.model.model import Model
    from bench.registry.collection import Collection
    from bench.study.kinds import StudyKind
    from bench.study.metric import Metric

hookspec = pluggy.HookspecMarker("bench")
_marker = pluggy.HookimplMarker("bench")


def hookimpl(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Marks a function of a plugin as the implementation of a hook.

    The function takes no arguments and returns a list. It is named after its hook: `bench_solvers`,
    `bench_models`, `bench_collections`, `bench_metrics` or `bench_studies`.

    Args:
        function: The function, when this is used as a bare decorator.
        **options: Those of pluggy's `HookimplMarker`. `specname` names the hook, for a function that is
            called something else.

    Returns:
        The function, or a decorator if none is given.

    Examples:
        >>> import bench
        >>> @bench.hookimpl
        ... def bench_collections():
        ...     return [bench.Collection("epidemics", "Two epidemic models", ["sir", "seir-seasonal"])]
        >>> @bench.hookimpl(specname="bench_solvers")
        ... def my_solvers():
        ...     return [bench.Solver("my-euler", tableau=bench.Tableau([[]], [1]))]
    """
    return _marker(function, **options)


@hookspec
def bench_solvers() -> Iterable[Solver]:  # type: ignore[empty-body]
    """Returns the solvers that the plugin adds."""


@hookspec
def bench_models() -> Iterable[Path | Model]:  # type: ignore[empty-body]
    """Returns the models that the plugin adds, as `Model` objects or as files, each named by its stem."""


@hookspec
def bench_collections() -> Iterable[Collection]:  # type: ignore[empty-body]
    """Returns the named sets of models that the plugin adds."""


@hookspec
def bench_metrics() -> Iterable[Metric]:  # type: ignore[empty-body]
    """Returns the metrics that the plugin adds. A sweep measures them all, unless it has `metrics`."""


@hookspec
def bench_studies() -> Iterable[StudyKind]:  # type: ignore[empty-body]
    """Returns the kinds of study that the plugin adds."""
