"""Axis limits, ticks and the look of each solver, for matplotlib's figures and the interactive one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bench.study.exhibits import Line, Panel

FRONT_COLOUR = "#FFE08A"  # of the band that marks the Pareto front

# Okabe and Ito's colours. The three cycles differ in length, so no two solvers look alike, even in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_MARKERS = ("o", "s", "^", "D", "v", "P", "<", "h", ">", "p", "*")
_DASHES = ((), (5, 1.5), (6, 1.5, 1.2, 1.5), (2.5, 1.2), (9, 2))

_MARGIN = 0.05  # of the data's range, on each side
_MIN_RANGE = 1e-12  # relative to the data. A smaller range is round-off, and is drawn as a constant.
_MIN_MAGNITUDE, _MAX_MAGNITUDE = 1e-200, 1e200  # beyond which computing the ticks would overflow
_ZERO_TICK = 1e-9  # of an axis's range: a tick this small is zero but for round-off
# Ticks are written without a power of ten within these magnitudes.
_MAX_PLAIN, _MIN_PLAIN_LINEAR, _MIN_PLAIN_LOG = 1e5, 2e-3, 4e-4
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Limits = tuple[float, float]


class Look(NamedTuple):
    """What tells a line from the others. The marker and the dashes are in matplotlib's notation."""

    position: int  # in the cycles
    colour: str
    marker: str
    dashes: tuple[float, ...]


def look_of(line: Line, solvers: Sequence[str], labels: Sequence[str]) -> Look:
    """Returns a line's look, from its place among the report's solvers or else among its figure's labels."""
    position = solvers.index(line.solver) if line.solver in solvers else labels.index(line.label)
    colour = _COLOURS[(position if line.colour is None else line.colour) % len(_COLOURS)]
    return Look(position, colour, _MARKERS[position % len(_MARKERS)], _DASHES[position % len(_DASHES)])


def drawable(values: ArrayLike, log: bool) -> np.ndarray:
    """Returns the values as a new array, with NaN for each that the axis cannot show."""
    array = np.array(values, dtype=float)
    valid = np.isfinite(array) & (array > 0) if log else np.isfinite(array)
    return np.where(valid, array, np.nan)


def view_limits(panel: Panel, peers: Sequence[Panel]) -> tuple[Limits, Limits]:
    """Returns the limits of x and of y, wide enough for the lines of all the panels that share its axes."""
    if panel.view:
        return panel.view[:2], panel.view[2:]
    x_log, y_log = "x" in panel.log, "y" in panel.log
    lines = [line for peer in peers for line in peer.lines]
    threshold = [] if panel.threshold is None else [panel.threshold]
    return (
        _limits([drawable([*line.x, *line.lost], x_log) for line in lines], x_log),
        _limits([drawable([*line.y, *threshold], y_log) for line in lines], y_log, panel.y_range),
    )


def _limits(arrays: list[np.ndarray], log: bool, bounds: Limits | None = None) -> Limits:
    """Returns the range of the values, clipped to `bounds`, with a margin."""
    values = np.concatenate([np.empty(0), *arrays])
    bounds = bounds or (_MIN_MAGNITUDE if log else -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
    values = np.clip(values[~np.isnan(values)], *bounds)
    if not len(values):
        return (0.1, 10) if log else (0, 1)
    low, high = np.log10([values.min(), values.max()]) if log else (values.min(), values.max())
    if high - low > _MIN_RANGE * abs(high):
        margin = _MARGIN * (high - low)
    else:
        margin = 1 if log or not high else _MARGIN * abs(high)
    return (10 ** (low - margin), 10 ** (high + margin)) if log else (low - margin, high + margin)


def log_ticks(limits: Limits, max_intervals: int) -> list[float]:
    """Returns round numbers for a logarithmic axis. The fewer decades it spans, the more each one gets."""
    low, high = np.log10(limits)
    decades = high - low
    mantissas = (1,) if decades > 2.3 else (1, 2, 5) if decades > 0.7 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    stride = max(1, math.ceil(decades / max_intervals))
    exponents = range(math.floor(low / stride) * stride, math.ceil(high) + 1, stride)
    candidates = (mantissa * 10.0**exponent for exponent in exponents for mantissa in mantissas)
    ticks = [tick for tick in candidates if limits[0] <= tick <= limits[1]]
    return ticks[:: math.ceil(len(ticks) / (max_intervals + 1))] if ticks else list(limits)


def tick_text(value: float, limits: Limits, log: bool) -> str:
    """Returns a tick's label. The limits decide for the whole axis whether it has a power of ten."""
    low, high = limits
    if not log and abs(value) < _ZERO_TICK * (high - low):
        return "0"
    magnitude = max(abs(low), abs(high))
    is_large_enough = low > _MIN_PLAIN_LOG if log else magnitude > _MIN_PLAIN_LINEAR
    if is_large_enough and magnitude < _MAX_PLAIN:
        return f"{value:.8g}".replace("-", "−")
    mantissa, exponent = f"{value:.5e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×".replace("-", "−")
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
