"""Other values for a model's parameters and starting values."""

from collections.abc import Container, Mapping
from typing import Any, TypeVar

from bench.algebra.syntax import normalise, parse
from bench.base.errors import InputError, located, unknown
from bench.base.schema import Formulas, Schema
from bench.model.language.families import stem
from bench.model.language.scope import Scope
from bench.model.language.spec import ImportedSpec, ModelSpec

_Spec = TypeVar("_Spec", bound=ModelSpec)


class Overrides(Schema):
    parameters: dict[str, Formulas] = {}
    initial: dict[str, Formulas] = {}


def overridden(
    spec: _Spec, parameters: Mapping[str, Any], initial: Mapping[str, Any], scope: Scope | None = None
) -> _Spec:
    """A name may be a line's, a member's, or that of a whole family or list. A control gets a new default."""
    lines, controls, starts = dict(spec.parameters), dict(spec.controls), dict(spec.initial)
    with located("parameters"):
        for name, value in parameters.items():
            if stem(name) in getattr(spec, "fixed", ()) and value != spec.parameters.get(name):
                raise InputError(
                    f"a new value of '{name}' would not reach the Python function, which has its own. "
                    f"Make it an argument, as in f(t, y, {stem(name)}), that is used only in arithmetic."
                )
            if key := _key(name, controls):
                if isinstance(value, list):
                    raise InputError(f"the control '{name}' takes one value")
                controls[key] = controls[key].model_copy(update={"default": value})
                continue
            if "[" in name and not _key(name, lines) and stem(name) in map(stem, lines):
                scope = scope or Scope(spec)
                for member in scope.members("parameters", {name: value}).keys() - scope.entries.keys():
                    raise unknown(
                        "parameter", member, (each for each in scope.entries if stem(each) == stem(name))
                    )
            _set(lines, name, value, "parameter", [*lines, *controls], spec.indices)
    with located("initial"):
        for name, value in initial.items():
            _set(starts, name, value, "state", list(starts), spec.indices)
    changes: dict[str, Any] = {"parameters": lines, "controls": controls, "initial": starts}
    if isinstance(spec, ImportedSpec):
        changes["unset"] = [name for name in spec.unset if name not in parameters]
    return spec.model_copy(update=changes)


def _bare(name: str) -> str:
    return normalise(name).replace(" ", "")


def _key(name: str, lines: Mapping[str, Any]) -> str | None:
    if name in lines:
        return name
    return next((key for key in lines if _bare(key) == _bare(name)), None)


def _set(
    lines: dict[str, Any], name: str, value: Any, what: str, known: list[str], indices: Container[str]
) -> None:
    key = _key(name, lines)
    if key and not isinstance(lines[key], list) and not isinstance(value, list):
        lines[key] = value
        return
    family = [each for each in lines if stem(each) == stem(name)]
    many = [each for each in family if "[" in each or isinstance(lines[each], list)]
    if not many:
        raise InputError(f"'{name}' is one value, not a list") if family else unknown(what, name, known)
    whole = "[" not in name
    if not isinstance(value, list) and (whole or key):
        lines |= {each: _filled(lines[each], value) for each in ([key] if key and not whole else many)}
        return
    if all(each.text in indices for each in parse(name).children):  # it stands for every member
        for each in many:
            del lines[each]
    lines[_bare(name)] = value


def _filled(old: Any, value: str) -> Any:
    return [_filled(each, value) for each in old] if isinstance(old, list) else value
