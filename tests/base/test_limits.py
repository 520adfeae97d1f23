"""Past a limit, input is refused in a process whose time and memory are capped."""

import resource

import pytest

import bench
from helpers import command, scalar, write

Y = '[initial]\ny = 1\n[equations]\ny = "{}"\n'
FAMILY = '[indices]\ni = [1, 1e9]\n[initial]\n"r[i]" = 1\n[equations]\n"r[i]" = "0"\n'
TOO_MUCH = {
    "too large": "#" * 3_000_000,
    "nested too deeply: the limit is 200 levels": Y.format("(" * 5000 + "y" + ")" * 5000),
    "file is nested too deeply": "a = " + "[" * 5000 + "]" * 5000,
    "key is nested too deeply": "a." * 200_000 + "a = 1",
    "characters in one expression": Y.format("y+" * 200_000 + "y"),
    "exponent 1e+09 is too large": Y.format("y^1e9"),
    "is too large: the limit for a number": Y.format("9^9^9^9"),
    "too many members": FAMILY,
    "families written out": FAMILY.replace("1e9", "9000").replace('"0"', '"' + "r[i]+" * 30_000 + '0"'),
    "depends on itself": '[parameters]\nk = "r[k]"\n' + Y.format("y"),
    "not valid TOML": 'a = "' + '\\"' * 500_000,
    "too many states": "[equations]\n" + "".join(f'y{i} = "0"\n' for i in range(20_000)),
}


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


@pytest.mark.parametrize("cause", TOO_MUCH)
def test_an_oversized_model_is_refused(cause):
    write("m.toml", TOO_MUCH[cause])
    assert (
        cause
        in command("solve", "m.toml", "--solver", "rk4", "--step", 1, status=2, preexec_fn=capped).stderr
    )


def test_too_many_steps_or_cases_are_refused():
    with pytest.raises(bench.InputError, match=r"too many steps.*1,000,000,000"):
        bench.solve("sir", "rk4", step=1e-9)
    with pytest.raises(bench.InputError, match="too many cases"):
        bench.run({"model": "sir", "study": [{"solvers": ["rk4"], "steps": list(range(1, 30_000))}]})


def test_definitions_that_double_stay_small():
    depth = 1200  # past Python's default recursion limit
    definitions = {"d0": "y"} | {f"d{i}": f"(d{i - 1} + d{i - 1})/2" for i in range(1, depth + 1)}
    model = scalar(f"-d{depth}", 1, definitions=dict(reversed(definitions.items())))
    assert bench.solve(model, "dtm", step=0.1, t_end=1).y[-1] == pytest.approx(0.36787944, abs=1e-7)


def test_a_high_power_of_a_sum_is_not_multiplied_out():
    model = {
        "initial": dict.fromkeys("abcd", 0.25),
        "equations": dict.fromkeys("abcd", "-a*b*c*d*(a + b + c + d)^200"),
    }
    assert bench.solve(model, "mpe", step=0.1, t_end=1).y.min() > 0
