"""Small SBML files of our own, each with a closed form."""

import math
import sys

import pytest

import bench
from helpers import ROOT, command, measure, write

libsbml = pytest.importorskip("libsbml")


def maths(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1]


def sbml(body, level=(3, 2), root="", model=""):
    space = "http://www.sbml.org/sbml/level{}/version{}".format(*level) + "/core" * (level[0] == 3)
    head = f'<sbml xmlns="{space}" level="{level[0]}" version="{level[1]}" {root}>'
    return write(
        "m.xml", f'<?xml version="1.0" encoding="UTF-8"?>{head}<model id="m" {model}>{body}</model></sbml>'
    )


def species(name, start, amount=False, boundary=False):
    flags = f'hasOnlySubstanceUnits="{amount}" boundaryCondition="{boundary}" constant="false"'.replace(
        "True", "true"
    )
    return f'<species id="{name}" compartment="cell" {start} {flags.replace("False", "false")}/>'


def parameters(**values):
    lines = (f'<parameter id="{name}" value="{value}" constant="false"/>' for name, value in values.items())
    return f"<listOfParameters>{''.join(lines)}</listOfParameters>"


def rules(kind, **formulas):
    lines = (f'<{kind}Rule variable="{name}">{maths(text)}</{kind}Rule>' for name, text in formulas.items())
    return f"<listOfRules>{''.join(lines)}</listOfRules>"


def decay(law="k*A*cell", before="", after="", extra="", fast="", **options):
    """A becomes 2 B in a compartment of size 2. The local k = 0.5 hides the global one."""
    members = [species("A", 'initialAmount="6"'), species("B", 'initialConcentration="1"', amount=True)]
    members.append(species("X", 'initialConcentration="4"', boundary=True))
    reference = '<speciesReference species="{}" stoichiometry="{}" constant="true"/>'.format
    return sbml(
        f"""{before}
        <listOfCompartments><compartment id="cell" size="2" constant="false"/></listOfCompartments>
        <listOfSpecies>{"".join(members)}</listOfSpecies>{parameters(k=9, t=3, p=0)}{extra}
        <listOfReactions><reaction id="R" reversible="false" {fast}>
        <listOfReactants>{reference("A", 1)}{reference("X", 1)}</listOfReactants>
        <listOfProducts>{reference("B", 2)}</listOfProducts><kineticLaw>{maths(law)}
        <listOfLocalParameters><localParameter id="k" value="0.5"/></listOfLocalParameters>
        </kineticLaw></reaction></listOfReactions>{after}""",
        **options,
    )


def final(file, *expressions):
    solution = bench.solve(file, "scipy-dop853", tol=1e-12, t_end=2)
    return [solution[expression][-1] for expression in expressions]


def test_a_symbol_means_what_it_means_in_sbml():
    left = math.exp(-1)
    expected = [3 * left, 6 * left, 2 + 12 * (1 - left), 4, 9, 3, 3 * left]
    assert final(decay(), "A", "A*cell", "B", "X", "k", "t", "R") == pytest.approx(expected)


def test_functions_initial_assignments_rate_of_and_conversion_factors():
    function = f"""<listOfFunctionDefinitions><functionDefinition id="f">{maths("lambda(A, k, A*k*2)")}
    </functionDefinition></listOfFunctionDefinitions>"""
    start = f"""<listOfInitialAssignments><initialAssignment symbol="t">{maths("A - 1")}
    </initialAssignment></listOfInitialAssignments>"""
    file = decay(
        "f(k, A)",
        function,
        extra=start + rules("assignment", p="rateOf(A) + time"),
        model='conversionFactor="t"',
    )
    assert final(file, "A", "p") == pytest.approx([3 * math.exp(-2), 2 - 3 * math.exp(-2)])


def test_a_growing_compartment_dilutes():
    assert final(decay(extra=rules("rate", cell="1")), "A", "X") == pytest.approx([1.5 * math.exp(-1), 2])


