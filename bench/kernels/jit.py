"""Compiles functions with Numba, and keeps the machine code on disk."""

import functools
import inspect
import os
import shutil
import tempfile
import types
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

from bench.base import cache
from bench.base.errors import InputError
from bench.base.sources import fingerprint
from bench.kernels.native import target

OPTIONS = {"error_model": "numpy", "nogil": True}  # dividing by zero gives inf, as it does in NumPy
_ANCHOR, _STORE = "kernel.py", "__pycache__"  # a kernel's folder has a file, and Numba's code beside it
_ready: dict[object, Any] = {}
_alive: list[object] = []  # so that no other object takes their identity


def rebound(function: Callable[..., Any], names: Mapping[str, Any], cells: Any = None, **code: Any) -> Any:
    """A copy of a function that sees other values for some global names."""
    copy = types.FunctionType(
        function.__code__.replace(**code),
        function.__globals__ | dict(names),
        argdefs=function.__defaults__,
        closure=cells or function.__closure__,
    )
    copy.__qualname__ = copy.__name__
    return copy


def compiled(
    function: Callable[..., Any], example: Sequence[Any], names: Mapping[str, Any] | None = None
) -> Callable[..., Any]:
    """`function`, with `names` rebound, compiled for arguments of the example's types."""
    signature = tuple(map(numba.typeof, example))
    return _kept(
        function, str(signature), lambda: names or {}, functools.partial(numba.njit, signature), True
    )


def callback(
    function: Callable[..., Any], key: Any, names: Callable[[], Mapping[str, Any]], lasting: bool
) -> Any:
    """As a host of generated code. `key` must change whenever `names()` would give other code."""
    signature = numba.void(numba.types.CPointer(numba.float64), numba.int64, numba.int64)
    return _kept(function, key, names, functools.partial(numba.cfunc, signature), lasting)


def _kept(
    function: Callable[..., Any],
    key: Any,
    names: Callable[[], Mapping[str, Any]],
    compiler: Any,
    lasting: bool,
) -> Any:
    """Compiled once in a process, refusals included; and if the key is `lasting`, once on a machine."""
    if (function, key) not in _ready:
        # Not the host's name, which changes with each container that is started from one image.
        versions = [cache.environment()[each] for each in ("python", "packages")]
        parts = (function.__qualname__, key, cache.source_digest("kernels", "stepping"), versions, target())
        name = f"{function.__name__}_{cache.digest(*parts)}"
        try:
            with cache.locked("kernels", name):
                home = cache.folder("kernels") / name if lasting else None
                _ready[function, key] = _load(function, names(), compiler, home)
        except (OSError, InputError):
            raise
        except Exception as error:  # Numba has many ways to refuse
            _ready[function, key] = error
    if isinstance(_ready[function, key], Exception):
        raise _ready[function, key]
    return _ready[function, key]


def _load(function: Callable[..., Any], names: Mapping[str, Any], compiler: Any, home: Path | None) -> Any:
    if home is None:
        return _compile(rebound(function, names), compiler, False)
    if cache.writable(home / _STORE) or (cache.writable(home.parent) and not os.path.lexists(home / _STORE)):
        return _load_from(home, function, names, compiler)
    # Numba reads no folder that it cannot write to, and would turn to one of its own in the user's home.
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, home.name)
        try:
            (copy / _STORE).mkdir(parents=True)
            for file in [home / _ANCHOR, *(home / _STORE).iterdir()]:
                shutil.copy2(file, copy / file.relative_to(home))  # with its time, which Numba may check
        except OSError:
            cache.unwritable.add(cache.root())
        return _load_from(copy, function, names, compiler)


def _load_from(home: Path, function: Callable[..., Any], names: Mapping[str, Any], compiler: Any) -> Any:
    # Numba files its cache by a function's source file and name, so each kernel gets its own of both.
    anchor = home / _ANCHOR
    copy = rebound(function, names, co_filename=str(anchor), co_name=home.name)
    try:
        if not anchor.exists():
            home.mkdir(exist_ok=True)
            anchor.write_text(f"# Numba keeps a compiled {function.__qualname__} beside this file.\n")
        return _compile(copy, compiler, True)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # a damaged cache or a full disk
        shutil.rmtree(home, ignore_errors=True)
        return _compile(copy, compiler, False)


def _compile(function: Callable[..., Any], compiler: Any, on_disk: bool) -> Any:
    # NUMBA_CACHE_DIR would move the code out of our cache, where nothing would limit or clear it.
    elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.core.errors.NumbaWarning)
            return compiler(cache=on_disk, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = elsewhere


def _is_helper(value: Any) -> bool:
    """A plain function, other than those that Numba has its own versions of."""
    return isinstance(value, types.FunctionType) and not value.__module__.startswith(
        ("numpy", "scipy", "bench.")
    )


def with_helpers(function: Callable[..., Any], seen: dict[Any, Any] | None = None) -> Any:
    """A Numba version of a plain function, and of the plain functions that it calls or closes over."""
    seen = {} if seen is None else seen
    if function not in seen:
        cells = tuple(types.CellType(cell.cell_contents) for cell in function.__closure__ or ())
        copy = rebound(function, {}, cells)
        seen[function] = numba.njit(**OPTIONS)(copy)
        for name in _names(function.__code__):
            if _is_helper(function.__globals__.get(name)):
                copy.__globals__[name] = with_helpers(function.__globals__[name], seen)
        for cell in (cell for cell in cells if _is_helper(cell.cell_contents)):
            cell.cell_contents = with_helpers(cell.cell_contents, seen)
    return seen[function]


def _nested(code: types.CodeType) -> list[types.CodeType]:
    return [code, *(inner for each in code.co_consts if inspect.iscode(each) for inner in _nested(each))]


def _names(code: types.CodeType) -> list[str]:
    return [name for each in _nested(code) for name in each.co_names]


class Reading(NamedTuple):
    key: str
    lasting: bool  # whether the key holds in another process too
    names: set[str]  # of every global and attribute that the code mentions


def read(functions: Sequence[Callable[..., Any]]) -> Reading:
    """Numba freezes helpers, globals and closures into the code, so the key covers them as they are now."""
    sources, names = list(map(fingerprint, functions)), set()
    parts: list[Any] = []
    pending, lasting = list(functions), all(sources)
    for each in pending:
        mentioned = _names(each.__code__)
        names.update(mentioned)
        for code in _nested(each.__code__):
            parts += [code.co_code.hex(), code.co_names, [c for c in code.co_consts if not inspect.iscode(c)]]
        used: list[Any] = [each.__globals__.get(name) for name in mentioned]
        used += [
            vars(module).get(name) for module in filter(inspect.ismodule, list(used)) for name in mentioned
        ]
        closed = [cell.cell_contents for cell in each.__closure__ or ()]
        for value in (*used, *closed, *(each.__defaults__ or ())):
            if isinstance(value, (int, float, complex, str, tuple, np.generic, np.ndarray)):
                parts.append([str(getattr(value, "dtype", "")), value])
            elif _is_helper(value):
                pending += [value] * (value not in pending)
                parts.append(pending.index(value))
        # Anything else in a closure, such as a compiled function, is known only by its identity.
        others = [value for value in closed if callable(value) and not _is_helper(value)]
        _alive.extend(others)
        parts, lasting = [*parts, *map(id, others)], lasting and not others
    return Reading(cache.digest(sources, parts), lasting, names)
