"""The forward-backward sweep."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import bench
from bench_studies.control.law import Law, Points

SETTLED = 1e-8  # the change that the control law still asks for, as a share of that control's size
NO_GAIN = 1e-14  # or what that change would gain, as a share of the cost
AT_A_JUMP = 1e-7  # of the cost: a settled change that gains more than this crosses a jump, so it is made
CLEAR_RISE = 0.01  # of the cost: a coarse solver settles a little off the least cost, so less is not undone
LEAST_PART = 1e-9  # of the change asked for: a shorter move is lost in what is called settled
SNAP = 1e-6  # of a control's size: what relaxing leaves between it and the bound, or zero, that it is at
PARTS = 0.5 ** np.r_[1:5, 6:16:2]  # of the way to the control law, for a line search
PATIENCE = 10  # iterations without halving the gain, after which a law that jumps is taken to chatter
HOPELESS = 60  # and after which one that needs a costly search is given up
# A switch can only fall on the grid, which leaves the law something to gain. That passes if it is no more
LATE = 8  # than this many times the loss of following the law one step late,
OFF_GRID = 30  # nor than this share of the cost over the steps squared,
MOST_LEFT = 0.01  # nor, on the coarsest grid, than this share.
ASTRAY = 0.1  # of a control's size: this far from its law, a control is on the wrong side of a switch
ARC = (4, 0.02)  # astray for more points in a row than this count and this share, it is on a singular arc


@dataclass(frozen=True, eq=False)
class Optimum:
    t: np.ndarray
    y: np.ndarray
    u: np.ndarray
    cost: float
    size: float  # of the cost's terms, whatever their signs
    gain: float  # what the control law still promises
    iterations: int
    smooth: bool  # whether the control law cannot jump


class Unsettled(bench.GaveUp):
    """The sweep found no optimum. `u` is the cheapest control that it met."""

    def __init__(self, message: str, u: np.ndarray) -> None:
        super().__init__(message)
        self.u = u


class Sweep:
    def __init__(self, law: Law, forward: bench.Run, backward: bench.Run) -> None:
        self.law, self.problem, self.forward, self.backward = law, law.problem, forward, backward
        self.t = forward.grid.times()

    @staticmethod
    def even(law: Law, solver: bench.Solver, steps: int) -> Sweep:
        problem = law.problem
        forward = bench.Run(problem.forward_model(), solver, problem.model.duration / steps)
        return Sweep(law, forward, bench.Run(problem.adjoint_model(steps), solver, 1))

    def halved(self) -> Sweep:
        """The same solvers at half the step."""
        forward, old = self.forward.with_step(np.diff(self.t).max() / 2), self.backward
        model = old.model.until(forward.grid.steps)
        return Sweep(self.law, forward, bench.Run(model, old.solver, 1, None, old.options))

    def regridded(self, t: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.transpose([np.interp(self.t, t, column) for column in u.T])

    def states(self, u: np.ndarray) -> np.ndarray:
        return finished(self.forward.with_inputs(self.problem.forward_inputs(self.t, u)), "state")

    def adjoints(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        inputs, last = self.problem.adjoint_inputs(self.t, y, u), self.problem.final_adjoint(self.t, y, u)
        return finished(self.backward.with_inputs(inputs, start=last), "adjoint")[::-1]

    def cost(self, u: np.ndarray) -> float:
        """Of any control; infinite if it has none."""
        try:
            cost = self.problem.total_cost(self.t, self.states(u), u)[0]
        except bench.GaveUp:
            return np.inf
        return np.inf if np.isnan(cost) else cost

    def optimum(self, most: int, start: np.ndarray | None = None) -> Optimum:
        """Moves the controls part of the way to what the control law asks, by Aitken's rule for how far."""
        problem = self.problem
        u = np.clip(
            np.tile(problem.default, (len(self.t), 1)) if start is None else start, problem.low, problem.high
        )
        now = last = cheapest = Iterate(self, u)
        part, record, recorded = 0.5, np.inf, 0
        stalled: Unsettled | None = None
        for iteration in range(1, most + 1):
            try:
                now = Iterate(self, u) if iteration > 1 else now
                risen = now.cost > last.cost + CLEAR_RISE * last.size
            except bench.GaveUp:
                if part < LEAST_PART:
                    raise
                risen = True
            if iteration - recorded > PATIENCE and not stalled and last.jumps():
                try:
                    return self._by_switches(cheapest, iteration, most)
                except Unsettled as reason:  # relaxing may yet settle, off the least cost, as Euler does
                    stalled = reason
            if stalled and iteration - recorded > HOPELESS and not self.law.shape.quadratic:
                raise stalled
            if risen and part >= LEAST_PART:
                part /= 4
                u = last.u + part * last.wanted
                continue
            cheapest = now if now.cost < cheapest.cost else cheapest
            if now.gain < record / 2:
                record, recorded = now.gain, iteration
            if now.gain <= NO_GAIN * now.size or (
                now.close.all() and (now.smooth or now.gain <= AT_A_JUMP * now.size)
            ):
                return now.optimum(iteration)
            if now is not last:
                scale = np.maximum(np.abs(now.best), np.abs(now.u)).max(axis=0)
                before, after = (each.wanted / np.where(scale > 0, scale, np.inf) for each in (last, now))
                aitken = -part * np.sum(before * (after - before)) / (np.sum((after - before) ** 2) or np.inf)
                part = min(aitken if aitken > 0 else 2 * part, 1.0)
            last, u = now, now.best if now.close.all() or part == 1 else now.u + part * now.wanted
        raise stalled or _unsettled(f"in {most} iterations", cheapest)

    def _by_switches(self, now: Iterate, first: int, most: int) -> Optimum:
        """For a law that jumps: follows it only where and as far as the cost really falls."""
        for iteration in range(first, most + 1):
            cost, u = min(((self.cost(u), u) for u in now.moves()), key=lambda pair: pair[0])
            stuck = cost >= now.cost - NO_GAIN * now.size
            if stuck or now.cost - cost <= now.allowed / len(self.t):
                if now.gain <= now.allowed and not now.on_an_arc():
                    return now.optimum(iteration)
                if stuck or now.gain <= now.allowed:
                    raise _unsettled("to a control that meets its own law", now)
            now = Iterate(self, u)
        raise _unsettled(f"in {most} iterations", now)


