"""Other values for a model's parameters and initial conditions, as `--set` or a suite gives them."""

from collections.abc import Container, Iterable, Mapping
from typing import Any, TypeVar

from bench.algebra.syntax import normalise, parse
from bench.base.errors import InputError, located, unknown
from bench.base.schema import Formulas, Schema
from bench.model.language.families import stem
from bench.model.language.scope import Scope
from bench.model.language.spec import FunctionSpec, ImportedSpec, ModelSpec

_Spec = TypeVar("_Spec", bound=ModelSpec)


class Overrides(Schema):
    """The keys by which a suite or a study changes the values of a model."""

    parameters: dict[str, Formulas] = {}
    initial: dict[str, Formulas] = {}


def overridden(
    spec: _Spec,
    parameters: Mapping[str, Formulas],
    initial: Mapping[str, Formulas],
    scope: Scope | None = None,
) -> _Spec:
    """Returns a copy of a model's text with other values for some parameters and initial conditions.

    A name may be the key of a line, one member, or a family or list as a whole. A control gets a new
    default. Pass the `scope` of `spec` if it is at hand, which saves building it again.
    """
    parameter_lines, controls, initial_lines = dict(spec.parameters), dict(spec.controls), dict(spec.initial)
    with located("parameters"):
        for name, value in parameters.items():
            _require_reaches_function(spec, name, value)
            if control := _find_key(name, controls):
                if isinstance(value, list):
                    raise InputError(f"the control '{name}' takes one value, not a list")
                controls[control] = controls[control].model_copy(update={"default": value})
                continue
            if _needs_own_line(name, parameter_lines):
                scope = scope or Scope(spec)
                _require_existing_members(scope, name, value)
            _override(parameter_lines, name, value, spec.indices, "parameter", [*parameter_lines, *controls])
    with located("initial"):
        for name, value in initial.items():
            _override(initial_lines, name, value, spec.indices, "state", list(initial_lines))
    changes: dict[str, Any] = {"parameters": parameter_lines, "controls": controls, "initial": initial_lines}
    if isinstance(spec, ImportedSpec):
        changes["unset"] = [name for name in spec.unset if name not in parameters]
    return spec.model_copy(update=changes)


def _require_reaches_function(spec: ModelSpec, name: str, value: Formulas) -> None:
    """Refuses a new value that the model's Python function would ignore."""
    if isinstance(spec, FunctionSpec) and stem(name) in spec.fixed and value != spec.parameters.get(name):
        raise InputError(
            f"a new value of '{name}' would not reach the Python function, which has its own. "
            f"Make it an argument, as in f(t, y, {stem(name)}), that is used only in arithmetic."
        )


def _needs_own_line(name: str, lines: Mapping[str, Formulas]) -> bool:
    """Returns whether the name is of members of a family or list, and is not yet the key of a line."""
    return "[" in name and not _find_key(name, lines) and stem(name) in map(stem, lines)


def _require_existing_members(scope: Scope, name: str, value: Formulas) -> None:
    """Refuses subscripts outside the family, which would otherwise define a parameter that nothing uses."""
    for member in scope.members("parameters", {name: value}):
        if member not in scope.entries:
            raise unknown(
                "parameter", member, (other for other in scope.entries if stem(other) == stem(name))
            )


def _override(
    lines: dict[str, Formulas],
    name: str,
    value: Formulas,
    indices: Container[str],
    noun: str,
    choices: Iterable[str],
) -> None:
    """Changes the lines of a table so that `name` has `value`. `noun` and `choices` are for a wrong name."""
    key, is_list = _find_key(name, lines), isinstance(value, list)
    if key and not is_list and not isinstance(lines[key], list):
        lines[key] = value
        return

    namesakes = [other for other in lines if stem(other) == stem(name)]
    if not namesakes:
        raise unknown(noun, name, choices)
    family_keys = [other for other in namesakes if "[" in other or isinstance(lines[other], list)]
    if not family_keys:
        raise InputError(f"'{stem(name)}' is one value, not a list. Give it one number, with no subscript.")

    if not is_list and "[" not in name:
        for other in family_keys:
            lines[other] = _filled_with(lines[other], value)
    elif not is_list and key:
        lines[key] = _filled_with(lines[key], value)
    else:
        covers_every_member = all(subscript.text in indices for subscript in parse(name).children)
        if covers_every_member:
            for other in family_keys:
                del lines[other]
        lines[_canonical(name)] = value


def _canonical(name: str) -> str:
    return normalise(name).replace(" ", "")


def _find_key(name: str, lines: Mapping[str, object]) -> str | None:
    """Returns the key that is `name` apart from spaces and look-alike characters, if there is one."""
    if name in lines:
        return name
    return next((key for key in lines if _canonical(key) == _canonical(name)), None)


def _filled_with(formulas: Formulas, value: str) -> Formulas:
    """Returns formulas of the same shape, each of which is `value`."""
    return [_filled_with(item, value) for item in formulas] if isinstance(formulas, list) else value
