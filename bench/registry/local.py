"""Runs a local plugin: a Python file of the user's, which may import helper modules from its folder."""

import sys
import types
from pathlib import Path

from bench.base.sources import closure
from bench.base.text import read_text

_helper_modules: set[str] = set()  # those that local plugins have imported from their folders
_plugin_folders: set[str] = set()  # those that have been put on `sys.path` for them


def local_files(file: Path) -> list[Path]:
    """Returns a local plugin's file, followed by the helpers in its folder that it imports."""
    return [path for path in closure(file, file.stem)[0] if path.is_relative_to(file.parent)]


def load_local_plugin(file: Path) -> types.ModuleType:
    """Runs a file as a new module. Its helpers run again too, since they may have been edited."""
    source = read_text(file)
    for name in _helper_modules:
        sys.modules.pop(name, None)
    module = types.ModuleType(f"bench_local_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    _put_on_path(str(file.parent))

    modules_before, bytecode_setting = set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # bytecode would hide an edit that is made within the same second
    try:
        exec(compile(source, str(file), "exec"), module.__dict__)
    finally:
        sys.dont_write_bytecode = bytecode_setting

    helper_files = {str(path) for path in local_files(file)}
    for name in set(sys.modules) - modules_before:
        if getattr(sys.modules[name], "__file__", "") in helper_files:
            _helper_modules.add(name)
    return module


def _put_on_path(folder: str) -> None:
    """Puts a plugin's folder on `sys.path`, unless the user has it there already.

    It goes after what is installed, but before earlier plugins' folders, whose helpers may have equal names.
    """
    if folder in sys.path and folder not in _plugin_folders:
        return
    _plugin_folders.add(folder)
    path = [entry for entry in sys.path if entry != folder]
    position = next((index for index, entry in enumerate(path) if entry in _plugin_folders), len(path))
    path.insert(position, folder)
    sys.path[:] = path
