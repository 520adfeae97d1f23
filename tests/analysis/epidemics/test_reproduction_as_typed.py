"""R0 does not depend on how the rates are typed, and exists in a population that grows or shrinks."""

import re

import numpy as np
import pytest
import sympy

import bench
from helpers import truth
from rewriting import rescaled, shuffled

VALUES = {"b": 0.7, "c": 0.45, "s": 0.35, "g": 0.2, "w": 0.03, "p": 0.25, "d": 0.04, "nu": 0.05, "mu": 0.02}
FREE, LEFT, ALL = "(1 - E - I - R)", "(1 - I - V)", "(S + E + I)"
RECOVERED = "g*I - w*R"

# The equations, the infected states, and R0 by hand.
MODELS = {
    "eliminated": ({"E": f"b*I*{FREE} - s*E", "I": "s*E - g*I", "R": RECOVERED}, "EI", "b/g"),
    "two infectious stages": (
        {"E": f"(b*I + c*E)*{FREE} - s*E", "I": "s*E - g*I", "R": RECOVERED},
        "EI",
        "b/g + c/s",
    ),
    "fast progression": (
        {"E": f"c*I*{FREE} - s*E - mu*E", "I": f"b*I*{FREE} + s*E - g*I", "R": RECOVERED},
        "EI",
        "(b + c*s/(s + mu))/g",
    ),
    "leaky vaccine": (
        {"I": f"b*I*{LEFT} + c*I*V - g*I", "V": f"nu*{LEFT} - w*V - c*I*V"},
        "I",
        "(b*w + c*nu)/(nu + w)/g",
    ),
    "share of a remainder": ({"I": "(1 - p)*b*I*(1 - I) - g*I"}, "I", "(1 - p)*b/g"),
    "share": ({"S": "mu - mu*S - (1 - p)*b*S*I", "I": "(1 - p)*b*S*I - g*I"}, "I", "(1 - p)*b/g"),
    "two groups": (
        {"I": "(b*I + c*J)*(1 - I) - g*I", "J": "(c*I + b*J)*(1 - J) - g*J"},
        "IJ",
        "(b + c)/g",
    ),
    "vector": (
        {"I": "b*z*(1 - I - R) - g*I", "z": "c*I*(1 - z) - s*z", "R": RECOVERED},
        "Iz",
        "sqrt(b*c/g/s)",
    ),
    "crowding": (
        {
            "S": f"nu*{ALL} - b*S*I - d*S*{ALL}",
            "E": f"b*S*I - s*E - d*E*{ALL}",
            "I": f"s*E - g*I - d*I*{ALL}",
        },
        "EI",
        "b*nu/d*s/(s + nu)/(g + nu)",
    ),
    "crowding of one stage": (
        {"S": "nu*(S + I) - b*S*I - d*S*(S + I)", "I": "b*S*I - g*I - d*I*(S + I)"},
        "I",
        "b*nu/d/(g + nu)",
    ),
    "total as a state": (
        {"N": "mu - mu*N - d*I", "I": "b*I*(N - I - V)/N - g*I", "V": "nu*(N - I - V) - w*V"},
        "I",
        "b*w/(nu + w)/g",
    ),
    "total as a state, mass action": (
        {"N": "mu - mu*N - d*I", "I": "b*I*(N - I - V) - g*I", "V": "nu*(N - I - V) - w*V"},
        "I",
        "b*w/(nu + w)/g",
    ),
    "staff beside a remainder": ({"I": "b*I*(1 - I) - g*I - c*I*H", "H": "1 - H"}, "I", "b/(g + c)"),
    "saturating treatment": (
        {
            "S": "mu - mu*S - S*(1 - exp(-b*I))",
            "I": "S*(1 - exp(-b*I)) - g*I - H*(1 - 1/(1 + c*I))",
            "H": "1 - H",
        },
        "I",
        "b/(g + c)",
    ),
}


def epidemic(equations, infected, **keys):
    starts = {"S": 0.9, "I": 0.1, "N": 1}
    tables = {"equations": equations, "initial": {name: starts.get(name, 0) for name in equations}}
    return (
        tables | {"parameters": VALUES, "infected": list(infected), "t_end": 100, "nonnegative": True} | keys
    )


def with_numbers(text):
    return re.sub(r"\w+", lambda word: str(VALUES.get(word[0], word[0])), text)


def multiplied_out(text):
    names = {name: sympy.Symbol(name) for name in re.findall(r"[A-Za-z]+", text) if name != "exp"}
    return str(sympy.expand(sympy.sympify(text, names))).replace("**", "^")


def by_hand(formula):
    return float(sympy.sympify(with_numbers(formula)))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("rewrites", [[with_numbers], [multiplied_out], [multiplied_out, with_numbers]])
