"""A pandas DataFrame as plain columns."""

from typing import Any

from bench.data.headings import says_time


def frame_columns(frame: Any) -> dict[Any, list[Any]]:
    """Return the columns by their headings, after the index if that may be the time.

    An index without a name is called "index". It is left out if it only numbers the rows from 0, or if it
    holds no dates and a column is headed as time.
    """
    index = frame.index
    is_named = any(name is not None for name in index.names)
    numbers_rows = index.dtype.kind == "i" and index.tolist() == list(range(len(index)))
    has_time = any(says_time(str(heading)) for heading in frame.columns)
    if is_named or index.dtype.kind == "M" or not (numbers_rows or has_time):
        frame = frame.reset_index(drop=all(name in frame.columns for name in index.names))
    return dict(frame.to_dict("list"))
