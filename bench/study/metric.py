"""What a metric plugin declares."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.analysis.truth import Truth
    from bench.integrate.run import Run


@dataclass(frozen=True)
class Metric:
    """`measure` returns values for some of its `columns`, and may add a `note` or `curves`, or raise `Skip`.

    A column whose name ends in `_t` is a time. One that starts with `_` is kept for `summarise` only,
    which may fill in columns from all the rows of one solver.
    """

    name: str
    description: str
    _: KW_ONLY
    columns: Sequence[str]
    measure: Callable[[Run, Truth], Mapping[str, Any]]
    summarise: Callable[[list[dict[str, Any]]], None] | None = None
