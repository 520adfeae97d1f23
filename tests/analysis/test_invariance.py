"""No judgement changes with units, the order of states and terms, an eliminated state or an accumulator."""

import functools
import zlib

import numpy as np
import pytest

import bench
from helpers import SOLVERS, measure, presented, truth
from rewriting import eliminated, rescaled, shuffled, tables, with_accumulator

AUTONOMOUS = ["sir", "obesity", "obesity-treatment", "obesity-prevention", "obesity-intervention"]
AUTONOMOUS += ["obesity-two-ages", "lotka-volterra", "brusselator", "hires"]
AVERAGED = 1e-3  # the radius on a limit cycle is a mean over a few dozen turns


def seeded(*parts):
    return np.random.default_rng(zlib.crc32(repr(parts).encode()))


def staged_epidemic(random):
    """A closed population with waning immunity, and a chain of stages that all transmit."""
    stages = [f"I{k}" for k in range(random.integers(1, 4))]
    rates = {f"{name}_{stage}": 10 ** random.uniform(-1, 0.3) for stage in stages for name in ("b", "g")}
    force = " + ".join(f"b_{stage}*{stage}" for stage in stages)
    inflows = [f"S*({force})/(1 + a*I0)", *(f"g_{stage}*{stage}" for stage in stages)]
    equations = {"S": f"w*R - {inflows[0]}", "R": f"{inflows[-1]} - w*R"}
    equations |= {stage: f"{inflow} - g_{stage}*{stage}" for stage, inflow in zip(stages, inflows)}
    return {
        "t_end": 40,
        "nonnegative": True,
        "infected": stages,
        "parameters": rates | {"w": random.uniform(0.05, 0.3), "a": random.uniform(0, 2)},
        "initial": dict(zip(equations, random.dirichlet(np.ones(len(equations))).tolist())),
        "equations": equations,
    }


def community(random):
    """Three competing species."""
    names = ["x", "y", "z"]
    crowding = random.uniform(0.2, 1.4, (3, 3)).round(3)
    np.fill_diagonal(crowding, 1)
    equations = {
        name: f"{name} - " + " - ".join(f"{a}*{name}*{other}" for a, other in zip(row, names))
        for name, row in zip(names, crowding)
    }
    initial = dict(zip(names, random.uniform(0.05, 1, 3).tolist()))
    return {"t_end": 30, "nonnegative": True, "initial": initial, "equations": equations}


def original(name):
    if isinstance(name, str):
        return tables(name)
    return (community if name % 2 else staged_epidemic)(seeded(name))


def disguised(table, random, accumulator=False):
    """Returns the model in other units and another order, with the factors of its states and of time."""
    first, *_, last = table["equations"]
    if accumulator:
        table = with_accumulator(table, random.choice([f"{first}*{last}", table["equations"][last]]).item())
    factors = {state: 10 ** random.uniform(-12, 12) for state in table["equations"]}
    clock = 10 ** random.uniform(-6, 6)
    return rescaled(shuffled(table, random), factors, clock, named=random.random() < 0.5), factors, clock


def analysed(table):
    """Returns a model's truth and its equilibria."""
    found = truth(table)
    return found, found.equilibria()


@functools.cache
def analysed_original(name):
    return analysed(original(name))


def sharing(name, *others):
    """Returns test parameters that run in the same process as all others on this original model."""
    return pytest.param(name, *others, marks=pytest.mark.xdist_group(f"invariance-{name}"))


def judgements(analysis, states, h, factors=None, clock=1):
    """Returns the equilibria, R0 and some radii in the original units. What does not apply is NaN."""
    found, all_equilibria = analysis
    places = [found.model.states.index(state) for state in states]
    units = np.array([factors[state] if factors else 1 for state in states])

    def attempt(ask):
        try:
            return ask()
        except bench.Skip:
            return np.nan

    def radius(solver):
        return found.spectral_radius(bench.Run(found.model, SOLVERS[solver], h * clock))

    equilibria = [
        (each.kind, each.state[places] / units, each.eigenvalues * clock) for each in all_equilibria
    ]
    return {
        "equilibria": sorted(equilibria, key=lambda each: [float(f"{y:.5g}") for y in each[1]]),
        "R0": attempt(lambda: found.reproduction.R0),
        "cycles": attempt(lambda: found.destination.kind) == "cycle",
        "radii": [attempt(lambda name=name: radius(name)) for name in ("euler", "rk4", "implicit-euler")],
    }


