"""The models that come with stepbench, a TOML file each."""

from pathlib import Path

import bench


@bench.hookimpl
def bench_models() -> list[Path]:
    return sorted(Path(__file__).parent.glob("*.toml"), key=lambda file: file.stem)
