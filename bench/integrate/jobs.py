"""The layout of the array that the loop's kernel is called with.

A *job* is one integration from one initial condition. The caller fills in its first time, its first state and
its step size, and the kernel fills in the rest. The loop, the event loop and Python all read this.
"""

import functools

from bench.codegen.layout import Layout, Size


def job_layout(jobs: Size, steps: Size, states: int, record_size: int = 0) -> Layout:
    """Returns the layout for several jobs of up to `steps` steps each.

    `times` is the grid of a fixed-step job. An adaptive job finds its end in the second time, and writes its
    own times over it. `records` has the interpolant of each step, if one job asks for them.
    """
    return Layout(
        times=(jobs, steps + 1), states=(jobs, steps + 1, states), h=jobs, records=(steps, record_size)
    )


@functools.lru_cache(maxsize=64)
def one_job(steps: int, states: int, record_size: int) -> tuple[int, slice, slice, int, slice]:
    """Returns the size of the array for one job, and the places of its times, states, h and records.

    They are cached, since working them out would be a third of the time of a short solve.
    """
    layout = job_layout(1, steps, states, record_size)
    return (
        layout.size,
        layout.span("times"),
        layout.span("states"),
        layout.offset("h"),
        layout.span("records"),
    )


def record_layout(increments: int, states: int) -> Layout:
    """Returns the layout of one step's interpolant y + Σ w_i(θ)·K_i, where the K_i are the `increments`.

    `is_accurate` is 0 if the interpolant is far less accurate than the step, or if there is none.
    """
    return Layout(is_accurate=(), h=(), increments=(increments, states))
