"""Python functions as models, against the same models in a model file and against SciPy."""

import functools
import math
import random
from collections import namedtuple
from math import exp

import numpy as np
import pytest
import scipy.sparse
import scipy.special
from numpy import zeros
from scipy.integrate import solve_ivp

import bench
from helpers import command, measure, write

from_function = bench.Model.from_function


def sir(t, y, beta, gamma):
    S, I, R = y  # noqa: E741
    infection = beta * S * I / np.sum([S, I, R])
    return [-infection, infection - gamma * I, gamma * I]


def lotka_volterra(t, z, p):
    x, y = z
    a, b, c, d = p
    return np.array([a * x - b * x * y, -c * y + d * x * y])


def pendulum(y, t, b, c):
    theta, omega = y
    return omega, -b * omega - c * math.sin(theta)


def van_der_pol(t, y, mu=1.5):
    dydt = np.zeros(2)
    dydt[0] = y[1]
    dydt[1] = mu * (1 - y[0] ** 2) * y[1] - y[0]
    return dydt


def linear(t, y, A):
    return A @ y


def groups(t, y, C, n):
    S, I = y[:n], y[n:]  # noqa: E741
    new = S * C.dot(I)
    return np.concatenate([-new, new - 0.2 * I])


def lockdown(t, y, p):
    if t < 1:
        beta = p["early"]
    elif t < 2.5:
        beta = p["late"]
    else:
        beta = 0
    return [-beta * y[0] * y[1], beta * y[0] * y[1] - 0.3 * y[1]]


TIMES, RAIN = np.array([0, 1, 3.0]), np.array([0, 2, 0.5])


def tank(t, y):
    return np.interp(t, TIMES, RAIN) - np.sqrt(y)


def heat(t, u):
    du = np.empty_like(u)
    du[1:-1] = u[2:] - 2 * u[1:-1] + u[:-2]
    du[0], du[-1] = 0, -u[-1] * exp(-t)
    return du


def harvest(t, y):
    (fish,) = y
    catch = 0.3 if fish > 0.4 else 0.1 * max(fish, 0)
    return [2 * fish * (1 - fish) - catch]


def model_file(initial, equations, **tables):
    return {"initial": initial, "equations": dict(zip(initial, equations)), **tables}


MODEL_FILES = {
    sir: (
        (1.5, 0.3),
        model_file(
            {"S": 99, "I": 1, "R": 0}, ["-n", "n - 0.3*I", "0.3*I"], definitions={"n": "1.5*S*I/(S + I + R)"}
        ),
    ),
    lotka_volterra: (([1.5, 1, 3, 1],), model_file({"x": 2, "y": 1}, ["1.5*x - x*y", "-3*y + x*y"])),
    pendulum: ((0.25, 5), {"initial": {"x": 3, "x'": 0}, "equations": {"x''": "-0.25*x' - 5*sin(x)"}}),
    van_der_pol: ((), model_file({"x": 2, "v": 0}, ["v", "1.5*(1 - x^2)*v - x"])),
    linear: ((np.array([[-1, 0.5], [1, -2]]),), model_file({"a": 1, "b": 0}, ["-a + 0.5*b", "a - 2*b"])),
    groups: (
        (np.array([[0.6, 0.2], [0.1, 0.3]]), 2),
        model_file(
            {"S[i]": 0.9, "I[i]": [0.1, 0]},
            ["-S[i]*sum(j, C[i,j]*I[j])", "S[i]*sum(j, C[i,j]*I[j]) - 0.2*I[i]"],
            indices={"i": [1, 2], "j": [1, 2]},
            parameters={"C": [[0.6, 0.2], [0.1, 0.3]]},
        ),
    ),
    lockdown: (
        ({"early": 2.0, "late": 0.5},),
        model_file(
            {"S": 0.9, "I": 0.1},
            ["-b*S*I", "b*S*I - 0.3*I"],
            definitions={"b": "where(t < 1, 2, t < 2.5, 0.5, 0)"},
        ),
    ),
    tank: ((), model_file({"y": 1}, ["rain(t) - sqrt(y)"], tables={"rain": {"t": TIMES, "value": RAIN}})),
    heat: (
        (),
        model_file({"a": 1, "b": 0, "c": 0, "d": 2}, ["0", "c - 2*b + a", "d - 2*c + b", "-d*exp(-t)"]),
    ),
    harvest: ((), model_file({"y": 0.1}, ["2*y*(1 - y) - where(y > 0.4, 0.3, 0.1*max(y, 0))"])),
}


def outcome(model, solver, **setting):
    try:
        return bench.solve(model, solver, t_end=4, every=1, **setting).y
    except bench.Skip:
        return None


