"""Formats numbers and lists for the sentences of a report."""

from collections.abc import Sequence

from bench import Cell


def joined(words: Sequence[str], limit: int = 12) -> str:
    """Returns a list as "a, b and c". One of more than `limit` words ends as "a, b and 5 more"."""
    if len(words) > limit:
        words = [*words[: limit - 1], f"{len(words) - limit + 1} more"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def shortened(name: str, width: int = 60) -> str:
    """Cuts the middle out of a long name, such as that of a total of many states."""
    if len(name) <= width:
        return name
    return f"{name[: width // 2]}…{name[-(width // 2 - 1) :]}"


def counted(count: int, noun: str) -> str:
    """Returns a count with its noun, as "1 state" or "1,200 states"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def target_cell(target: float) -> Cell:
    """Returns the cell for an error target, with one digit if that is exact and otherwise with three."""
    return Cell(target, ".0e" if float(f"{target:.0e}") == target else ".2e")


def target_text(target: float) -> str:
    """Returns an error target as `target_cell` shows it."""
    return format(target, target_cell(target).format)


def two_digits(value: float) -> str:
    """Returns a number to two significant digits, as "1,200" or "0.012"."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if 10 <= rounded < 1e7 else f"{rounded:.2g}"


def duration(seconds: float) -> str:
    """Returns a time to two significant digits, in s, ms or µs."""
    seconds = float(f"{seconds:.2g}")  # first, so that 0.9999 s does not become 1,000 ms
    if seconds >= 1:
        return f"{two_digits(seconds)} s"
    if seconds >= 1e-3:
        return f"{two_digits(seconds / 1e-3)} ms"
    return f"{two_digits(seconds / 1e-6)} µs"
