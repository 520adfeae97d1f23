"""Richardson extrapolation of a method of order p: fine + (fine - coarse)/(2^p - 1).

`coarse` is one step of h, and `fine` is two of h/2. Both start from the last extrapolated state, unless the
method has a memory, which such a restart would spoil. Then the two solutions run side by side, only their
output is combined, and the stability is that of the method itself.

It has order p + 1. The weights add up to 1, so a total is conserved, but one is negative, so positivity is
lost. The dense output is a shorter step. See Hairer, Nørsett and Wanner I.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import bench
from bench_solvers.literature import HAIRER_I


def wrap(of: bench.Solver) -> bench.Solver:
    """Returns the extrapolated solver. Inside its step, `of` is the wrapped method's step."""
    if not of.order:
        raise bench.InputError(
            f"richardson needs the order of '{of.name}', which declares none. "
            "Give that solver an `order`, or choose another as `of`."
        )
    weight = 1 / (2**of.order - 1)

    def step(ode: bench.Ode, t: float, y: np.ndarray, h: float, of: Any) -> np.ndarray:
        coarse, fine = of(t, y, h), of(t + h / 2, of(t, y, h / 2), h / 2)
        return fine + weight * (fine - coarse)

    def start(ode: bench.Ode, t: float, y: np.ndarray, h: float, of: Any) -> list[Any]:
        return [y, *of.start(t, y, h), y, *of.start(t, y, h / 2)]

    def side_by_side(ode: bench.Ode, t: float, y: np.ndarray, h: float, memory: list[Any], of: Any) -> Any:
        """The memory has the coarse solution and its own memory, and then the same for the fine one."""
        half = len(memory) // 2
        (coarse, *coarse_memory), (fine, *fine_memory) = memory[:half], memory[half:]
        coarse, coarse_memory = of(t, coarse, h, coarse_memory)
        fine, fine_memory = of(t, fine, h / 2, fine_memory)
        fine, fine_memory = of(t + h / 2, fine, h / 2, fine_memory)
        return fine + weight * (fine - coarse), [coarse, *coarse_memory, fine, *fine_memory]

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
