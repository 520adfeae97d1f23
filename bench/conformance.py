"""Tests a solver against what it declares, on problems with closed forms."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.base.errors import Skip
from bench.model.model import Model, build_model
from bench.model.spec import model_spec
from bench.registry.plugins import Registry
from bench.stepping.ode import Ode
from bench.stepping.run import Run
from bench.stepping.solver import Solver

# Both are nonnegative, so that positive schemes apply, and neither is linear or scalar.
AUTONOMOUS = {
    "t_end": 2,
    "initial": {"a": 1, "b": 0.5},
    "equations": {"a": "-a^2", "b": "a^2 - a*b"},
    "exact": {"a": "1/(1 + t)", "b": "(0.5 + log(1 + t))/(1 + t)"},
}
FORCED = {
    "t_end": 2,
    "initial": {"a": 1, "b": 0.5},
    "definitions": {"clock": "1 + 1.5*t + sin(2*t)/2"},
    "equations": {"a": "-(1.5 + cos(2*t))*a^2", "b": "(1.5 + cos(2*t))*a*exp(-b)"},
    "exact": {"a": "1/clock", "b": "log(exp(0.5) + log(clock))"},
}
EPIDEMIC = {
    "t_end": 80,
    "initial": {"S": 0.6, "I": 0.4, "R": 0},
    "equations": {"S": "-3*S*I + R/10", "I": "3*S*I - I/2", "R": "I/2 - R/10"},
}
STIFF = {
    "t_end": 40,
    "initial": {"a": 1, "b": 0, "c": 1e-8},
    "equations": {"a": "b*c - 50*a", "b": "50*a - b*c - 2000*b^2", "c": "2000*b^2"},
}
AT_REST = EPIDEMIC | {"t_end": 2, "initial": {"S": "1/6", "I": "5/36", "R": "25/36"}}


@dataclass(frozen=True)
class Finding:
    check: str
    status: str  # "passed", "FAILED" or "skipped"
    detail: str


def check_solver(solver: Solver | str, **options: Any) -> None:
    """For a test suite: raises `AssertionError`, naming each check that the solver fails."""
    method = Registry().get("solvers", solver).item if isinstance(solver, str) else solver
    failed = [f"{each.check}: {each.detail}" for each in findings(method, options) if each.status == "FAILED"]
    if failed:
        raise AssertionError("\n".join([f"the solver '{method.name}' is not what it declares", *failed]))


def findings(solver: Solver, options: Mapping[str, Any]) -> Iterator[Finding]:
    trial = _Trial(solver, solver.with_defaults(options))
    checks: dict[str, Callable[[], tuple[bool, str]]] = {
        "order": lambda: trial.accuracy(AUTONOMOUS),
        "order, with time": lambda: trial.accuracy(FORCED),
        "positivity": trial.positivity,
        "conservation": trial.conservation,
        "fixed points": trial.fixed_points,
        "end time": trial.end_time,
        "inputs unchanged": trial.inputs_unchanged,
        "repeatability": trial.repeatability,
    }
    skipped = 0
    for name, check in checks.items():
        try:
            with np.errstate(all="ignore"):
                passed, detail = check()
            yield Finding(name, "passed" if passed else "FAILED", detail)
        except Skip as reason:
            skipped += 1
            yield Finding(name, "skipped", str(reason))
        except Exception as error:
            yield Finding(name, "FAILED", f"{type(error).__name__}: {error}")
    if skipped == len(checks):
        yield Finding("applies", "FAILED", "the solver skips every problem, so nothing could be checked")


def _model(table: Mapping[str, Any]) -> Model:
    return build_model(model_spec(table))


@dataclass(frozen=True)
class _Trial:
    solver: Solver
    options: dict[str, Any]

    def run(self, model: Model, h: float, tol: float = 1e-8) -> Run:
        step, tolerance = (None, tol) if self.solver.adaptive else (h, None)
        return Run(model, self.solver, step, tolerance, self.options)

    def points(self, run: Run) -> tuple[np.ndarray, np.ndarray]:
        t, y = run.points()
        if run.status != "ok":
            raise RuntimeError(f"the run ended as '{run.status}': {run.message}")
        return t, y

    def error(self, run: Run) -> float:
        t, y = self.points(run)
        return float(np.abs(y - run.model.evaluate(run.model.exact, t, y)).max())

    def accuracy(self, problem: Mapping[str, Any]) -> tuple[bool, str]:
        model = _model(problem)
        if self.solver.adaptive:
            loose, tight = (self.error(self.run(model, 0, tol)) for tol in (1e-5, 1e-9))
            return (
                loose < 1e-3 and tight < 1e-7,
                f"errors {loose:.1e} and {tight:.1e} at tolerances 1e-5 and 1e-9",
            )
        claimed = self.options.get("order", self.solver.order)
        run, errors = self.run(model, 1), []
        for halvings in range(2, 12):  # down to where round-off would blur the order
            errors.append(self.error(run.with_step(2.0**-halvings)))
            if errors[-1] < 1e-12:
                break
        usable = [error for error in errors if error > 3e-14]
        if len(usable) < 2:
            return True, f"exact to round-off already at h = {2.0 ** (-1 - len(errors)):g}"
        observed = math.log2(usable[-2] / usable[-1])
        # A high order meets round-off before its error is asymptotic.
        slack = 0.15 if len(usable) > 5 else 0.6 if len(usable) > 3 else 0.25 * (claimed or 1)
        return observed > (claimed or 1) - slack, f"observed {observed:.2f}, declared {claimed or 'none'}"

    def positivity(self) -> tuple[bool, str]:
        if not self.solver.positive:
            raise Skip("not declared")
        for name, problem in (("an epidemic", EPIDEMIC), ("stiff reactions", STIFF)):
            for h, tol in ((0.1, 1e-6), (1, 1e-3), (10, 1e-2), (40, 1e-1)):
                run = self.run(_model(problem), h, tol)
                lowest = run.points()[1].min()
                if lowest < 0 or run.status != "ok":
                    what = f"a state reaches {lowest:.3g}" if lowest < 0 else run.message
                    size = f"tol = {tol:g}" if self.solver.adaptive else f"h = {h:g}"
                    return (
                        False,
                        f"{what} on {name} at {size}",
                    )
        return True, "no negative state, even at very long steps"

    def conservation(self) -> tuple[bool, str]:
        if not self.solver.conservative:
            raise Skip("not declared")
        drift = np.abs(self.points(self.run(_model(EPIDEMIC), 0.25, 1e-4))[1].sum(axis=1) - 1).max()
        return drift < 1e-12, f"a closed population drifts by {drift:.1e}"

    def fixed_points(self) -> tuple[bool, str]:
        model = _model(AT_REST)
        moved = np.abs(self.points(self.run(model, 0.25))[1] - model.initial).max()
        return moved < 1e-12, f"started at an equilibrium, it moves by {moved:.1e}"

    def end_time(self) -> tuple[bool, str]:
        model = _model({"initial": {"clock": 1}, "equations": {"clock": "1"}})
        for h, t_end in ((0.1, 0.7), (0.3, 1.0), (2, 0.5)):
            t, y = self.points(self.run(model.until(t_end), h))
            # A scheme with a denominator function is only near the clock; a full last step is far off.
            if t[-1] != t_end or abs(y[-1, 0] - 1 - t_end) > 0.19 * t_end:
                return (
                    False,
                    f"with h = {h:g} to t = {t_end:g}, y' = 1 gains {y[-1, 0] - 1:.6g} by t = {t[-1]}",
                )
        return True, "it lands on the end, with a shorter last step where needed"

    def inputs_unchanged(self) -> tuple[bool, str]:
        model, solver = _model(FORCED), self.solver
        ode, y = Ode(model), model.initial.copy()
        arguments = self.options | ({"tol": 1e-6} if solver.adaptive else {})
        arguments = dict(solver.prepare(ode, **arguments)) if solver.prepare else arguments
        if solver.solve:
            list(solver.solve(ode, 0.0, y, 1.0, **arguments, **({} if solver.adaptive else {"h": 0.25})))
        else:
            (solver.step or solver.tableau)(ode, 0.0, y, 0.25, **arguments)  # type: ignore[misc]
        same = np.array_equal(y, model.initial)
        return same, "y is as it was given" if same else "y was changed in place; return a new array"

    def repeatability(self) -> tuple[bool, str]:
        first, second = (self.points(self.run(_model(FORCED), 0.125))[1] for _ in range(2))
        same = np.array_equal(first, second)
        return same, "two runs agree in every bit" if same else "two runs of the same problem differ"
