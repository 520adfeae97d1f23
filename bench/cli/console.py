"""What the commands share: messages, and reading NAME=VALUE pairs."""

import os
import sys
import tomllib
from collections.abc import Iterable
from typing import Any

from bench.base.errors import InputError


def complain(message: str) -> None:
    """To standard error, with nothing in it that a terminal would act on."""
    print("".join(each if each.isprintable() else " " for each in message), file=sys.stderr)


def warn(*messages: str) -> None:
    for message in messages:
        complain(f"warning: {message}")


def pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    found = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes NAME=VALUE, not '{text}'")
        found[name.strip()] = value.strip()
    return found


def solver_options(texts: Iterable[str]) -> dict[str, Any]:
    """Numbers, true and false are read as such, and anything else is text."""

    def typed(text: str) -> Any:
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            return text

    return {name: typed(text) for name, text in pairs("--option", texts).items()}


def output() -> Any:
    """A Rich console that is not cramped when the output goes to a file or a pipe."""
    from rich.console import Console

    return Console(highlight=False, width=None if sys.stdout.isatty() or "COLUMNS" in os.environ else 140)
