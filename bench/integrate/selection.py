"""Chooses the stepper that takes a solver over a model."""

import dataclasses
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bench.integrate.compiled_stepper import CompiledStepper
from bench.integrate.events.stepper import EventStepper
from bench.integrate.external_stepper import ExternalStepper
from bench.integrate.function_check import with_function_checks
from bench.integrate.stepper import Stepper
from bench.methods.solver import Solver
from bench.model.model import Model
from bench.model.structure.switches import find_switches
from bench.problem.ode import Ode
from bench.problem.stop_times import StopTimes, stops

_stop_times: weakref.WeakKeyDictionary[Model, dict[bool, StopTimes | None]] = weakref.WeakKeyDictionary()


class Selection(NamedTuple):
    """A stepper, with the parts of it that a run also needs.

    Attributes:
        stepper: What yields the points.
        arguments: The step's options, or what `prepare` has made of them.
        compiled: The stepper itself or the one inside its event loop, unless the solver is external.
    """

    stepper: Stepper
    arguments: dict[str, Any]
    compiled: CompiledStepper | None


def make_stepper(
    model: Model,
    solver: Solver,
    options: Mapping[str, Any],
    tol: float | None,
    atol: np.ndarray | None,
    stop_at_jumps: bool,
    max_step: float = np.inf,
) -> Selection:
    """Returns what takes the solver over the model, inside an event loop if there is anything to stop for."""
    stop_times = _find_stop_times(model, stop_at_jumps)
    piece = None
    if stop_times is not None:
        model_switches = find_switches(model, stop_at_jumps)
        piece = dataclasses.replace(model, equations=model_switches.rates, inputs=model_switches.inputs)
    ode = Ode(model, piece)
    arguments = solver.prepared(ode, options)
    inner: ExternalStepper | CompiledStepper
    if solver.solve:
        inner, compiled = ExternalStepper(solver.solve, ode, arguments), None
    else:
        inner = compiled = CompiledStepper(solver, ode, arguments, tol, atol, max_step)
    stepper = inner if stop_times is None else EventStepper(inner, model_switches, stop_times, tol, atol)
    return Selection(with_function_checks(stepper, model), arguments, compiled)


def _find_stop_times(model: Model, at_jumps: bool) -> StopTimes | None:
    """Returns the stop times, or None if the model has neither any of those nor roots to look for."""
    if not (model.events or at_jumps):
        return None
    known = _stop_times.setdefault(model, {})
    if at_jumps not in known:
        model_switches = find_switches(model, at_jumps)
        table = stops(model, model_switches, model.span[1], at_jumps)
        known[at_jumps] = table if model.events or model_switches.margins or len(table.times) > 1 else None
    return known[at_jumps]
