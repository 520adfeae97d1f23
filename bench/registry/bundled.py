"""The suites that ship with stepbench."""

from pathlib import Path


def bundled_suites() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "suites" if (package / "suites").is_dir() else package.parent / "suites"
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}
