"""`bench solve`: prints one trajectory as CSV, as it is computed."""

from __future__ import annotations

import csv
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench import api
from bench.algebra.expr import Expr
from bench.base.errors import InputError, Skip, located, shorten
from bench.cli.arguments import parse_options, read_model_argument
from bench.cli.console import print_message, warn
from bench.model.model import Model
from bench.registry.plugins import Registry
from bench.study.csv_files import escape_formula

if TYPE_CHECKING:
    from bench.integrate.run import Run


def print_trajectory(
    name: str,
    solver: str,
    *,
    step: float | None,
    tol: float | None,
    t_end: float | None,
    every: float | None,
    options: Sequence[str],
    assignments: Sequence[str],
    columns: str | None,
    plugins: Sequence[Path],
    jumps: str,
) -> int:
    """Prints the solution, and then any warnings. It fails if the solver does not reach the end."""
    registry = Registry(plugins)
    try:
        model = read_model_argument(name, assignments, registry).until(t_end)
        with located("--columns"):
            headings, expressions = _read_columns(columns, model)
        run = api.make_run(
            model, solver, registry, step=step, tol=tol, options=parse_options(options), jumps=jumps
        )
        if run.fallback:
            warn(api.fallback_warning(run))
        magnitudes = _print_rows(run, model, every, headings, expressions)
    except Skip as reason:
        print_message(f"skipped: {solver} does not apply: {reason}")
        return 1
    except (InputError, OSError):
        raise  # `main` reports these for every command
    except Exception as error:
        print_message(f"error: the solver raised {type(error).__name__}: {error}")
        return 1
    finally:
        warn(*registry.warnings)
    _print_remarks(run, magnitudes)
    return 0 if run.status == "ok" else 1


def _read_columns(columns: str | None, model: Model) -> tuple[Sequence[str], Sequence[Expr]]:
    """Returns the heading and the expression of each column. A family such as x[i] gives many."""
    if columns is None:
        return model.states, model.y
    headings = [member for text in _split_at_commas(columns) for member in model.written_out(text)]
    headings = headings or list(model.states)
    return headings, [model.parse(heading) for heading in headings]


def _split_at_commas(text: str) -> list[str]:
    """Splits text at the commas that are not inside brackets."""
    parts, depth = [""], 0
    for character in text:
        if character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _print_rows(
    run: Run, model: Model, every: float | None, headings: Sequence[str], expressions: Sequence[Expr]
) -> np.ndarray:
    """Solves and prints the CSV. Returns the largest magnitude of each state."""
    from bench.integrate.output import rows  # only here, so that bad input is refused before Numba loads

    chunks = rows(run, every)  # it checks `every`, so it comes before the first line
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["t", *(escape_formula(heading.replace("\r", " ")) for heading in headings)])
    magnitudes = np.zeros(len(model.y))
    for t, y in chunks:
        magnitudes = np.maximum(magnitudes, np.abs(y).max(axis=0, initial=0))
        writer.writerows(np.column_stack([t, model.evaluate(expressions, t, y)]).tolist())
    return magnitudes


def _print_remarks(run: Run, magnitudes: np.ndarray) -> None:
    """Prints how the run ended, and warns of states that the default absolute tolerance does not resolve."""
    if run.options.get("atol") is None and (small := run.below_atol(magnitudes)):
        warn(f"the default atol exceeds the size of {shorten(', '.join(small))}. Add --option atol=scaled.")
    if run.terminated:
        print_message(f"note: {run.ending}")
    if run.message:
        print_message(f"{'warning' if run.status == 'ok' else run.status}: {run.message}")
