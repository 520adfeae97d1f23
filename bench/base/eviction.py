"""Keeps the cache within its size limit, by removing the least recently used entries.

That is safe beside a running job, which computes again whatever it does not find.
"""

import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bench.base.errors import InputError

KINDS = ("cases", "shared", "kernels", "figures", "plugins")
"""The folders of the cache."""

_DEFAULT_LIMIT = "2 GB"
_SIZE = re.compile(r"\s*(?P<number>\d+\.?\d*)\s*(?:(?P<prefix>[kmgt])(?P<binary>i?))?b?\s*")
_PREFIX_POWERS = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}
_ENTRY_NAME = re.compile(r"(.*_|\.)?[0-9a-f]{32}(\.lock|\.partial)?")  # a folder may hold a user's files too
_IN_USE_SECONDS = 3600  # for which a lock, a half-written file or a worker's plugin is left alone


class Entry(NamedTuple):
    """A file or folder in the cache, with the time of its last use and its size in bytes."""

    last_used: float
    size: int
    path: Path


def limit() -> int:
    """Returns the cache's limit in bytes, which BENCH_CACHE_LIMIT may set."""
    text = os.environ.get("BENCH_CACHE_LIMIT") or _DEFAULT_LIMIT
    size = _SIZE.fullmatch(text.lower())
    if not size:
        raise InputError(f"BENCH_CACHE_LIMIT: give a size such as 500MB or 2GB, not '{text}'")
    base = 1024 if size["binary"] else 1000
    return int(float(size["number"]) * base ** _PREFIX_POWERS[size["prefix"]])


def entries(root: Path, kind: str) -> list[Entry]:
    """Returns the entries in one folder of the cache, or none if it cannot be listed."""
    if _why_unreadable(root / kind):
        return []
    listing = []
    for path in (root / kind).glob("*"):
        if _ENTRY_NAME.fullmatch(path.name):
            with suppress(OSError):  # another process may have removed it
                listing.append(_entry(path))
    return listing


def _entry(path: Path) -> Entry:
    files = path.rglob("*") if path.is_dir() else [path]
    stats = [file.stat() for file in files if file.is_file()]
    last_used = max((max(stat.st_atime, stat.st_mtime) for stat in stats), default=0)
    return Entry(last_used, sum(stat.st_size for stat in stats), path)


def shrink(root: Path, max_bytes: int) -> dict[Path, str]:
    """Removes entries until at most `max_bytes` are left. Returns what could not be removed, and why.

    With 0 it also removes the entries that are empty.
    """
    failures = {root / kind: reason for kind in KINDS if (reason := _why_unreadable(root / kind))}
    oldest_first = sorted(entry for kind in KINDS for entry in entries(root, kind))
    total = sum(entry.size for entry in oldest_first)
    for entry in oldest_first:
        if max_bytes and total <= max_bytes:
            break
        if _may_be_in_use(entry):
            continue
        try:
            _remove(entry.path)
            total -= entry.size
        except OSError as error:
            failures[entry.path] = error.strerror or str(error)
    return failures


def _may_be_in_use(entry: Entry) -> bool:
    """Returns whether a running job may need an entry, and could not make it again."""
    is_working_file = entry.path.suffix in (".lock", ".partial") or entry.path.parent.name == "plugins"
    return is_working_file and entry.last_used > time.time() - _IN_USE_SECONDS


def _remove(path: Path) -> None:
    with suppress(FileNotFoundError):  # another process has removed it
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def _why_unreadable(folder: Path) -> str | None:
    """Returns why a folder's entries cannot be seen, or None if they can or it does not exist."""
    try:
        with suppress(FileNotFoundError):
            for path in folder.iterdir():
                path.lstat()  # listing the names needs one permission, and reaching the files another
                break
    except OSError as error:
        return error.strerror
    return None