@pytest.mark.parametrize("f", MODEL_FILES, ids=lambda f: f.__name__)
def test_a_function_gives_the_results_of_the_same_model_file(f):
    args, tables = MODEL_FILES[f]
    typed = bench.load_model(tables)
    traced = from_function("f", f, typed.initial, args)
    assert traced.has_equations
    for solver, setting in (
        ("rk4", {"step": 0.125}),
        ("taylor", {"tol": 1e-12}),
        ("mprk22", {"step": 0.125}),
    ):
        ours, theirs = outcome(traced, solver, **setting), outcome(typed, solver, **setting)
        assert ours is theirs is None or ours == pytest.approx(theirs, rel=1e-9, abs=1e-12), solver
    wanted = solve_ivp(traced.function, (0, 4), typed.initial, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    assert outcome(traced, "dop853", tol=1e-11)[-1] == pytest.approx(wanted, rel=1e-6, abs=1e-8)


Rates = namedtuple("Rates", "up down")
LAPLACIAN = scipy.sparse.csr_matrix([[-2.0, 1, 0], [1, -2, 1], [0, 1, -2]])
BUFFER = np.zeros(3)


class Reactor:
    rate = 0.7

    def decay(self, y):
        return self.rate * math.exp(-y)

    def __call__(self, t, y):
        return [self.decay(each) for each in y]


def buffered(t, y):
    BUFFER[:] = -y
    BUFFER[0] += float(t)
    return BUFFER


def clamped(t, y):
    y = np.array(y, dtype=float)
    y[y < 0] = 0
    return -y


def doses(t, y):
    out = zeros(3)
    for start in range(40):
        if start <= t < start + 0.5:
            out += 1
    return out - y


def guarded(t, y):
    import math as m

    assert t >= 0
    if y[0] < -1e6:
        raise ValueError("too cold")
    return [m.log(1 + y[0] ** 2, 10), m.hypot(y[1], t), int(t) % 2]


STYLES = {
    "an object": Reactor(),
    "a partial": functools.partial(lambda t, y, rates: rates.up - rates.down * y, rates=Rates(1, 2)),
    "a buffer": buffered,
    "a mask": clamped,
    "many doses": doses,
    "guards": guarded,
    "sparse": lambda t, y: 0.1 * LAPLACIAN @ y + LAPLACIAN.dot(y) + LAPLACIAN * y,
    "where": lambda t, y: np.where((y > 0.5) & (t < 3), -y, np.clip(y, 0.1, 0.2)),
    "reductions": lambda t, y: y.mean() - y.max() * np.cumsum(y) + np.prod(y) / np.linalg.norm(y) + min(y),
    "reshaping": lambda t, y: (np.outer(y, y) * np.eye(3)).reshape(3, 3).T.sum(axis=1) - np.roll(y, 1),
    "padding": lambda t, y: np.diff(np.r_[0, y, 0], 2) + np.append(y[1:], 1) + np.hstack((t, y[:2])),
    "special": lambda t, y: scipy.special.expit(y) + scipy.special.erf(t) + np.heaviside(t - 1, 0.5),
    "a mass matrix": lambda t, y: np.linalg.solve([[2 + np.cos(y[0]), 1, 0], [1, 3, 0], [0, 0, 1]], -y),
    "periodic data": lambda t, y: (
        np.interp(t, [1, 2, 4], [0, 1, 3], period=5) - np.interp(y, [0, 1], [1, 2], left=9)
    ),
    "a column": lambda t, y: (np.ones((3, 3)) @ y.reshape(-1, 1)) * (t // 2 == 1),
    "divmod": lambda t, y: [*divmod(t, 7), -y[2]],
    "einsum": lambda t, y: np.einsum("ij,j->i", np.ones((3, 3)), np.exp([y[0], 1.0, y[2]])),
}


@pytest.mark.parametrize("style", STYLES)
def test_other_ways_of_writing(style):
    f = STYLES[style]
    model = from_function("f", f, [1, 0.2, 0.7], t_end=40)
    for t, y in ((0, [1, 2, 3.0]), (2.25, [-0.3, 0.6, 0.1]), (38.75, [0.15, -1, 0.9])):
        wanted = np.ravel(f(t, np.array(y))).copy()
        assert model.evaluate(model.rates, t, np.array(y)) == pytest.approx(wanted, rel=1e-13)


def test_arguments_become_parameters_and_states_keep_their_names():
    model = from_function("sir", sir, [0.99, 0.01, 0], args=(0.5, 0.1), infected=["I"], t_end=10)
    assert (model.states, model.parameters) == (("S", "I", "R"), {"beta": 0.5, "gamma": 0.1})
    assert bench.inspect(model, parameters={"beta": 0.3})["R0"] == pytest.approx(3)
    assert from_function("f", van_der_pol, [2, 0]).states == ("y[0]", "y[1]")


@pytest.mark.parametrize("trace", [True, False])
def test_a_named_parameter_reaches_the_function(trace):
    given = {"A": [[-1, 0], [0, -2]]}
    model = from_function("f", linear, [1, 1], parameters=given, t_end=1, trace=trace)
    end = bench.solve(model, "dop853", parameters={"A[2,2]": -3.5}, tol=1e-12).y[-1]
    assert end == pytest.approx(np.exp([-1, -3.5]), rel=1e-9) and model.has_equations == trace


@pytest.mark.parametrize("trace", [True, False])
def test_a_parameter_that_the_function_has_of_its_own_is_refused(trace):
    k = 0.5
    for f in (lambda t, y: -k * y, lambda t, y: -0.5 * y):
        model = from_function("f", f, {"y": "y0"}, t_end=1, parameters={"k": k, "y0": 1}, trace=trace)
        assert model.with_values({"y0": 2}).initial == [2]
        with pytest.raises(bench.InputError, match="would not reach"):
            bench.solve(model, "rk4", step=0.1, parameters={"k": 2})


def test_a_function_that_has_changed_is_traced_again():
    k = 1
    model = from_function("f", lambda t, y: -k * y, [1], t_end=1)
    k = 2
    assert bench.solve(model, "taylor", tol=1e-12).y[-1] == pytest.approx(math.exp(-2))


def bessel(t, y):
    drive = scipy.special.j0(t)
    return drive - y


def endless(t, y):
    x = y[0]
    while x > 1:
        x = x / 2
    return [-x]


def swallowing(t, y):
    try:
        return [-[1.0, 2.0][int(t > 5) + int(y[0] * 0)] * y[0]]
    except Exception:
        return [0.0]


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (bessel, r"test_functions.py:\d+, `drive = scipy.special.j0\(t\)`: it calls j0, which is not"),
        (endless, "while x > 1"),
        (swallowing, "as an index"),
        (lambda t, y: random.random() - y, "is random"),
        (lambda t, y: -y if type(t) is float else y, "value's type"),
    ],
)
def test_one_that_cannot_be_traced_runs_as_python_and_names_its_line(f, message):
    with pytest.warns(UserWarning, match=message):
        model = from_function("f", f, [3], t_end=1)
        assert bench.solve(model, "euler", step=0.5).backend == "python"
        with pytest.raises(bench.Skip, match=message):
            bench.solve(model, "taylor")


