"""R0, against closed forms."""

import numpy as np
import pytest
import scipy.integrate

import bench
from helpers import command, measure, presented, truth, write

BIRTHS = "0.1 - 0.1*S"


def epidemic(equations, infected="I", initial=None, **keys):
    start = dict.fromkeys(equations, 0) | {"I": 0.1} | ({"S": 0.9} if "S" in equations else {})
    tables = {"equations": equations, "initial": start | (initial or {}), "infected": list(infected)}
    parameters = {"b": 0.5, "g": 0.2, "u": 0.3, "N": 100}
    return tables | {"parameters": parameters, "t_end": 100, "nonnegative": True} | keys


@pytest.mark.parametrize(
    "rate",
    [
        "b*I*(1 - I) - g*I",
        "I*(b*(1 - I) - g)",
        "b*I - b*I^2 - g*I",
        "(b - g)*I - b*I^2",
        "(b - g - b*I)*I",
        "I*(0.5*(1 - I) - 0.2)",
        "0.5*I - 0.5*I*I - 0.2*I",
        "b*I*(N - I)/N - g*I",
        "b*N*I - b*I^2 - N*g*I",
        "b*I*(1.3 - u - I) - g*I",
        "(1 - I)*(1 - exp(-b*I)) - g*I",
        "tanh(b*I*(1 - I)) - g*I",
        "b*max(0, I)*max(0, 1 - I) - g*abs(I)",
        "b*I*(1 - I) - min(g*I, 0.01)",
        "b*I*(1 - I)^1.5/(1 + 7*I) - g*I/(1 + I)",
    ],
)
def test_one_equation_however_it_is_typed(rate):
    assert pytest.approx(2.5, rel=1e-12) == truth(epidemic({"I": rate})).reproduction.R0


@pytest.mark.parametrize(
    ("equations", "keys", "expected"),
    [
        ({"S": "-b*S*I", "I": "b*S*I - g*I"}, {}, 2.5),
        ({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I", "C": "b*S*I"}, {}, 2.5),
        ({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}, {"initial": {"S": 0.7, "R": 0.2}}, 2),
        ({"S": "-b*S*I", "E": "b*S*I - u*E", "I": "u*E - g*I", "C": "u*E"}, {"infected": "EI"}, 2.5),
        ({"I": "b*I*(1 - I - R) - g*I", "R": "g*I - R/100"}, {"initial": {"R": 0.3}}, 2.5),
        ({"I": "b*I - b*I^2 - b*I*V - g*I", "V": "u*(1 - I - V) - u*V"}, {}, 1.25),
        ({"S": f"{BIRTHS} - b*S*I + u*b*S*I", "I": "b*S*I - u*b*S*I - g*I"}, {}, 1.75),
        ({"S": f"{BIRTHS} - (1 - exp(-b*S*I))", "I": "1 - exp(-b*S*I) - g*I"}, {}, 2.5),
        ({"S": "S*(1 - S - I) - b*S*I", "I": "b*S*I - (0.1 + 0.1*(S + I))*I"}, {}, 2.5),
        ({"S": f"{BIRTHS} - 3*z*S", "I": "3*z*S - g*I", "z": "u*I*(1 - z) - z/2"}, {"infected": "Iz"}, 3),
        ({"S": f"{BIRTHS} - 3*z*S", "I": "3*z*S - g*I", "z": "u*I - u*I*z - z/2"}, {"infected": "Iz"}, 3),
        ({"S": f"{BIRTHS} - S*I", "E": "S*I - u*S*E - g*E", "I": "u*S*E - g*I"}, {"infected": "EI"}, 3),
        ({"I": "b*I^2*(1 - I) - g*I"}, {}, 0),
        ({"I": "0.3*I - 0.5*I^2"}, {"new_infections": {"I": "I*(1 - I)/2"}}, 2.5),
    ],
    ids=[
        "recovered left out",
        "accumulator",
        "some immune",
        "accumulator of onsets",
        "susceptible eliminated",
        "remainder multiplied out",
        "share multiplied out",
        "saturating",
        "crowding",
        "vector",
        "vector multiplied out",
        "progression that the uninfected drive",
        "no linear term",
        "declared",
    ],
)
def test_r0_has_its_closed_form(equations, keys, expected):
    assert pytest.approx(expected, rel=1e-10) == truth(epidemic(equations, **keys)).reproduction.R0


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ({"S": "-b*S*I", "E": "b*S*I - u*E", "I": "u*E - g*I"}, "E is likely missing"),
        ({"S": "-S*I/9", "E": "S*I/9 - u*E", "I": "u*E - g*I"}, "E is likely missing"),
        ({"I": "I*(1 - I - J)/9 - g*I", "J": "b*J*(1 - I - J) - g*J"}, "unstable: J grows"),
        ({"I": "0.3*I - 0.5*I^2"}, "new_infections"),
        ({"I": "b*sqrt(I)*(1 - I) - g*I"}, "no derivative"),
        ({"I": "b*I*(1 - I) - g*I + 1e-9"}, "from outside"),
        ({"I": "b*t*I*(1 - I) - g*I"}, "depend on time"),
    ],
)
def test_no_r0_has_a_reason(equations, reason):
    with pytest.raises(bench.Skip, match=reason):
        truth(epidemic(equations)).reproduction  # noqa: B018


