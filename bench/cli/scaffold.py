"""`bench new`: writes a solver's package, a model or a suite that works as it is."""

import re
from pathlib import Path
from string import Template

from bench.base.errors import InputError, unknown
from bench.registry.plugins import Registry

_TEMPLATES = Path(__file__).with_name("templates")

# For each kind, the files to write and the template of each.
_FILES = {
    "solver": {
        "$name/pyproject.toml": "solver-pyproject",
        "$name/$module.py": "solver-module",
        "$name/tests/test_$module.py": "solver-tests",
        "$name/suite.toml": "solver-suite",
    },
    "model": {"$name.toml": "model"},
    "suite": {"$name.toml": "suite"},
}
_NEXT_COMMAND = {
    "solver": "pip install -e ./$name && bench check $name && bench run $name/suite.toml",
    "model": "bench inspect $name.toml",
    "suite": "bench run $name.toml",
}
_VALID_NAME = re.compile(r"[A-Za-z]([\w-]*[A-Za-z0-9])?", re.ASCII)  # for a file and for a Python package


def create(kind: str, name: str) -> None:
    """Writes the files into the working folder, and prints what to run next. It replaces nothing."""
    if kind not in _FILES:
        raise unknown("kind", kind, _FILES)
    name = name.removesuffix(".toml")
    if not _VALID_NAME.fullmatch(name):
        raise InputError(
            f"'{name}' will not do as a name. Start with a letter, and use letters, digits, - and _."
        )
    if kind == "solver" and name.casefold() in Registry().all("solvers"):
        raise InputError(f"a solver named '{name}' is installed already. Choose another name.")

    def fill_in(text: str) -> str:
        return Template(text).substitute(name=name, module=f"stepbench_{name.lower().replace('-', '_')}")

    templates = {Path(fill_in(path)): template for path, template in _FILES[kind].items()}
    for top in {Path(path.parts[0]) for path in templates}:
        if top.exists():
            raise InputError(f"{top} exists already. Choose another name, or move it away.")
    for path, template in templates.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(fill_in((_TEMPLATES / f"{template}.txt").read_text()))
        print(f"wrote {path}")
    print(f"Next: {fill_in(_NEXT_COMMAND[kind])}")
