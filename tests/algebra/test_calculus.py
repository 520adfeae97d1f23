"""Derivatives and series of every function, against SymPy's."""

import pytest
import sympy

import bench
from bench.algebra.calculus import DERIVATIVES
from bench.algebra.expr import evaluate, number
from bench.algebra.series import Series
from helpers import scalar

MODEL = bench.load_model(scalar("0", 0.3))
TEXTS = [f"{name}({'1 + ' * (name == 'acosh')}y + y*y)" for name in DERIVATIVES]
TEXTS += ["y^2.5", "y^-3", "2^y", "y^y", "(1 + y)/(2 - y*y)", "y*y*(1 - y)"]


@pytest.mark.parametrize("text", TEXTS)
def test_derivative_and_series(text):
    y = sympy.Symbol("y")
    others = {
        "expm1": lambda x: sympy.exp(x) - 1,
        "log1p": lambda x: sympy.log(1 + x),
        "log10": lambda x: sympy.log(x, 10),
        "tgamma": sympy.gamma,
        "lgamma": sympy.loggamma,
    }
    form, expected = sympy.sympify(text, {"y": y, **others}), []
    for k in range(5):
        expected.append(float(form.subs(y, 0.3)) / float(sympy.factorial(k)))
        form = form.diff(y)

    expression, point = MODEL.parse(text), {MODEL.y[0]: 0.3}
    assert evaluate(bench.derivatives(expression, MODEL.y), point) == pytest.approx(expected[1:2], rel=1e-12)
    series = Series([expression], {MODEL.y[0]: [MODEL.y[0], number(1)]})
    assert evaluate([series.next()[0] for _ in expected], point) == pytest.approx(
        expected, rel=1e-11, abs=1e-13
    )


def test_the_branch_not_taken_cannot_spoil_a_derivative():
    (derivative,) = bench.derivatives(MODEL.parse("where(y > 0, sqrt(y), 2*y)"), MODEL.y)
    assert evaluate([derivative], {MODEL.y[0]: -1.0}) == [2]
