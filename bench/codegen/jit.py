"""Compiles functions with Numba, and caches the machine code on disk.

Numba's own cache notices only a change to the file of the function that it compiles. So each compiled
function is given a folder in our cache, whose name is a digest of everything that its code depends on.
"""

import functools
import os
import shutil
import tempfile
import types
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numba

from bench.base import cache
from bench.base.errors import InputError
from bench.codegen.native import target

OPTIONS = {"error_model": "numpy", "nogil": True}  # dividing by zero gives inf, as it does in NumPy

SOURCE_PACKAGES = ("algebra", "codegen", "linalg", "problem", "methods", "integrate")
"""The packages whose functions and constants Numba may compile in. An edit to one invalidates the cache."""

_SOURCE_FILE = "kernel.py"  # an empty file, which Numba takes for the function's source
_CODE_FOLDER = "__pycache__"  # where Numba puts the machine code, beside that file

_Function = Callable[..., Any]
_Globals = Mapping[str, Any]
_Compiler = Callable[..., Callable[[_Function], Any]]  # numba.njit or numba.cfunc, with its signature given

_results: dict[object, Any] = {}  # each compiled function, or the exception with which Numba refused it


def rebound(
    function: _Function, names: _Globals, cells: tuple[types.CellType, ...] | None = None, **code: Any
) -> Any:
    """Returns a copy of a function that sees other values for some global names.

    `cells` replaces its closure, and further keywords replace attributes of its code object.
    """
    copy = types.FunctionType(
        function.__code__.replace(**code),
        function.__globals__ | dict(names),
        argdefs=function.__defaults__,
        closure=cells or function.__closure__,
    )
    copy.__qualname__ = copy.__name__
    return copy


def compiled(function: _Function, example: Sequence[Any], names: _Globals | None = None) -> _Function:
    """Returns a function compiled for arguments of the example's types, with the global `names` rebound."""
    signature = tuple(map(numba.typeof, example))
    compiler = functools.partial(numba.njit, signature)
    return _compile_once(function, str(signature), lambda: names or {}, compiler, on_disk=True)


def callback(function: _Function, key: object, names: Callable[[], _Globals], lasting: bool) -> Any:
    """Returns a function compiled as a C callback, which generated code can call in place of Python.

    Args:
        function: It takes the procedure's `work`, the session's context and the index of the callback.
        key: It must change whenever `names()` would give other code.
        names: Returns the global names to rebind.
        lasting: Whether the key means the same in another process, so that the code may be cached on disk.
    """
    signature = numba.void(numba.types.CPointer(numba.float64), numba.int64, numba.int64)
    return _compile_once(function, key, names, functools.partial(numba.cfunc, signature), on_disk=lasting)


def _compile_once(
    function: _Function, key: object, names: Callable[[], _Globals], compiler: _Compiler, on_disk: bool
) -> Any:
    """Compiles a function once in a process. If Numba refuses it, every call raises that exception."""
    if (function, key) not in _results:
        name = _folder_name(function, key)
        try:
            with cache.locked("kernels", name):
                if on_disk:
                    result = _load(cache.folder("kernels") / name, function, names(), compiler)
                else:
                    result = _compile(rebound(function, names()), compiler, on_disk=False)
        except (OSError, InputError):
            raise
        except Exception as error:  # Numba has many ways to refuse
            result = error
        _results[function, key] = result
    if isinstance(_results[function, key], Exception):
        raise _results[function, key]
    return _results[function, key]


def _folder_name(function: _Function, key: object) -> str:
    # The machine's name is left out, since it changes with each container that is started from one image.
    versions = [cache.environment()[item] for item in ("python", "packages")]
    digest = cache.digest(
        function.__qualname__, key, cache.source_digest(*SOURCE_PACKAGES), versions, target()
    )
    return f"{function.__name__}_{digest}"


def _load(folder: Path, function: _Function, names: _Globals, compiler: _Compiler) -> Any:
    """Loads or compiles a function in its folder of the cache, or in a copy if the cache is read-only."""
    code_folder = folder / _CODE_FOLDER
    can_create = cache.writable(folder.parent) and not os.path.lexists(code_folder)
    if can_create or cache.writable(code_folder):
        return _load_from(folder, function, names, compiler)
    # Numba reads no folder that it cannot write to, and would turn to one of its own in the user's home.
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, folder.name)
        try:
            (copy / _CODE_FOLDER).mkdir(parents=True)
            for file in [folder / _SOURCE_FILE, *code_folder.iterdir()]:
                shutil.copy2(file, copy / file.relative_to(folder))  # with its time, which Numba may check
        except OSError:
            cache.unwritable.add(cache.root())
        return _load_from(copy, function, names, compiler)


def _load_from(folder: Path, function: _Function, names: _Globals, compiler: _Compiler) -> Any:
    # Numba files its cache by a function's source file and name, so each kernel gets its own of both.
    source = folder / _SOURCE_FILE
    copy = rebound(function, names, co_filename=str(source), co_name=folder.name)
    try:
        if not source.exists():
            folder.mkdir(exist_ok=True)
            source.write_text(f"# Numba keeps a compiled {function.__qualname__} beside this file.\n")
        return _compile(copy, compiler, on_disk=True)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # a damaged cache or a full disk
        shutil.rmtree(folder, ignore_errors=True)
        return _compile(copy, compiler, on_disk=False)


def _compile(function: _Function, compiler: _Compiler, on_disk: bool) -> Any:
    # NUMBA_CACHE_DIR would move the code out of our cache, where nothing would limit or clear it.
    users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.core.errors.NumbaWarning)
            return compiler(cache=on_disk, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_setting
