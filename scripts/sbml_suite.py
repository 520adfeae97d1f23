"""Runs a folder of SBML Test Suite cases.

Usage: python scripts/sbml_suite.py FOLDER [SOLVER]

Each case is a subfolder with an SBML file, its settings and its expected results. A case passes
at the suite's own tolerances, or is refused with the reason. The exit status is 1 if any is wrong.
"""

import sys
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

import bench


def read_settings(folder: Path) -> dict[str, str]:
    """Returns a case's settings, which are lines of the form `key: value`."""
    lines = next(folder.glob("*-settings.txt")).read_text().splitlines()
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}


def listed(settings: dict[str, str], key: str) -> list[str]:
    """Returns the names in a setting that is a comma-separated list."""
    return settings.get(key, "").replace(",", " ").split()


def output_formula(name: str, sbml: libsbml.Model, settings: dict[str, str]) -> str:
    """Returns the formula for a column of results, which may be a species' amount or its concentration."""
    species = sbml.getSpecies(name)
    if species is None:
        return name
    compartment = sbml.getCompartment(species.getCompartment())
    if compartment.getSpatialDimensionsAsDouble() == 0:
        return name
    if species.getHasOnlySubstanceUnits():
        return f"{name}/{compartment.getId()}" if name in listed(settings, "concentration") else name
    return f"{name}*{compartment.getId()}" if name in listed(settings, "amount") else name


def run_case(folder: Path, solver: str) -> tuple[str, str]:
    """Returns "passed", "refused" or "WRONG", with the reason or the variables that are wrong."""
    settings = read_settings(folder)
    file = max(folder.glob("*-sbml-l[23]v?.xml"))  # the latest level and version
    try:
        model = bench.load_model(file)
    except bench.InputError as error:
        return "refused", str(error).removeprefix(f"{file}: ")

    start, duration, steps = (float(settings[key]) for key in ("start", "duration", "steps"))
    times = start + duration * np.arange(steps + 1) / steps
    solution = bench.solve(model, solver, tol=1e-10, t_end=times[-1], options={"atol": 1e-20})
    if solution.status != "ok":
        return "WRONG", solution.message

    names, document = listed(settings, "variables"), libsbml.readSBML(str(file))
    outputs = [model.parse(output_formula(name, document.getModel(), settings)) for name in names]
    actual = model.evaluate(outputs, times, solution(times))
    expected = np.loadtxt(next(folder.glob("*-results.csv")), delimiter=",", skiprows=1)[:, 1:]
    rtol, atol = float(settings["relative"]), float(settings["absolute"])
    agrees = np.isclose(actual, expected, rtol, atol, equal_nan=True).all(axis=0)
    return ("passed", "") if agrees.all() else ("WRONG", ", ".join(np.array(names)[~agrees]))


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
