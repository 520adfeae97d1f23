"""The commands and their options. The docstring of a command is its line in `bench --help`.

Each command imports what it needs only when it runs, so that `--help` and `list` answer at once.
"""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bench.base.errors import NOT_ON_WINDOWS, InputError, Skip
from bench.cli.console import print_message, warn

app = typer.Typer(
    help="Which ODE solver, at which step, can you trust on your model, and what does it cost?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ModelArgument = Annotated[
    str, Argument(metavar="MODEL", help="A registered name, a .toml file or an SBML file.")
]
SetOption = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=V", help="Another value for a parameter, or initial value for a state."),
]
SolverOption = Annotated[list[str] | None, Option("--option", metavar="K=V", help="An option of the solver.")]
JobsOption = Annotated[int | None, Option(metavar="N", help="Worker processes. [default: one for each core]")]
PluginOption = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE", help="Run this .py file as a plugin.")
]


def _print_version(requested: bool) -> None:
    if requested:
        from importlib import metadata

        print(f"stepbench {metadata.version('stepbench')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Declares --version, which belongs to no command."""


@app.command()
def advise(
    model: ModelArgument,
    t_end: Annotated[float | None, Option(metavar="T", help="The end time. [default: the model's]")] = None,
    target: Annotated[
        list[float] | None, Option(metavar="E", help="A scaled error to reach. [default: 1e-3, 1e-6, 1e-9]")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. [default: reports/advice-MODEL]")
    ] = None,
    assignments: SetOption = None,
    plugin: PluginOption = None,
    jobs: JobsOption = None,
) -> None:
    """Say which solver and setting to use on a model."""
    from bench.cli.suites import print_advice

    raise typer.Exit(print_advice(model, t_end, target, out, assignments or [], plugin or [], jobs))


@app.command()
def run(
    suite: Annotated[str, Argument(metavar="SUITE", help="A suite file, or the name of a bundled suite.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. [default: reports/SUITE]")
    ] = None,
    jobs: JobsOption = None,
    timeout: Annotated[float, Option(metavar="S", help="Seconds after which a case is stopped.")] = 600,
    fresh: Annotated[
        bool, Option("--fresh", help="Compute every case again, ignoring cached results.")
    ] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the cases on this Dask cluster.")
    ] = None,
) -> None:
    """Run a suite and write its tables, figures and report."""
    from bench.cli.suites import run_suite

    raise typer.Exit(run_suite(suite, out, jobs, timeout, fresh, scheduler))


@app.command()
def solve(
    model: ModelArgument,
    solver: Annotated[str, Option(metavar="NAME", help="See `bench list solvers`.")],
    step: Annotated[float | None, Option(metavar="H", help="The step size of a fixed-step solver.")] = None,
    tol: Annotated[
        float | None,
        Option("--tol", metavar="TOL", help="The tolerance of an adaptive solver. [default: 1e-8]"),
    ] = None,
    t_end: Annotated[float | None, Option(metavar="T", help="The end time. [default: the model's]")] = None,
    every: Annotated[
        float | None, Option(metavar="DT", help="Print a row this often. [default: the solver's own points]")
    ] = None,
    option: SolverOption = None,
    assignments: SetOption = None,
    columns: Annotated[
        str | None, Option(metavar="EXPR,…", help="Expressions to print. [default: the states]")
    ] = None,
    plugin: PluginOption = None,
    jumps: Annotated[
        str, Option(metavar="stop|ignore", help="Whether an adaptive solver stops at discontinuities.")
    ] = "stop",
) -> None:
    """Print one trajectory as CSV."""
    from bench.cli.solve import print_trajectory

    status = print_trajectory(
        model,
        solver,
        step=step,
        tol=tol,
        t_end=t_end,
        every=every,
        options=option or [],
        assignments=assignments or [],
        columns=columns,
        plugins=plugin or [],
        jumps=jumps,
    )
    raise typer.Exit(status)


@app.command()
def inspect(
    model: ModelArgument,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    assignments: SetOption = None,
    plugin: PluginOption = None,
) -> None:
    """Show a model's equations, equilibria, R0 and periodic orbit."""
    from bench.cli.inspect import print_model

    print_model(model, as_json, assignments or [], plugin or [])


@app.command("list")
def list_(
    kind: Annotated[
        str | None, Argument(metavar="[solvers|models|collections|metrics|studies|suites]")
    ] = None,
) -> None:
    """List what is installed, with the package that it comes from."""
    from bench.cli.listing import print_installed

    print_installed(kind)


@app.command()
def new(
    kind: Annotated[str, Argument(metavar="solver|model|suite")],
    name: Annotated[str, Argument(metavar="NAME")],
) -> None:
    """Write an example to start from: a package in ./NAME, or ./NAME.toml."""
    from bench.cli.scaffold import create

    create(kind, name)


@app.command()
def check(
    solver: Annotated[str, Argument(metavar="SOLVER")],
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="Use this in place of the built-in problems.")
    ] = None,
    t_end: Annotated[
        float | None, Option(metavar="T", help="The end time, with --model. [default: the model's]")
    ] = None,
    option: SolverOption = None,
    plugin: PluginOption = None,
) -> None:
    """Test a solver against what it declares."""
    from bench.cli.check import print_findings

    raise typer.Exit(print_findings(solver, model, t_end, option or [], plugin or []))


@app.command()
def report(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Draw the report again from stored results."""
    from bench.cli.suites import redraw_report

    redraw_report(folder)


@app.command()
def compare(
    before: Annotated[Path, Argument(metavar="BEFORE")], after: Annotated[Path, Argument(metavar="AFTER")]
) -> None:
    """List what changed between two result folders; exit 1 on a regression."""
    from bench.cli.compare import print_changes

    raise typer.Exit(print_changes(before, after))


@app.command()
def cache(clear: Annotated[bool, Option("--clear", help="Empty it first.")] = False) -> None:
    """Show where the cache is, and how large."""
    from bench.cli.cache import print_cache

    raise typer.Exit(print_cache(clear))


def run_command(arguments: list[str] | None = None) -> None:
    """Runs one command, by default that of `sys.argv`, and ends by raising `SystemExit` with its status."""
    from bench.base.cache import unwritable

    try:
        app(arguments)
    except (InputError, Skip) as error:
        print_message(f"error: {error}")
        sys.exit(2)
    except OSError as error:
        print_message(
            f"error: {error}. Finished cases and earlier results are kept; put this right and run it again."
        )
        sys.exit(1)
    finally:
        for folder in unwritable:
            warn(f"the cache in {folder} is read-only, so nothing new was kept. Set BENCH_CACHE to keep it.")


def main() -> None:
    """The entry point of the `bench` script, which sets up the process and runs the command."""
    if sys.platform == "win32":
        print_message(NOT_ON_WINDOWS)
        sys.exit(2)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and it starts sooner
    try:
        run_command()
    finally:
        gc.freeze()  # or Python would take a third of a second to look through Numba's objects as it ends
