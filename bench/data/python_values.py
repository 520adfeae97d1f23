"""Converts the values that a Python caller passes to the plain ones that a TOML file would hold."""

import os
from collections.abc import Mapping
from typing import Any

from bench.data.frames import frame_columns


def as_toml(value: Any) -> Any:
    """Returns Python's tuples, ranges, arrays, frames and paths as what a TOML file would give."""
    if hasattr(value, "columns") and hasattr(value, "reset_index"):  # a DataFrame, whose index may be time
        value = frame_columns(value)
    if isinstance(value, Mapping):
        return {key: as_toml(item) for key, item in value.items()}
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind in ("M", "m"):  # dates and durations, which `tolist` could turn into nanoseconds
        value = value.astype(str if kind == "M" else "timedelta64[us]")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, (list, tuple, range)):
        return [as_toml(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
