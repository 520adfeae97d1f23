"""What a fresh installation relies on."""

import ast
import re
import sys
import tomllib
from importlib import metadata

import pytest

from helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
# The distributions of modules that may not be installed here.
OPTIONAL = {
    "sksundae": "scikit-sundae",
    "libsbml": "python-libsbml",
    "roadrunner": "libroadrunner",
}


def normalised(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported(folder):
    """Returns the top-level modules that a folder's files import, other than Python's and the project's."""
    modules = set()
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    own_files = [*(ROOT / "scripts").rglob("*.py"), *(ROOT / "tests").rglob("*.py")]
    own = {file.stem for file in own_files}
    own |= {file.parent.name for file in (ROOT / "tests/data").rglob("*.py")}  # an earlier release's plugins
    return {name for name in modules - own - sys.stdlib_module_names if not name.startswith("bench")}


@pytest.mark.parametrize(
    ("folder", "extras", "allowed"),
    [
        ("bench", ["sbml", "dask"], {"IPython"}),  # only where it is running already
        ("plugins", ["cvode", "cyrk", "heyoka"], set()),
        ("scripts", ["peers", "sbml", "cvode", "cyrk", "heyoka"], set()),
        ("tests", ["dev", "sbml", "dask"], set()),
    ],
)
def test_every_package_that_is_imported_is_declared(folder, extras, allowed):
    wanted = [*PROJECT["dependencies"], *(requirement for extra in extras for requirement in EXTRAS[extra])]
    declared, installed = set(map(normalised, wanted)), metadata.packages_distributions()
    for module in imported(folder) - allowed:
        assert declared & set(map(normalised, installed.get(module, [OPTIONAL.get(module, module)]))), module
