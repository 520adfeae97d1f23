"""A model follows whatever its Python function reads, on every way in."""

import dataclasses
import functools
import math
import os
import types
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import bench
from bench.suite.load import load_suite
from helpers import write

from_function = bench.Model.from_function
EULER = bench.Solver("euler", tableau=bench.Tableau(a=[[]], b=[1]), order=1)


def script(text):
    """The globals of a script that has run, as in a notebook."""
    names = {"__name__": "notebook", "np": np, "math": math, "functools": functools, "types": types}
    exec(text, names)
    return names


# Each has a pulse of height 1 from t = 5, which lasts 0.001 before the change and 0.003 after it.
PULSE = "[1.0 * (5 <= t < 5 + {})]"
WAYS = {
    "a global": ("w = 0.001", "w", "w = 0.003"),
    "a dictionary": ("p = {'dose': {'w': 0.001}}", "p['dose']['w']", "p['dose']['w'] = 0.003"),
    "a new key": ("p = {}", "p.get('w', 0.001)", "p['w'] = 0.003"),
    "a list in a tuple": ("p = (1, [0.001])", "p[1][-1]", "p[1].append(0.003)"),
    "a set": ("p = {0.001}", "max(p)", "p.add(0.003)"),
    "an array": ("p = np.full(500, 0.001)", "p[321]", "p[321] *= 3"),
    "a view": ("base = np.full(4, 0.001); p = base[2:]", "p[0]", "base *= 3"),
    "a namespace": ("p = types.SimpleNamespace(w=0.001)", "p.w", "p.w = 0.003"),
    "a module": ("p = types.ModuleType('mine'); p.w = 0.001", "p.w", "p.w = 0.003"),
    "a class": ("class P: w = 0.001", "P.w", "P.w = 0.003"),
    "a base class": ("class A: w = 0.001\nclass B(A): pass\np = B()", "p.w", "A.w = 0.003"),
    "an attribute that hides the class's": ("class P: w = 0.001\np = P()", "p.w", "p.w = 0.003"),
    "a slot": ("class P: __slots__ = ('w',)\np = P(); p.w = 0.001", "p.w", "p.w = 0.003"),
    "a property": (
        "class P:\n    _w = 0.001\n    w = property(lambda self: self._w)\np = P()",
        "p.w",
        "p._w = 0.003",
    ),
    "getattr": ("class P: pass\np = P(); p.w1 = 0.001", "getattr(p, f'w{1}')", "p.w1 = 0.003"),
    "globals()": ("w = 0.001", "globals()['w']", "w = 0.003"),
    "a comprehension": ("w = 0.001", "sum(w for _ in [1])", "w = 0.003"),
    "a helper's global": ("w = 0.001\ndef g(): return h()\ndef h(): return w", "g()", "w = 0.003"),
    "a helper defined again": ("def g(): return 0.001", "g()", "def g(): return 0.003"),
    "a helper reloaded": ("def g(): return 0.001", "g()", "g.__code__ = (lambda: 0.003).__code__"),
    "a helper's default": ("def g(w=0.001): return w", "g()", "g.__defaults__ = (0.003,)"),
    "a helper's attribute": ("def g(): return g.w\ng.w = 0.001", "g()", "g.w = 0.003"),
    "a helper in a list": ("w = 0.001; gs = [lambda: w]", "gs[0]()", "w = 0.003"),
    "a closure": (
        "def make(w):\n    def put(x):\n        nonlocal w\n        w = x\n    return lambda: w, put\n"
        "g, put = make(0.001)",
        "g()",
        "put(0.003)",
    ),
    "a partial": ("p = [0.001]; g = functools.partial(lambda q: q[0], p)", "g()", "p[0] = 0.003"),
    "a polynomial": ("p = np.poly1d([0.001])", "p(1)", "p[0] = 0.003"),
}

