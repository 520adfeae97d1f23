"""`bench solve`."""

import csv
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bench import api
from bench.base.errors import InputError, Skip, located, shorten
from bench.cli.console import complain, pairs, solver_options, warn
from bench.model.model import Model
from bench.model.remarks import remarks_on_start
from bench.registry.plugins import Registry
from bench.study.folder import inert
from bench.suite.sources import find_model


def chosen_model(name: str, settings: Sequence[str], registry: Registry) -> Model:
    model = find_model(name, registry)
    if not settings:
        return model
    outdated = remarks_on_start(model)
    with located("--set"):
        model = model.with_values(pairs("--set", settings))
    registry.warnings[:] = [each for each in registry.warnings if each not in outdated]
    registry.warnings += remarks_on_start(model)
    return model


def print_trajectory(
    name: str,
    solver: str,
    step: float | None,
    tol: float | None,
    t_end: float | None,
    every: float | None,
    options: Sequence[str],
    settings: Sequence[str],
    columns: str | None,
    plugins: Sequence[Path],
    jumps: str,
) -> int:
    registry = Registry(plugins)
    try:
        model = chosen_model(name, settings, registry).until(t_end)
        with located("--columns"):
            given = [] if columns is None else _split(columns)
            headings = [each for text in given for each in model.written_out(text)] or model.states
            expressions = model.y if columns is None else [model.parse(text) for text in headings]
        run = api.start(model, solver, step, tol, solver_options(options), registry, jumps)
        warn(*[f"the step runs as Python, because of {run.fallback}"] * bool(run.fallback))
        from bench.integrate.output import rows  # only now, so that a slip is refused before Numba loads

        chunks = rows(run, every)
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(["t", *(inert(heading.replace("\r", " ")) for heading in headings)])
        sizes = np.zeros(len(model.y))
        for t, y in chunks:
            sizes = np.maximum(sizes, np.abs(y).max(axis=0, initial=0))
            writer.writerows(np.column_stack([t, model.evaluate(expressions, t, y)]).tolist())
    except Skip as reason:
        complain(f"skipped: {solver} does not apply: {reason}")
        return 1
    except (InputError, OSError):
        raise
    except Exception as error:
        complain(f"error: the solver raised {type(error).__name__}: {error}")
        return 1
    finally:
        warn(*registry.warnings)
    if run.options.get("atol") is None and (small := run.below_atol(sizes)):
        warn(f"the default atol exceeds the size of {shorten(', '.join(small))}. Add --option atol=scaled.")
    if run.terminated:
        complain(f"note: {run.ending}")
    if run.message:
        complain(f"{'warning' if run.status == 'ok' else run.status}: {run.message}")
    return int(run.status != "ok")


def _split(columns: str) -> list[str]:
    """At the commas that are in no bracket."""
    parts, depth = [""], 0
    for character in columns:
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]