class Iterate:
    """A control, its cost, and what the control law makes of it."""

    def __init__(self, sweep: Sweep, u: np.ndarray) -> None:
        self.t, self.u, self.y = sweep.t, u, sweep.states(u)
        self._points = Points.of(sweep.problem, self.t, self.y, sweep.adjoints(self.y, u))
        self.best, self._gains = sweep.law.best(self._points, u)
        self.cost, self.size = sweep.problem.total_cost(self.t, self.y, u)
        self.gain = abs(float(np.trapezoid(self._gains, self.t)))
        if not np.isfinite(self.cost + self.gain):
            raise bench.GaveUp("the cost is not finite")
        self.smooth = sweep.law.is_continuous(self._points, u)
        self.wanted = self.best - u
        self.close = np.abs(self.wanted) <= SETTLED * np.abs(self.best).max(axis=0)

    def optimum(self, iterations: int) -> Optimum:
        problem = self._points.problem
        exact = (self.best == problem.low) | (self.best == problem.high) | (self.best == 0)
        near = np.abs(self.wanted) <= SNAP * np.abs(self.u).max(axis=0)
        u = np.where(exact & near, self.best, self.u)
        return Optimum(self.t, self.y, u, self.cost, self.size, self.gain, iterations, self.smooth)

    @functools.cached_property
    def allowed(self) -> float:
        """The gain that the grid can explain."""
        late = np.r_[self.best[:1], self.best[:-1]], np.r_[self.best[1:], self.best[-1:]]
        with np.errstate(all="ignore"):
            least = self._points.hamiltonian(list(self.best.T))
            loss = sum(self._points.hamiltonian(list(each.T)) - least for each in late)
        share = min(OFF_GRID / (len(self.t) - 1) ** 2, MOST_LEFT)
        return max(min(LATE * float(np.trapezoid(loss, self.t)), share * self.size), NO_GAIN * self.size)

    def jumps(self) -> bool:
        steps = np.abs(np.diff(self.best, axis=0))
        return not self.smooth and bool(np.any(steps > ASTRAY * np.abs(self.best).max(axis=0)))

    def on_an_arc(self) -> bool:
        """There the law says nothing, so the cost can be nearly least with quite the wrong control."""
        astray = np.any(np.abs(self.wanted) > ASTRAY * np.abs(self.best).max(axis=0), axis=1)
        longest = np.diff(np.flatnonzero(np.r_[True, ~astray, True])).max() - 1
        return bool(longest > max(ARC[0], ARC[1] * len(self.t)))

    def moves(self) -> Iterator[np.ndarray]:
        """Ever smaller moves towards the law: at fewer times, or less of the way."""
        order = np.argsort(-self._gains, kind="stable")
        count = max(1, int(np.count_nonzero(self._gains > 0)))

        def towards(times: int, part: float) -> np.ndarray:
            u, rows = self.u.copy(), order[:times]
            u[rows] = self.best[rows] if part == 1 else u[rows] + part * self.wanted[rows]
            return u

        yield from (towards(count >> halvings, 1) for halvings in range(count.bit_length()))
        yield from (towards(count, part) for part in PARTS)
        yield from (towards(1, part) for part in PARTS[:3])


def _unsettled(how: str, cheapest: Iterate) -> Unsettled:
    return Unsettled(
        f"the sweep did not converge {how}. The optimal control may be singular, or hold a state on a kink "
        "of the cost; a smooth cost with a quadratic term for each control, or a shorter horizon, "
        "usually helps",
        cheapest.u,
    )


def finished(run: bench.Run, what: str) -> np.ndarray:
    _, y = run.points()
    if run.status != "ok":
        raise bench.GaveUp(
            f"the sweep cannot go on, because the {what} solve ended as '{run.status}': {run.message}"
        )
    return y
