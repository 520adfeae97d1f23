"""Turns a Python function, as it is at this moment, into a model.

The model gets equations if the function can be traced and the result gives the function's own numbers.
Otherwise it calls the function, and its `obstacle` says why.
"""

import dataclasses
import numbers
import re
import types
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.expr import nodes
from bench.base.errors import InputError
from bench.base.schema import validate
from bench.model.base import ModelBase, ModelT
from bench.model.building import build
from bench.model.from_function import agreement
from bench.model.language.families import stem
from bench.model.language.scope import Scope
from bench.model.language.spec import ModelSpec
from bench.model.python.arguments import SELECTIONS, Arguments, Selection, every_number
from bench.model.python.branches import Untraceable
from bench.model.python.calling import Point, local_variables, quietly
from bench.model.python.memory import GuardedFunction, memory_found_by_probing
from bench.model.python.places import DictEntries, Named, restore
from bench.model.python.reads import nested_code
from bench.model.python.source import Source, UserInput, reads_of, signature
from bench.model.python.tracing import KeepsMemory, trace

_PROBES = 48  # points at which the function is tried before any solve
_SWITCH_SEARCHES = 3  # of those points, from which each switch in the equations is approached


class _Draft(NamedTuple):
    """A model without equations yet, for one selection of the numbers that become parameters."""

    spec: ModelSpec
    source: Source
    arguments: Arguments


