"""Where the true solution goes in the long run, whatever kind of set that is."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.linalg

from bench.analysis.equilibria.equilibrium import Equilibrium, approached, root_near, stretches
from bench.analysis.limit_sets.limit_cycle import Cycle, closed_orbit
from bench.analysis.limit_sets.periodic_orbit import Orbit, periodic_orbit
from bench.analysis.system import System
from bench.analysis.tolerances import SMOOTH
from bench.base.arrays import finite_or_zero
from bench.base.errors import Skip
from bench.integrate.high_accuracy.trajectory import Path

_ALONG = 0.01  # of the states' sizes: how far a line of equilibria is followed to see that it is one

Kind = Literal["equilibrium", "line", "rest", "orbit", "repelling orbit", "cycle", "centre"]


@dataclass(frozen=True, eq=False)
class Destination:
    """An `equilibrium` attracts, and so does a `line` of them. At `rest` is any other equilibrium.

    An `orbit` is forced and attracts, unlike a `repelling orbit`. A `cycle` is a limit cycle, and around a
    `centre` the orbits are closed.
    """

    kind: Kind
    state: np.ndarray  # one point, with a value for each counter too
    points: np.ndarray  # all of it, without counters
    sizes: np.ndarray  # each state's largest magnitude on it, or its scale where that is zero
    eigenvalues: np.ndarray  # the Jacobian's at `state`, without those of invariants and counters
    slowest: float  # the least rate at which its neighbours come or go
    equilibrium: Equilibrium | None = None
    cycle: Cycle | None = None

    @property
    def attracts(self) -> bool:
        return self.kind not in ("rest", "repelling orbit", "centre")

    @property
    def remark(self) -> str:
        """What a reader of a radius or a long run must know of it; empty for the usual kinds."""
        if self.kind == "line":
            return "The equilibria form a line. The radius is across it, where the true solution ends."
        if not self.cycle:
            return ""
        if not self.attracts:
            return (
                "The true solution goes round a centre: its orbit is closed, and neither attracts nor repels."
            )
        moduli = ", ".join(
            f"{each:.6g}" if each > SMOOTH else f"< {SMOOTH:g}" for each in abs(self.cycle.multipliers)
        )
        return (
            f"The true solution approaches a limit cycle of period {self.cycle.period:.7g}, with the Floquet "
            f"moduli {moduli}. A solver's radius is the largest of its own, over that period."
        )

    @property
    def neutral(self) -> int:
        """How many directions there are along it, in which nothing moves."""
        return int(np.count_nonzero(self.eigenvalues == 0)) if self.equilibrium else 0


def eigenvalues_at(system: System, y: np.ndarray, t: float | None = None) -> np.ndarray:
    matrix = finite_or_zero(system.jacobian(y, t))
    return np.linalg.eigvals(system.reduced(system.scaled(matrix)))


def of_equilibrium(system: System, found: Equilibrium, start: np.ndarray | None = None) -> Destination:
    """Among the states that have the invariants of `start`, or of the model's."""
    y, values = found.state[system.kept], found.eigenvalues
    line = found.kind == "zero eigenvalue" and values.any() and np.all(values[values != 0].real < 0)
    kind: Kind = (
        "equilibrium" if found.stable else "line" if line and _on_a_line(system, y, values, start) else "rest"
    )
    slowest = float(min(np.abs(values.real[values.real != 0]), default=0))
    return Destination(kind, system.known(found.state), y[None], system.sizes(y), values, slowest, found)


def _on_a_line(system: System, y: np.ndarray, values: np.ndarray, start: np.ndarray | None) -> bool:
    """Whether each zero eigenvalue has more equilibria along it, as that of a multiple root has not."""
    sizes, count = system.sizes(y), np.count_nonzero(values == 0)
    matrix = np.vstack([system.linearised(y)[0], system.invariants]) * sizes
    rows = np.abs(matrix).max(axis=1)
    directions = scipy.linalg.null_space(matrix[rows > 0] / rows[rows > 0, None], SMOOTH).T

    def stays(move: np.ndarray) -> bool:
        root = root_near(system, y + move * sizes, start=start)
        return root is not None and np.abs((root.y - y) / sizes - move).max() < np.abs(move).max() / 4

    return len(directions) == count and all(
        stays(_ALONG * each) or stays(-_ALONG * each) for each in directions
    )


def of_orbit(system: System, orbit: Orbit) -> Destination:
    assert system.model.period
    state, points = system.known(orbit.state), orbit.path.y[:, system.kept]
    slowest = -np.log(max(abs(orbit.multipliers[0]), orbit.least)) / system.model.period
    sizes = system.sizes(np.abs(points).max(axis=0))
    return Destination("orbit", state, points, sizes, eigenvalues_at(system, state[system.kept]), slowest)


def of_state(system: System, state: np.ndarray) -> Destination:
    """From a stable equilibrium alone, or the start of a forced orbit."""
    y = state[system.kept]
    values, kind = eigenvalues_at(system, y), "orbit" if system.model.period else "equilibrium"
    return Destination(kind, state, y[None], system.sizes(y), values, float(np.abs(values.real).min()))  # type: ignore[arg-type]


def _of_cycle(system: System, cycle: Cycle) -> Destination:
    y, state = cycle.points[0], system.with_starts(cycle.points[0])
    slowest = -np.log(max(abs(cycle.multipliers[0]), SMOOTH)) / cycle.period if cycle.attracts else 0.0
    sizes = system.sizes(np.abs(cycle.points).max(axis=0))
    kind: Kind = "cycle" if cycle.attracts else "centre"
    return Destination(kind, state, cycle.points, sizes, eigenvalues_at(system, y), slowest, cycle=cycle)


def destination(system: System) -> Destination:
    if system.model.period:
        return of_orbit(system, periodic_orbit(system))
    cycles: list[Cycle] = []

    def until_it_closes() -> Iterator[Path]:
        for path in stretches(system):
            yield path
            if cycle := closed_orbit(system, path):
                cycles.append(cycle)
                return

    try:
        found = approached(system, until_it_closes())[1]
    except Skip:
        if not cycles:
            raise Skip(
                "the true solution settles at no equilibrium or cycle: it keeps moving, grows or ends"
            ) from None
    return _of_cycle(system, cycles[0]) if cycles else of_equilibrium(system, found)
