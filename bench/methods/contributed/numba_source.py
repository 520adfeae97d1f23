"""A contributor's plain functions as Numba takes them, and a key for all that it freezes into their code."""

import dis
import inspect
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from bench.base import cache
from bench.base.errors import source_line
from bench.base.sources import fingerprint
from bench.codegen import jit
from bench.methods.contributed.numba_guards import GuardedCompiler
from bench.methods.contributed.side_effects import keeps_state
from bench.model.python.reads import nested_code

_LIBRARIES = ("numpy", "scipy", "numba", "math", "cmath", "builtins", "_operator", "bench")
_alive: dict[int, object] = {}  # objects that a key knows by identity, which no other may then take


class NotCompilable(Exception):
    """A function is outside what Numba can take. The message names the line and what to change."""


def _is_library(value: object) -> bool:
    return (getattr(value, "__module__", None) or "").partition(".")[0] in _LIBRARIES


def _is_helper(value: object) -> bool:
    """Returns whether it is a plain function, other than those that Numba has its own versions of."""
    return isinstance(value, types.FunctionType) and not _is_library(value)


def mentioned_names(code: types.CodeType) -> list[str]:
    """Returns the name of every global and attribute that the code mentions."""
    return [name for each in nested_code(code) for name in each.co_names]


def positional(function: Any, given: int, options: Mapping[str, Any]) -> tuple[Any, tuple[Any, ...]]:
    """Returns a copy that takes its options by position, after `given` other arguments, and their values.

    Numba has neither keyword-only arguments nor `**options`. The latter is dropped if it is never read.
    """
    code, signature = function.__code__, inspect.signature(function, follow_wrapped=False)
    bound = signature.bind(*[None] * given, **options)
    bound.apply_defaults()
    keywords = []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            keywords.append(bound.arguments[name])
        elif parameter.kind is parameter.VAR_KEYWORD and _reads(code, name):
            raise NotCompilable(
                f"{source_line(code.co_filename, code.co_firstlineno)}: Numba cannot compile a function that "
                f"reads `**{name}`. Give `{function.__name__}` an argument for each option."
            )
    copy = jit.rebound(
        function,
        {},
        co_argcount=code.co_argcount + len(keywords),
        co_kwonlyargcount=0,
        co_flags=code.co_flags & ~inspect.CO_VARKEYWORDS,
    )
    copy.__defaults__ = None
    return copy, (*bound.args[given:], *keywords)


def _reads(code: types.CodeType, variable: str) -> bool:
    local = (each.argval for each in dis.get_instructions(code) if each.opcode in dis.haslocal)
    # From Python 3.13, one instruction may name two variables.
    return variable in code.co_cellvars or any(variable in np.atleast_1d(names) for names in local)


def with_helpers(function: Any, seen: dict[Any, Any] | None = None) -> Any:
    """Returns a Numba version of a plain function, and of the plain functions that it calls or closes over.

    It raises an exception at an index out of range, and where its integers would differ from Python's.
    """
    seen = {} if seen is None else seen
    if function not in seen:
        _refuse_nonlocal(function.__code__)
        cells = tuple(types.CellType(cell.cell_contents) for cell in function.__closure__ or ())
        copy = jit.rebound(function, {}, cells)
        seen[function] = numba.njit(boundscheck=True, pipeline_class=GuardedCompiler, **jit.OPTIONS)(copy)
        for name in mentioned_names(function.__code__):
            if _is_helper(function.__globals__.get(name)):
                copy.__globals__[name] = with_helpers(function.__globals__[name], seen)
        for cell in (cell for cell in cells if _is_helper(cell.cell_contents)):
            cell.cell_contents = with_helpers(cell.cell_contents, seen)
    return seen[function]


def _refuse_nonlocal(code: types.CodeType) -> None:
    """Numba would compile such an assignment, and forget it when the function returns."""
    stored = {each.argval for each in dis.get_instructions(code) if each.opname == "STORE_DEREF"}
    if names := [name for name in code.co_freevars if name in stored]:
        raise NotCompilable(keeps_state(f"`{names[0]}`"))


class Reading(NamedTuple):
    key: str
    lasting: bool  # whether the key holds in another process too
    names: set[str]  # of every global and attribute that the code mentions


def read(functions: Sequence[Callable[..., Any]]) -> Reading:
    """Numba freezes helpers, globals and closures into the code, so the key covers them as they are now."""
    sources, pending = list(map(fingerprint, functions)), list(functions)
    by_identity: list[object] = []

    def described(value: object) -> object:
        if isinstance(value, (np.ndarray, np.generic)):
            return [str(value.dtype), value.shape, value.tolist()]
        if isinstance(value, tuple):
            return [getattr(value, "_fields", ()), *map(described, value)]
        if value is None or isinstance(value, (int, float, complex, str, types.ModuleType)):
            return repr(value)
        if _is_helper(value) and callable(value):
            if value not in pending:
                pending.append(value)
            return pending.index(value)
        if not callable(value):  # such as a list, which Numba refuses
            return type(value).__name__
        if isinstance(value, (type, np.ufunc)) or _is_library(value):
            return [getattr(value, "__module__", ""), getattr(value, "__name__", "")]
        by_identity.append(value)  # such as a function that its author has compiled
        return id(value)

    names: set[str] = set()
    parts: list[object] = []
    for function in pending:
        mentioned = mentioned_names(function.__code__)
        names.update(mentioned)
        parts += map(_described_code, nested_code(function.__code__))
        parts += map(described, _frozen_values(function, mentioned))
    _alive.update((id(each), each) for each in by_identity)
    return Reading(cache.digest(sources, parts), all(sources) and not by_identity, names)


def _described_code(code: types.CodeType) -> list[object]:
    """The arguments and the place count too, since a refusal is kept under the key and names its line."""
    constants = [repr(each) for each in code.co_consts if not inspect.iscode(each)]
    arguments = [code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_flags]
    return [code.co_code.hex(), code.co_names, constants, arguments, code.co_name, code.co_firstlineno]


def _frozen_values(function: Any, mentioned: Sequence[str]) -> list[object]:
    """Returns what a function may read from outside, with the attributes of modules that it names."""
    values = [function.__globals__.get(name) for name in mentioned]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += function.__defaults__ or ()
    modules: list[types.ModuleType] = []
    for value in values:
        if inspect.ismodule(value) and value not in modules:
            modules.append(value)
            # A library's submodules come and go as they are imported, and its functions do not change.
            if value.__name__.partition(".")[0] not in _LIBRARIES:
                values += [vars(value).get(name) for name in mentioned]
    return values
