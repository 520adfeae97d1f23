"""The checks must catch solvers that are not what they declare."""

import random

import pytest

import bench


def euler(ode, t, y, h):
    return y + h * ode.slope(t, y)


def in_place(ode, t, y, h):
    y += h * ode.slope(t, y)
    return y


def whole_steps(ode, t, y, t_end, h):
    while t < t_end:
        y, t = y + h * ode.slope(t, y), min(t + h, t_end)
        yield t, y


WRONG = {
    "order, with time: observed 1": {"tableau": bench.Tableau([[], [1]], [0.5, 0.5], c=[0, 0]), "order": 2},
    "order: observed 1.00, declared 2": {"step": euler, "order": 2},
    "positivity: a state reaches -": {"step": euler, "positive": True},
    "conservation": {"step": lambda ode, t, y, h: euler(ode, t, y, h) / (1 + h * h), "conservative": True},
    "fixed points": {"step": lambda ode, t, y, h: euler(ode, t, y, h) + h * h},
    "end time": {"solve": whole_steps},
    "inputs unchanged": {"step": in_place},
    "repeatability": {"step": lambda ode, t, y, h: euler(ode, t, y, h) + 1e-14 * random.random()},
}


@pytest.mark.parametrize("complaint", WRONG)
def test_a_wrong_solver_is_caught(complaint):
    with pytest.raises(AssertionError, match=complaint):
        bench.check_solver(bench.Solver("wrong", **WRONG[complaint]))


def test_frozen_stage_times_fail_only_where_there_is_time():
    with pytest.raises(AssertionError) as caught:
        bench.check_solver(bench.Solver("frozen", **WRONG["order, with time: observed 1"]))
    assert len(str(caught.value).splitlines()) == 2
