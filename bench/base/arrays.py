"""What several layers do to arrays."""

from typing import Any

import numpy as np


def finite_or_zero(values: Any) -> Any:
    """For derivatives and sizes that only guide a search, where an infinite one would stop it."""
    return np.nan_to_num(values, posinf=0, neginf=0)
