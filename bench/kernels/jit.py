"""Compiles functions with Numba, and keeps the machine code on disk."""

import shutil
import types
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

from bench.base import cache
from bench.base.clock import off_the_clock

OPTIONS = {"error_model": "numpy", "nogil": True}  # dividing by zero gives inf, as it does in NumPy
_ready: dict[object, Callable[..., Any]] = {}


def rebound(function: Callable[..., Any], names: Mapping[str, Any], **code: Any) -> Any:
    """A copy of a function that sees other values for some global names."""
    copy = types.FunctionType(
        function.__code__.replace(**code),
        function.__globals__ | dict(names),
        argdefs=function.__defaults__,
        closure=function.__closure__,
    )
    copy.__qualname__ = copy.__name__
    return copy


def compiled(
    function: Callable[..., Any],
    example: Sequence[Any],
    key: str | None = "",
    names: Mapping[str, Any] | None = None,
    packed: bool = False,
) -> Callable[..., Any]:
    """`function`, with `names` rebound, compiled for arguments of the example's types.

    `key` must change whenever `names` would give other code. None keeps the result off the disk.
    `packed` turns on LLVM's vectoriser for straight-line code.
    """
    signature = tuple(map(numba.typeof, example))
    identity = (function, signature, key)
    if key is None:
        with off_the_clock():
            return _compile(rebound(function, names or {}), signature, False)
    if identity not in _ready:
        parts = (function.__qualname__, str(signature), key, cache.source_digest("kernels", "stepping"))
        name = f"{function.__name__}_{cache.digest(*parts, cache.environment())}"
        with off_the_clock(), FileLock(cache.folder("kernels") / f"{name}.lock"):
            usual, numba.config.SLP_VECTORIZE = numba.config.SLP_VECTORIZE, packed
            try:
                _ready[identity] = _load(function, signature, names or {}, cache.folder("kernels") / name)
            finally:
                numba.config.SLP_VECTORIZE = usual
    return _ready[identity]


def _load(
    function: Callable[..., Any], signature: tuple[Any, ...], names: Mapping[str, Any], home: Path
) -> Any:
    # Numba files its cache by a function's source file and name, so each kernel gets its own of both.
    anchor = home / "kernel.py"
    copy = rebound(function, names, co_filename=str(anchor), co_name=home.name)
    try:
        if not anchor.exists():
            home.mkdir(exist_ok=True)
            anchor.write_text(f"# Numba keeps a compiled {function.__qualname__} beside this file.\n")
        return _compile(copy, signature, True)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # a damaged cache or a full disk
        shutil.rmtree(home, ignore_errors=True)
        return _compile(copy, signature, False)


def _compile(function: Callable[..., Any], signature: tuple[Any, ...], on_disk: bool) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.core.errors.NumbaWarning)
        return numba.njit(signature, cache=on_disk, **OPTIONS)(function)


def is_helper(value: Any) -> bool:
    """A plain function, other than those that Numba has its own versions of."""
    return isinstance(value, types.FunctionType) and not value.__module__.startswith(("numpy", "scipy"))


def with_helpers(function: Callable[..., Any], seen: dict[Any, Any] | None = None) -> Any:
    """A Numba version of a plain function, and of the plain functions that it calls."""
    seen = {} if seen is None else seen
    if function not in seen:
        copy = rebound(function, {})
        seen[function] = numba.njit(**OPTIONS)(copy)
        for name in function.__code__.co_names:
            helper: Any = function.__globals__.get(name)
            if is_helper(helper):
                copy.__globals__[name] = with_helpers(helper, seen)
    return seen[function]
