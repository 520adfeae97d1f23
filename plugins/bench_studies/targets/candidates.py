"""The tolerances and step sizes that a search may choose from, each in a list with the coarsest first."""

from __future__ import annotations

import math

import bench

# Numbers of steps, ten to a decade. Each divides a decimal number into one that terminates.
MANTISSAS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8)
MAX_TOL, MIN_TOL = 0.1, 5e-14  # SciPy refuses to go below 100 times the machine epsilon
MIN_STEP_ULPS = 1e3  # a step size must be this many times the spacing of floats at the end of the interval


def tolerances() -> list[float]:
    """Returns 0.1, 0.05, 0.02, 0.01 and so on."""
    values = (float(f"{digit}e-{power}") for power in range(1, 15) for digit in (5, 2, 1))
    return [tol for tol in values if MIN_TOL <= tol <= MAX_TOL]


def step_sizes(model: bench.Model, max_steps: int) -> list[float]:
    """Returns step sizes that divide the period, so that stability can be judged, or else the interval."""
    counts = [round(mantissa * 10**power, 2) for power in range(10) for mantissa in MANTISSAS]
    counts = [count for count in counts if count % 1 == 0]
    if model.period and model.period <= model.duration:
        sizes = [model.period / count for count in counts]
    else:
        sizes = [_printable(model.duration / count) for count in counts]
    min_by_count = model.duration / max_steps * (1 - 1e-12)  # so that round-off allows exactly `max_steps`
    min_by_precision = MIN_STEP_ULPS * math.ulp(max(map(abs, model.span)))
    return [h for h in sizes if h >= max(min_by_count, min_by_precision)] or [model.duration]


def _printable(h: float) -> float:
    """Returns h if six digits give it exactly, or else h rounded to three, so that it prints in full."""
    six_digits = float(f"{h:.6g}")
    return six_digits if math.isclose(six_digits, h, rel_tol=1e-14) else float(f"{h:.3g}")
