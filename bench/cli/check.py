"""`bench check`."""

from collections.abc import Sequence
from pathlib import Path

from bench.base.errors import InputError
from bench.cli.console import solver_options, warn
from bench.conformance import findings, summary
from bench.registry.plugins import Registry
from bench.report.cells import printable
from bench.suite.sources import find_model


def print_findings(
    name: str, model: str | None, t_end: float | None, options: Sequence[str], plugins: Sequence[Path]
) -> int:
    if model is None and t_end is not None:
        raise InputError("--t-end needs --model")
    registry = Registry(plugins)
    try:
        solver = registry.get("solvers", name).item
        problem = None if model is None else find_model(model, registry).until(t_end)
    finally:
        warn(*registry.warnings)
    found = []
    for finding in findings(solver, solver_options(options), problem):
        print(f"{finding.status:8}{finding.check:22}{printable(str(finding))}", flush=True)
        found.append(finding)
    print(f"\n{printable(solver.name)}: {summary(found)}")
    return int(any(each.status == "FAILED" for each in found))
