"""The limit set of the true solution: where it goes in the long run, whatever kind of set that is."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import scipy.linalg

from bench.analysis.equilibria.approach import equilibrium_approached, solution_intervals
from bench.analysis.equilibria.equilibrium import Equilibrium, root_near
from bench.analysis.limit_sets.limit_cycle import Cycle, closed_orbit
from bench.analysis.limit_sets.periodic_orbit import Orbit, find_periodic_orbit
from bench.analysis.system import System
from bench.analysis.tolerances import NEGLIGIBLE
from bench.base.errors import Skip
from bench.integrate.high_accuracy.trajectory import Trajectory

_LINE_STEP = 0.01  # relative to the states: how far a line of equilibria is followed to see that it is one

_WHY_NOT_STABLE = {
    "zero eigenvalue": "is not isolated, or has a zero eigenvalue",
    "unstable": "is not asymptotically stable",
    "centre": "is a centre, and so not asymptotically stable to first order",
    "no derivative": "lies on a kink or an infinite derivative of the equations",
}

Kind = Literal["equilibrium", "line", "rest", "orbit", "repelling orbit", "cycle", "centre"]


@dataclass(frozen=True, eq=False)
class LimitSet:
    """A set that solutions of the model approach, stay on or leave.

    Attributes:
        kind: One of these:

            - "equilibrium": an isolated, asymptotically stable equilibrium.
            - "line": a point on an attracting line (or surface) of equilibria.
            - "rest": any other equilibrium.
            - "orbit" or "repelling orbit": a periodic orbit of a forced model.
            - "cycle": a stable limit cycle.
            - "centre": a closed orbit round a centre.
        state: One point on it, with a value for each accumulator too.
        points: The active states, with one row for an equilibrium and many along an orbit.
        sizes: Each active state's largest magnitude on it, or its scale where that is zero.
        eigenvalues: Those of the Jacobian at `state`, without those of invariants and accumulators.
        slowest: The slowest exponential rate at which nearby solutions approach it or leave it.
        equilibrium: The equilibrium, if it is one.
        cycle: The closed orbit, if it is a "cycle" or a "centre".
    """

    kind: Kind
    state: np.ndarray
    points: np.ndarray
    sizes: np.ndarray
    eigenvalues: np.ndarray
    slowest: float
    equilibrium: Equilibrium | None = None
    cycle: Cycle | None = None

    @property
    def attracts(self) -> bool:
        """Whether nearby solutions approach it."""
        return self.kind in ("equilibrium", "line", "orbit", "cycle")

    @property
    def is_point_attractor(self) -> bool:
        """Whether it is an isolated stable fixed point of the flow, or of a forced model's period map."""
        return self.kind in ("equilibrium", "orbit")

    @property
    def neutral(self) -> int:
        """The number of zero eigenvalues of an equilibrium, which is the dimension of a line of them."""
        return int(np.count_nonzero(self.eigenvalues == 0)) if self.equilibrium else 0

    @property
    def remark(self) -> str:
        """What the reader of a spectral radius must know about this set. It is empty for the usual kinds."""
        if self.kind == "line":
            return "The equilibria form a line. The radius is across it, where the true solution ends."
        if not self.cycle:
            return ""
        if not self.attracts:
            return (
                "The true solution goes round a centre: its orbit is closed, and neither attracts nor repels."
            )
        moduli = ", ".join(
            f"{modulus:.6g}" if modulus > NEGLIGIBLE else f"< {NEGLIGIBLE:g}"
            for modulus in abs(self.cycle.multipliers)
        )
        return (
            f"The true solution approaches a limit cycle of period {self.cycle.period:.7g}, with the Floquet "
            f"moduli {moduli}. A solver's radius is the largest of its own, over that period."
        )

    @classmethod
    def from_equilibrium(
        cls, system: System, equilibrium: Equilibrium, invariants_of: np.ndarray | None = None
    ) -> Self:
        """Describes an equilibrium. `invariants_of` is as in `root_near`."""
        y, eigenvalues = equilibrium.state[system.active], equilibrium.eigenvalues
        kind: Kind = "rest"
        if equilibrium.stable:
            kind = "equilibrium"
        elif _is_on_attracting_line(system, equilibrium, invariants_of):
            kind = "line"
        slowest = float(min(np.abs(eigenvalues.real[eigenvalues.real != 0]), default=0))
        state = system.without_nan(equilibrium.state)
        return cls(kind, state, y[None], system.sizes(y), eigenvalues, slowest, equilibrium)

    @classmethod
    def from_orbit(cls, system: System, orbit: Orbit) -> Self:
        """Describes the stable periodic orbit of a forced model."""
        assert system.model.period
        state, points = system.without_nan(orbit.state), orbit.path.y[:, system.active]
        slowest = -np.log(max(abs(orbit.multipliers[0]), orbit.least)) / system.model.period
        sizes = system.sizes(np.abs(points).max(axis=0))
        return cls("orbit", state, points, sizes, system.eigenvalues(state[system.active]), slowest)

    @classmethod
    def from_state(cls, system: System, state: np.ndarray) -> Self:
        """Describes a point attractor of which only the full state is known."""
        y = state[system.active]
        eigenvalues = system.eigenvalues(y)
        kind: Kind = "orbit" if system.model.period else "equilibrium"
        return cls(kind, state, y[None], system.sizes(y), eigenvalues, float(np.abs(eigenvalues.real).min()))

    @classmethod
    def from_cycle(cls, system: System, cycle: Cycle) -> Self:
        """Describes a closed orbit of an autonomous model."""
        kind: Kind = "centre"
        y, slowest = cycle.points[0], 0.0
        if cycle.attracts:
            kind, slowest = "cycle", -np.log(max(abs(cycle.multipliers[0]), NEGLIGIBLE)) / cycle.period
        state, sizes = system.full_state(y), system.sizes(np.abs(cycle.points).max(axis=0))
        return cls(kind, state, cycle.points, sizes, system.eigenvalues(y), slowest, cycle=cycle)


