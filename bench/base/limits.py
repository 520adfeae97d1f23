"""The sizes past which input is refused, so that a mistake gives a message and not an exhausted machine.

docs/limits.md lists them for users.
"""

from bench.base.errors import InputError

# Files
TOML_BYTES = 2_000_000
FILE_BYTES = 20_000_000  # of an SBML or data file
NESTING = 200  # levels, of an expression or of TOML

# Models
EXPRESSION_CHARACTERS = 200_000
MODEL_CHARACTERS = 4_000_000  # with families and sums written out
STATES = 10_000
NAMES = 100_000
EVENTS = 100_000
MATHML_ELEMENTS = 15_000  # in one formula, which libSBML reads and frees by recursion
TABLE_ROWS = 100_000
TABLE_FORMULAS = 10_000  # rows that depend on parameters, which cost as their square
SUBSCRIPTS = 6  # of one name
EXPONENT = 1_000  # the absolute value of one that is written as a number

# Runs
SERIES_ORDER = 60
OPERATIONS = 3_000_000  # nodes of expression graphs in one process
STEPS = 1_000_000_000
ADAPTIVE_PYTHON_STEPS = 20_000_000  # of an adaptive solver that is not compiled
DISCONTINUITIES = 1_000_000  # discontinuities of one comparison, or times of one event
WAITING_EVENTS = 4_000  # delayed events in the queue at once
CASES = 20_000  # in a suite


def at_most(limit: int, amount: float, what: str) -> None:
    """Raises `InputError` if an amount is above its limit, or is NaN. `what` is a plural noun."""
    if not amount <= limit:
        count = f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}"
        raise InputError(f"too many {what}: {count}, and the limit is {limit:,}")
