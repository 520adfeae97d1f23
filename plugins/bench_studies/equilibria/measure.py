"""The keys of an equilibria study, and one case of it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pydantic

import bench
from bench_studies.curves import evenly_spaced
from bench_studies.quantities import Quantities, parse_quantities


class Range(bench.Schema):
    min: float
    max: float
    points: int = pydantic.Field(21, ge=2, le=1000)

    def values(self) -> list[float]:
        return np.linspace(self.min, self.max, self.points).tolist()


class Settings(bench.Settings):
    scan: dict[str, Range] = pydantic.Field({}, max_length=2)
    quantities: Quantities = {}  # by default, the states

    def expressions(self, model: bench.Model) -> dict[str, bench.Expr]:
        return parse_quantities(model, "quantities", self.quantities) or dict(zip(model.states, model.y))

    def value_names(self, model: bench.Model) -> Collection[str]:
        for name, span in self.scan.items():
            try:
                model.with_values({name: span.max})
            except bench.InputError as error:
                raise bench.InputError(f"scan: {error}") from None
        return [
            *self.expressions(model),
            "eigenvalue_re",
            "eigenvalue_im",
            "elasticity",
            "floquet_modulus",
            "cycle_period",
            "F_entry",
            "V_entry",
        ]


def measure(case: bench.Case) -> bench.Outcome:
    model, summary = case.model, case.truth.summary()
    named = case.settings.expressions(model)
    outcome = bench.Outcome({"R0": summary["R0"]}, notes=summary["notes"])

    def add(quantity: str, value: Any, **coordinates: Any) -> None:
        outcome.values.append({**coordinates, "quantity": quantity, "value": value})

    def add_state(state: dict[str, float], **coordinates: Any) -> None:
        y = np.array([state.get(name, np.nan) for name in model.states])  # a counter may have no value
        for name, value in zip(named, model.evaluate(list(named.values()), model.t_start, y)):
            add(name, value, **coordinates)

    for number, each in enumerate(summary["equilibria"], 1):
        where = {"equilibrium": number, "stable": each["stable"], "kind": each["kind"]}
        add_state(each["state"], **where)
        for index, (real, imaginary) in enumerate(each["eigenvalues"], 1):
            add("eigenvalue_re", real, **where, index=index)
            add("eigenvalue_im", imaginary, **where, index=index)
    if summary["equilibria_complete"] is not None:
        stable = sum(each["stable"] for each in summary["equilibria"])
        outcome.columns |= {"equilibria": len(summary["equilibria"]), "stable_equilibria": stable}
        outcome.columns["equilibria_complete"] = summary["equilibria_complete"]
    for matrix in ("F", "V"):
        for (i, j), value in np.ndenumerate(summary[matrix] or []):
            add(f"{matrix}_entry", value, infected=summary["infected"][i], infecting=summary["infected"][j])
    for name, value in (summary["R0_elasticities"] or {}).items():
        add("elasticity", value, parameter=name)
    shown = {name: named[name] for name in (list(named)[i] for i in evenly_spaced(len(named)))}
    outcome.curves["names"] = list(shown)
    if summary.get("periodic_orbit"):
        add_state(summary["periodic_orbit"], orbit=True)
        for index, modulus in enumerate(summary["floquet_moduli"], 1):
            add("floquet_modulus", modulus, index=index)
    if "cycle_period" in summary:
        add("cycle_period", summary["cycle_period"] / case.settings.time_scale, orbit=True)
    elif summary.get("periodic_orbit"):
        t = np.linspace(model.t_start, model.t_start + (model.period or 0), 200)
        outcome.curves["orbit"] = {
            "t": t,
            "y": model.evaluate(list(shown.values()), t, case.truth.orbit.path(t)).T,
        }
    if len(case.settings.scan) == 1:
        outcome.curves["branches"] = branches(case, list(shown.values()))
        outcome.columns["threshold"] = threshold(case, outcome.curves["branches"])
    elif case.settings.scan:
        outcome.curves["plane"] = plane(case)
    return outcome


def at(case: bench.Case, values: dict[str, float], ask: Callable[[bench.Truth], Any]) -> Any:
    """The answer at one point of a scan, or None where there is none."""
    with suppress(bench.Skip, bench.InputError):
        return ask(bench.Truth(case.model.with_values(values)))
    return None


def r0(truth: bench.Truth) -> float:
    return truth.reproduction.R0


def branches(case: bench.Case, quantities: list[bench.Expr]) -> list[dict[str, Any]]:
    ((name, span),) = case.settings.scan.items()
    points: list[dict[str, Any]] = []
    previous: list[np.ndarray] = []

    def describe(truth: bench.Truth) -> list[dict[str, Any]]:
        model = truth.model
        if model.period:
            found = [(truth.orbit.state, True)]
        else:
            found = [(each.state, each.stable) for each in truth.equilibria(previous)]
        previous[:] = [state for state, _ in found]
        return [
            {"y": model.evaluate(quantities, model.t_start, state), "stable": stable}
            for state, stable in found
        ]

    for value in span.values():
        points.append(
            {"x": value, "R0": at(case, {name: value}, r0), "found": at(case, {name: value}, describe) or []}
        )
    return points


def threshold(case: bench.Case, points: list[dict[str, Any]]) -> float | None:
    """The first value of the scanned parameter at which R0 is 1."""
    from scipy.optimize import brentq

    (name,) = case.settings.scan
    for a, b in pairwise(points):
        if a["R0"] is not None and b["R0"] is not None and (a["R0"] - 1) * (b["R0"] - 1) <= 0:
            return float(
                brentq(lambda x: at(case, {name: x}, r0) - 1, a["x"], b["x"], xtol=1e-300, rtol=1e-13)
            )
    return None


def plane(case: bench.Case) -> dict[str, Any]:
    """R0 over two parameters; for a model without it, the number of stable equilibria."""
    (first, xs), (second, ys) = ((name, span.values()) for name, span in case.settings.scan.items())
    has_r0 = at(case, {}, r0) is not None
    ask = r0 if has_r0 else lambda truth: sum(each.stable for each in truth.equilibria([]))
    z = [[at(case, {first: x, second: y}, ask) for x in xs] for y in ys]
    return {"x": xs, "y": ys, "z": z, "label": "R0" if has_r0 else "stable equilibria"}