# These are reached through a library's code, or by a route that names no attribute.
HIDDEN_WAYS = {
    "a UserList": ("from collections import UserList\np = UserList([0.001])", "p[0]", "p[0] = 0.003"),
    "a subclass of UserDict": (
        "from collections import UserDict\nclass P(UserDict): pass\np = P(w=0.001)",
        "p['w']",
        "p['w'] = 0.003",
    ),
    "a subclass of DataFrame": (
        "import pandas\nclass P(pandas.DataFrame): pass\np = P({'w': [0.001]})",
        "p['w'][0]",
        "p.loc[0, 'w'] = 0.003",
    ),
    "a subclass of Polynomial": (
        "class P(np.polynomial.Polynomial): pass\np = P([0.001])",
        "p(1)",
        "p.coef[0] = 0.003",
    ),
    "a record": ("a = np.array([(0.001,)], [('w', float)]); p = a[0]", "p['w']", "a['w'] = 0.003"),
    "frompyfunc": ("w = 0.001; g = np.frompyfunc(lambda x: w, 1, 1)", "g(1)", "w = 0.003"),
    "an enum": ("import enum\nclass E(enum.Enum): A = [0.001]", "E.A.value[0]", "E.A.value[0] = 0.003"),
    "a metaclass": ("class M(type): w = 0.001\nclass P(metaclass=M): pass", "P.w", "M.w = 0.003"),
    "a key": ("class K: w = 0.001\nk = K(); p = {k: 1}", "next(iter(p)).w", "k.w = 0.003"),
    "a special method overridden": (
        "class A:\n    def __call__(self): return 0.001\nclass B(A): pass\np = B()",
        "p()",
        "B.__call__ = lambda self: 0.003",
    ),
}


def area(model):
    return bench.solve(model, "dopri5").y[-1, 0]


@pytest.mark.parametrize("way", WAYS | HIDDEN_WAYS)
def test_a_change_that_no_fixed_point_would_show(way):
    before, width, change = (WAYS | HIDDEN_WAYS)[way]
    names = script(f"{before}\ndef f(t, y): return {PULSE.format(width)}")
    model = from_function("f", names["f"], [0], t_end=100)
    assert bench.load_model(model) is model
    exec(change, names)
    assert area(model) == pytest.approx(0.003)


@dataclasses.dataclass
class Drug:
    width: float = 0.001

    def slope(self, t, y):
        return [1.0 * (5 <= t < 5 + self.width)]

    __call__ = slope


@pytest.mark.parametrize("part", [lambda drug: drug, lambda drug: drug.slope], ids=["object", "method"])
def test_the_object_behind_a_method(part):
    drug = Drug()
    model = from_function("f", part(drug), [0], t_end=100)
    assert area(model) == pytest.approx(0.001)
    drug.width = 0.003
    assert area(model) == pytest.approx(0.003)


def test_a_data_frame_a_file_and_the_environment(monkeypatch):
    frame = pandas.DataFrame({"width": [0.001]})
    Path("width").write_text("0.001")
    monkeypatch.setenv("WIDTH", "0.001")
    widths = (
        lambda: frame.width[0],
        lambda: float(Path("width").read_text()),
        lambda: float(os.getenv("WIDTH")),
    )
    models = [from_function("f", lambda t, y, g=g: 1.0 * (5 <= t < 5 + g()), [0], t_end=100) for g in widths]
    frame.loc[0, "width"] = 0.003
    Path("width").write_text("0.003")
    monkeypatch.setenv("WIDTH", "0.003")
    assert [area(model) for model in models] == pytest.approx([0.003] * 3)


@pytest.mark.parametrize("trace", [True, False])
def test_an_argument_changed_in_place_is_followed_unless_it_was_overridden(trace):
    rates, gains = {"a": 1.0, "b": 2.0}, np.array([4.0])
    model = from_function(
        "f", lambda t, y, p, g: p["a"] + p["b"] + g[0], [0], (rates, gains), t_end=1, trace=trace
    )
    other = model.with_values({"a": 100})
    rates["a"], rates["b"], gains[0] = 10.0, 20.0, 40.0
    assert (area(model), area(other)) == pytest.approx((70, 160))
    assert bench.load_model(model).parameters == {"a": 10, "b": 20, "g_0": 40}


