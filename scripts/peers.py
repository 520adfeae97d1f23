"""Times stepbench against its peers, side by side in one run: `make peers`.

Needs gcc, and the extra 'peers' for the rows of other libraries. Each pair is timed in turns on one
core, and the least time of each counts. Both sides of a pair are checked to give the same answer.
"""

import ctypes
import functools
import importlib.util
import math
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import bench
from bench.algebra.expr import OPERATIONS, dependents, evaluate, nodes
from bench.base import cache, cores
from bench.registry.plugins import Registry

END_ERROR = 1e-12  # the error at t_end that adaptive solvers must meet to be compared
MEMBERS = 1024  # of an ensemble
MIN_ROUNDS = 3
TURN_SECONDS = 0.01

Call = Callable[[], np.ndarray]
"""Solves a problem, and returns the final state."""

Row = tuple[str, float, float]
"""What is compared, with our time and the peer's."""

C_LOOP = """#include <math.h>
#define N %(n)d
static inline void f(double t, const double *restrict y, const double *restrict p, double *restrict d) {
%(rhs)s
}
void rk4(double t0, double h, long steps, const double *restrict p,
         double *restrict state, double *restrict out) {
  double y[N], z[N], k1[N], k2[N], k3[N], k4[N];
  for (int j = 0; j < N; j++) y[j] = state[j];
  for (long i = 0; i < steps; i++) {
    double t = t0 + i*h;
    f(t, y, p, k1);       for (int j = 0; j < N; j++) z[j] = y[j] + h/2*k1[j];
    f(t + h/2, z, p, k2); for (int j = 0; j < N; j++) z[j] = y[j] + h/2*k2[j];
    f(t + h/2, z, p, k3); for (int j = 0; j < N; j++) z[j] = y[j] + h*k3[j];
    f(t + h, z, p, k4);
    for (int j = 0; j < N; j++) out[i %% 1024*N + j] = y[j] += h/6*(k1[j] + 2*k2[j] + 2*k3[j] + k4[j]);
  }
  for (int j = 0; j < N; j++) state[j] = y[j];
}
"""
C_OPERATORS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{}*{}",
    "div": "{}/{}",
    "neg": "-{}",
    "pow": "pow({}, {})",
}


def models() -> dict[str, tuple[bench.Model, str]]:
    """Returns the models by name, each with the parameter that its ensemble varies."""
    saturating = {
        "t_end": 2000,
        "parameters": {"r": 0.2, "a": 0.3, "k": 0.8, "m": 0.1},
        "initial": {"x": 0.5, "y": 0.3},
        "equations": {
            "x": "r*x*(1 + 0.3*sin(t/8))*exp(-x) - a*x*y/(k + x) - 0.05*x",
            "y": "a*x*y/(k + x) - m*y^1.5",
        },
    }
    return {
        "seasonal": (bench.load_model("obesity-seasonal"), "b0"),
        "not polynomial": (bench.load_model(saturating), "a"),
        "30 states": (bench.load_model("obesity-age-pde", parameters={"cells": 30}), "gamma_trend"),
    }


def c_right_hand_side(model: bench.Model) -> tuple[str, list[bench.Expr]]:
    """Returns the body of the right-hand side in C, and the constants that it reads from the array p."""
    varying = dependents(model.rates, [model.t, *model.y])
    names = {model.t: "t", **{state: f"y[{j}]" for j, state in enumerate(model.y)}}
    constants, lines = [], []
    for node in nodes(model.rates, {node for node in nodes(model.rates) if node not in varying}):
        if node.op == "number":
            names[node] = f"({node.value!r})"
        elif node not in varying:
            names[node] = f"p[{len(constants)}]"
            constants.append(node)
        elif node not in names:
            form = C_OPERATORS.get(node.op, node.op + "({})")
            names[node] = f"v{len(lines)}"
            lines.append(f"  double {names[node]} = {form.format(*(names[arg] for arg in node.args))};")
    lines += [f"  d[{j}] = {names[rate]};" for j, rate in enumerate(model.rates)]
    return "\n".join(lines), constants


