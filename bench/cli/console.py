"""How the commands print: messages to standard error, and tables to standard output."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_WIDTH_IN_A_PIPE = 140  # Rich would assume 80 columns, and fold every table


def print_message(message: str) -> None:
    """Prints a line to standard error, without any control characters that a terminal would act on."""
    print("".join(character if character.isprintable() else " " for character in message), file=sys.stderr)


def warn(*messages: str) -> None:
    """Prints each message as a warning."""
    for message in messages:
        print_message(f"warning: {message}")


def rich_console() -> Console:
    """Returns a Rich console on standard output."""
    from rich.console import Console

    width_is_known = sys.stdout.isatty() or "COLUMNS" in os.environ
    return Console(highlight=False, width=None if width_is_known else _WIDTH_IN_A_PIPE)
