"""Which argument of a Python function is time, and which entry of y is which state."""

import collections
import functools
import math
import types

import numpy as np
import pandas
import pytest
import scipy.special
from scipy.integrate import odeint

import bench

from_function = bench.Model.from_function
pytestmark = pytest.mark.filterwarnings("ignore:.*runs as Python")


def slope(model, t, y):
    """Of the equations if there are any, and else of the function."""
    y = np.array(y, float)
    return np.ravel(model.evaluate(model.rates, t, y) if model.has_equations else model.function(t, y))


def hidden(f):
    return lambda *args: f(*args)


# With the number of states. The first of each pair is in odeint's order.
ODEINT = [
    (lambda y, x: -0.3 * y, 1),
    (lambda y, x: np.sin(x) - y, 1),
    (lambda y, _: -y, 1),
    (lambda N, day: N * (1 - N), 1),
    (lambda c, t_hours: t_hours - c, 1),
    (lambda a, b: [-a[0] * b], 1),
    (lambda a, b: -a, 3),
    (lambda a, b: [a[1], -a[0]], 2),
    (lambda state, z: -np.flip(state), 2),
    (lambda a, b: np.array([[0, 1], [-1, 0]]) @ a + b, 2),
    (lambda u, x: scipy.special.j0(x) - u, 1),
    (lambda a, b: [scipy.special.j0(b), -a[0]], 2),
    (hidden(lambda a, b: [a[1], -a[0]]), 2),
    (functools.partial(lambda k, y, x: -k * y, 2.0), 1),
]
SCIPY = [
    (lambda x, y: np.cos(x), 1),
    (lambda x, y: x - y, 1),
    (lambda _, N: -N, 1),
    (lambda a, b: -b, 1),
    (lambda a, b: -a * b, 2),
    (lambda tau, c: tau - c, 2),
    (lambda r, m: [m[1] / (1 + r), r], 2),
    (lambda y, u: -u, 1),
    (hidden(lambda t, y: -y), 1),
]


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(
    ("f", "count", "tfirst"), [(*c, False) for c in ODEINT] + [(*c, True) for c in SCIPY]
)
def test_the_order_of_the_arguments_follows_from_their_use(f, count, tfirst, trace):
    model = from_function("f", f, [0.5] * count, t_end=1, trace=trace)
    y = np.array([0.2, 0.9, 0.4][:count])
    assert slope(model, 0.7, y) == pytest.approx(np.ravel(f(0.7, y) if tfirst else f(y, 0.7)))


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(
    ("f", "count"),
    [(lambda a, b: a - b, 1), (lambda a, b: a - b, 2), (lambda x, s: -x, 1), (lambda y, x: np.cos(x), 1)],
)
def test_an_order_that_is_left_open_is_asked_for(f, count, trace):
    with pytest.raises(bench.InputError, match=r"order of the arguments.*tfirst=True for f\(t, y\)"):
        from_function("f", f, [0.5] * count, t_end=1, trace=trace)
    y = np.full(count, 0.2)
    for tfirst, wanted in ((True, f(0.7, y)), (False, f(y, 0.7))):
        assert slope(from_function("f", f, y, trace=trace, tfirst=tfirst), 0.7, y) == pytest.approx(wanted)


def test_a_name_that_contradicts_the_use_is_refused():
    def rod(t, x):  # temperatures along a rod
        return [t[1], -t[0] * x]

    with pytest.raises(bench.InputError, match=r"first argument is taken to be time.*tfirst=False"):
        from_function("f", rod, [1, 0])
    solution = bench.solve(from_function("f", rod, [1, 0], t_end=2, tfirst=False), "dop853", tol=1e-10)
    assert solution.y[-1] == pytest.approx(odeint(rod, [1, 0], [0, 2], rtol=1e-11, atol=1e-12)[-1])


def test_a_list_is_named_after_the_argument_that_holds_the_states():
    def spring(z, x):
        position, speed = z
        return [speed, -position]

    assert from_function("f", spring, [1, 0], conserved={"E": "position^2 + speed^2"}).states == (
        "position",
        "speed",
    )


UNPACKINGS = [
    "S, I = y",
    "[S, I] = y",
    "S = y[0]; I = y[1]",
    "I = y[-1]; S = y[-2]",
    "I, S = y[1], y[0]",
    "S, I = y[:2]",
    "S, *rest = y; I = rest[0]",
    "S, I = np.maximum(y, 0)",
    "S, I = (float(each) for each in y)",
    "S = max(y[FIRST], 0); I = y[FIRST + 1]",
    "S, I = y\n    S = 1 * S + 0.0 * I",
    "S, I = y; incidence = hill(S)",
    "return inner(y)",
    "first = y[:1]; S = first[0]; I = y[1]",
    "S, I = y; S = S + 0 * t",
    "named = dict(zip('SI', y)); return inner([named['S'], named['I']])",
    "s = SimpleNamespace(S=y[0], I=y[1]); return [-s.S * s.I, s.S * s.I - 0.2 * s.I]",
    "s = SimpleNamespace(); s.S, s.I = y; return [-s.S * s.I, s.S * s.I - 0.2 * s.I]",
]


