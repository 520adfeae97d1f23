"""Richardson extrapolation of a method of order p: fine + (fine - coarse)/(2^p - 1), of order p + 1.

`coarse` is one step of h, and `fine` two of h/2. Both start from the last extrapolated state, unless the
method has a memory, which such a restart would spoil: then the two solutions run side by side, and
only their output is combined. The weights add up to 1, so a total is kept. One is negative, so
positivity is not.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from old_solvers.literature import HAIRER_I

import bench


def wrap(of: bench.Solver) -> bench.Solver:
    if not of.order:
        raise bench.InputError(f"richardson needs the order of '{of.name}', which declares none")
    weight = 1 / (2**of.order - 1)

    def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, of: Any) -> np.ndarray:
        coarse, fine = of(t, y, h), of(t + h / 2, of(t, y, h / 2), h / 2)
        return fine + weight * (fine - coarse)

    def start(ode: bench.Ode, t: float, y: np.ndarray, h: float, of: Any) -> list[Any]:
        return [y, *of.start(t, y, h), y, *of.start(t, y, h / 2)]

    def side_by_side(ode: bench.Ode, t: float, y: np.ndarray, h: float, memory: list[Any], of: Any) -> Any:
        (coarse, *long), (fine, *short) = memory[: len(memory) // 2], memory[len(memory) // 2 :]
        coarse, long = of(t, coarse, h, long)
        fine, short = of(t, fine, h / 2, short)
        fine, short = of(t + h / 2, fine, h / 2, short)
        return fine + weight * (fine - coarse), [coarse, *long, fine, *short]

    return bench.Solver(
        "richardson",
        step=side_by_side if of.remembers else step,
        memory=start if of.remembers else None,
        order=of.order + 1,
        conservative=of.conservative,
        series=of.series,
    )


@bench.hookimpl
def bench_solvers() -> list[bench.Solver]:
    description = "Richardson extrapolation of another solver, which raises its order by one"
    return [
        bench.Solver("richardson", description, wrap=wrap, options={"of": "euler"}, references=[HAIRER_I])
    ]
