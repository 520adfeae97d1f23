"""`bench list`: shows what is installed."""

import shutil
import sys
from pathlib import Path
from typing import Any, NamedTuple

from bench.base.errors import InputError, shorten, unknown
from bench.base.text import read_toml
from bench.cli.console import warn
from bench.registry.bundled import bundled_suites
from bench.registry.plugins import KINDS, OWN_PACKAGE, Registry

_MIN_REST_OF_LINE = 20  # characters beside the name and the package, however narrow the terminal is


class _Row(NamedTuple):
    name: str
    package: str
    description: str


def print_installed(only: str | None) -> None:
    """Prints everything of one kind, such as "solvers", or else of every kind."""
    kinds = [*KINDS, "suites"]
    if only:
        if only.lower() not in kinds:
            raise unknown("kind", only, kinds)
        kinds = [only.lower()]
    registry = Registry()
    for kind in kinds:
        rows = _rows(kind, registry)
        print(f"{kind}:")
        _print_aligned(rows)
    warn(*registry.warnings)


def _rows(kind: str, registry: Registry) -> list[_Row]:
    if kind == "suites":
        return [_Row(name, OWN_PACKAGE, _describe(file)) for name, file in bundled_suites().items()]
    return [_Row(offer.name, offer.package, _describe(offer.item)) for offer in registry.all(kind).values()]


def _print_aligned(rows: list[_Row]) -> None:
    """Prints a line for each row. In a terminal, the description is cut off where the line ends."""
    name_width = max((len(row.name) for row in rows), default=0)
    package_width = max((len(row.package) for row in rows), default=0)
    width = max(shutil.get_terminal_size().columns, name_width + package_width + _MIN_REST_OF_LINE)
    for row in rows:
        description = " ".join(row.description.split())
        line = f"  {row.name:{name_width}}  {row.package:{package_width}}  {description}"
        print(shorten(line, width) if sys.stdout.isatty() else line)


def _describe(item: Any) -> str:
    """Returns the description of a file or of a plugin's object. That of a solver ends with its claims."""
    if isinstance(item, Path):
        return _describe_file(item)
    description: str = getattr(item, "spec", item).description
    if not hasattr(item, "adaptive"):
        return description
    claims = [f"order {item.order}"] if item.order else []
    claims += [claim for claim in ("adaptive", "positive") if getattr(item, claim)]
    return f"{description} ({', '.join(claims)})" if claims else description


def _describe_file(file: Path) -> str:
    """Returns the first sentence of a TOML file's title or description, or the name of any other file."""
    try:
        table = read_toml(file)
    except InputError:
        return file.name
    return str(table.get("title") or table.get("description", "")).split(". ")[0]
