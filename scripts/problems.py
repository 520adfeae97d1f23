"""The problems that several scripts time."""

import json
from collections.abc import Iterator
from pathlib import Path

# The Brusselator with diffusion in one dimension, α = 1/50, by the method of lines.
CELLS = 500
DIFFUSION = (CELLS + 1) ** 2 / 50
BRUSSELATOR = {
    "t_end": 10,
    "parameters": {"N": CELLS, "g": DIFFUSION},
    "indices": {"i": [1, "N"]},
    "definitions": {"u[0]": "1", "v[0]": "3", "u[N+1]": "1", "v[N+1]": "3"},
    "initial": {"u[i]": "1 + 0.5*sin(2*pi*i/(N+1))", "v[i]": "3"},
    "equations": {
        "u[i]": "1 + u[i]^2*v[i] - 4*u[i] + g*(u[i-1] - 2*u[i] + u[i+1])",
        "v[i]": "3*u[i] - u[i]^2*v[i] + g*(v[i-1] - 2*v[i] + v[i+1])",
    },
}


def sbml_files(folder: Path) -> Iterator[tuple[Path, float]]:
    """Returns a folder's SBML files, each with its `t_end`: 100, unless an index.json there gives one."""
    index = json.loads((folder / "index.json").read_text()) if (folder / "index.json").exists() else {}
    return ((file, index.get(file.stem, {}).get("t_end", 100)) for file in sorted(folder.glob("*.xml")))
