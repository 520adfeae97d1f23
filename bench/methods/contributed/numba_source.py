"""Prepares a contributor's plain functions for Numba, and computes the cache key of their compiled code.

`positional` and `with_helpers` make copies that Numba can compile. `read` describes everything that Numba
freezes into the machine code, so that the code is reused only while none of that has changed.
"""

import dis
import inspect
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeGuard

import numba
import numpy as np

from bench.base import cache
from bench.base.errors import source_line
from bench.base.sources import fingerprint
from bench.codegen import jit
from bench.methods.contributed.numba_guards import GuardedCompiler
from bench.methods.contributed.side_effects import keeps_state
from bench.model.python.reads import nested_code

_Function = Callable[..., Any]

# Numba has its own versions of these packages' functions, and they do not change while a process runs.
_LIBRARIES = ("numpy", "scipy", "numba", "math", "cmath", "builtins", "_operator", "bench")
_keep_alive: dict[int, object] = {}  # a key may contain an object's id, which no other must then get


class NotCompilable(Exception):
    """A function is outside what Numba can compile. The message names the line and what to change."""


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES


def _is_helper(value: object) -> TypeGuard[types.FunctionType]:
    """Returns whether a value is a plain function that has to be compiled along with its caller."""
    return isinstance(value, types.FunctionType) and not _is_library(value.__module__)


def _mentioned_names(code: types.CodeType) -> list[str]:
    """Returns the name of every global and attribute that the code mentions."""
    return [name for block in nested_code(code) for name in block.co_names]


# Copies that Numba can compile


def positional(function: Any, count: int, options: Mapping[str, Any]) -> tuple[Any, tuple[Any, ...]]:
    """Returns a copy of a function that takes its options by position, and their values in that order.

    Numba has neither keyword-only arguments nor `**options`. The latter is dropped if it is never read.

    Args:
        function: A plain function.
        count: How many positional arguments come before the options.
        options: The options' values, by name.

    Raises:
        NotCompilable: If the function reads its `**options`.
    """
    code, signature = function.__code__, inspect.signature(function, follow_wrapped=False)
    call = signature.bind(*[None] * count, **options)
    call.apply_defaults()
    keyword_values = []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            keyword_values.append(call.arguments[name])
        elif parameter.kind is parameter.VAR_KEYWORD and _uses_local(code, name):
            raise NotCompilable(
                f"{source_line(code.co_filename, code.co_firstlineno)}: Numba cannot compile a function that "
                f"reads `**{name}`. Give `{function.__name__}` an argument for each option."
            )
    copy = jit.rebound(
        function,
        {},
        co_argcount=code.co_argcount + len(keyword_values),
        co_kwonlyargcount=0,
        co_flags=code.co_flags & ~inspect.CO_VARKEYWORDS,
    )
    copy.__defaults__ = None
    return copy, (*call.args[count:], *keyword_values)


def _uses_local(code: types.CodeType, variable: str) -> bool:
    if variable in code.co_cellvars:
        return True
    # From Python 3.13, one instruction may name two variables.
    return any(
        instruction.opcode in dis.haslocal and variable in np.atleast_1d(instruction.argval)
        for instruction in dis.get_instructions(code)
    )


def with_helpers(function: Any, compiled: dict[_Function, _Function] | None = None) -> Any:
    """Returns a Numba version of a plain function, which calls Numba versions of its helpers.

    That version raises an exception at an index out of range, and where its integers would differ from
    Python's. `compiled` has the versions made so far, since helpers may call each other.
    """
    compiled = {} if compiled is None else compiled
    if function in compiled:
        return compiled[function]
    _refuse_nonlocal(function.__code__)
    cells = tuple(types.CellType(cell.cell_contents) for cell in function.__closure__ or ())
    copy = jit.rebound(function, {}, cells)
    compiled[function] = numba.njit(boundscheck=True, pipeline_class=GuardedCompiler, **jit.OPTIONS)(copy)
    for name in _mentioned_names(function.__code__):
        if _is_helper(function.__globals__.get(name)):
            copy.__globals__[name] = with_helpers(function.__globals__[name], compiled)
    for cell in cells:
        if _is_helper(cell.cell_contents):
            cell.cell_contents = with_helpers(cell.cell_contents, compiled)
    return compiled[function]


