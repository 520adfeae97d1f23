"""`bench inspect`."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.analysis.truth import Truth
from bench.cli.console import warn
from bench.cli.solve import chosen_model
from bench.registry.plugins import Registry
from bench.report.cells import printable
from bench.report.equations import events

_KINDS = {
    "centre": "a centre",
    "zero eigenvalue": "with a zero eigenvalue",
    "no derivative": "with no derivative",
}


def print_model(name: str, as_json: bool, settings: Sequence[str], plugins: Sequence[Path]) -> None:
    registry = Registry(plugin.resolve() for plugin in plugins)
    model = chosen_model(name, settings, registry)
    warn(*registry.warnings)
    truth, spec = Truth(model), model.spec
    found: dict[str, Any] = {
        "name": model.name,
        "description": spec.description,
        "source": spec.source,
        "states": model.states,
        "equations": spec.equations,
        "definitions": spec.definitions,
        "events": events(spec.model_dump(exclude_defaults=True, by_alias=True)),
        "parameters": {
            key: value if math.isfinite(value) else str(value) for key, value in model.parameters.items()
        },
        "initial": dict(zip(model.states, model.initial.tolist())),
        "conserved": {key: spec.conserved.get(key, key) for key in truth.conserved},
        **truth.summary(),
    }
    print(json.dumps(found, indent=2) if as_json else "\n".join(map(printable, _lines(found))))


def _lines(found: Mapping[str, Any]) -> list[str]:
    def listed(values: Mapping[str, Any]) -> str:
        return ", ".join(
            f"{key} = {value:.7g}" if isinstance(value, float) else f"{key} = {value}"
            for key, value in values.items()
        )

    lines = [found["name"], *filter(None, [found["description"], found["source"]])]

    def section(title: str, *body: str) -> None:
        if any(body):
            lines.extend(["", title, *(f"  {line}" for line in body)])

    equations = [f"{state}' = {text}" for state, text in found["equations"].items()]
    section("Equations", *equations, *(f"{name} = {text}" for name, text in found["definitions"].items()))
    section("Events", *found["events"])
    section("Parameters", listed(found["parameters"]))
    section("Start", listed(found["initial"]))
    section(
        "Conserved",
        *(text if name == text else f"{name} = {text}" for name, text in found["conserved"].items()),
    )
    for each in found["equilibria"]:
        eigenvalues = ", ".join(
            f"{re:.6g}{im:+.6g}i" if im else f"{re:.6g}" for re, im in each["eigenvalues"]
        )
        spectrum = [f"eigenvalues: {eigenvalues}"] * bool(eigenvalues)
        section(f"Equilibrium, {_KINDS.get(each['kind'], each['kind'])}", listed(each["state"]), *spectrum)
    if found["R0"] is not None:
        elasticities = {
            name: "undefined" if value is None else value for name, value in found["R0_elasticities"].items()
        }
        section(
            f"R0 = {found['R0']:.8g}",
            f"at {listed(found['infection_free'])}",
            *_matrix("F", found["infected"], found["F"]),
            *_matrix("V", found["infected"], found["V"]),
            *[f"elasticities: {listed(elasticities)}"] * bool(elasticities),
        )
    if found.get("periodic_orbit"):
        moduli = ", ".join(f"{modulus:.7g}" for modulus in found["floquet_moduli"])
        title = "Periodic orbit, at the start of a period"
        if "cycle_period" in found:
            title = "Limit cycle" if moduli else "Closed orbit"
            title += f" of period {found['cycle_period']:.8g}, through"
        section(title, listed(found["periodic_orbit"]), *[f"Floquet moduli: {moduli}"] * bool(moduli))
    section("Notes", *found["notes"])
    return lines


def _matrix(title: str, names: Sequence[str], rows: Sequence[Sequence[float]]) -> list[str]:
    cells = [
        [title, *names],
        *([name, *(f"{value + 0.0:.7g}" for value in row)] for name, row in zip(names, rows)),
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  ".join(map(str.rjust, row, widths)) for row in cells]