def test_every_way_in():
    level = 1.0
    model = from_function("f", lambda t, y, k=1.0: k * (level - y), [0], t_end=1)
    later = model.until(2)
    level = 3.0
    assert bench.Run(model, EULER, 1).points()[1][-1] == [3]
    assert bench.Run(later, EULER, 2).points()[1][-1] == [6]
    assert bench.Truth(model).attractor == pytest.approx([3])
    for each in (bench.load_model(model), model.with_values({"k": 1}), model.driven({}, [], {})):
        assert each.evaluate(each.rates, 0, np.zeros(1)) == [3]
    inline = bench.load_model({"use": model, "parameters": {"k": 2}})
    assert inline.evaluate(inline.rates, 0, np.zeros(1)) == [6]


def test_a_registered_model_follows_its_plugin():
    write(
        "own.py",
        "import bench\nrate = 1\nMODEL = bench.Model.from_function('f', lambda t, y: rate, [0], t_end=1)\n"
        "rate = 3\n@bench.hookimpl\ndef bench_models(): return [MODEL]",
    )
    study = {"solvers": ["euler"], "steps": [0.5], "metrics": []}
    suite = load_suite({"plugins": ["own.py"], "model": "f", "study": [study]}, print)
    assert suite.studies[0].record["model"]["spec"]["equations"] == {"y[0]": "3"}


def test_no_change_costs_no_call_and_one_change_one_tracing(capsys):
    level = 1.0

    def f(t, y):
        print("called")
        return level - y

    model = from_function("f", f, [0], t_end=1)
    level = 2.0
    latest = bench.load_model(model)
    assert latest is not model and "called" in capsys.readouterr().out
    assert bench.load_model(model) is bench.load_model(latest) is latest
    assert not capsys.readouterr().out


@pytest.mark.parametrize("trace", [True, False])
def test_a_solution_keeps_the_values_that_it_was_solved_with(trace):
    rate = 1.0
    model = from_function("f", lambda t, y: -rate * y, [1], t_end=1, trace=trace)
    solution = bench.solve(model, "rk4", step=0.1)
    rate = 5.0
    assert solution(0.55) == pytest.approx([math.exp(-0.55)], rel=1e-5)
    assert rate == 5.0


def test_a_function_that_can_no_longer_be_traced_says_so():
    drive = math.cos
    model = from_function("f", lambda t, y: drive(t), [0], t_end=1)
    drive = lambda t: [0.0, 1.0][int(t >= 0)]  # noqa: E731
    with pytest.warns(UserWarning, match="runs as Python"):
        assert bench.Run(model, EULER, 0.5).points()[1][-1] == [1]


def sees_types(t, y):
    """Only numbers get the extra gain, and only far from the start."""
    return [1.0 + (type(t).__name__ == "float") * (y[0] > 500)]


def test_equations_that_differ_only_on_the_solution_are_not_used():
    model = from_function("f", sees_types, [1], t_end=1000)
    assert model.has_equations
    with pytest.warns(UserWarning, match="on numbers it gives 2 and not 1"):
        assert bench.solve(model, "euler", step=1).y[-1] == [501 + 2 * 500]
    study = {"solvers": ["euler"], "steps": [1]}
    for way_in in (bench.Run(model, EULER, 1).finish, lambda: bench.run({"model": model, "study": [study]})):
        with pytest.raises(bench.InputError, match=r"wrong along this solution.*trace=False"):
            way_in()


def test_equations_that_differ_only_between_two_close_switches_are_not_used():
    def f(t, y):
        return [(2.0 if type(t).__name__ == "float" else 1.0) if 5 < t < 5.001 else 0.0]

    with pytest.warns(UserWarning, match="on numbers it gives 2 and not 1"):
        assert not from_function("f", f, [0], t_end=100).has_equations


