"""Prints what reference solutions cost from an empty cache, compilation included, for docs/performance.md.

Usage: python scripts/reference_cost.py [SBML_FOLDER]
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from problems import BRUSSELATOR, sbml_files

import bench

DECAY = {"initial": {"y": 1}, "equations": {"y": "-y"}}
DOSES = {"events": [{"every": 1, "set": {"y": "y + 1"}}]}
INFUSIONS = {"equations": {"y": "where(mod(t, 1) < 0.1, 10, 0) - y"}}


def seconds(source: Path | dict[str, Any], t_end: float) -> float:
    """Returns the time that it takes to compute a model's reference solution."""
    truth = bench.Truth(bench.load_model(source).until(t_end))
    began = time.perf_counter()
    assert truth.reference.complete, truth.reference.note
    return time.perf_counter() - began


def main() -> None:
    seconds(DECAY, 1)  # loads what every model shares
    print("| model | seconds |\n|---|--:|")
    for folder in sys.argv[1:]:
        times = [seconds(file, t_end) for file, t_end in sbml_files(Path(folder))]
        quantiles = ", ".join(f"{quantile:.1f}" for quantile in np.quantile(times, [0.5, 0.9, 1]))
        print(f"| {len(times)} SBML models: the median, nine in ten, and the slowest | {quantiles} |")
    print(f"| The Brusselator of 1,000 states | {seconds(BRUSSELATOR, 10):.0f} |")
    for name, tables in (("doses as events", DOSES), ("infusions as a `where`", INFUSIONS)):
        few, many = (seconds(DECAY | tables, count) for count in (100, 1000))
        print(f"| 100 and 1,000 {name} | {few:.1f}, {many:.1f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["BENCH_CACHE"]:
        main()