def test_numbers_brackets_units_and_order_change_nothing(name, rewrites):
    equations, infected, formula = MODELS[name]
    for rewrite in rewrites:
        equations = {state: rewrite(text) for state, text in equations.items()}
    tables, random = epidemic(equations, infected), np.random.default_rng(0)
    units = dict(zip(equations, 10 ** random.uniform(-3, 6, len(equations))))
    found = truth(rescaled(shuffled(tables, random), units, 7.0)).reproduction
    assert pytest.approx(by_hand(formula), rel=1e-9) == found.R0


def test_a_remainder_that_is_only_partly_multiplied_out():
    equations = {"I": "0.6*I*(1 - I) - 0.6*I*V - 0.25*I", "V": "0.02 - 0.04*V"}
    assert pytest.approx(1.2) == truth(epidemic(equations, "I")).reproduction.R0


def test_a_reading_that_bare_numbers_leave_open_is_named():
    found = truth(epidemic({"S": "0.1 - 0.1*S - 0.5*S*I", "I": "0.5*S*I - 0.1*S*I - 0.2*I"}, "I"))
    assert pytest.approx(2) == found.reproduction.R0
    assert any("read as a share" in note and "[new_infections]" in note for note in found.summary()["notes"])


def changing(births, incidence="b*S*I/N", **equations):
    """An SIR model with vaccination at the rate w."""
    rates = {"S": f"{births} - {incidence} - (mu + w)*S", "I": f"{incidence} - (g + mu)*I"}
    rates |= {"R": "g*I + w*S - mu*R"} | equations
    return epidemic(rates, "I", definitions={"N": " + ".join(rates)})


@pytest.mark.parametrize(("births", "size"), [(0.05, 1), (0.0201, 1e9), (0.01, 1e-6), (3.0, 1e3)])
def test_r0_is_taken_at_the_settled_shares(births, size):
    found = truth(rescaled(changing(f"{births}*N"), dict.fromkeys("SIR", size))).reproduction
    susceptible = births / (births + 0.03)
    assert pytest.approx(0.7 * susceptible / 0.22, rel=1e-9) == found.R0
    assert found.infection_free / found.infection_free.sum() == pytest.approx(
        [susceptible, 0, 1 - susceptible]
    )
    (note,) = found.notes
    assert f"rate {births - 0.02:.6g}. R0 says whether the number infected grows" in note
    assert f"{0.7 * susceptible / (0.2 + births):.7g}" in note


def test_age_groups_settle_at_the_leading_eigenvector():
    equations = {"Y": "nu*S - s*Y", "S": "s*Y - mu*S - b*S*I/(Y + S + I)", "I": "b*S*I/(Y + S + I) - g*I"}
    values, vectors = np.linalg.eig([[-0.35, 0.05], [0.35, -0.02]])
    young, adult = vectors[:, values.argmax()]
    found = truth(epidemic(equations, "I"))
    assert pytest.approx(3.5 * adult / (young + adult), rel=1e-9) == found.reproduction.R0


def test_patches_that_grow_at_different_rates():
    equations = {"S": "nu*(S + I) - b*S*I/(S + I)", "I": "b*S*I/(S + I) - g*I"}
    equations |= {"N": "mu*(N + J) - c*N*J/(N + J)", "J": "c*N*J/(N + J) - d*J"}
    assert pytest.approx(0.45 / 0.04) == truth(epidemic(equations, "IJ")).reproduction.R0


def test_growth_that_is_only_linear():
    found = truth(epidemic({"S": "nu - b*S*I/(S + I + V)", "V": "w", "I": "b*S*I/(S + I + V) - g*I"}, "I"))
    assert pytest.approx(3.5 * 5 / 8, rel=1e-8) == found.reproduction.R0
    assert "not exponentially" in found.reproduction.notes[0]


@pytest.mark.parametrize("births", ["nu*N", "nu*N*(1 + cos(2*pi*t/10)/2)"])
def test_seasons_in_a_growing_population(births):
    tables = changing(births, "b*(1 + sin(2*pi*t/10)/2)*S*I/N") | {"period": 10}
    tables["parameters"] = VALUES | {"w": 0}
    assert pytest.approx(0.7 / 0.22, rel=1e-8) == truth(tables).reproduction.R0


@pytest.mark.parametrize(
    ("incidence", "entry"), [("b*S*I", r"F\[I, I\]"), ("b*S*I/sqrt(N)", "F"), ("b*S*I/N + 1e-12*S*I", "F")]
)
def test_rates_that_grow_with_the_population_give_no_r0(incidence, entry):
    with pytest.raises(bench.Skip, match=f"grows without end, and {entry}.* tends to no constant"):
        truth(changing("nu*N", incidence)).reproduction  # noqa: B018


def test_contacts_that_saturate_have_their_limit():
    found = truth(changing("nu*N", "b*S*I/(1e6 + N)")).reproduction
    assert pytest.approx(0.7 * 5 / 8 / 0.22, rel=1e-9) == found.R0


def test_mass_action_in_a_population_that_dies_out():
    found = truth(changing("0.01*N", "b*S*I")).reproduction
    assert found.R0 == 0 and "dies out" in found.notes[0]
