"""The generated code, the tape and NumPy must mean the same by every operation."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.algebra.expr import FUNCTIONS
from bench.base import cache
from bench.codegen import emit, jit, native, tape
from bench.integrate import assembly
from helpers import ROOT, SOLVERS, scalar

CALLS = {f"{name}(x)": getattr(math, name) for name in FUNCTIONS if name not in ("tgamma", "acosh")}
CALLS |= {
    "acosh(1 + x)": lambda x: math.acosh(1 + x),
    "tgamma(x)": math.gamma,
    "factorial(9*x)": lambda x: math.gamma(9 * x + 1),
    "factorial(floor(9*x))": lambda x: 6,
    "-x^1.5/(1 - x)": lambda x: -(x**1.5) / (1 - x),
    "where(x < 0.5, x <= 0.4, 7) + (x == 0.4)": lambda x: 2,
}
EVERYTHING = {
    "t_end": 1,
    "initial": {"x": 0.4} | {f"y{i}": 0 for i in range(len(CALLS))},
    "equations": {"x": "0"} | {f"y{i}": text for i, text in enumerate(CALLS)},
}
ONE_STEP = [0.4, *(function(0.4) for function in CALLS.values())]


@pytest.mark.parametrize(
    ("inline", "max_optimised"), [(assembly.INLINE, 0), (0, native.MAX_OPTIMISED_OPERATIONS), (0, 0)]
)
def test_every_operation(inline, max_optimised, monkeypatch):
    monkeypatch.setattr(assembly, "INLINE", inline)
    monkeypatch.setattr(native, "MAX_OPTIMISED_OPERATIONS", max_optimised)
    model = bench.load_model(EVERYTHING)
    run = bench.Run(model, SOLVERS["euler"], 1)
    assert run.stepper.kernel == "generated"
    assert bench.Ode(model).slope(0, model.initial) + model.initial == pytest.approx(ONE_STEP, rel=1e-14)
    assert run.points()[1][-1] == pytest.approx(ONE_STEP, rel=1e-14)
    assert run.hop(0, model.initial[None], 1)[0] == pytest.approx(ONE_STEP, rel=1e-14)
    ensemble = bench.Ensemble(model, {"x": np.full(3, 0.4)}, {"x": (0, 1)})
    assert ensemble.solve(bench.Run(ensemble.model, SOLVERS["euler"], 1))[0][-1, 2] == pytest.approx(
        ONE_STEP, rel=1e-14
    )


@pytest.mark.parametrize(("solver", "size"), [("rk4", {"step": 0.1}), ("taylor", {"tol": 1e-10})])
def test_code_in_pieces_gives_what_inline_code_does(solver, size, monkeypatch):
    generated = bench.solve("obesity-seasonal", solver, **size)
    monkeypatch.setattr(assembly, "INLINE", 0)
    monkeypatch.setattr(emit, "PIECE_SIZE", 24)
    assert bench.solve("obesity-seasonal", solver, **size).y[-1] == pytest.approx(generated.y[-1], abs=1e-13)


def test_a_step_that_branches_is_compiled_once_for_all_models(monkeypatch):
    def factory(share):
        return lambda ode, t, y, h: y + share * h * ode.slope(t, y) if h > 0 else y

    def solve(model, share):
        return bench.solve(model, bench.Solver("own", step=factory(share)), step=1, t_end=1)

    assert solve(scalar("-y", 1), 0.25).y[-1] == 0.75
    assert solve(scalar("-y", 1), 0.5).y[-1] == 0.5
    monkeypatch.setattr(jit, "_compile", lambda *_, **__: pytest.fail("compiled again"))
    assert solve("brusselator", 0.25).backend == "compiled"


def test_kernels_are_cached_by_structure_and_survive_damage():
    def solve(name, value):
        model = scalar(f"-{name}*y", 1, parameters={name: value})
        script = f"import bench; print(bench.solve({model}, 'euler', step=1, t_end=1).y[-1, 0])"
        environment = os.environ | {"BENCH_CACHE": "own"}
        return float(
            subprocess.run(
                [sys.executable, "-c", script], env=environment, capture_output=True, check=True
            ).stdout
        )

    assert solve("secret_name", 0.25) == 0.75
    (code,) = Path("own/kernels").glob("?" * 32)
    written = code.stat().st_mtime_ns
    assert b"secret_name" not in code.read_bytes()
    assert solve("other", 0.5) == 0.5
    assert [file.stat().st_mtime_ns for file in Path("own/kernels").glob("?" * 32)] == [written]
    code.write_bytes(code.read_bytes()[:100])
    assert solve("other", 0.125) == 0.875


def test_the_cached_interpreter_is_not_used_once_the_operations_are_renumbered(monkeypatch):
    """Numba compiles the opcodes in as constants, and they are positions in the table of operations."""
    shutil.copytree(ROOT / "bench", "bench_copy", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache, "__file__", "bench_copy/base/cache.py")
    monkeypatch.setattr(cache, "source_digest", cache.source_digest.__wrapped__)
    before = jit._folder_name(tape._run, "signature")
    table = Path("bench_copy/algebra/expr.py")
    table.write_text(table.read_text().replace('    "add": operator', '    "new": abs,\n    "add": operator'))
    assert jit._folder_name(tape._run, "signature") != before
    with pytest.raises(ModuleNotFoundError, match="renamed"):
        cache.source_digest("renamed")