def find_limit_set(system: System) -> LimitSet:
    """Returns the limit set of the solution from the initial condition, or raises `Skip`."""
    if system.model.period:
        return LimitSet.from_orbit(system, find_periodic_orbit(system))
    cycle: Cycle | None = None

    def intervals_until_closed() -> Iterator[Trajectory]:
        nonlocal cycle
        for path in solution_intervals(system):
            yield path
            if cycle := closed_orbit(system, path):
                return

    equilibrium = equilibrium_approached(system, intervals_until_closed())
    if cycle:
        return LimitSet.from_cycle(system, cycle)
    if equilibrium:
        return LimitSet.from_equilibrium(system, equilibrium)
    raise Skip("the true solution settles at no equilibrium or cycle: it keeps moving, grows or ends")


def no_attractor(limit_set: LimitSet) -> Skip:
    """Returns the `Skip` that says why the limit set of the true solution is not a point attractor."""
    if limit_set.equilibrium:
        reason = _WHY_NOT_STABLE[limit_set.equilibrium.kind]
        return Skip(f"the true solution ends at an equilibrium that {reason}")
    if limit_set.kind == "cycle":
        return Skip("the true solution settles at no equilibrium, but on a limit cycle")
    return Skip(
        "the true solution settles at no equilibrium, but goes round a centre: "
        "its orbit is closed, and neither attracts nor repels its neighbours"
    )


def _is_on_attracting_line(system: System, point: Equilibrium, invariants_of: np.ndarray | None) -> bool:
    """Tells whether more equilibria lie along each null vector, while all other directions decay.

    A multiple root has zero eigenvalues too, but no equilibria next to it.
    """
    y, nonzero = point.state[system.active], point.eigenvalues[point.eigenvalues != 0]
    if not (point.kind == "zero eigenvalue" and len(nonzero) and np.all(nonzero.real < 0)):
        return False
    sizes = system.sizes(y)
    matrix = np.vstack([system.jacobian_with_errors(y)[0], system.invariants]) * sizes
    norms = np.abs(matrix).max(axis=1)
    null_vectors = scipy.linalg.null_space(matrix[norms > 0] / norms[norms > 0, None], NEGLIGIBLE).T

    def has_root_at(offset: np.ndarray) -> bool:
        root = root_near(system, y + offset * sizes, invariants_of=invariants_of)
        return root is not None and np.abs((root.y - y) / sizes - offset).max() < np.abs(offset).max() / 4

    return len(null_vectors) == len(point.eigenvalues) - len(nonzero) and all(
        has_root_at(_LINE_STEP * vector) or has_root_at(-_LINE_STEP * vector) for vector in null_vectors
    )
