"""`bench new`."""

import re
from pathlib import Path
from string import Template

from bench.base.errors import InputError, unknown
from bench.registry.plugins import Registry

_TEMPLATES = Path(__file__).with_name("templates")
_LAYOUTS = {
    "solver": {
        "$name/pyproject.toml": "solver-pyproject",
        "$name/$module.py": "solver-module",
        "$name/tests/test_$module.py": "solver-tests",
        "$name/suite.toml": "solver-suite",
    },
    "model": {"$name.toml": "model"},
    "suite": {"$name.toml": "suite"},
}
_NEXT = {
    "solver": "pip install -e ./$name && bench check $name && bench run $name/suite.toml",
    "model": "bench inspect $name.toml",
    "suite": "bench run $name.toml",
}


def create(kind: str, name: str) -> None:
    if kind not in _LAYOUTS:
        raise unknown("kind", kind, _LAYOUTS)
    name = name.removesuffix(".toml")
    if not re.fullmatch(r"[A-Za-z]([\w-]*[A-Za-z0-9])?", name, re.ASCII):
        raise InputError(
            f"'{name}' will not do as a name. Start with a letter, and use letters, digits, - and _."
        )
    if kind == "solver" and name.casefold() in Registry().all("solvers"):
        raise InputError(f"a solver named '{name}' is installed already. Choose another name.")
    words = {"name": name, "module": f"stepbench_{name.lower().replace('-', '_')}"}
    files = {Path(Template(path).substitute(words)): source for path, source in _LAYOUTS[kind].items()}
    for top in {Path(path.parts[0]) for path in files}:
        if top.exists():
            raise InputError(f"{top} exists already. Choose another name, or move it away.")
    for path, source in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(Template((_TEMPLATES / f"{source}.txt").read_text()).substitute(words))
        print(f"wrote {path}")
    print(f"Next: {Template(_NEXT[kind]).substitute(words)}")
