"""Compiles functions with Numba, and keeps the machine code on disk."""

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
_ANCHOR, _STORE = "kernel.py", "__pycache__"  # a kernel's folder has a file, and Numba's code beside it
_ready: dict[object, Any] = {}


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
        parts = (
            function.__qualname__,
            key,
            cache.source_digest("codegen", "linalg", "problem", "methods", "integrate"),
            versions,
            target(),
        )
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
