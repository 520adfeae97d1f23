"""Chooses what takes a solver over a model."""

import dataclasses
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.events.stepper import EventStepper, Movable
from bench.integrate.external_stepper import ExternalStepper
from bench.integrate.function_check import watched
from bench.integrate.stepper import Stepper
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.model.structure.switches import switches
from bench.problem.ode import Ode
from bench.problem.stop_times import StopTimes, stops

_tables: weakref.WeakKeyDictionary[Model, dict[bool, StopTimes | None]] = weakref.WeakKeyDictionary()


class Assembled(NamedTuple):
    stepper: Stepper
    arguments: dict[str, Any]  # what the solver's `prepare` makes of the options
    driven: CompiledStepper | None  # the stepper, or the one inside it, unless the solver has its own loop


def make_stepper(
    model: Model,
    solver: Solver,
    options: Mapping[str, Any],
    tol: float | None,
    atol: Any,
    stop_at_jumps: bool,
    longest: float = np.inf,
) -> Assembled:
    """Returns what takes the solver over the model, inside an event loop if there is anything to stop for."""
    table = _stops(model, stop_at_jumps)
    held = None if table is None else switches(model, stop_at_jumps)
    ode = Ode(model, dataclasses.replace(model, equations=held.rates, inputs=held.inputs) if held else None)
    arguments = solver.prepared(ode, options)
    inner: Movable = (
        ExternalStepper(solver.solve, ode, arguments)
        if solver.solve
        else CompiledStepper(solver, ode, arguments, tol, atol, longest)
    )
    driven = inner if isinstance(inner, CompiledStepper) else None
    if held is None or table is None:
        return Assembled(watched(inner, model), arguments, driven)
    conducted = EventStepper(inner, ode, held, table, tol, 0.0 if atol is None else atol)
    return Assembled(watched(conducted, model), arguments, driven)


def _stops(model: Model, at_jumps: bool) -> StopTimes | None:
    """None if there is nothing to stop for."""
    if not (model.events or at_jumps):
        return None
    known = _tables.setdefault(model, {})
    if at_jumps not in known:
        held = switches(model, at_jumps)
        table = stops(model, held, model.span[1], at_jumps)
        known[at_jumps] = table if model.events or held.margins or len(table.times) > 1 else None
    return known[at_jumps]
