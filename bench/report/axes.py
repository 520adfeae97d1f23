"""Limits, ticks and each solver's look, for matplotlib's figures and the interactive one alike."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.study.exhibits import Line, Panel

# Okabe and Ito's colours. The three cycles differ in length, so no two solvers look alike, even in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P", "<", "h", ">", "p", "*")
DASHES = ((), (5, 1.5), (6, 1.5, 1.2, 1.5), (2.5, 1.2), (9, 2))
FRONT, MUTED = "#FFE08A", 0.3

Limits = tuple[float, float]

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def look(line: Line, solvers: Sequence[str], labels: Sequence[str]) -> tuple[int, str, str]:
    """Its place in the cycles, its colour and its marker."""
    index = solvers.index(line.solver) if line.solver in solvers else labels.index(line.label)
    return (
        index,
        COLOURS[(index if line.colour is None else line.colour) % len(COLOURS)],
        MARKERS[index % len(MARKERS)],
    )


def drawable(values: Any, log: bool) -> np.ndarray:
    array = np.array(values, dtype=float)
    return np.where(np.isfinite(array) & ((array > 0) | (not log)), array, np.nan)


def view(panel: Panel, peers: Sequence[Panel]) -> tuple[Limits, Limits]:
    """Of x and of y, wide enough for the lines of all its peers."""
    if panel.view:
        return panel.view[:2], panel.view[2:]
    x_log, y_log = "x" in panel.log, "y" in panel.log
    lines = [line for peer in peers for line in peer.lines]
    rule = [panel.threshold] * (panel.threshold is not None)
    return (
        _limits([drawable([*line.x, *line.lost], x_log) for line in lines], x_log),
        _limits([drawable([*line.y, *rule], y_log) for line in lines], y_log, panel.y_range),
    )


def _limits(arrays: list[np.ndarray], log: bool, within: Limits | None = None) -> Limits:
    values = np.concatenate([np.empty(0), *arrays])
    values = np.clip(values[~np.isnan(values)], *(within or (1e-200 if log else -1e200, 1e200)))
    if not len(values):
        return (0.1, 10) if log else (0, 1)
    low, high = np.log10([values.min(), values.max()]) if log else (values.min(), values.max())
    margin = 0.05 * (high - low) if high - low > 1e-12 * abs(high) else 1 if log else 0.05 * abs(high) or 1
    return (10 ** (low - margin), 10 ** (high + margin)) if log else (low - margin, high + margin)


def log_ticks(limits: Limits, most: int) -> list[float]:
    low, high = np.log10(limits)
    stride = max(1, math.ceil((high - low) / most))
    parts = (1,) if high - low > 2.3 else (1, 2, 5) if high - low > 0.7 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    decades = range(math.floor(low / stride) * stride, math.ceil(high) + 1, stride)
    ticks = [tick for d in decades for part in parts if limits[0] <= (tick := part * 10.0**d) <= limits[1]]
    return ticks[:: math.ceil(len(ticks) / (most + 1))] if ticks else list(limits)


def tick_text(value: float, limits: Limits, log: bool) -> str:
    if not log and abs(value) < 1e-9 * (limits[1] - limits[0]):
        return "0"
    if max(map(abs, limits)) < 1e5 and (limits[0] > 4e-4 if log else max(map(abs, limits)) > 2e-3):
        return f"{value:.8g}".replace("-", "−")
    digits, exponent = f"{value:.5e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×".replace("-", "−")
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}"
