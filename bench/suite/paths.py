"""File names, as they are written in a suite and on the command line."""

import os
from pathlib import Path

SBML_SUFFIXES = (".xml", ".sbml")


def resolve_path(folder: Path, name: str) -> Path:
    """Returns the path that a suite in `folder` means by a name, which may have been typed on Windows."""
    return folder / Path(name.replace("\\", "/")).expanduser()


def names_a_file(text: str) -> bool:
    """Returns whether text that stands for a model is a path or a pattern, rather than a registered name."""
    path = Path(text)
    return path.suffix.lower() in (".toml", *SBML_SUFFIXES) or len(path.parts) > 1 or "*" in text


def command_line_path(folder: Path, name: str) -> str:
    """Returns what to type in the working folder for a file that a suite in `folder` names."""
    path = resolve_path(folder, name)
    text = str(path) if path.is_absolute() else os.path.relpath(path.resolve())
    # It must not be taken for a registered name or for an option.
    return text if names_a_file(text) and not text.startswith("-") else f"./{text}"
