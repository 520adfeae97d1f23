"""The settings that a search may choose from, the coarsest first."""

from __future__ import annotations

import math

import bench

# Ten to a decade, and each divides a decimal number into one that ends.
_COUNTS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8)
_LOOSEST, _TIGHTEST = 0.1, 5e-14  # SciPy refuses to go below 100 roundings


def tolerances() -> list[float]:
    found = (float(f"{digit}e-{power}") for power in range(1, 15) for digit in (5, 2, 1))
    return [tol for tol in found if _TIGHTEST <= tol <= _LOOSEST]


def steps(model: bench.Model, most: int) -> list[float]:
    """They divide a period, so that stability can be judged; or else the interval, or nearly."""
    periodic = bool(model.period and model.period <= model.duration)
    whole = model.period if model.period and periodic else model.duration
    counts = [
        count for power in range(10) for each in _COUNTS if (count := round(each * 10**power, 2)) % 1 == 0
    ]
    shortest = max(model.duration / most * (1 - 1e-12), 1e3 * math.ulp(max(map(abs, model.span))))
    found = (whole / count if periodic else _short(whole / count) for count in counts)
    return [h for h in found if h >= shortest] or [model.duration]


def _short(h: float) -> float:
    """With few enough digits to be printed whole."""
    return float(f"{h:.6g}" if math.isclose(float(f"{h:.6g}"), h, rel_tol=1e-14) else f"{h:.3g}")
