"""The expression language: its meaning against Python's, and its messages."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import bench
from helpers import scalar

MODEL = bench.load_model(scalar("0", 0.7, parameters={"k": 1.3, "lambda": 2, "E": 3}))


def value(text):
    return MODEL.evaluate([MODEL.parse(text)], 0.4, MODEL.initial)[0]


def texts():
    """Text that is both an expression and Python, with few brackets, so that precedence matters."""
    leaves = st.sampled_from(["y", "k", "t", "pi", "2.0", "3.0", "0.5", ".25", "1e-1", "4."])
    return st.recursive(
        leaves,
        lambda inner: st.one_of(
            st.tuples(inner, st.sampled_from([" + ", "-", "*", " / ", "**", "*-", "**-"]), inner).map(
                "".join
            ),
            inner.map("({})".format),
            inner.map("-{}".format),
            st.tuples(st.sampled_from(["sin", "exp", "abs", "tanh", "atan", "sqrt", "log"]), inner).map(
                "{0[0]}({0[1]})".format
            ),
            st.tuples(st.sampled_from(["min", "max", "atan2"]), inner, inner).map(
                "{0[0]}({0[1]}, {0[2]})".format
            ),
            st.tuples(inner, st.sampled_from(["<", ">="]), inner, inner).map(
                "where({0[0]} {0[1]} {0[2]}, {0[3]}, k)".format
            ),
        ),
        max_leaves=12,
    )


@settings(max_examples=400)
@given(texts())
def test_python_is_an_independent_evaluator(text):
    names = vars(math) | {"y": 0.7, "k": 1.3, "t": 0.4, "where": lambda c, a, b: a if c else b}
    try:
        expected = eval(text, names)
        actual = value(text.replace("**", "^"))
    except (ArithmeticError, ValueError, TypeError):  # outside a function's domain, or past a limit
        assume(False)
    assume(isinstance(expected, float) and abs(expected) < 1e6 and "atan2(-" not in text)
    assert actual == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(max_examples=400)
@given(st.text("yk0123.e+-*/^(),[]<=> _'\"\\²−β\n\0", max_size=14) | st.text(max_size=8))
def test_any_text_parses_or_is_refused(text):
    with contextlib.suppress(bench.InputError):
        assert isinstance(MODEL.parse(text), bench.Expr)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("1/2*4", 2),
        ("lambda*E", 6),
        ("0 < t < 0.3", 0),
        ("t > 0 and not(y > 1) or 0", 1),
        ("where(t > 1, 1, t > 0.3, 2, 3)", 2),
        ("max(0,5)", 5),
        ("mod(-1, 3) + ceil(0.2) + sign(-k) + factorial(4)", 26),
        ("initial(y + t)", 0.7),
        ("2·π−k²", 2 * math.pi - 1.69),
    ],
)
def test_meaning(text, expected):
    assert value(text) == pytest.approx(expected)


def test_min_and_max_do_not_hide_a_nan():
    assert np.isnan([value("max(0, sqrt(-y))"), value("min(sqrt(-y), 0)")]).all()


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2y", r"write 2\*y"),
        ("k y", r"write k\*y"),
        ("ky", r"write k\*y"),
        ("2(y + 1)", r"write 2\*\("),
        ("k(1 - y)", "not a function"),
        ("0,5*y", "Write 0.5"),
        ("exp(-0,5*y)", "Write 0.5"),
        ("max(y, 0,5)", "Write 0.5"),
        ("e^y", r"exp\(x\)"),
        ("lamda*y", "Did you mean 'lambda'"),
        ("Sin(y)", "Did you mean 'sin'"),
        ("(y", "missing"),
        ("½y", "division"),
        ("log(y, 2)", "cannot take 2"),
        ("__import__('os').system('true')", "unexpected"),
        ("y.real", "unexpected"),
        ("open(y)", "unknown function"),
    ],
)
def test_what_is_wrong_or_ambiguous_names_the_fix(text, advice):
    with pytest.raises(bench.InputError, match=advice):
        MODEL.parse(text)
