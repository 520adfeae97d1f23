"""The page that `bench inspect` prints, from the dictionary that it gives with --json."""

import html
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bench.algebra.syntax import parse
from bench.algebra.typeset import names_a_state, shown
from bench.report.cells import printable

_MAX_VALUES, _MAX_MATRIX_ROWS = 200, 20  # that are printed; the dictionary has them all
_EQUILIBRIUM_KINDS = {
    "centre": "a centre",
    "zero eigenvalue": "with a zero eigenvalue",
    "no derivative": "with no derivative",
}

_Section = tuple[str, list[str]]
"""A title and the lines under it."""


class Inspection(dict[str, Any]):
    """What `inspect` finds of a model: a dictionary that prints as a page."""

    def __repr__(self) -> str:
        lines = [self["name"], *filter(None, [self["description"], self["source"]])]
        for title, body in (*_model_sections(self), *_analysis_sections(self)):
            if any(body):
                lines += ["", title, *(f"  {line}" for line in body)]
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'


def _model_sections(model: Inspection) -> Iterator[_Section]:
    """Yields the sections that restate the model."""
    equations = []
    for left, right in model["equations"].items():
        prime = "'" if names_a_state(parse(left).text, model["equations"]) else ""
        equations.append(f"{left}{prime} = {right}")
    definitions = [f"{name} = {shown(text)}" for name, text in model["definitions"].items()]
    yield "Equations", equations + definitions
    yield "Events", model["events"]
    if model["epoch"]:
        yield "Time", [f"t = 0 on {model['epoch']}"]
    for name, table in model["tables"].items():
        span = f"from {_format(table['from'])} to {_format(table['to'])}"
        yield f"Table {name}", [f"{table['rows']:,} values {span}, {table['between']}", *table["notes"]]
    yield "Parameters", [_assignments(model["parameters"])]
    yield "Initial condition", [_assignments(model["initial"])]


def _analysis_sections(model: Inspection) -> Iterator[_Section]:
    """Yields the sections that say what was derived from the model."""
    conserved = model["conserved"].items()
    yield "Conserved", [formula if name == formula else f"{name} = {formula}" for name, formula in conserved]
    yield from map(_equilibrium_section, model["equilibria"])
    if model["R0"] is not None:
        yield _reproduction_section(model)
    if model.get("periodic_orbit"):
        yield _orbit_section(model)
    yield "Notes", model["notes"]


def _equilibrium_section(equilibrium: Mapping[str, Any]) -> _Section:
    lines = [_assignments(equilibrium["state"])]
    eigenvalues = [f"{re:.6g}{im:+.6g}i" if im else f"{re:.6g}" for re, im in equilibrium["eigenvalues"]]
    if eigenvalues:
        lines.append(f"eigenvalues: {', '.join(eigenvalues)}")
    kind = equilibrium["kind"]
    return f"Equilibrium, {_EQUILIBRIUM_KINDS.get(kind, kind)}", lines


def _reproduction_section(model: Inspection) -> _Section:
    lines = [f"at {_assignments(model['infection_free'])}"]
    for name in ("F", "V"):
        lines += _matrix_lines(name, model["infected"], model[name])
    elasticities = {
        name: "undefined" if value is None else value for name, value in model["R0_elasticities"].items()
    }
    if elasticities:
        lines.append(f"elasticities: {_assignments(elasticities)}")
    return f"R0 = {model['R0']:.8g}", lines


def _orbit_section(model: Inspection) -> _Section:
    lines, moduli = [_assignments(model["periodic_orbit"])], model["floquet_moduli"]
    if moduli:
        lines.append("Floquet moduli: " + ", ".join(f"{modulus:.7g}" for modulus in moduli))
    if "cycle_period" not in model:
        return "Periodic orbit, at the start of a period", lines
    kind = "Limit cycle" if moduli else "Closed orbit"
    return f"{kind} of period {model['cycle_period']:.8g}, through", lines


def _format(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _assignments(values: Mapping[str, object]) -> str:
    """Returns a line such as "a = 1, b = 2"."""
    parts = [f"{name} = {_format(value)}" for name, value in list(values.items())[:_MAX_VALUES]]
    if len(values) > _MAX_VALUES:
        parts.append(f"and {len(values) - _MAX_VALUES} more")
    return ", ".join(parts)


def _matrix_lines(title: str, names: Sequence[str], rows: Sequence[Sequence[float]]) -> list[str]:
    """Returns a square matrix in aligned columns, with these names along both sides."""
    if len(names) > _MAX_MATRIX_ROWS:
        return [f"{title} has {len(names)} rows, which --json gives"]
    grid = [[title, *names]]
    for name, row in zip(names, rows):
        grid.append([name, *(f"{value + 0.0:.7g}" for value in row)])  # adding 0.0 turns -0 into 0
    widths = [max(map(len, column)) for column in zip(*grid)]
    return ["  ".join(map(str.rjust, row, widths)) for row in grid]