class Translator:
    """Makes a model of a function, with the present values of everything that the function reads.

    Args:
        spec: The model's text, without equations and without the parameters that come from `args`.
        user_input: The function and its further arguments.
        time_is_second: Whether the function is `f(y, t)`.
        overrides: The formulas that `with_values` has given to parameters of either kind.
        original_texts: The formulas that the parameters in `spec` had before that.
    """

    def __init__(
        self,
        spec: ModelSpec,
        user_input: UserInput,
        time_is_second: bool,
        overrides: Mapping[str, Any] = types.MappingProxyType({}),
        original_texts: Mapping[str, Any] | None = None,
    ) -> None:
        self._spec = spec
        self._input = user_input
        self._time_is_second = time_is_second
        self._overrides = overrides
        self._original_texts = spec.parameters if original_texts is None else original_texts
        self._reads = reads_of(user_input.f, user_input.args, user_input.parameters)
        self._taken_names = {"t", "pi", *Scope(spec).entries, *spec.tables}
        # Tracing adds the names that it looks up.
        self._mentioned: set[str | float] = set(_names_and_numbers_in(user_input.f))
        self._local_namesakes: dict[str, list[float]] = {}

    def guarded_function(self) -> GuardedFunction:
        """Returns the function as `f(t, y)`, for trial calls."""
        draft = self._draft(every_number)
        return draft.source.bind_guarded(outline_of(draft.spec).parameters)

    def translate(self, cls: type[ModelT]) -> ModelT:
        """Returns the model, as an instance of `cls`."""
        try:
            model = self._traced_or_python(cls)
        finally:
            restore(self._reads.snapshot)
        self._warn_of_namesakes(model)
        return model

    def _draft(self, selection: Selection) -> _Draft:
        f, args, parameters = self._input.f, self._input.args, self._input.parameters
        arguments = Arguments(f, args, parameters, self._taken_names, selection)
        added = validate(ModelSpec, {"parameters": arguments.added}).parameters
        source = Source(
            user_input=self._input,
            reads=self._reads,
            positional=arguments.positional,
            keywords=arguments.keywords,
            time_is_second=self._time_is_second,
            added_parameters=[*added],
            original_texts={**self._original_texts, **added},
        )
        texts = {name: self._overrides.get(name, text) for name, text in added.items()}
        return _Draft(
            self._spec.model_copy(update={"parameters": self._spec.parameters | texts}), source, arguments
        )

    def _lost_overrides(self, draft: _Draft) -> list[str]:
        """Returns the parameters whose new values would not reach the function."""
        return [
            name
            for name in self._overrides
            if name not in draft.spec.parameters or stem(name) in draft.arguments.constant
        ]

    def _traced_or_python(self, cls: type[ModelT]) -> ModelT:
        draft = self._draft(every_number)
        if lost := self._lost_overrides(draft):
            raise InputError(
                f"'{lost[0]}' was given a value of its own, but is no longer among the function's arguments. "
                "Make the model again with Model.from_function."
            )
        outline = outline_of(draft.spec)
        guarded, probes = draft.source.bind_guarded(outline.parameters), probe_points(outline)
        wide_probes = agreement.as_arguments(outline, agreement.points_of_any_size(outline, _PROBES // 2))
        obstacle = memory = memory_found_by_probing(guarded, [*probes[: _PROBES // 2], *wide_probes])
        self._local_namesakes = self._find_local_namesakes(draft.arguments, guarded, probes[0])
        if self._input.trace and not memory:
            try:
                model = self._traced(cls)
            except KeepsMemory as error:
                obstacle = memory = str(error)
            except Untraceable as error:
                obstacle = str(error)
            else:
                _require_real(guarded, probes[0])
                return model
        if not self._reads.iterators:
            _require_real(guarded, probes[0])
        spec = draft.spec.model_copy(update={"obstacle": obstacle})
        written = frozenset(id(place.holder) for place in guarded.watched)
        source = dataclasses.replace(draft.source, memory=memory, written=written)
        return self._with_fixed_parameters(build(cls, spec, source), draft.arguments)

    def _traced(self, cls: type[ModelT]) -> ModelT:
        """Traces the function, with as many of the numbers in its arguments as can be symbols."""
        tried, obstacle = [], Untraceable()
        for selection in SELECTIONS:
            draft = self._draft(selection)
            outcome = list(draft.arguments.added), draft.arguments.constant
            if outcome in tried or self._lost_overrides(draft):
                continue
            tried.append(outcome)
            try:
                return self._with_fixed_parameters(self._with_equations(cls, draft), draft.arguments)
            except KeepsMemory:
                raise
            except Untraceable as error:
                obstacle = error
        raise obstacle

    def _with_equations(self, cls: type[ModelT], draft: _Draft) -> ModelT:
        """Returns the traced model. Raises `Untraceable` if tracing fails or differs from the function."""
        spec, source, scope = draft.spec, draft.source, Scope(draft.spec)
        traced = trace(source, continuous_states(scope), {*scope.entries, *spec.tables}, self._mentioned)
        tables = {
            "equations": traced.equations,
            "definitions": spec.definitions | traced.definitions,
            "tables": spec.tables | traced.tables,
        }
        try:
            model = build(cls, spec.model_copy(update=tables), source)
        except InputError as error:
            raise Untraceable(
                f"{source.reads.first_line()}: the equations traced from it are not a valid model: {error}"
            ) from None
        t, y = agreement.scattered_points(model, _PROBES)
        at_switches = agreement.points_beside_switches(model, (t[:_SWITCH_SEARCHES], y[:_SWITCH_SEARCHES]))
        for points in ((t, y), at_switches):
            if difference := agreement.first_difference(model, points):
                raise Untraceable(disagreement(source, difference))
        return model

    def _find_local_namesakes(
        self, arguments: Arguments, guarded: GuardedFunction, start: Point
    ) -> dict[str, list[float]]:
        """Returns the values of each local variable that is named as a parameter that nothing uses."""
        unused = [
            name
            for name in self._input.parameters
            if name not in arguments.received and self._is_unused(name)
        ]
        namesakes: dict[str, list[float]] = {}
        if unused and not self._reads.iterators:
            with quietly():
                records = local_variables(guarded, self._reads.files, *start)
            for name in unused:
                values = (variables.get(name) for _, variables in records)
                if own_values := [float(value) for value in values if isinstance(value, numbers.Real)]:
                    namesakes[name] = own_values
        return namesakes

    def _is_unused(self, parameter: str) -> bool:
        """Returns whether no formula in the model's text mentions a parameter."""
        tables = self._spec.model_dump(exclude={"parameters", "name", "description"}, exclude_defaults=True)
        text = repr([*tables.values(), *self._spec.parameters.values()])
        return not re.search(rf"\b{re.escape(stem(parameter))}\b", text)

    def _with_fixed_parameters(self, model: ModelT, arguments: Arguments) -> ModelT:
        """Marks the parameters of which the function has its own value, so that a new one is refused.

        It has one if it reads a variable of that name. If nothing else uses the parameter, a local variable
        of that name counts too, and so does the same number in the function's code.
        """
        used = {node.name for node in nodes([*model.start, *model.equations]) if node.op == "symbol"}
        values = model.parameters

        def has_own_value(name: str) -> bool:
            if name in arguments.received or name in arguments.added:
                return False
            is_written_out = name not in used and abs(values.get(name, np.nan)) in self._mentioned
            return name in self._mentioned or name in self._local_namesakes or is_written_out

        fixed = [*filter(has_own_value, model.spec.parameters), *arguments.constant]
        if not fixed:
            return model
        return build(type(model), model.spec.model_copy(update={"fixed": fixed}), model.source)

    def _warn_of_namesakes(self, model: ModelBase) -> None:
        """Warns of each parameter whose name the function knows with another value, or in another case."""
        assert model.source
        fixed, warning_texts = getattr(model.spec, "fixed", ()), []
        by_folded_name = {name.casefold(): name for name in model.source.added_parameters}
        for name, value in model.parameters.items():
            own_values = self._own_values(name) if name in fixed else []
            argument = by_folded_name.get(name.casefold(), name)
            if own_values and value not in own_values:
                warning_texts.append(
                    f"'{name}' is {value:g} in `parameters`, but the function uses its own variable, "
                    f"which is {own_values[0]:g}. Make it an argument, as in f(t, y, {name})."
                )
            elif argument != name and self._is_ignored(name):
                warning_texts.append(
                    f"nothing uses '{name}' in `parameters`. The function's argument is called '{argument}'."
                )
        for text in warning_texts:
            warnings.warn(f"{model.name}: {text}", stacklevel=5)

    def _is_ignored(self, parameter: str) -> bool:
        """Returns whether a parameter was declared, and neither the function nor any formula takes it."""
        arguments = {argument.name for argument in signature(self._input.f)}
        return (
            parameter in self._input.parameters and parameter not in arguments and self._is_unused(parameter)
        )

    def _own_values(self, name: str) -> list[float]:
        """Returns the numbers that the function knows by a name, as a variable or as a key."""
        values: list[Any] = list(self._local_namesakes.get(name, ()))
        for place, value in self._reads.snapshot.items():
            if isinstance(place, Named) and place.name == name:
                values.append(value)
            elif isinstance(place, DictEntries):
                values.append(value.get(name))
        return [float(value) for value in values if isinstance(value, numbers.Real)]


def continuous_states(scope: Scope) -> list[str]:
    """Returns the states that the function receives, which are all but the parameters that events set."""
    return [name for name in scope.states if name not in scope.discrete_states]


def outline_of(spec: ModelSpec) -> ModelBase:
    """Returns the model with a right-hand side of zero, which gives its times and values without a call."""
    equations = dict.fromkeys(continuous_states(Scope(spec)), "0")
    return build(ModelBase, spec.model_copy(update={"equations": equations}))


def probe_points(outline: ModelBase) -> list[Point]:
    """Returns the points for trial calls of the function. The first is the initial condition."""
    return agreement.as_arguments(outline, agreement.scattered_points(outline, _PROBES))


def disagreement(source: Source, difference: str) -> str:
    """Returns the obstacle of a function whose traced equations give other numbers than it does."""
    cause = "which can happen if it tests a value's type, or keeps a memory of earlier calls"
    return f"{source.reads.first_line()}: on numbers it gives {difference}, {cause}"


def _names_and_numbers_in(f: Callable[..., Any]) -> Iterator[str | float]:
    """Yields the outer names, the strings and the sizes of the floats in a function's own code."""
    if not hasattr(f, "__code__"):
        return
    for code in nested_code(f.__code__):
        for constant in (*code.co_names, *code.co_freevars, *code.co_consts):
            if isinstance(constant, str):
                yield constant
            elif isinstance(constant, float):
                yield abs(constant)


def _require_real(guarded: GuardedFunction, start: Point) -> None:
    """Refuses a result at the initial condition that is not real numbers. Any error there is raised."""
    t, y = start
    with quietly():
        rhs = guarded(t, y.copy())
    returned = rhs.item() if isinstance(rhs, np.ndarray) and not rhs.ndim else rhs
    if returned is None or isinstance(returned, Mapping):
        what = "nothing" if returned is None else "a dictionary"
        raise InputError(
            f"the function returns {what} at the start. It must return a list or array of derivatives."
        )
    if np.iscomplexobj(rhs) and np.imag(rhs).any():
        raise InputError(
            "the function returns complex numbers at the start, but states are real. "
            "Make the real and the imaginary part a state each."
        )