def test_a_short_dose_is_in_the_reference():
    model = from_function(
        "bolus", lambda t, y: [-0.1 * y[0] + (1e4 if 40 <= t < 40.01 else 0.0)], [0], t_end=100
    )
    assert bench.Truth(model).reference.scale == pytest.approx([-1e5 * math.expm1(-0.001)], rel=1e-9)


def test_a_suite_takes_a_function_as_it_is(no_figures):
    model = from_function("f", lambda t, y, k: -k * y, [1], args=(1,), t_end=1)
    study = {"solvers": ["euler"], "steps": [0.5], "metrics": ["accuracy"]}
    frame = bench.run({"model": {"use": model, "parameters": {"k": 2}}, "study": [study]}, jobs=1)
    assert frame.error_final.tolist() == pytest.approx([math.exp(-2)])


def test_the_report_says_what_the_reference_cannot_see(no_figures):
    source = "import bench, scipy.special\n@bench.hookimpl\ndef bench_models():\n"
    write(
        "own.py",
        source
        + "    return [bench.Model.from_function('f', lambda t, y: scipy.special.j0(t), [0], t_end=1)]",
    )
    write(
        "suite.toml",
        'plugins = ["own.py"]\nmodel = "f"\nstudy = [{ solvers = ["rk4"], steps = [0.1] }]',
    )
    done = command("run", "suite.toml", "--jobs", 1)
    assert done.stderr.count("runs as Python") == 1 and "cannot see its jumps" in " ".join(
        done.stdout.split()
    )


def test_a_missing_argument_is_named():
    with pytest.raises(bench.InputError, match="needs the argument 'gamma'"):
        from_function("f", sir, [1, 1, 1], args=(1,))
    with pytest.warns(UserWarning), pytest.raises(bench.InputError, match="Register it in a plugin"):
        measure(from_function("f", bessel, [1], t_end=1), solvers=["rk4"], steps=[1])