def test_a_diagram_is_no_obstacle():
    file = decay(
        root='xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'
    )
    assert final(file, "A") == pytest.approx([3 / math.e])


def test_level_2():
    body = f"""<listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
    <listOfSpecies><species id="A" compartment="cell" initialAmount="1"/></listOfSpecies>
    <listOfReactions><reaction id="R"><listOfReactants><speciesReference species="A">
    <stoichiometryMath>{maths("time")}</stoichiometryMath></speciesReference></listOfReactants>
    <kineticLaw>{maths("k*A")}<listOfParameters><parameter id="k" value="1"/></listOfParameters></kineticLaw>
    </reaction></listOfReactions>"""
    assert final(sbml(body, (2, 4)), "A") == pytest.approx([math.exp(-2)])


MATHML = {
    "piecewise(1, x > 1, 2, x > 0 && !(x == 1), 3)": 2,
    "root(3, -16*x) + sqrt(x) + log(2, x) + log10(x) + ln(x)": -3
    + 0.5**0.5
    + math.log10(0.5)
    + math.log(0.5),
    "sec(x) + csch(x) + arccot(x) + arcsech(x)": 1 / math.cos(0.5)
    + 1 / math.sinh(0.5)
    + math.atan(2)
    + math.acosh(2),
    "quotient(-7, 2) + rem(-7, 2) + factorial(ceil(5*x)) + floor(-x)": 1,
    "xor(true, x > 0, true) + implies(false, false) + max(x) + min(1, x, 2)": 3,
    "-x^2 - (1 - x) + (-2)^2 + exponentiale*pi": 3.25 + math.e * math.pi,
    "piecewise(1, x < INF, NaN) + avogadro/1e23": 7.02214179,
}


def test_mathml():
    names = {f"p{index}": formula for index, formula in enumerate(MATHML)}
    file = sbml(parameters(x=0.5, **dict.fromkeys(names, 0)) + rules("assignment", **names))
    assert final(file, *names) == pytest.approx(list(MATHML.values()), rel=1e-14)


def event(when, delay=None, priority=None, start="true", persistent="true", then="true", **changes):
    lines = (
        f'<eventAssignment variable="{name}">{maths(text)}</eventAssignment>'
        for name, text in changes.items()
    )
    return (
        f'<event useValuesFromTriggerTime="{then}">'
        f'<trigger initialValue="{start}" persistent="{persistent}">{maths(when)}</trigger>'
        + (f"<delay>{maths(delay)}</delay>" if delay else "")
        + (f"<priority>{maths(priority)}</priority>" if priority else "")
        + f"<listOfEventAssignments>{''.join(lines)}</listOfEventAssignments></event>"
    )


def with_events(*events):
    """x is the time, unless an event moves it."""
    listed = f"<listOfEvents>{''.join(events)}</listOfEvents>"
    return sbml(parameters(x=0, p=0, q=0) + rules("rate", x="1") + listed)


@pytest.mark.parametrize("solver", ["dopri5", "scipy-lsoda"])
@pytest.mark.parametrize(
    ("events", "values"),
    [
        ([event("time >= 2", p="7")], [0, 0, 7, 7, 7]),
        ([event("time > 2", p="7")], [0, 0, 0, 7, 7]),
        ([event("time == 2", p="p + 1"), event("x == 3.5", p="p + 10")], [0, 0, 1, 1, 11]),
        ([event("max(0, x - 1.5)", p="x")], [0, 0, 1.5, 1.5, 1.5]),
        ([event("x >= 0", p="7")], [0, 0, 0, 0, 0]),
        ([event("x >= 0", start="false", p="7")], [7, 7, 7, 7, 7]),
        ([event("x > 0.5", delay="2", p="x")], [0, 0, 0, 0.5, 0.5]),
        ([event("x > 0.5", delay="4*x", then="false", p="x")], [0, 0, 0, 2.5, 2.5]),
        ([event("x > 0.5 && x < 1", delay="1", p="7")], [0, 0, 7, 7, 7]),
        ([event("x > 0.5 && x < 1", delay="1", persistent="false", p="7")], [0, 0, 0, 0, 0]),
        ([event("x > 0.5", priority="1", p="1"), event("x > 0.5", priority="2", p="2")], [0, 1, 1, 1, 1]),
        ([event("x > 0.5", q="1"), event("q > 0", then="false", p="q + 1")], [0, 2, 2, 2, 2]),
        ([event("x > 0.4", delay="2.5", then="false", p="p + 1"), event("x > 0.7", x="0")], [0, 0, 0, 1, 2]),
    ],
)
def test_events(events, values, solver):
    assert bench.solve(with_events(*events), solver, t_end=4, every=1)["p"] == pytest.approx(values)


