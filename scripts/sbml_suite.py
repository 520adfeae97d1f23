"""Runs a folder of SBML Test Suite cases: python scripts/sbml_suite.py FOLDER [SOLVER]

Each case is a subfolder with an SBML file, its settings and its expected results. A case passes
at the suite's own tolerances, or is refused with the reason. Exit status 1 if any is wrong.
"""

import sys
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

import bench


def run_case(folder: Path, solver: str) -> tuple[str, str]:
    lines = next(folder.glob("*-settings.txt")).read_text().splitlines()
    settings = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    names, amounts, concentrations = (
        settings.get(key, "").replace(",", " ").split() for key in ("variables", "amount", "concentration")
    )
    file = max(folder.glob("*-sbml-l[23]v?.xml"))
    try:
        model = bench.load_model(file)
    except bench.InputError as error:
        return "refused", str(error).removeprefix(f"{file}: ")

    document = libsbml.readSBML(str(file))

    def column(name: str) -> str:
        species = document.getModel().getSpecies(name)
        if species is None:
            return name
        compartment = document.getModel().getCompartment(species.getCompartment())
        if compartment.getSpatialDimensionsAsDouble() == 0:
            return name
        if species.getHasOnlySubstanceUnits():
            return f"{name}/{compartment.getId()}" if name in concentrations else name
        return f"{name}*{compartment.getId()}" if name in amounts else name

    expected = np.loadtxt(next(folder.glob("*-results.csv")), delimiter=",", skiprows=1)[:, 1:]
    start, duration, steps = (float(settings[key]) for key in ("start", "duration", "steps"))
    times = start + duration * np.arange(steps + 1) / steps
    solution = bench.solve(model, solver, tol=1e-10, t_end=times[-1], options={"atol": 1e-20})
    if solution.status != "ok":
        return "WRONG", solution.message
    found = model.evaluate([model.parse(column(name)) for name in names], times, solution(times))
    close = np.isclose(
        found, expected, float(settings["relative"]), float(settings["absolute"]), equal_nan=True
    )
    return ("passed", "") if close.all() else ("WRONG", ", ".join(np.array(names)[~close.all(axis=0)]))


def main(folder: str, solver: str = "scipy-lsoda") -> int:
    counts: Counter[str] = Counter()
    for case in sorted(path.parent for path in Path(folder).glob("*/*-settings.txt")):
        status, detail = run_case(case, solver)
        counts[status] += 1
        if detail:
            print(case.name, status, detail)
    print(", ".join(f"{count} {status}" for status, count in counts.items()) or "no cases found")
    return int("WRONG" in counts or not counts)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
