"""What `bench compare` counts as a change, and as a regression."""

import pytest

from bench.report.compare import changes
from bench.study.folder import Results
from helpers import command, write

ROW = {
    "study": "s",
    "label": "rk4",
    "h": 1.0,
    "tol": None,
    "status": "ok",
    "error_max": 1e-6,
    "reference_error": 1e-12,
    "min_value": 0.1,
    "positive": True,
    "spectral_radius": 0.9,
    "conservation_drift": 1e-16,
    "runtime_s": 1.0,
    "runtime_spread": 0.1,
}


@pytest.mark.parametrize(
    ("change", "worse"),
    [
        ({"error_max": 1e-6 + 1e-13, "conservation_drift": 9e-16, "runtime_s": 1.15}, []),
        ({"error_max": 2e-6}, [True]),
        ({"error_max": 5e-7}, [False]),
        ({"status": "diverged"}, [True]),
        ({"positive": False, "min_value": -0.1}, [True, True]),
        ({"spectral_radius": 1.1}, [True]),
        ({"conservation_drift": 1e-9}, [True]),
        ({"runtime_s": 1.5}, [False]),
        ({"h": 2.0}, [False, False]),
    ],
)
def test_what_counts_as_a_change_and_as_a_regression(change, worse):
    before, after = (Results({}, [row], [], [], []) for row in (ROW, ROW | change))
    assert [each.worse for each in changes(before, after)] == worse


def test_the_command_exits_1_only_on_a_regression(no_figures):
    for name, order in (("good", 4), ("bad", 2)):
        study = f'[[study]]\nsolvers = [{{ use = "dtm", order = {order}, label = "mine" }}]\n'
        study += 'steps = [1]\nmetrics = ["accuracy"]'
        command("run", write(f"{name}.toml", f'model.use = "sir"\n{study}'))
    assert "error_max" in command("compare", "reports/good", "reports/bad", status=1).stdout
    assert "0 for the worse" in command("compare", "reports/bad", "reports/good").stdout