def _refuse_nonlocal(code: types.CodeType) -> None:
    """Refuses an assignment to a nonlocal variable, which Numba would forget when the function returns."""
    instructions = dis.get_instructions(code)
    assigned = {instruction.argval for instruction in instructions if instruction.opname == "STORE_DEREF"}
    for name in code.co_freevars:
        if name in assigned:
            raise NotCompilable(keeps_state(f"`{name}`"))


# The cache key


class CodeKey(NamedTuple):
    """What identifies the compiled code of some functions.

    Attributes:
        key: A digest of their code, and of the helpers, globals and closures that they use.
        lasting: Whether the key is valid in other processes too, so that the code may be cached on disk.
        names: Every global and attribute that the functions and their helpers mention.
    """

    key: str
    lasting: bool
    names: set[str]


def read(functions: Sequence[_Function]) -> CodeKey:
    """Returns the key of these functions, with the values that their globals and closures have at present."""
    sources = list(map(fingerprint, functions))
    describer = _ValueDescriber(functions)
    names: set[str] = set()
    descriptions: list[object] = []
    for function in describer.functions:  # which grows as helpers are found
        own_names = _mentioned_names(function.__code__)
        names.update(own_names)
        descriptions += map(_describe_code, nested_code(function.__code__))
        descriptions += map(describer.describe, _frozen_values(function, own_names))
    return CodeKey(cache.digest(sources, descriptions), all(sources) and not describer.has_used_id, names)


class _ValueDescriber:
    """Turns the values that Numba freezes into plain data, and collects the helpers among them."""

    def __init__(self, functions: Sequence[_Function]) -> None:
        self.functions = list(functions)
        self.has_used_id = False

    def describe(self, value: object) -> object:
        if isinstance(value, (np.ndarray, np.generic)):
            return [str(value.dtype), value.shape, value.tolist()]
        if isinstance(value, tuple):
            return [getattr(value, "_fields", ()), *map(self.describe, value)]
        if value is None or isinstance(value, (int, float, complex, str, types.ModuleType)):
            return repr(value)
        if _is_helper(value):
            if value not in self.functions:
                self.functions.append(value)
            return self.functions.index(value)
        if not callable(value):  # such as a list, which Numba refuses whatever is in it
            return type(value).__name__
        module_name = getattr(value, "__module__", "")
        if isinstance(value, (type, np.ufunc)) or _is_library(module_name):
            return [module_name, getattr(value, "__name__", "")]
        # Nothing can be seen inside any other callable, such as a function that its author has compiled.
        self.has_used_id, _keep_alive[id(value)] = True, value
        return id(value)


def _describe_code(code: types.CodeType) -> list[object]:
    """Returns a code object as plain data. Its name and line matter, since a cached refusal quotes them."""
    constants = [repr(constant) for constant in code.co_consts if not inspect.iscode(constant)]
    arguments = [code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_flags]
    return [code.co_code.hex(), code.co_names, constants, arguments, code.co_name, code.co_firstlineno]


def _frozen_values(function: Any, names: Sequence[str]) -> list[object]:
    """Returns what a function that mentions these names may read from outside, also through modules."""
    values = [function.__globals__.get(name) for name in names]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += function.__defaults__ or ()
    modules: list[types.ModuleType] = []
    for value in values:  # which grows by the attributes of each module
        if inspect.ismodule(value) and value not in modules:
            modules.append(value)
            # A library's submodules come and go as they are imported, which must not change the key.
            if not _is_library(value.__name__):
                values += [vars(value).get(name) for name in names]
    return values
