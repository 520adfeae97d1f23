"""Records the analysis of one scenario of an equilibria study.

Throughout, `summary` is what `Truth.summary` returns.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

import bench
from bench_studies.curves import evenly_spaced
from bench_studies.equilibria import scan
from bench_studies.measuring import add_value

ORBIT_POINTS = 200  # drawn over one period


def measure(case: bench.Case) -> bench.Outcome:
    """Returns the equilibria, R0 and the periodic orbit, and the curves of any scan."""
    model, summary = case.model, case.truth.summary()
    quantities = case.settings.expressions(model)
    outcome = bench.Outcome({"R0": summary["R0"]}, notes=summary["notes"])
    _add_equilibria(outcome, model, quantities, summary)
    _add_next_generation(outcome, summary)

    names = list(quantities)
    outcome.curves["names"] = [names[index] for index in evenly_spaced(len(names))]
    drawn = [quantities[name] for name in outcome.curves["names"]]
    if summary.get("periodic_orbit"):
        _add_point(outcome, model, quantities, summary["periodic_orbit"], orbit=True)
        for index, modulus in enumerate(summary["floquet_moduli"], 1):
            add_value(outcome, "floquet_modulus", modulus, index=index)
    if "cycle_period" in summary:  # a limit cycle, as opposed to a forced orbit
        add_value(outcome, "cycle_period", summary["cycle_period"] / case.settings.time_scale, orbit=True)
    elif summary.get("periodic_orbit"):
        t = np.linspace(model.t_start, model.t_start + (model.period or 0), ORBIT_POINTS)
        outcome.curves["orbit"] = {"t": t, "y": model.evaluate(drawn, t, case.truth.orbit.path(t)).T}

    if len(case.settings.scan) == 1:
        outcome.curves["branches"] = scan.branches(case, drawn)
        try:
            outcome.columns["threshold"] = scan.threshold(case, outcome.curves["branches"])
        except bench.Skip as reason:
            outcome.notes.append(f"No threshold: {reason}.")
    elif case.settings.scan:
        outcome.curves["plane"] = scan.plane(case)
    return outcome


def _add_equilibria(
    outcome: bench.Outcome, model: bench.Model, quantities: dict[str, bench.Expr], summary: Mapping[str, Any]
) -> None:
    """Records each equilibrium with its eigenvalues, and how many there are."""
    equilibria = summary["equilibria"]
    for number, equilibrium in enumerate(equilibria, 1):
        where = {"equilibrium": number, "stable": equilibrium["stable"], "kind": equilibrium["kind"]}
        _add_point(outcome, model, quantities, equilibrium["state"], **where)
        for index, (real, imaginary) in enumerate(equilibrium["eigenvalues"], 1):
            add_value(outcome, "eigenvalue_re", real, **where, index=index)
            add_value(outcome, "eigenvalue_im", imaginary, **where, index=index)
    if summary["equilibria_complete"] is not None:  # otherwise there was no search
        outcome.columns |= {
            "equilibria": len(equilibria),
            "stable_equilibria": sum(equilibrium["stable"] for equilibrium in equilibria),
            "equilibria_complete": summary["equilibria_complete"],
        }


def _add_next_generation(outcome: bench.Outcome, summary: Mapping[str, Any]) -> None:
    """Records the matrices F and V of the next-generation method, and the elasticities of R0."""
    for matrix in ("F", "V"):
        for (i, j), entry in np.ndenumerate(summary[matrix] or []):
            infected, infecting = summary["infected"][i], summary["infected"][j]
            add_value(outcome, f"{matrix}_entry", entry, infected=infected, infecting=infecting)
    for parameter, elasticity in (summary["R0_elasticities"] or {}).items():
        add_value(outcome, "elasticity", elasticity, parameter=parameter)


def _add_point(
    outcome: bench.Outcome,
    model: bench.Model,
    quantities: dict[str, bench.Expr],
    states: dict[str, float],
    **coordinates: Any,
) -> None:
    """Records the quantities at one point of the state space."""
    y = np.array([states.get(name, np.nan) for name in model.states])  # an accumulator may have no value
    for name, value in zip(quantities, model.evaluate(list(quantities.values()), model.t_start, y)):
        add_value(outcome, name, value, **coordinates)
