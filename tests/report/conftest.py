"""The programs that the report's tests need, and one report that they share."""

import os
import shutil

import pytest

import bench

AWKWARD = "=1+1 <img src=x onerror=alert(1)> \\input{x} $x^ & 50% _a_ [bold]b[/] | ../up \x1b[31m β é 中"


def required(*programs):
    """Returns the first of these that is installed. Continuous integration must have one."""
    found = next(filter(None, map(shutil.which, programs)), None)
    if not found and not os.environ.get("CI"):
        pytest.skip(f"{programs[0]} is not installed")
    assert found
    return found


@pytest.fixture
def chromium():
    return required("chromium", "chromium-browser", "google-chrome")


@pytest.fixture
def pdflatex():
    return required("pdflatex")


@pytest.fixture(scope="session")
def awkward():
    return AWKWARD


@pytest.fixture(scope="session")
def report(request, tmp_path_factory):
    """A result folder in which every text that a user can give is awkward."""
    home = tmp_path_factory.mktemp("report")
    (home / "kernels").symlink_to(request.config.cache.mkdir("kernels"))
    text = dict.fromkeys(("name", "title", "description"), AWKWARD)
    expect = {
        "metric": "status",
        "where": {"h": 1},
        "value": "ok",
        "published": AWKWARD,
        "note": AWKWARD,
        "source": AWKWARD,
    }
    solvers = ["euler", "nsfd", {"use": "rk4", "label": AWKWARD}, "scipy-rk45"]
    suite = {
        "title": AWKWARD,
        "description": AWKWARD,
        "error_targets": [1e-2, 1e-5, 1e-30],
        "model": {"use": "obesity", "time_unit": AWKWARD, "description": AWKWARD},
        "study": [
            text | {"solvers": solvers, "steps": [1, 2, 11, 26], "tolerances": [1e-3], "expect": [expect]},
            {
                "name": "paths",
                "kind": "trajectory",
                "scenarios": {AWKWARD: {}, "_b": {}},
                "quantities": {AWKWARD: "S"},
            },
        ],
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BENCH_CACHE", str(home))
        bench.run(suite, home / "out")
    return home / "out"