def c_loop(model: bench.Model, h: float, folder: Path) -> Call:
    """Compiles the textbook RK4 loop. Like ours, it takes parameters at run time and stores every step."""
    rhs, constants = c_right_hand_side(model)
    library = folder / f"loop{len(list(folder.iterdir()))}.so"
    source = C_LOOP % {"n": len(model.y), "rhs": rhs}
    command = ["gcc", "-O3", "-march=native", "-shared", "-fPIC", "-x", "c", "-", "-o", str(library), "-lm"]
    subprocess.run(command, input=source, text=True, check=True)
    loop = ctypes.CDLL(str(library)).rk4
    loop.argtypes = [ctypes.c_double, ctypes.c_double, ctypes.c_long, *[ctypes.c_void_p] * 3]
    p, out = np.array(evaluate(constants, model.values)), np.empty((1024, len(model.y)))

    def call() -> np.ndarray:
        y = model.initial.copy()
        loop(model.t_start, h, round(model.duration / h), p.ctypes.data, y.ctypes.data, out.ctypes.data)
        return y

    return call


def ours(
    model: bench.Model, solver: str, step: float | None = None, tol: float | None = None, **options: Any
) -> Call:
    """Returns the call that the runtime metric times, for one of stepbench's solvers."""
    run = bench.Run(model, Registry().get("solvers", solver).item, step, tol, options)
    return run.solve_again


def heyoka(model: bench.Model, tol: float, dtype: type = np.float64) -> Call:
    """Returns a solve by heyoka's Taylor method. With a longer `dtype` it serves as the reference."""
    import heyoka as hy

    variables = hy.make_vars("unused", *(f"y{j}" for j in range(len(model.y))))[1:]
    known = {model.t: hy.time, **dict(zip(model.y, variables))}
    varying = dependents(model.rates, known)
    special = {"div": lambda a, b: a / b, "pow": lambda a, b: a**b}
    for node in nodes(model.rates):
        if node not in varying:  # as numbers in the code, which is heyoka's quickest way
            known[node] = hy.expression(float(evaluate([node], model.values)[0]))
        elif node not in known:
            function = special.get(node.op) or (
                OPERATIONS[node.op] if node.op in C_OPERATORS else getattr(hy, node.op)
            )
            known[node] = function(*(known[arg] for arg in node.args))
    system = [(variable, known[rate]) for variable, rate in zip(variables, model.rates)]
    extended = dtype is not np.float64
    integrator = hy.taylor_adaptive(
        system,
        model.initial.astype(dtype),
        tol=dtype(tol),
        fp_type=dtype if extended else float,
        compact_mode=extended,
    )

    def call() -> np.ndarray:
        integrator.time, integrator.state[:] = dtype(model.t_start), model.initial
        integrator.propagate_until(dtype(model.t_end))
        return integrator.state.astype(float)

    return call


def cyrk(model: bench.Model, tol: float) -> Call:
    """Returns a solve by CyRK's RK45, on a C function of the equations and from Numba, as CyRK advises."""
    import numba
    from CyRK import cyjit, nbsolve2_ivp

    native, doubles = bench.Ode(model).native(), ctypes.POINTER(ctypes.c_double)
    typed = ctypes.CFUNCTYPE(None, ctypes.c_double, doubles, doubles, ctypes.c_size_t)
    compiled, work = ctypes.cast(native.slope, typed), native.work.ctypes.data
    rhs = cyjit(lambda out, t, y, _: compiled(t, y, out, work))

    @numba.njit
    def end(address: int, span: tuple[float, float], start: np.ndarray) -> np.ndarray:
        result = nbsolve2_ivp(address, span, start, rtol=tol, atol=tol / 1000)
        y = result.y[:, -1].copy()
        result.free()
        return y

    start = model.initial.copy()
    # The default argument keeps the memory of the C function alive.
    return lambda alive=native: end(rhs.address, model.span, start)


def loosest(make: Callable[[float], Call], reference: np.ndarray) -> Call | None:
    """Returns the solve at the loosest tolerance, by half decades, that meets `END_ERROR`, if any does."""
    for exponent in np.arange(7, 16, 0.5):
        call = make(10.0**-exponent)
        if np.abs(call() - reference).max() <= END_ERROR:
            return call
    return None


def min_times(*calls: Call, seconds: float = 2) -> list[float]:
    """Returns the minimum time of each call. They take turns for at least this many seconds."""
    best, deadline, rounds = [math.inf] * len(calls), time.perf_counter() + seconds, 0
    while rounds < MIN_ROUNDS or time.perf_counter() < deadline:
        for index, call in enumerate(calls):
            began_turn = time.perf_counter()
            while (began := time.perf_counter()) < began_turn + TURN_SECONDS:
                call()
                best[index] = min(best[index], time.perf_counter() - began)
        rounds += 1
    return best


