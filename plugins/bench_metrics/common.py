"""What several metrics share."""

import sys
from collections.abc import Sequence
from typing import Any

Columns = dict[str, Any]
"""Values by column. It may also hold a `note`, `curves`, and keys that start with `_` and are not stored."""

EPSILON = sys.float_info.epsilon

ATOL_OVER_TOL = 1e-3
"""The default ratio of the two. Times a state's scale, it stands in for a solver that has no atol."""

_MAX_NAMES = 6


def join_names(names: Sequence[str]) -> str:
    """Joins the first few names with commas, and marks that there are more."""
    return ", ".join([*names[:_MAX_NAMES], "…"] if len(names) > _MAX_NAMES else names)
