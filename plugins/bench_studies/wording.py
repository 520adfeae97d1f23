"""Numbers and lists as they stand in a sentence."""

from collections.abc import Sequence

from bench import Cell


def joined(words: Sequence[str], most: int = 12) -> str:
    words = [*words[: most - 1], f"{len(words) - most + 1} more"] if len(words) > most else words
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def shortened(name: str, width: int = 60) -> str:
    """Cut a long name, such as that of a total of many states, in its middle."""
    return name if len(name) <= width else f"{name[: width // 2]}…{name[-(width // 2 - 1) :]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def target_cell(target: float) -> Cell:
    return Cell(target, ".0e" if float(f"{target:.0e}") == target else ".2e")


def target_text(target: float) -> str:
    return format(target, target_cell(target).format)


def two_digits(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if 10 <= rounded < 1e7 else f"{rounded:.2g}"


def duration(seconds: float) -> str:
    seconds = float(f"{seconds:.2g}")
    size, unit = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "µs")
    return f"{two_digits(seconds / size)} {unit}"
