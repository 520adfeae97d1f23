"""`bench check`: tests a solver against what it declares."""

from collections.abc import Sequence
from pathlib import Path

from bench.base.errors import InputError
from bench.cli.arguments import parse_options
from bench.cli.console import warn
from bench.conformance import findings, summary
from bench.registry.plugins import Registry
from bench.report.cells import printable
from bench.suite.sources import find_model


def print_findings(
    name: str, model: str | None, t_end: float | None, options: Sequence[str], plugins: Sequence[Path]
) -> int:
    """Prints the result of each check as it is made, and then a summary. It fails if any check does."""
    if model is None and t_end is not None:
        raise InputError("--t-end needs --model, since the built-in problems have their own end times")
    registry = Registry(plugins)
    try:
        solver = registry.get("solvers", name).item
        problem = None if model is None else find_model(model, registry).until(t_end)
    finally:
        warn(*registry.warnings)
    results = []
    for finding in findings(solver, parse_options(options), problem):
        print(f"{finding.status:8}{finding.check:22}{printable(str(finding))}", flush=True)
        results.append(finding)
    print(f"\n{printable(solver.name)}: {summary(results)}")
    return 1 if any(finding.status == "FAILED" for finding in results) else 0
