"""Samples that fall on events, and the interval that the first row of a diff covers."""

import numpy as np
import pytest

import bench
from helpers import measure, scalar


def fitted(model, step=0.05, baseline="dop853", **keys):
    """Fits from one start. The baseline is a compiled solver, which is much quicker than the default."""
    keys["baseline"] = {"use": baseline, "tolerances": [1e-12]}
    results = measure(model, kind="fit", solvers=["rk4"], steps=[step], starts=1, **keys)
    return {each["quantity"]: each["value"] for each in results.values}, results.rows[0]["notes"]


DOSED = scalar("-k*y", 0, parameters={"k": 1}, events=[{"every": 0.1, "set": {"y": "y + 1"}}])


def dosed(t, doses, k=2):
    """The sum of what is left of the first few doses."""
    return [sum(np.exp(-k * (time - 0.1 * n)) for n in range(count)) for time, count in zip(t, doses)]


def test_troughs_are_warned_of_and_fitted_before_the_dose():
    t = [0, 0.05, 0.1, 0.3, 0.35, 0.6, 0.7]  # 3*0.1 is not 0.3
    keys = {"data": {"t": t, "y": dosed(t, [0, 1, 1, 3, 4, 6, 7])}, "parameters": {"k": 1}}
    assert "at t = 0, 0.1, 0.3, 0.6 and 1 more" in (notes := fitted(DOSED, **keys)[1])
    assert 'at_events = "before"' in notes
    found, notes = fitted(DOSED, at_events="before", **keys)
    assert found["baseline k"] == pytest.approx(2, rel=1e-7) and found["k"] == pytest.approx(2, rel=1e-5)
    assert "Warning" not in notes


def test_peaks_need_only_say_so():
    t = [0.1, 0.25, 0.3]
    found, notes = fitted(
        DOSED,
        data={"t": t, "y": dosed(t, [2, 3, 4])},
        parameters={"k": 1},
        at_events="after",
        baseline="scipy-lsoda",
    )
    assert found["baseline k"] == pytest.approx(2) and "Warning" not in notes


def test_an_event_that_leaves_the_observed_quantity_alone_needs_no_key():
    model = DOSED | {"initial": {"y": 0, "z": 1}, "equations": {"y": "-k*y", "z": "-k*z"}}
    t = np.array([0.1, 0.2, 0.3])
    assert "Warning" not in fitted(model, data={"t": t, "z": np.exp(-2 * t)}, parameters={"k": 1})[1]


GROWTH = scalar("r*y", 3, parameters={"r": 0.1})


def counts(t, length):
    t = np.array(t, float)
    data = {"t": t, "cases": 3 * np.exp(0.2 * t) * (1 - np.exp(-0.2 * np.array(length)))}
    return {"data": data, "observe": {"cases": "diff(y)"}, "parameters": {"r": 0.1}}


def test_counts_that_begin_late_are_warned_of_and_given_their_own_interval():
    late = counts([10, 12, 14, 16], 2)
    assert "is 10 long, while the others are about 2" in (notes := fitted(GROWTH, **late)[1])
    assert "set first_interval = 2" in notes
    found, notes = fitted(GROWTH, first_interval=2, **late)
    assert found["baseline r"] == pytest.approx(0.2) and "Warning" not in notes
    found, notes = fitted(GROWTH, first_interval=10, **counts([10, 12, 14, 16], [10, 2, 2, 2]))
    assert found["baseline r"] == pytest.approx(0.2) and "Warning" not in notes
    with pytest.raises(bench.InputError, match="before the start"):
        fitted(GROWTH, first_interval=11, **late)


def test_the_first_interval_is_in_the_unit_of_the_data():
    keys = counts([14, 21, 28], 7)
    keys["data"]["t"] = [2, 3, 4]
    found, _ = fitted(GROWTH, step=0.01, time_scale=7, first_interval=1, **keys)
    assert found["baseline r"] == pytest.approx(0.2)


def test_a_gap_in_regular_counts_is_remarked_on():
    notes = fitted(GROWTH, **counts([1, 2, 3, 6, 7], [1, 1, 1, 3, 1]))[1]
    assert "At t = 6, diff covers 3 and not the usual 1" in notes and "Warning" not in notes


def test_a_dose_row_is_not_fitted():
    t = np.array([-1, 0, 1, 2, 4])
    data = {"TIME": t, "y": np.where(t > 0, 3 * np.exp(0.2 * t), 0), "EVID": [2, 1, 0, 0, 0]}
    assert fitted(GROWTH, data=data, parameters={"r": 0.1})[0]["baseline r"] == pytest.approx(0.2)
