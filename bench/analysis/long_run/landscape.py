"""The model's side of the comparison: its equilibria, its attractors, and where other starts lead."""

import functools
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from bench.analysis.limit_sets.attractor import Destination, of_equilibrium
from bench.analysis.long_run.classification import Attractors
from bench.analysis.long_run.starts import Box, true_ends
from bench.analysis.truth import Truth
from bench.base.errors import Skip


class Landscape:
    """Each part is found on first use, and once for all the solvers on a model."""

    def __init__(self, truth: Truth, starts: int, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.truth, self.system, self._count, self._ranges = truth, truth.system, starts, dict(ranges)

    @functools.cached_property
    def attractors(self) -> Attractors:
        known = []
        with suppress(Skip):
            known.append(self.truth.destination)
        return Attractors(self.system, known)

    @functools.cached_property
    def equilibria(self) -> list[Destination]:
        truth = self.truth
        found = truth.once(
            "equilibria", lambda: [of_equilibrium(self.system, each) for each in truth.equilibria()]
        )
        for each in found:
            self.attractors.add(each)
        return found

    @functools.cached_property
    def box(self) -> Box:
        points = [self.system.model.initial[None]]
        with suppress(Skip):
            points.append(self.truth.destination.points)
        with suppress(Skip):
            points += [each.points for each in self.equilibria if each.kind == "equilibrium"]
        return Box(self.system, np.vstack(points), self._ranges)

    @functools.cached_property
    def spread(self) -> tuple[np.ndarray, list[Destination]]:
        """The other starts that can be judged, with all their states, and the true attractor of each."""
        self.box  # noqa: B018  (which makes the equilibria known)
        y, true = self.truth.once(f"spread {self._count} {self._ranges}", self._spread)
        known = {each: self.attractors.add(each) for each in dict.fromkeys(true)}
        return y, [known[each] for each in true]

    def _spread(self) -> tuple[np.ndarray, list[Destination]]:
        attractors, y = Attractors(self.system, self.attractors.known.copy()), self.box.spread(self._count)
        true = true_ends(attractors, y)
        clear = np.array([each is not None for each in true], bool)
        if clear.any() and (sum(each.attracts for each in attractors.known) > 1 or not clear.all()):
            beside = self.box.neighbours(y[clear])
            theirs = np.reshape(
                np.array(true_ends(attractors, np.vstack(list(beside))), object), beside.shape[:2]
            )
            clear[clear] = [
                all(end is true[row] for end in ends) for row, ends in zip(np.flatnonzero(clear), theirs)
            ]
        kept = [each for each, keep in zip(true, clear) if keep and each]
        return self.system.with_starts(y[clear]), kept
