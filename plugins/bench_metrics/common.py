"""Names as they stand in a column or a note."""

from collections.abc import Sequence

MAX_NAMES = 6


def listed(names: Sequence[str]) -> str:
    """Join the first few names with commas, and mark that there are more."""
    return ", ".join([*names[:MAX_NAMES], "…"] if len(names) > MAX_NAMES else names)