def test_new_infections_belong_to_infected_states():
    with pytest.raises(bench.InputError, match=r"new_infections\.S: 'S' is not listed in `infected`"):
        bench.load_model(epidemic({"S": "-S*I", "I": "S*I"}, new_infections={"S": "S*I"}))


def test_a_clamp_is_differentiated_from_where_the_states_live():
    found = truth(epidemic({"S": "-b*S*max(0, I)", "I": "b*S*max(0, I) - g*I"}))
    assert found.equilibria()[0].eigenvalues == pytest.approx([0, 0.3])


@pytest.mark.parametrize(
    ("contact", "mean"), [("1 + 0.8*cos(2*pi*t/10)", 1), ("where(mod(t, 10) < 6, 1, 0)", 0.6)]
)
def test_periodic_r0_of_one_stage_is_that_of_the_means(contact, mean):
    found = truth(epidemic({"I": f"b*({contact})*I*(1 - I) - g*I"}, period=10))
    assert pytest.approx(2.5 * mean, rel=1e-9) == found.reproduction.R0
    assert found.elasticities()["g"] == pytest.approx(-1, abs=1e-5)


def test_periodic_r0_divides_f_to_a_multiplier_of_one():
    contact = "b*(1 + 0.9*cos(2*pi*t/30))"
    equations = {"S": f"{BIRTHS} - {contact}*S*I", "E": f"{contact}*S*I - u*E", "I": "u*E - g*I"}
    r0 = truth(epidemic(equations, "EI", period=30)).reproduction.R0

    def slope(t, x):
        return (
            np.array([[-0.3, 0.5 * (1 + 0.9 * np.cos(np.pi * t / 15)) / r0], [0.3, -0.2]]) @ x.reshape(2, 2)
        ).ravel()

    end = scipy.integrate.solve_ivp(slope, (0, 30), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[
        :, -1
    ]
    assert np.abs(np.linalg.eigvals(end.reshape(2, 2))).max() == pytest.approx(1, abs=1e-8)
    assert abs(r0 - 2.5) > 0.05


def test_f_and_v_are_shown():
    equations = {"S": f"{BIRTHS} - b*S*I", "E": "b*S*I - u*E", "I": "u*E - g*I"}
    table = presented(measure(epidemic(equations, "EI"), kind="equilibria"))["next-generation"]
    assert table[1:-1] == [
        ["F", "E", "0", "0.5"],
        ["F", "I", "0", "0"],
        ["V", "E", "0.3", "0"],
        ["V", "I", "-0.3", "0.2"],
    ]
    file = write("m.toml", 'infected = ["I"]\ninitial.I = 0.1\nequations.I = "3*I*(1 - I) - 2*I"')
    assert "R0 = 1.5 at I = 0 F I I 3 V I I 2" in " ".join(command("inspect", file).stdout.split())
