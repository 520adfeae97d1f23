"""One place to ask whether a fixed-step solver behaves like the model in the long run."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import ParamSpec, TypeVar

import numpy as np

from bench.analysis.limit_sets.limit_set import LimitSet, no_attractor
from bench.analysis.long_run.basins import Basins, Outcome, map_basins, solver_cells
from bench.analysis.long_run.classification import Classifier, LongRun, compare_with_truth, format_state
from bench.analysis.long_run.diagrams import bifurcation_diagram, solver_trajectories, true_trajectories
from bench.analysis.long_run.fixed_points import Fate, Spurious, all_kept, fate_of, find_spurious
from bench.analysis.long_run.phase_portrait import PhasePortrait, attractors_reached
from bench.analysis.long_run.step_limits import Limit, find_limit, refine_crossing
from bench.analysis.stability.invariant_curve import MIN_STEPS_PER_TURN, find_invariant_curve
from bench.analysis.stability.iterates import Asymptotics, iterate_to_limit
from bench.analysis.stability.radius import Radius, is_stable, radius_on
from bench.analysis.tolerances import CONVERGED, NEAR
from bench.analysis.truth import Truth
from bench.base.errors import GaveUp, Skip
from bench.integrate.iteration import Iteration
from bench.integrate.run import Run

_RADIUS_RTOL = 1e-10  # to which a limit is bisected if a spectral radius decides it
_LONG_RUN_RTOL = 1e-4  # and if long runs do
_MIN_STEP = 0.01  # times the fastest time scale, where a search for a limit starts
_MAX_STEP = 1000  # times the slowest time scale, where it ends
_MIN_E_FOLDS = 5  # of decay, short of which a run cannot get near a true attractor
_LANES_SPEEDUP = 16  # times as many iterations can be afforded when so many starts run side by side
_OTHER_STARTS_EFFORT, _BASINS_EFFORT = 4, 6  # times the work of a single long run

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _ignoring_float_errors(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Silences NumPy's warnings, since overflow and NaN are among the things that are being measured."""
    return np.errstate(all="ignore")(method)


