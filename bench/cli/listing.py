"""`bench list`."""

import shutil
import sys
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, shorten, unknown
from bench.base.text import read_toml
from bench.cli.console import warn
from bench.registry.bundled import bundled_suites
from bench.registry.plugins import KINDS, Registry


def print_installed(kind: str | None) -> None:
    kinds = [*KINDS, "suites"]
    if kind and kind.lower() not in kinds:
        raise unknown("kind", kind, kinds)
    registry = Registry()
    for each in [kind.lower()] if kind else kinds:
        if each == "suites":
            rows = [(name, "stepbench", _description(file)) for name, file in bundled_suites().items()]
        else:
            rows = [
                (found.name, found.package, _description(found.item)) for found in registry.all(each).values()
            ]
        names, packages = (max((len(row[column]) for row in rows), default=0) for column in (0, 1))
        width = max(shutil.get_terminal_size().columns, names + packages + 20)
        print(f"{each}:")
        for name, package, description in rows:
            line = f"  {name:{names}}  {package:{packages}}  {' '.join(description.split())}"
            print(shorten(line, width) if sys.stdout.isatty() else line)
    warn(*registry.warnings)


def _description(item: Any) -> str:
    if isinstance(item, Path):
        try:
            table = read_toml(item)
        except InputError:
            return item.name
        return str(table.get("title") or table.get("description", "")).split(". ")[0]
    text: str = getattr(item, "spec", item).description
    if hasattr(item, "adaptive"):
        claims = [f"order {item.order}"] * bool(item.order)
        claims += [key for key in ("adaptive", "positive") if getattr(item, key)]
        text += f" ({', '.join(claims)})" * bool(claims)
    return text
