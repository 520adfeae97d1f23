"""`bench inspect`."""

import json
from collections.abc import Sequence
from pathlib import Path

from bench.cli.console import warn
from bench.cli.solve import chosen_model
from bench.inspection import inspected
from bench.registry.plugins import Registry


def print_model(name: str, as_json: bool, settings: Sequence[str], plugins: Sequence[Path]) -> None:
    registry = Registry(plugins)
    model = chosen_model(name, settings, registry)
    warn(*registry.warnings)
    found = inspected(model)
    print(json.dumps(found, indent=2) if as_json else found)