def rk4_rows(model: bench.Model, folder: Path) -> Iterator[Row]:
    """Compares RK4 with the loop in C."""
    in_c, rk4 = c_loop(model, 0.01, folder), ours(model, "rk4", 0.01)
    np.testing.assert_allclose(rk4(), in_c(), atol=1e-11)
    yield "rk4 / C", *min_times(rk4, in_c)


def taylor_rows(model: bench.Model) -> Iterator[Row]:
    """Compares the Taylor method with heyoka, DOP853 and SciPy, at equal error."""
    has_heyoka = importlib.util.find_spec("heyoka") is not None
    if has_heyoka:
        reference = heyoka(model, 1e-19, np.longdouble)()
    else:
        reference = bench.Truth(model).reference([model.t_end])[0]
    taylor = loosest(lambda tol: ours(model, "taylor", tol=tol), reference)
    if taylor and has_heyoka and (peer := loosest(functools.partial(heyoka, model), reference)):
        yield "taylor / heyoka", *min_times(taylor, peer)
    if taylor and (dop853 := loosest(lambda tol: ours(model, "dop853", tol=tol), reference)):
        yield "taylor / dop853", *min_times(taylor, dop853, seconds=1)
    # Of SciPy's six, only these can be the quickest at such an accuracy.
    scipy = [
        loosest(lambda tol, name=name: ours(model, name, tol=max(tol, 3e-14)), reference)
        for name in ("scipy-dop853", "scipy-lsoda", "scipy-rk45")
    ]
    if taylor and any(scipy):
        own, *others = min_times(taylor, *filter(None, scipy))
        yield "taylor / best SciPy", own, min(others)


def ensemble_rows(model: bench.Model, varied: str, folder: Path) -> Iterator[Row]:
    """Compares the time for each member of an ensemble with one solve in C."""
    low, high = model.parameters[varied], 1.2 * model.parameters[varied]
    ensemble = bench.Ensemble(model, {varied: np.linspace(low, high, MEMBERS)}, {varied: (low, high)})
    run = bench.Run(ensemble.model, Registry().get("solvers", "rk4").item, 0.1)
    in_c = c_loop(model, 0.1, folder)
    np.testing.assert_allclose(ensemble.solve(run)[0][-1, 0], in_c(), atol=1e-11)
    members, one = min_times(lambda: ensemble.solve(run), in_c)
    yield "ensemble member / C", members / MEMBERS, one


def own_method_rows(model: bench.Model) -> Iterator[Row]:
    """Compares some of our methods with simpler ones, at equal step size."""
    short = model.until(model.t_end / 4)
    h = short.duration / 100
    yield "madm / rk4", *min_times(ours(short, "madm", h), ours(short, "rk4", h))
    yield "madm / dtm", *min_times(ours(short, "madm", h), ours(short, "dtm", h, order=2), seconds=1)
    h = model.duration / 20_000
    for own, other in (("implicit-euler", "euler"), ("ab2", "heun")):
        yield f"{own} / {other}", *min_times(ours(model, own, h), ours(model, other, h), seconds=1)


def cyrk_rows(model: bench.Model) -> Iterator[Row]:
    """Compares DOPRI5 with CyRK's, at equal tolerance, if CyRK is installed."""
    if importlib.util.find_spec("CyRK"):
        dopri5, peer = ours(model, "dopri5", tol=1e-8), cyrk(model, 1e-8)
        np.testing.assert_allclose(dopri5(), peer(), atol=1e-6)
        yield "dopri5 / CyRK", *min_times(dopri5, peer, seconds=1)


def compare(model: bench.Model, varied: str, folder: Path) -> Iterator[Row]:
    """Yields every row of the table for one model."""
    yield from rk4_rows(model, folder)
    yield from taylor_rows(model)
    yield from ensemble_rows(model, varied, folder)
    yield from own_method_rows(model)
    yield from cyrk_rows(model)


def main() -> None:
    machine = cache.environment()
    print(f"{machine['cpu']}, Python {machine['python']}, Numba {machine['packages']['numba']}\n")
    print("| model | work / peer | ours (s) | peer (s) | ratio |\n|---|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, cores.exclusive_core():
        for name, (model, varied) in models().items():
            for work, own, peer in compare(model, varied, Path(folder)):
                ratio = f"{own / peer:.3g}" if own > peer / 2 else f"1/{peer / own:.3g}"
                print(f"| {name} | {work} | {own:.2e} | {peer:.2e} | {ratio} |", flush=True)
    for name in ("heyoka", "CyRK"):
        if importlib.util.find_spec(name) is None:
            print(f'\n{name} is missing, and so are its rows: pip install --only-binary heyoka ".[peers]"')


if __name__ == "__main__":
    main()
