"""Prints how time and memory grow with the size of a job, for docs/performance.md.

Usage: python scripts/scaling.py

Each row is an entire `bench run` with one worker, from a cache that holds only what every model shares.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# An SIS epidemic on a ring of patches, with two states for each.
RING = """
[model]
t_end = 20
parameters = {{ n = {patches}, b = 0.5, g = 0.2 }}
indices.i = [1, "n"]
definitions = {{ "I[0]" = "I[n]", "new[i]" = "b*S[i]*(I[i] + I[i-1]/10)" }}
initial = {{ "S[i]" = 0.9, "I[i]" = "0.1*i/n" }}
equations = {{ "S[i]" = "g*I[i] - new[i]", "I[i]" = "new[i] - g*I[i]" }}
[[study]]
solvers = ["euler", "rk4", "nsfd", "dtm", "mprk22"]
steps = [0.1]
"""
OBESITY = 'model.use = "obesity"\n[[study]]\nsolvers = ["rk4"]\n'
ENSEMBLE = OBESITY + 'kind = "ensemble"\nsteps = [1]\nvary.beta.factor = 2\nmembers = {}'


def cases(count: int) -> str:
    """Returns a suite with this many cases, which differ in their step size."""
    return f"{OBESITY}steps = {json.dumps([0.1 + index / count for index in range(count)])}"


JOBS = {
    "warm-up": RING.format(patches=2),
    "50 states, five solvers, every metric": RING.format(patches=25),
    "500 states": RING.format(patches=250),
    "1e6 steps of `rk4`, with positivity": f'{OBESITY}steps = ["572/1e6"]\nmetrics = ["positivity"]',
    "1e8 steps": f'{OBESITY}steps = ["572/1e8"]\nmetrics = ["positivity"]',
    "100 cases, every metric": cases(100),
    "1,000 cases": cases(1000),
    "10,000 members": ENSEMBLE.format(10_000),
    "100,000 members": ENSEMBLE.format(100_000),
}


def measure(name: str, folder: str) -> tuple[float, int]:
    """Runs one of the jobs. Returns its seconds, and the peak memory of its largest process in MB."""
    Path(folder, "suite.toml").write_text(JOBS[name])
    command = [sys.executable, "-m", "bench", "run", "suite.toml", "--jobs", "1"]
    environment, quiet = os.environ | {"BENCH_CACHE": folder}, subprocess.DEVNULL
    began = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the job '{name}' failed. Its suite is:\n{JOBS[name]}")
    return time.perf_counter() - began, usage.ru_maxrss // 1024


def main() -> None:
    print("| job | time (s) | largest process (MB) |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name in JOBS:
            seconds, megabytes = measure(name, folder)
            if name != "warm-up":
                print(f"| {name} | {seconds:.1f} | {megabytes} |", flush=True)


if __name__ == "__main__":
    main()
