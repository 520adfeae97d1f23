"""What `inspect` found, as text."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

from bench.algebra.syntax import parse
from bench.algebra.typeset import names_a_state, shown
from bench.report.cells import printable

_MOST_VALUES, _MOST_ROWS = 200, 20  # in a line and in a matrix; the dictionary has them all
_KINDS = {
    "centre": "a centre",
    "zero eigenvalue": "with a zero eigenvalue",
    "no derivative": "with no derivative",
}


class Inspection(dict[str, Any]):
    """A dictionary that prints as a page."""

    def __repr__(self) -> str:
        return "\n".join(map(printable, _lines(self)))

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'


def _lines(found: Mapping[str, Any]) -> list[str]:
    def listed(values: Mapping[str, Any]) -> str:
        return ", ".join(
            f"{key} = {value:.7g}" if isinstance(value, float) else f"{key} = {value}"
            for key, value in list(values.items())[:_MOST_VALUES]
        ) + f", and {len(values) - _MOST_VALUES} more" * (len(values) > _MOST_VALUES)

    lines = [found["name"], *filter(None, [found["description"], found["source"]])]

    def section(title: str, *body: str) -> None:
        if any(body):
            lines.extend(["", title, *(f"  {line}" for line in body)])

    equations = [
        key + "'" * names_a_state(parse(key).text, found["equations"]) + f" = {text}"
        for key, text in found["equations"].items()
    ]
    section(
        "Equations", *equations, *(f"{name} = {shown(text)}" for name, text in found["definitions"].items())
    )
    section("Events", *found["events"])
    section("Time", f"t = 0 on {found['epoch']}" if found["epoch"] else "")
    for name, table in found["tables"].items():
        ends = " to ".join(
            f"{end:.7g}" if isinstance(end, float) else end for end in (table["from"], table["to"])
        )
        section(f"Table {name}", f"{table['rows']:,} values from {ends}, {table['between']}", *table["notes"])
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
    if len(names) > _MOST_ROWS:
        return [f"{title} has {len(names)} rows, which --json gives"]
    cells = [
        [title, *names],
        *([name, *(f"{value + 0.0:.7g}" for value in row)] for name, row in zip(names, rows)),
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  ".join(map(str.rjust, row, widths)) for row in cells]