def test_a_parameter_may_have_no_value_until_an_event_sets_it(recwarn):
    def model(rate):
        body = parameters(x=0).replace("<parameter ", '<parameter id="k" constant="false"/><parameter ')
        return sbml(f"{body}{rules('rate', x=rate)}<listOfEvents>{event('time >= 1', k='3')}</listOfEvents>")

    with pytest.warns(UserWarning, match="'k' has no value until an event sets it, so it is taken as 0"):
        assert final(model("piecewise(k, time > 1, 1)"), "x", "k") == pytest.approx([4, 3])
    with pytest.raises(bench.InputError, match=r"'k' has no value until an event.*need it from the start"):
        bench.load_model(model("k"))
    assert final(bench.load_model(model("k"), parameters={"k": 0}), "x") == pytest.approx([3])
    assert not recwarn.list


def test_equal_priorities_are_drawn_by_lot():
    rivals = (
        event("x >= 1", priority="1", persistent="false", x="0", **{name: f"{name} + 1"}) for name in "pq"
    )
    solution = bench.solve(with_events(*rivals), "dopri5", t_end=1000.5)
    assert solution["p + q"][-1] == 1000 and abs(solution["p"][-1] - 500) < 4 * math.sqrt(250)


def test_an_event_that_resizes_a_compartment_keeps_amounts():
    events = event("time >= 1", cell="8") + event("time >= 2", A="1", cell="2")
    solution = bench.solve(
        decay(law="0", after=f"<listOfEvents>{events}</listOfEvents>"), "rk4", step=1, t_end=2
    )
    assert solution["A"].tolist() == [3, 0.75, 4] and solution["X"].tolist() == [4, 1, 4]


@pytest.mark.parametrize(
    "options",
    [
        {"before": "<notes><p>A&nbsp;note<br></notes>"},
        {"before": "<!-- a comment\nthat mentions <notes> --><notes><br></notes>"},
        {"before": "<annotation><x:y><annotation/></x:y><x:y/></annotation>"},
        {
            "root": 'xmlns:d="http://www.sbml.org/sbml/level3/version1/layout/version1" d:required="no"',
            "after": "<d:listOfLayouts><d:nonsense/></d:listOfLayouts>",
        },
    ],
)
def test_a_fault_in_notes_or_a_drawing_does_not_matter(options):
    assert bench.solve(decay(**options), "taylor", t_end=2)["A"][-1] == pytest.approx(3 / math.e)


def test_a_compartment_with_no_size_is_one_with_a_warning():
    file = write("m.xml", decay().read_text().replace('size="2" ', ""))
    with pytest.warns(UserWarning, match="'cell' has no size"):
        assert bench.solve(file, "taylor", t_end=2)["A"][-1] == pytest.approx(6 / math.e)
    assert "no size" in command("inspect", file).stderr


