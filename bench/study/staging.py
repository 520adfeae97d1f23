"""Replaces the files of a folder all together, even if the process is killed or the disk fills up.

The new files are first written to a subfolder, and one rename of that commits them. They are then moved into
place. If the process dies meanwhile, the next reader or writer finishes the moves.
"""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

_STAGING, _COMMITTED = ".staging", ".committed"
_MANIFEST = ".exhibits"  # lists the tables and figures, so that the next write can remove those it lacks
_EXHIBIT = re.compile(r"(tables|figures)/[\w-]+\.\w+")  # nothing else is removed, whatever a manifest says


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Writes files into a folder, and removes the earlier tables and figures. Other files are left alone."""
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        _move_into_place(folder)
        staging = folder / _STAGING
        shutil.rmtree(staging, ignore_errors=True)
        manifest = json.dumps([name for name in files if "/" in name]).encode()
        try:
            for name, content in {**files, _MANIFEST: manifest}.items():
                (staging / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).parent.mkdir(exist_ok=True)  # so that no move can fail for want of space
                (staging / name).write_bytes(content)
            staging.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        _move_into_place(folder)


def finish_interrupted_write(folder: Path) -> None:
    """Moves into place any files that a writer committed before it died. Call it before reading."""
    if (folder / _COMMITTED).exists():
        with _locked(folder):
            _move_into_place(folder)


def _move_into_place(folder: Path) -> None:
    committed = folder / _COMMITTED
    if (committed / _MANIFEST).exists() and (folder / _MANIFEST).exists():
        for name in _exhibits(folder) - _exhibits(committed):
            if _EXHIBIT.fullmatch(name):
                (folder / name).unlink(missing_ok=True)
    for file in [path for path in committed.rglob("*") if path.is_file()]:
        file.replace(folder / file.relative_to(committed))
    shutil.rmtree(committed, ignore_errors=True)


def _exhibits(folder: Path) -> set[str]:
    return set(json.loads((folder / _MANIFEST).read_bytes()))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Locks the folder itself, so that no lock file is left among the results."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