class Dynamics:
    """The long-time behaviour of a fixed-step solver, compared with that of the model.

    Most methods take the step size h. A question that has no answer raises `Skip`, with the reason.

    Args:
        run: The solver on the model. Its own step size is not used.
        truth: That of the same model.
        starts: How many other initial conditions to try. They are spread over a box round the true
            solution and its attractors.
        box: The min and max of some states by name, in place of that box's own.

    Raises:
        Skip: If the solver is adaptive, or the model depends on time or has events without a `period`.

    Examples:
        >>> import bench
        >>> model = bench.load_model({"t_end": 10, "initial": {"y": 0.5}, "equations": {"y": "y*(1 - y)"}})
        >>> euler = bench.Solver("euler", step=lambda ode, t, y, h: y + h * ode.slope(t, y))
        >>> dynamics = bench.Dynamics(bench.Run(model, euler, 1.0), bench.Truth(model))
        >>> [dynamics.long_run(h).word for h in (1.0, 2.2, 3.2)]
        ['right', 'cycle', 'diverged']
        >>> round(float(dynamics.stable_limit().step), 6)
        2.0
    """

    def __init__(
        self, run: Run, truth: Truth, starts: int = 32, box: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        if not truth.model.period:
            truth.require_autonomous()
        self._truth, self._system = truth, truth.system
        self._portrait = PhasePortrait(truth, starts, box or {})
        self._iteration = Iteration(run)

    @functools.cached_property
    def _classifier(self) -> Classifier:
        return Classifier(self._iteration, self._portrait.catalogue)

    # The model's side.

    @property
    def states(self) -> list[int]:
        """The indices of the states that take part in the dynamics, which are all but the accumulators."""
        return self._system.active

    @property
    def ranges(self) -> dict[int, tuple[float, float]]:
        """The min and max of the box, by the index of each state that the linear invariants leave free."""
        box = self._portrait.box
        return {self._system.active[axis]: (box.low.item(axis), box.high.item(axis)) for axis in box.axes}

    @property
    def attractors(self) -> list[LimitSet]:
        """The attractors of the model that were found, each as `Truth.destination` describes one."""
        return self._portrait.all_attractors()

    @property
    def steps_that_matter(self) -> tuple[float, float]:
        """Two step sizes, one well below the model's fastest time scale and one well above its slowest.

        Raises:
            Skip: If the model has neither an attractor nor an equilibrium.
        """
        if self._has_equilibria:
            limit_sets = self.attractors or self._portrait.equilibria
        else:
            limit_sets = self._portrait.catalogue.limit_sets
        if not limit_sets:
            raise Skip("the model has neither an attractor nor an equilibrium, so give the steps as `scan`")
        return self._step_range(limit_sets)

    @property
    def _has_equilibria(self) -> bool:
        return not self._iteration.period and bool(self._portrait.equilibria)

    def _step_range(self, limit_sets: list[LimitSet]) -> tuple[float, float]:
        """Returns the step sizes between which to search, from the time scales of these limit sets."""
        rates = np.abs(np.concatenate([limit_set.eigenvalues for limit_set in limit_sets]))
        rates = rates[rates > 0] if rates.any() else np.array([1 / self._system.horizon])
        if period := self._iteration.period:
            return period / max(16, math.ceil(4 * period * rates.max())), period
        if cycle_periods := [limit_set.cycle.period for limit_set in limit_sets if limit_set.cycle]:
            shortest = min(cycle_periods)
            return min(shortest / 200, 1 / rates.max()), shortest / (MIN_STEPS_PER_TURN + NEAR)
        return _MIN_STEP / rates.max(), _MAX_STEP / rates.min()

    # The solver at one step size.

    @_ignoring_float_errors
    def radius(self, h: float) -> Radius:
        """Computes the spectral radius of the solver's map at its own counterpart of the true attractor.

        Args:
            h: The step size.

        Returns:
            The radius as `value`, and as `shift` the relative distance between the two attractors.

        Raises:
            GaveUp: If the solver has lost that counterpart to instability.
            Skip: If the true solution has no attractor, or the map has no derivative there.
        """
        true = self._truth.destination
        return radius_on(self._classifier.branch(true), h)

    @_ignoring_float_errors
    def long_run(self, h: float) -> LongRun:
        """Iterates the solver from the model's initial condition until its behaviour is clear.

        Args:
            h: The step size.

        Returns:
            The outcome, as a `word` with a `detail` and the last `points`.

        Raises:
            Skip: If the true solution has no limit set to compare with.
        """
        true = self._truth.destination
        (limit,) = self._iterate(self._iteration.once_events_repeat(h)[None], h)
        run = compare_with_truth(self._classifier.classify(limit, h), true, self._system)
        if true.kind == "centre" and not run.word:
            raise Skip("the true solution goes round a centre, and the solver neither settles nor runs away")
        return run

    @_ignoring_float_errors
    def other_starts(self, h: float) -> list[tuple[np.ndarray, LongRun]]:
        """Does what `long_run` does from each other initial condition that lies well inside a true basin.

        Args:
            h: The step size.

        Returns:
            Each of those initial conditions with its outcome.
        """
        starts, attractors = self._portrait.other_starts
        classifications = self._classifier.classify_all(self._iterate(starts, h, _OTHER_STARTS_EFFORT), h)
        return [
            (start, compare_with_truth(classification, true, self._system))
            for start, classification, true in zip(starts, classifications, attractors)
        ]

    def _iterate(self, starts: np.ndarray, h: float, effort: float = 1) -> list[Asymptotics]:
        """Iterates from each full state, with `effort` times the work of one long run for all together."""
        iteration, max_iterations = self._iteration, self._iteration.affordable_iterations(h)
        slowest = min((attractor.slowest for attractor in self._portrait.catalogue.attractors), default=0)
        if 0 < slowest * h * iteration.steps(h) * max_iterations < _MIN_E_FOLDS:
            max_iterations //= 16  # only something that the model lacks could show, and that shows soon
        max_total = effort * max_iterations
        if len(starts) >= _LANES_SPEEDUP and iteration.lanes:
            max_total *= _LANES_SPEEDUP
        z, step_sizes = iteration.with_empty_memory(starts), np.full(len(starts), h)
        return iterate_to_limit(iteration, self._system, z, step_sizes, max_iterations, max_total)

    @_ignoring_float_errors
    def fates(self, h: float) -> list[Fate]:
        """Finds what the solver makes of every true equilibrium.

        Args:
            h: The step size.

        Returns:
            For each equilibrium its `state` and `kind`, and the solver's `change`, `radius` and `shift`.

        Raises:
            Skip: If the model depends on time.
        """
        return [fate_of(self._classifier.branch(point), h) for point in self._portrait.equilibria]

    def elementary_stable(self, h: float) -> bool | None:
        """Tells whether every true equilibrium is a fixed point of the solver, with the same stability.

        Args:
            h: The step size.

        Returns:
            The answer, or None if it cannot be decided.
        """
        return all_kept(self.fates(h))

    @_ignoring_float_errors
    def spurious(self, h: float, runs: list[LongRun]) -> list[Spurious]:
        """Searches in and around the box for fixed points of the solver that the model lacks.

        Args:
            h: The step size.
            runs: Long runs at that step size, whose spurious limits are included.

        Returns:
            The `state` and `radius` of each one found. There may be more.
        """
        limits = [run.points[0] for run in runs if run.word == "spurious"]
        return find_spurious(self._classifier, self._portrait.box, h, limits)

    # The largest step sizes.

    @_ignoring_float_errors
    def stable_limit(self) -> Limit:
        """Finds the step size at which the `radius` first reaches 1.

        Returns:
            That `step`, and whether it was `found` or is merely where the search ended.

        Raises:
            Skip: If there is no radius, or no step size that was tried is stable.
        """
        true, period = self._truth.destination, self._iteration.period

        def holds(h: float) -> bool:
            try:
                if true.kind == "cycle":  # a curve that the iterates settle on is stable
                    find_invariant_curve(self._iteration, self._system, true, h)
                    return True
                return is_stable(self.radius(h).value) is not False
            except GaveUp:
                return False

        rtol = _LONG_RUN_RTOL if true.cycle else _RADIUS_RTOL
        limit = find_limit(holds, *self._step_range([true]), rtol, period)
        if period or true.cycle:
            return limit
        return refine_crossing(limit, lambda h: [self.radius(h).value], rtol)

    @_ignoring_float_errors
    def elementary_limit(self) -> Limit:
        """Finds the step size at which the solver first stops being `elementary_stable`.

        Returns:
            That `step`, and whether it was `found` or is merely where the search ended.

        Raises:
            Skip: If the model has no equilibrium, or the solver is elementary stable at no step size.
        """

        def holds(h: float) -> bool:
            fates = self.fates(h)
            if all_kept(fates) is False:
                return False
            for fate in fates:
                if not fate.usable:
                    raise Skip(fate.detail)
            return True

        def require_unmoved(h: float) -> None:
            if any(fate.change == "moved" for fate in self.fates(h)):
                raise Skip("the solver moves an equilibrium at every step size")

        if not self._portrait.equilibria:
            raise Skip("the model has no equilibrium")
        h_min, h_max = self._step_range(self._portrait.equilibria)
        # A small step size only hides a moved equilibrium, or a changed centre, below round-off. So
        # neither gives a true limit.
        require_unmoved(10 * h_min)
        limit = find_limit(holds, h_min, h_max, _RADIUS_RTOL)
        if limit.found:
            require_unmoved(limit.step * (1 + NEAR))
            beyond = self.fates(2 * limit.step)
            if any(fate.kind == "centre" and fate.change not in ("kept", None) for fate in beyond):
                raise Skip("the solver makes a centre attract or repel at every step size")
        return refine_crossing(limit, lambda h: [fate.radius or 0 for fate in self.fates(h)], _RADIUS_RTOL)

    @_ignoring_float_errors
    def consistent_limit(self, below: float = math.inf) -> tuple[Limit, str]:
        """Finds the step size up to which the solver is dynamically consistent with the model.

        That means that it is elementary stable, that every long run is right, and that no spurious fixed
        point in the box attracts.

        Args:
            below: A step size at which the solver is known to be inconsistent.

        Returns:
            The limit, as in `stable_limit`; and what goes wrong beyond it, or "" if none was found.

        Raises:
            Skip: If the true solution has no attractor, or no long run could be judged.
        """
        true, period = self._truth.destination, self._iteration.period
        if not true.attracts:
            raise no_attractor(true)
        h_min, h_max = self._step_range([true])
        if not (period or true.cycle):
            h_min *= 10  # long runs at smaller step sizes would not settle
        elementary = self.elementary_limit() if self._has_equilibria else Limit(h_max, False)
        # Just below the elementary limit a radius is all but 1, so that a long run shows nothing.
        ceiling = elementary.step * (1 - 10 * _LONG_RUN_RTOL) if elementary.found else elementary.step
        h_max = min(ceiling, h_max if true.cycle else math.inf, below)

        faults: dict[float, str] = {}
        confirmed: list[float] = []  # the step sizes at which the model's own long run is right

        def holds(h: float) -> bool:
            if fault := self._first_fault(h):
                faults[h] = fault
                return False
            run = self.long_run(h)
            if run.word == "right":
                confirmed.append(h)
            elif run.word is None and not len(run.points):  # a step has failed
                raise Skip(run.detail)
            return True

        limit = find_limit(holds, h_min, h_max, _LONG_RUN_RTOL, period)
        if not any(h <= limit.step for h in confirmed):
            raise Skip("no long run could be judged at the step sizes that were tried")
        if limit.found:
            return limit, faults[min(h for h in faults if h > limit.step)]
        reached_h_max = limit.step >= h_max * (1 - CONVERGED)
        if elementary.found and reached_h_max and h_max > elementary.step * (1 - 20 * _LONG_RUN_RTOL):
            return elementary, self._first_fault(elementary.step * (1 + _LONG_RUN_RTOL))
        return limit, ""

    def _first_fault(self, h: float) -> str:
        """Returns a clause on the first difference from the model that is seen at this step size, or ""."""
        system = self._system
        if not self._iteration.period:
            for fate in self.fates(h):
                if fate.change not in ("kept", None):
                    return f"the equilibrium {format_state(system, fate.state)} is {fate.change}"
        if (run := self.long_run(h)).word not in ("right", None):
            return f"from the model's start, {run.detail}"
        for start, run in self.other_starts(h):
            if run.word not in ("right", None):
                return f"from {format_state(system, start)}, {run.detail}"
        box = self._portrait.box
        for point in find_spurious(self._classifier, box, h, [], quick=True):
            if (point.radius or 0) < 1 and box.contains(point.state[system.active]):
                return f"a spurious fixed point attracts, at {format_state(system, point.state)}"
        return ""

    # The data of figures.

    def scan(self, steps: np.ndarray, iterations: int) -> Iterator[tuple[float, bool, LongRun]]:
        """Computes a bifurcation diagram in the step size, from the initial condition and a few others.

        Args:
            steps: The step sizes. For a forced model they are rounded to divisors of the period, and a
                solver that runs as Python gets only some of them.
            iterations: About how many steps, or periods, to take at each.

        Returns:
            For each step size and start: the step size, whether the start is the model's own, and the last
            iterates. These are not compared with the model, so their `word` is "diverged" or None.
        """
        return bifurcation_diagram(self._iteration, self._portrait, steps, iterations)

    @_ignoring_float_errors
    def paths(self, h: float | None) -> list[np.ndarray]:
        """Computes trajectories for a phase plane, from the initial condition and then from a few others.

        Args:
            h: The step size, or None for the true solutions.

        Returns:
            For each start, an array with a row of states for each step.
        """
        if h is None:
            return true_trajectories(self._portrait)
        return solver_trajectories(self._iteration, self._portrait, h)

    @_ignoring_float_errors
    def basins(self, h: float | None) -> Basins:
        """Maps the basins of attraction of a model whose `ranges` has two states.

        Args:
            h: The step size, or None for the true basins.

        Returns:
            A grid `x`, `y` of initial conditions. The outcome of each is `names[codes[row, column]]`.
        """
        portrait, system = self._portrait, self._system
        if h is None:
            return map_basins(
                portrait.box, system.basin_cells, lambda y: attractors_reached(portrait.catalogue, y)
            )

        def outcomes(y: np.ndarray) -> list[Outcome]:
            limits = self._iterate(system.full_state(y), h, _BASINS_EFFORT)
            return [
                limit_set if limit_set and limit_set.attracts else run.word
                for run, limit_set in self._classifier.classify_all(limits, h)
            ]

        return map_basins(portrait.box, solver_cells(self._iteration), outcomes)