def epidemic(unpacking):
    slopes = "return [-S * I, S * I - 0.2 * I]"
    names = {"__name__": "notebook", "np": np, "FIRST": 0, "SimpleNamespace": types.SimpleNamespace}
    helpers = f"def hill(I): return I\ndef inner(z):\n    S, I = z\n    {slopes}"
    exec(f"{helpers}\ndef f(t, y):\n    {unpacking}\n    {slopes}", names)
    return names["f"]


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("unpacking", UNPACKINGS)
def test_a_dictionary_goes_by_name(unpacking, trace):
    model = from_function("f", epidemic(unpacking), {"I": 0, "S": 0.9}, trace=trace)
    assert (model.states, model.initial.tolist()) == (("S", "I"), [0.9, 0])
    assert slope(model, 0, [0.5, 0.1]) == pytest.approx([-0.05, 0.03])


def test_labelled_values_go_by_name_too():
    Start = collections.namedtuple("Start", "I S")
    for initial in (Start(I=0.1, S=0.9), pandas.Series({"I": 0.1, "S": 0.9})):
        for f in (
            epidemic("S, I = y"),
            epidemic("S = y[0]; I = y[1]"),
            functools.partial(epidemic("S, I = y")),
        ):
            assert from_function("f", f, initial).initial.tolist() == [0.9, 0.1]


@pytest.mark.parametrize(
    "text",
    [
        "def rates(S, I): return [-S * I, S * I]\nf = lambda t, y: rates(*y)",
        "def f(t, y):\n    dSdt = -y[0] * y[1]; dIdt = y[0] * y[1]\n    return [dSdt, dIdt]",
        "def f(t, y):\n    S_dot = -y[0] * y[1]; I_dot = -S_dot\n    return [S_dot, I_dot]",
        "S, I = 0, 1\nf = lambda t, y: [-y[S] * y[I], y[S] * y[I]]",
        "at = {'S': 0, 'I': 1}\nf = lambda t, y: [-y[at['S']] * y[at['I']], y[at['S']] * y[at['I']]]",
    ],
)
def test_other_names_that_suggest_another_order_are_refused(text):
    names = {"__name__": "notebook"}
    exec(text, names)
    assert from_function("f", names["f"], {"S": 0.9, "I": 0.1}).states == ("S", "I")
    with pytest.raises(bench.InputError, match=r"order I, S, but .* order S, I"):
        from_function("f", names["f"], {"I": 0.1, "S": 0.9})


def test_families_go_by_name():
    def groups(t, y):
        S, I = y[:2], y[2:]  # noqa: E741
        return np.concatenate([-S * I, S * I])

    model = from_function("f", groups, {"I[i]": [1, 2], "S[i]": [3, 4]}, indices={"i": [1, 2]})
    assert dict(zip(model.states, slope(model, 0, model.initial))) == {
        "S[1]": -3,
        "S[2]": -8,
        "I[1]": 3,
        "I[2]": 8,
    }


@pytest.mark.parametrize(
    "initial", [{"I": 0.1, "healthy": 0.9}, {"i": 0.1, "s": 0.9}, {"I0": 0.1, "S0": 0.9}]
)
def test_names_that_overlap_in_another_order_are_refused(initial):
    with pytest.raises(bench.InputError, match=f"order {', '.join(initial)}, but .* order S, I"):
        from_function("f", epidemic("S, I = y"), initial)


def test_names_of_scaled_states_in_another_order_are_refused():
    f = epidemic("S, I = y / 1000")
    assert from_function("f", f, {"S": 990, "I": 10}).states == ("S", "I")
    with pytest.raises(bench.InputError, match=r"order I, S, but .* order S, I"):
        from_function("f", f, {"I": 10, "S": 990})


def test_a_mistake_in_a_function_is_not_taken_for_the_other_order():
    with pytest.raises(bench.InputError, match="returns 1 values for 2 states"):
        from_function("f", lambda x, y: np.cos(x), [0, 0])


def test_names_that_contradict_nothing_keep_their_order():
    def loop(t, y):
        slopes = []
        for x in y:
            slopes.append(-x)
        return slopes

    def swing(t, y):
        x, v = y
        v, x = -x, v  # the slopes reuse the names
        return [x, v]

    for f, names in ((epidemic("S, I = y"), ("healthy", "I")), (loop, ("z", "x")), (swing, ("x", "v"))):
        assert from_function("f", f, dict.fromkeys(names, 0.5)).states == names


@pytest.mark.parametrize("trace", [True, False])
def test_a_complex_slope_is_refused(trace):
    with pytest.raises(bench.InputError, match="complex"):
        from_function("f", lambda t, y: 1j * y, [math.pi], trace=trace)


@pytest.mark.parametrize(
    ("f", "initial", "args", "message"),
    [
        (lambda u, p, t: -p * u, [1], (2.0,), r"in f\(u, p, t\) it seems to be 't'"),
        (lambda t, p, y: -p * y**2, [1], (2.0,), r"in f\(t, p, y\) they seem to be 'y'"),
        (
            lambda t, y, p: -p[0] * y,
            [1],
            [2.0, 3.0],
            r"takes 1 after time and the states, but is given 2.* in a tuple",
        ),
        (lambda y: -y, [1], (), "must take time and the states"),
        (lambda t, y: None, [1], (), "returns nothing"),
        (lambda t, y: {"x": -y[0]}, {"x": 1}, (), "returns a dictionary"),
        (lambda t, y: y, [], (), "at least one state"),
        ("-y", [1], (), "must be a function"),
    ],
)
def test_a_function_that_cannot_be_a_right_hand_side_is_refused(f, initial, args, message):
    with pytest.raises(bench.InputError, match=message):
        from_function("f", f, initial, args)


def test_a_later_argument_may_be_called_t_if_the_order_is_given():
    model = from_function("f", lambda x, c, t: -t * c, [1], (2.0,), tfirst=True)
    assert slope(model, 5, [3]) == [-6]