CONSTANTS = ["a", "p['b']", "v[1]", "o.c", "inner()", "k", "0.7"]
CHANGES = ["a = {}", "p['b'] = {}", "v[1] = {}", "o.c = {}", "put({})", "def bend(x): return {} * np.tanh(x)"]
SURROUNDINGS = """
a, p, v, o = 0.5, {'b': 1.25}, np.array([0, 0.8]), types.SimpleNamespace(c=1.5)
def make(d):
    def put(x):
        nonlocal d
        d = x
    return lambda: d, put
inner, put = make(0.3)
def bend(x): return math.sin(a * x)
def step(x, t):
    if t < p['b']:
        return x
    return -x / 2
"""
# Bounded, and switching on time alone or continuously, so that every solution exists and none slides.
TERMS = st.recursive(
    st.sampled_from([*CONSTANTS, "y[0]", "y[1]", "t"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "({0} + {1})",
                "({0} * math.cos({1}))",
                "bend({0})",
                "step({0}, t)",
                "max({0}, {1})",
                "abs({0} - {2})",
                "({0} if t > {2} else {1})",
                "({0} if {0} < {2} else {2})",
                "np.where({2} <= t < {2} + 0.01, {0}, {1})",
                "np.interp({0}, [0, 1], v)",
                "(v @ np.sin(y) * {0})",
            ]
        ),
        inner,
        inner,
        st.sampled_from(CONSTANTS),
    ),
    max_leaves=6,
)


@settings(max_examples=40)
@given(TERMS, TERMS, st.sampled_from(CHANGES), st.floats(0.1, 1.9))
def test_a_traced_function_equals_the_function_along_the_solution(first, second, change, value):
    names = script(
        f"{SURROUNDINGS}\ndef f(t, y, k): return [np.tanh({first}) - y[0], np.tanh({second}) - y[1]]"
    )
    f = names["f"]
    model = from_function("f", f, [1, -0.5], args=(0.9,), t_end=2)
    for statement in ("pass", change.format(value)):
        exec(statement, names)
        latest = bench.load_model(model)
        path = solve_ivp(f, (0, 2), [1, -0.5], args=(0.9,), max_step=0.1, dense_output=True)
        switches = np.array(
            [names["a"], names["p"]["b"], names["v"][1], names["o"].c, names["inner"](), 0.9, 0.7]
        )
        t = np.concatenate([path.t, switches - 1e-9, switches, switches + 0.005])
        y = path.sol(t).T
        wanted = [f(*point, 0.9) for point in zip(t, y)]
        assert latest.evaluate(latest.rates, t, y) == pytest.approx(np.array(wanted), rel=1e-11, abs=1e-13)


def test_a_parameter_whose_namesake_has_another_value_gets_a_warning():
    k = 1.0
    model = from_function("f", lambda t, y: -k * y, [1], parameters={"k": k})
    k = 2.0
    with pytest.warns(UserWarning, match="'k' is 1 in `parameters`, but .* own variable, which is 2"):
        bench.load_model(model)


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(
    "text",
    [
        "def f(t, y):\n    k = 2.0\n    return -k * y",
        "def g(t, y, k): return -k * y\nf = lambda t, y: g(t, y, 2)",
        "def g(y, k=2.0): return -k * y\nf = lambda t, y: g(y)",
        "f = functools.partial(lambda k, t, y: -k * y, 2.0)",
        "p = {'k': 2.0}\nf = lambda t, y: -p['k'] * y",
    ],
)
def test_a_parameter_never_passes_for_a_value_that_the_function_has_of_its_own(text, trace):
    with pytest.warns(UserWarning, match="'k' is 5 in `parameters`, but .* own variable, which is 2"):
        model = from_function("f", script(text)["f"], [1], parameters={"k": 5}, trace=trace)
    with pytest.raises(bench.InputError, match="would not reach"):
        model.with_values({"k": 3})


def test_a_parameter_in_the_wrong_case_gets_a_warning():
    with pytest.warns(UserWarning, match="nothing uses 'Beta'.*called 'beta'"):
        from_function("f", lambda t, y, beta=2.0: -beta * y, [1], parameters={"Beta": 5})


@pytest.mark.filterwarnings("error")
def test_a_parameter_of_the_initial_values_may_share_its_name_with_a_local_variable():
    f = script("def f(t, y):\n    N = sum(y)\n    return -y / N")["f"]
    model = from_function("f", f, {"a": "N", "b": 1}, parameters={"N": 5})
    assert model.with_values({"N": 7}).initial.tolist() == [7, 1]
