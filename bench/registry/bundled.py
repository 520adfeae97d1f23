"""The suites that ship with stepbench."""

from pathlib import Path


def bundled_suites() -> dict[str, Path]:
    """Returns the file of each bundled suite, by name."""
    package = Path(__file__).parents[1]
    folder = package / "suites"
    if not folder.is_dir():  # a wheel has them inside the package, and a source tree beside it
        folder = package.parent / "suites"
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}
