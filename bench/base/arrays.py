"""A helper for NumPy arrays that several layers use."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def finite_or_zero(values: ArrayLike) -> Any:
    """Returns an array or a number with NaN and infinity replaced by 0.

    This is for derivatives and scales that only guide an iteration, which an infinite one would stop.
    """
    return np.nan_to_num(values, posinf=0, neginf=0)
