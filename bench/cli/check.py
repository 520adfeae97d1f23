"""`bench check`."""

from collections.abc import Sequence
from pathlib import Path

from bench.cli.console import solver_options, warn
from bench.cli.solve import chosen_model
from bench.conformance import findings
from bench.registry.plugins import Registry
from bench.report.cells import printable


def print_findings(name: str, options: Sequence[str], plugins: Sequence[Path], model: str | None) -> int:
    registry = Registry(plugin.resolve() for plugin in plugins)
    try:
        solver = registry.get("solvers", name).item
        problem = chosen_model(model, [], registry) if model else None
    finally:
        warn(*registry.warnings)
    failed = 0
    for finding in findings(solver, solver_options(options), problem):
        print(f"{finding.status:8}{finding.check:22}{printable(finding.detail)}", flush=True)
        failed += finding.status == "FAILED"
    print(f"\n{printable(solver.name)}: {f'{failed} check(s) failed' if failed else 'all checks passed'}")
    return int(bool(failed))