def test_the_rate_of_copasi():
    mark = '<symbols xmlns="http://sbml.org/annotations/symbols"'
    mark += ' definition="http://en.wikipedia.org/wiki/Derivative"/>'
    function = f'<functionDefinition id="speed"><annotation>{mark}</annotation>{maths("lambda(a, NaN)")}'
    before = f"<listOfFunctionDefinitions>{function}</functionDefinition></listOfFunctionDefinitions>"
    solution = bench.solve(decay(before=before, extra=rules("assignment", p="speed(A)")), "taylor", t_end=2)
    assert solution["p"] == pytest.approx(-solution["A"] / 2)
    with pytest.raises(bench.InputError, match="rateOf"):
        bench.load_model(decay(before=before, extra=rules("assignment", p="speed(2*A)")))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("delays", {"law": "delay(A, 1)"}),
        (
            "algebraic rules",
            {"extra": f"<listOfRules><algebraicRule>{maths('p - 1')}</algebraicRule></listOfRules>"},
        ),
        ("fast reactions", {"fast": 'fast="true"', "level": (3, 1)}),
        (
            "package 'comp'",
            {"root": 'xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" c:required="true"'},
        ),
        ("unknown name 'nothing'", {"law": "nothing*A"}),
    ],
)
def test_what_is_not_supported_is_refused_by_name(name, options):
    with pytest.raises(bench.InputError, match=name):
        bench.load_model(decay(**options))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE sbml [<!ENTITY x SYSTEM "other.txt">]><sbml>&x;</sbml>', "DOCTYPE"),
        ("<a>" * 100_000 + "</a>" * 100_000, "nested too deeply"),
        ('<math xmlns="http://www.w3.org/1998/Math/MathML">' + "<ci/>" * 20_000, "too many elements"),
        ("<sbml>", "not well-formed"),
        ("<html/>", "SBML"),
    ],
    ids=range(5),
)
def test_other_xml_is_refused(text, cause):
    with pytest.raises(bench.InputError, match=cause):
        bench.load_model(write("m.xml", text))


def test_an_imported_model_gets_every_solver_and_metric():
    results = measure({"file": str(decay())}, t_end=2, solvers=["rk4", "nsfd", "madm", "mprk43"], steps=[0.1])
    assert all(row["error_max"] < 0.7 and row["spectral_radius"] < 1 for row in results.rows)
    assert [row["conservative"] for row in results.rows] == [True, False, True, True]
    assert command(
        "solve", "m.xml", "--solver", "rk4", "--step", 1, "--t-end", 1, "--columns", "cell,k"
    ).stdout.endswith("1.0,2.0,9.0\n")


def test_the_script_runs_a_folder_of_suite_cases(capsys, monkeypatch):
    write("cases/1/1-sbml-l3v2.xml", decay().read_text())
    write(
        "cases/1/1-settings.txt",
        "start: 0\nduration: 2\nsteps: 1\nvariables: A\nabsolute: 0\nrelative: 1e-6\namount: A",
    )
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import sbml_suite

    for amount, status in ((6 / math.e, 0), (2.3, 1)):
        write("cases/1/1-results.csv", f"time,A\n0,6\n2,{amount}\n")
        assert sbml_suite.main("cases") == status
    assert "1 passed" in capsys.readouterr().out


def test_without_the_extra_the_message_says_how_to_get_it(monkeypatch):
    file = decay()
    monkeypatch.delitem(sys.modules, "bench.model.sbml.reader", raising=False)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(bench.InputError, match=r"pip install \".\[sbml\]\""):
        bench.load_model(file)


def test_the_source_is_the_publication_in_the_annotation():
    cited = '<m:isDescribedBy><rdf:li rdf:resource="urn:paper:1"/></m:isDescribedBy>'
    other = '<m:is><rdf:li rdf:resource="urn:model:2"/></m:is>'
    file = sbml(f"<annotation>{other}{cited}</annotation>" + parameters(x=1) + rules("rate", x="-x"))
    assert bench.load_model(file).spec.source == "m, described at urn:paper:1"
