import inspect

import numpy as np
import pytest

import bench
from bench.problem.calls import CALLS, NUMBER, STATE, Call
from bench.problem.equations import EquationProblem
from bench.problem.function import FunctionProblem
from bench.problem.kinds import problem_of
from helpers import write

T, C, Y = 0.5, 0.25, np.array([1.0, 2.0])
JACOBIAN = np.array([[-2 * Y[0], T], [0, -3]])
STAGE = (-1 + np.sqrt(1 + 4 * C * (Y[0] + C * T * Y[1] / (1 + 3 * C)))) / (2 * C)
EXPECTED = {
    "slope": [-(Y[0] ** 2) + T * Y[1], -3 * Y[1]],
    "jacobian": JACOBIAN[0],
    "time_derivative": [Y[1], 0],
    "linear_solve": np.linalg.solve(np.eye(2) - C * JACOBIAN, Y),
    "implicit_stage": [STAGE, Y[1] / (1 + 3 * C)],
}


def rhs(t, y):
    return [-(y[0] ** 2) + t * y[1], -3 * y[1]]


def model(trace):
    return bench.Model.from_function("pair", rhs, Y, t_start=T, t_end=T + 5 * C, trace=trace)


def calling(name):
    arguments = ["0.25" if shape is NUMBER else "y" for shape in CALLS[name].arguments.values()]
    return f"ode.{name}(t, {', '.join(arguments)})" + ("[0]" if name == "jacobian" else "")


def test_the_kind_of_problem_is_chosen_from_the_model():
    assert [type(problem_of(model(trace))) for trace in (True, False)] == [EquationProblem, FunctionProblem]


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("name", CALLS)
def test_each_call_of_the_table_works_on_numbers(name, trace):
    found = eval(calling(name), {"ode": bench.Ode(model(trace)), "t": T, "y": Y})
    assert found == pytest.approx(EXPECTED[name], abs=1e-14 if trace else 1e-7)
    assert list(inspect.signature(getattr(bench.Ode, name)).parameters)[1:] == ["t", *CALLS[name].arguments]


@pytest.mark.parametrize(("kernel", "condition"), [("generated", "True"), ("arrays", "h > 0")])
def test_each_call_of_the_table_works_in_a_compiled_step(kernel, condition):
    total = " + ".join(f"{weight}*{calling(name)}" for weight, name in enumerate(CALLS, 1))
    path, names = write("mine.py", f"def step(ode, t, y, h):\n    return {total} if {condition} else y\n"), {}
    exec(compile(path.read_text(), path.resolve(), "exec"), names)
    run = bench.Run(model(True).until(T + C), bench.Solver("mine", step=names["step"]), C)
    expected = sum(weight * np.array(EXPECTED[name]) for weight, name in enumerate(CALLS, 1))
    assert run.points()[1][1] == pytest.approx(expected, rel=1e-14)
    assert run.stepper.kernel == kernel


def test_arguments_may_be_given_by_name_and_a_missing_one_is_named():
    ode = bench.Ode(model(True))
    assert ode.linear_solve(T, Y, b=Y, c=C) == pytest.approx(EXPECTED["linear_solve"])
    with pytest.raises(TypeError, match=r"ode.linear_solve\(t, y, c, b\): missing .* 'b'"):
        ode.linear_solve(T, Y, C)


def test_a_call_may_return_a_number():
    def total(ode, t, y):
        return ode.code.total(ode.rhs(t, y))

    assert bench.Ode(model(True)).bind(Call(total, {"y": STATE}, NUMBER))(T, Y) == sum(EXPECTED["slope"])
