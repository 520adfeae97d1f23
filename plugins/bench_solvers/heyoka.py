"""heyoka's adaptive Taylor method, which compiles the model's equations itself."""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

import bench
from bench_solvers.extras import library
from bench_solvers.literature import JORBA_ZOU

ARITHMETIC = {name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")}
ARITHMETIC["div"] = operator.truediv
SMOOTH = {
    *("exp", "log", "sqrt", "erf", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}
BLOCK = 2000  # steps between returns to Python
COMPACT = 500  # operations from which its straight-line code takes too long to compile


def prepare(ode: bench.Ode, tol: float) -> dict[str, Any]:
    hy, model = library("heyoka", "heyoka", ode), ode.model
    variables = [hy.expression(f"y{index}") for index in range(len(model.y))]
    known = {model.t: hy.time, **dict(zip(model.y, variables))}
    pending = list(bench.substitute(model.rates, model.values))
    rates = list(pending)
    while pending:
        node = pending.pop()
        if node in known:
            continue
        if missing := [arg for arg in node.args if arg not in known]:
            pending += [node, *missing]
        elif node.op == "number":
            known[node] = hy.expression(float(node.value))
        elif node.op in ARITHMETIC or node.op in SMOOTH:
            function = ARITHMETIC.get(node.op) or getattr(hy, node.op)
            known[node] = function(*(known[arg] for arg in node.args))
        else:
            raise bench.Skip(f"heyoka is only given smooth functions that it knows, and not '{node.op}'")
    system = [(variable, known[rate]) for variable, rate in zip(variables, rates)]
    return {
        "integrator": hy.taylor_adaptive(system, model.initial, tol=tol, compact_mode=len(known) > COMPACT)
    }


def solve(ode: bench.Ode, t: float, y: np.ndarray, t_end: float, integrator: Any) -> Iterator[Any]:
    clock = (t, 0.0)  # it keeps time as the sum of two floats
    while t < t_end:
        integrator.dtime, integrator.state[:] = clock, y  # another solve may have used it meanwhile
        outcome, *_, path, _ = integrator.propagate_until(t_end, max_steps=BLOCK, c_output=True)
        clock, y = integrator.dtime, integrator.state.copy()
        if path is not None and path.times[-1] > t:
            times = np.unique(path.times)[1:]
            yield times, path(times), path
        if outcome.name == "err_nf_state":
            raise bench.GaveUp("heyoka: a state became NaN or infinite")
        if not clock[0] > t:
            raise bench.GaveUp("heyoka: its steps became too short to move time on")
        t = clock[0]


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    return [
        bench.Solver(
            "heyoka",
            "heyoka's adaptive Taylor method (extra: heyoka)",
            solve=solve,
            prepare=prepare,
            adaptive=True,
            conservative=True,
            references=[JORBA_ZOU],
        )
    ]
