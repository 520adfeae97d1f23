"""`bench inspect`: shows a model and what analysis finds out about it."""

import json
from collections.abc import Sequence
from pathlib import Path

from bench.cli.arguments import read_model_argument
from bench.cli.console import warn
from bench.inspection import inspect_model
from bench.registry.plugins import Registry


def print_model(name: str, as_json: bool, assignments: Sequence[str], plugins: Sequence[Path]) -> None:
    """Prints the inspection of a model, as a page or as JSON."""
    registry = Registry(plugins)
    model = read_model_argument(name, assignments, registry)
    warn(*registry.warnings)
    inspection = inspect_model(model)
    print(json.dumps(inspection, indent=2) if as_json else inspection)
