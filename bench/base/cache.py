"""The disk cache that kernels, references, cases and figures share.

A cache that cannot be written to is still read. What it lacks is computed and not kept.
"""

import dataclasses
import errno
import functools
import hashlib
import json
import os
import pickle
import platform
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import platformdirs

from bench.base import eviction
from bench.base.clock import off_the_clock
from bench.base.errors import InputError

_T = TypeVar("_T")
_TALLIED = 4096  # bytes for each mark in the tally
_LOOKS = 20  # times that the cache is trimmed while as much as its limit is written
_LIBRARIES = ("stepbench", "numpy", "scipy", "numba", "llvmlite", "pandas", "matplotlib")
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)

unwritable: set[Path] = set()
"""The caches in which this process could not keep something, for the command to warn of."""


def root() -> Path:
    return Path(os.environ.get("BENCH_CACHE") or platformdirs.user_cache_dir("stepbench")).absolute()


def folder(kind: str) -> Path:
    """Return the folder for one kind of entry, which is made unless the cache is read-only."""
    path = root() / kind
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"{path}: the cache cannot go here ({error.strerror}). Set BENCH_CACHE.") from None
    except OSError as error:
        if error.errno not in _READ_ONLY:
            raise
    return path


def writable(path: Path) -> bool:
    """Tell whether this process may make files in a folder."""
    return os.access(path, os.W_OK | os.X_OK)


@contextmanager
def locked(kind: str, key: str) -> Iterator[None]:
    """Let one process at a time work on an entry. Where no lock can be made, each does the work itself."""
    from filelock import FileLock

    with off_the_clock(), ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(FileLock(folder(kind) / f"{key}.lock"))
        yield


def digest(*parts: object) -> str:
    """A name for JSON-like data. Order counts, as the order of equations does."""
    return hashlib.sha256(json.dumps(parts, default=_plain).encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # the repr of a long array leaves most of it out
        return value.tolist()
    return vars(value) if dataclasses.is_dataclass(value) else repr(value)


def write_atomically(path: Path, data: bytes) -> None:
    """Leave either the old file or the whole new one, whatever interrupts."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def store(kind: str, key: str, value: object) -> None:
    """Keep a value, unless the cache is read-only. Any other failure, such as a full disk, is raised."""
    data = pickle.dumps(value)
    try:
        write_atomically(folder(kind) / key, hashlib.sha256(data).digest() + data)
    except OSError as error:
        if writable(folder(kind)) and error.errno not in _READ_ONLY:
            raise
        unwritable.add(root())
        return
    # All processes count their bytes in one file, so that the cache is looked through only now and then.
    with suppress(OSError), (root() / ".added").open("ab") as tally:
        tally.write(b"." * (1 + len(data) // _TALLIED))
        if tally.tell() * _TALLIED > (limit := eviction.limit()) // _LOOKS:
            tally.truncate(0)
            eviction.shrink(root(), limit)


def fetch(kind: str, key: str) -> Any:
    """The stored value, or None if it is absent, unreadable or damaged."""
    with suppress(FileNotFoundError, PermissionError):
        data = (path := folder(kind) / key).read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            with suppress(OSError):
                os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))  # so that it goes last
            return pickle.loads(data[32:])
    return None


def remembered(key: str, compute: Callable[[], _T]) -> _T:
    """`compute()`, done by one process at a time and then kept on disk."""
    key = digest(key, source_digest(), environment())
    with locked("shared", key):
        found = fetch("shared", key)
        if found is None:
            found = [compute()]
            with suppress(OSError):  # a full disk must not cost the value
                store("shared", key, found)
    return found[0]


@functools.cache
def source_digest(*packages: str) -> str:
    """Names the harness's own code, or these parts of it."""
    home = Path(__file__).parents[1]
    for package in packages:
        if not (home / package).is_dir():  # a renamed package would otherwise drop out of a key unnoticed
            raise ModuleNotFoundError(f"bench has no package '{package}'")
    files = sorted(file for package in packages or [""] for file in (home / package).rglob("*.py"))
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])


@functools.cache
def environment() -> dict[str, Any]:
    """The machine and the libraries, on which results depend."""
    cpu = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        cpu = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    return {
        "host": platform.node(),
        "cpu": cpu,
        "system": f"{platform.system()} {platform.machine()}",
        "python": sys.version.split()[0],
        "packages": {name: metadata.version(name) for name in _LIBRARIES},
    }
