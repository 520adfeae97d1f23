"""Sizes past which input is refused. docs/limits.md lists them for users."""

from bench.base.errors import InputError

TOML_BYTES = 2_000_000
FILE_BYTES = 20_000_000
NESTING = 200
EXPRESSION_CHARACTERS = 200_000
MODEL_CHARACTERS = 4_000_000
STATES = 10_000
NAMES = 100_000
MATHML_ELEMENTS = 15_000  # in one formula, which libSBML reads and frees by recursion
TABLE_ROWS = 100_000
TABLE_FORMULAS = 10_000  # rows that depend on parameters, which cost as their square
SUBSCRIPTS = 6
EXPONENT = 1_000
SERIES_ORDER = 60
OPERATIONS = 3_000_000
STEPS = 1_000_000_000
EVENTS = 100_000
JUMPS = 1_000_000
WAITING_EVENTS = 4_000
ADAPTIVE_PYTHON_STEPS = 20_000_000
CASES = 20_000


def at_most(limit: int, amount: float, what: str) -> None:
    if not amount <= limit:
        shown = f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}"
        raise InputError(f"too many {what}: {shown}, and the limit is {limit:,}")