def assert_alike(found, wanted):
    assert found["R0"] == pytest.approx(wanted["R0"], rel=1e-9, nan_ok=True)
    assert found["radii"] == pytest.approx(
        wanted["radii"], rel=AVERAGED if wanted["cycles"] else 1e-7, nan_ok=True
    )
    assert [each[0] for each in found["equilibria"]] == [each[0] for each in wanted["equilibria"]]
    for (_, state, values), (_, true_state, true_values) in zip(found["equilibria"], wanted["equilibria"]):
        assert state == pytest.approx(true_state, rel=1e-6, abs=0)
        assert values.real == pytest.approx(true_values.real, rel=1e-6, abs=0)


@pytest.mark.parametrize("name", [sharing(name) for name in (*AUTONOMOUS, *range(6))])
def test_the_analysis_in_any_units_and_order_and_with_an_accumulator(name):
    table = original(name)
    states, h = list(table["equations"]), float(table["t_end"]) / 200
    wanted = judgements(analysed_original(name), states, h)
    assert wanted["equilibria"]
    for accumulator in (False, True):
        other, factors, clock = disguised(table, seeded(name, accumulator), accumulator)
        assert_alike(judgements(analysed(other), states, h, factors, clock), wanted)


@pytest.mark.parametrize(
    ("name", "state"),
    [
        sharing("sir", "S"),
        sharing("sir", "R"),
        sharing("obesity-intervention", "S"),
        sharing("obesity-treatment", "x"),
        sharing(0, "S"),
        sharing(2, "R"),
        sharing(4, "S"),
    ],
)
def test_the_analysis_with_a_conserved_state_eliminated(name, state):
    table = original(name)
    states = [each for each in table["equations"] if each != state]
    other, factors, clock = disguised(eliminated(table, state, list(table["equations"])), seeded(name, state))
    assert_alike(
        judgements(analysed(other), states, 0.5, factors, clock),
        judgements(analysed_original(name), states, 0.5),
    )


def test_a_periodic_model_in_any_units():
    table = tables("seir-seasonal") | {"t_end": 2}
    other, _, clock = disguised(table, seeded("periodic"), accumulator=True)
    plain, rewritten = truth(table), truth(other)
    assert pytest.approx(plain.reproduction.R0, rel=1e-8) == rewritten.reproduction.R0
    assert abs(rewritten.orbit.multipliers[:3]) == pytest.approx(abs(plain.orbit.multipliers[:3]), rel=1e-7)
    radii = [
        each.spectral_radius(bench.Run(each.model, SOLVERS["rk4"], h))
        for each, h in ((plain, 1 / 200), (rewritten, clock / 200))
    ]
    assert radii[1] == pytest.approx(radii[0], rel=1e-7)


def sweep(table, steps, clock=1):
    """The scaled errors, and the verdict's cell for each case."""
    adaptive = [{"use": name, "atol": "scaled"} for name in ("scipy-rk45", "scipy-lsoda", "taylor")]
    metrics = ["accuracy", "positivity", "conservation", "stability"]
    steps = [h * clock for h in steps]
    results = measure(
        table,
        solvers=["euler", "trapezoid", "mprk22", *adaptive],
        steps=steps,
        tolerances=[1e-4],
        metrics=metrics,
    )
    grids = presented(results)
    return [row["error_scaled"] or np.nan for row in results.rows], [
        grids[name][1:] for name in ("properties", "properties-adaptive")
    ]


@pytest.mark.parametrize(
    ("name", "steps"), [("sir", [0.01, 8]), ("obesity-seasonal", [0.5, 13]), (1, [0.01, 2.5])]
)
def test_scaled_errors_and_verdicts_in_any_units_and_order(name, steps):
    table = original(name)
    other, _, clock = disguised(table, seeded(name, "sweep"))
    (errors, verdicts), (other_errors, other_verdicts) = sweep(table, steps), sweep(other, steps, clock)
    assert other_errors == pytest.approx(errors, rel=1e-3, nan_ok=True)
    assert other_verdicts == verdicts
    assert len({cell for row in verdicts[0] for cell in row[1:]}) > 1


def test_an_accumulator_or_an_eliminated_state_changes_only_its_own_error():
    table = staged_epidemic(seeded(2))

    def scaled_errors(table):
        model = bench.load_model(table)
        t, y = bench.Run(model, SOLVERS["heun"], 0.5).points()
        reference = bench.Truth(model).reference
        errors = dict(zip(model.states, np.abs(y - reference(t)).max(axis=0) / reference.scale))
        return errors["S"], errors["I0"]

    for other in (with_accumulator(table, "S*I0"), eliminated(table, "R", list(table["equations"]))):
        assert scaled_errors(other) == pytest.approx(scaled_errors(table), rel=1e-6)
