"""Keeps the cache within its limit, by removing what was used longest ago.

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

_DEFAULT_LIMIT = "2 GB"
_POWERS = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}
_OURS = re.compile(r"(.*_|\.)?[0-9a-f]{32}(\.lock|\.partial)?")  # the folder may hold a user's files too
_IN_USE = 3600  # seconds for which a lock, a file half written or a worker's plugin is left alone


class Entry(NamedTuple):
    used: float
    size: int
    path: Path


def limit() -> int:
    """In bytes."""
    text = os.environ.get("BENCH_CACHE_LIMIT") or _DEFAULT_LIMIT
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", text.lower())
    if not found:
        raise InputError(f"BENCH_CACHE_LIMIT: give a size such as 500MB or 2GB, not '{text}'")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** _POWERS[found[2]])


def entries(root: Path, kind: str) -> list[Entry]:
    found: list[Entry] = []
    if _unlisted(root / kind):
        return found
    for path in (root / kind).glob("*"):
        with suppress(OSError):  # another process may have removed it
            if _OURS.fullmatch(path.name):
                stats = [
                    each.stat() for each in (path.rglob("*") if path.is_dir() else [path]) if each.is_file()
                ]
                used = max((max(each.st_atime, each.st_mtime) for each in stats), default=0)
                found.append(Entry(used, sum(each.st_size for each in stats), path))
    return found


def shrink(root: Path, to: int) -> dict[Path, str]:
    """Remove entries until `to` bytes are left. Return what could not be removed, with the reasons."""
    folders = [root / kind for kind in KINDS]
    stuck = {folder: reason for folder in folders if (reason := _unlisted(folder))}
    everything = sorted(entry for kind in KINDS for entry in entries(root, kind))
    total, recent = sum(entry.size for entry in everything), time.time() - _IN_USE
    for used, size, path in everything:
        if to and total <= to:
            break
        if used > recent and (path.suffix in (".lock", ".partial") or path.parent.name == "plugins"):
            continue
        try:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
            total -= size
        except FileNotFoundError:  # another process has removed it
            total -= size
        except OSError as error:
            stuck[path] = error.strerror or str(error)
    return stuck


def _unlisted(folder: Path) -> str | None:
    """Return why a folder's entries cannot be seen, if it exists and they cannot."""
    try:
        with suppress(FileNotFoundError):
            for path in folder.iterdir():
                path.lstat()
                break
    except OSError as error:
        return error.strerror
    return None
