"""The disk cache that kernels, references, cases and figures share.

An entry is a file that holds a checksum and a pickle. Its name is a `digest` of everything that its value
depends on, so no entry is ever stale. A cache that cannot be written to is still read, and what it lacks is
computed and not stored.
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
_CHECKSUM_BYTES = 32  # of SHA-256
_BYTES_PER_MARK = 4096  # in the tally of what has been stored
_EVICTIONS_PER_LIMIT = 20  # how often the cache is trimmed while as much as its limit is stored
_LIBRARIES = ("stepbench", "numpy", "scipy", "numba", "llvmlite", "pandas", "matplotlib")
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)

unwritable: set[Path] = set()
"""The caches in which this process could not store something, so that the command can warn of it."""


def root() -> Path:
    """Returns the cache's folder: BENCH_CACHE, or else one in the user's cache directory."""
    return Path(os.environ.get("BENCH_CACHE") or platformdirs.user_cache_dir("stepbench")).absolute()


def folder(kind: str) -> Path:
    """Returns the folder for one kind of entry, which is made unless the cache is read-only."""
    path = root() / kind
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(
            f"{path}: the cache cannot go here ({error.strerror}). Set BENCH_CACHE to another folder."
        ) from None
    except OSError as error:
        if error.errno not in _READ_ONLY:
            raise
    return path


def writable(path: Path) -> bool:
    """Returns whether this process may make files in a folder."""
    return os.access(path, os.W_OK | os.X_OK)


@contextmanager
def locked(kind: str, key: str) -> Iterator[None]:
    """Returns a context in which only this process works on an entry, off the clock.

    Where no lock can be made, each process does the work itself.
    """
    from filelock import FileLock

    with off_the_clock(), ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(FileLock(folder(kind) / f"{key}.lock"))
        yield


def digest(*parts: object) -> str:
    """Returns a hash of JSON-like data. The order of a table's keys counts, as that of equations does."""
    return hashlib.sha256(json.dumps(parts, default=_as_json).encode()).hexdigest()[:32]


def _as_json(value: Any) -> Any:
    if hasattr(value, "tolist"):  # the repr of a long array leaves most of it out
        return value.tolist()
    return vars(value) if dataclasses.is_dataclass(value) else repr(value)


def write_atomically(path: Path, data: bytes) -> None:
    """Writes a file so that an interruption leaves either the old one or all of the new one."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def store(kind: str, key: str, value: object) -> None:
    """Stores a value, unless the cache is read-only. Any other failure, such as a full disk, is raised."""
    data = pickle.dumps(value)
    try:
        write_atomically(folder(kind) / key, hashlib.sha256(data).digest() + data)
    except OSError as error:
        if writable(folder(kind)) and error.errno not in _READ_ONLY:
            raise
        unwritable.add(root())
        return
    _evict_when_due(len(data))


def _evict_when_due(bytes_stored: int) -> None:
    """Trims the cache now and then, since listing it is slow. All processes tally their bytes in one file."""
    with suppress(OSError), (root() / ".added").open("ab") as tally:
        tally.write(b"." * (1 + bytes_stored // _BYTES_PER_MARK))
        limit = eviction.limit()
        if tally.tell() * _BYTES_PER_MARK > limit // _EVICTIONS_PER_LIMIT:
            tally.truncate(0)
            eviction.shrink(root(), limit)


def fetch(kind: str, key: str) -> Any:
    """Returns a stored value, or None if it is absent, unreadable or damaged."""
    with suppress(FileNotFoundError, PermissionError):
        path = folder(kind) / key
        content = path.read_bytes()
        checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(data).digest() == checksum:
            with suppress(OSError):  # eviction goes by the access time, which a read need not update
                os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
            return pickle.loads(data)
    return None


def fetch_or_compute(key: str, compute: Callable[[], _T]) -> _T:
    """Returns `compute()`, which one process evaluates and stores for all the others.

    The harness's source and the environment are added to the key.
    """
    key = digest(key, source_digest(), environment())
    with locked("shared", key):
        boxed = fetch("shared", key)  # in a list, since the value itself may be None
        if boxed is None:
            boxed = [compute()]
            with suppress(OSError):  # a full disk must not cost the value
                store("shared", key, boxed)
    return boxed[0]


@functools.cache
def source_digest(*packages: str) -> str:
    """Returns a hash of the Python source of these packages of `bench`, by default of them all."""
    home = Path(__file__).parents[1]
    for package in packages:
        if not (home / package).is_dir():  # a renamed package would otherwise drop out of a key unnoticed
            raise ModuleNotFoundError(f"bench has no package '{package}'")
    files = sorted(file for package in packages or [""] for file in (home / package).rglob("*.py"))
    return digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])


@functools.cache
def environment() -> dict[str, Any]:
    """Returns a description of the machine and the libraries' versions, on which results depend."""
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
