"""The outcome of a case as plain data, which a worker can send and the cache can store."""

import math
from typing import Any

import numpy as np

from bench.study.kinds import Outcome

OutcomeData = dict[str, Any]
"""The fields of an `Outcome`, by name. A pool may add `unfit_for_cache`."""


def empty_outcome(status: str, message: str) -> OutcomeData:
    """Returns the outcome of a case that has no measurements, only a status and the reason for it."""
    return vars(Outcome({"status": status, "message": message}))


def as_data(outcome: Outcome) -> OutcomeData:
    """Converts an outcome to lists, dictionaries, text and numbers, with None for NaN.

    Arrays of floats stay as they are in `curves`, where they can be long.

    Raises:
        TypeError: The outcome holds something else.
    """
    return {name: _plain(content, keep_arrays=name == "curves") for name, content in vars(outcome).items()}


def _plain(value: Any, keep_arrays: bool) -> Any:
    if keep_arrays and isinstance(value, np.ndarray) and value.dtype == float:
        return value
    if isinstance(value, dict):
        return {str(key): _plain(item, keep_arrays) for key, item in value.items()}
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, (list, tuple)):
        return [_plain(item, keep_arrays) for item in value]
    if isinstance(value, float) and math.isnan(value):
        return None
    if not isinstance(value, (str, int, float, type(None))):
        raise TypeError(
            f"a result cannot hold a {type(value).__name__}. Use numbers, text, lists, dictionaries or arrays"
        )
    return value
