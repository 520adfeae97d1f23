"""Tests a solver against what it declares, on problems with closed forms."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.analysis.truth import Truth
from bench.base.errors import Skip
from bench.model.model import Model, build_model
from bench.model.spec import model_spec
from bench.registry.plugins import Registry
from bench.stepping.ode import Ode
from bench.stepping.orders import order_of
from bench.stepping.run import Run
from bench.stepping.solver import Solver

# Both are nonnegative, so that positive schemes apply, and neither is linear or scalar.
AUTONOMOUS = {
    "name": "two reactions",
    "t_end": 2,
    "initial": {"a": 1, "b": 0.5},
    "equations": {"a": "-a^2", "b": "a^2 - a*b"},
    "exact": {"a": "1/(1 + t)", "b": "(0.5 + log(1 + t))/(1 + t)"},
}
FORCED = {
    "name": "two forced reactions",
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

_REPEATED = 1e-6  # rounding splits a double root by about the square root of round-off
_ABOVE_REFERENCE = 30  # times the reference's own error, below which an error shows no order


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


def findings(solver: Solver, options: Mapping[str, Any], model: Model | None = None) -> Iterator[Finding]:
    trial = _Trial(solver, solver.with_defaults(options))
    checks: dict[str, Callable[[], tuple[bool, str]]] = {
        "order": lambda: trial.accuracy(AUTONOMOUS),
        "order, with time": lambda: trial.accuracy(FORCED),
        "positivity": trial.positivity,
        "conservation": trial.conservation,
        "fixed points": trial.fixed_points,
        "end time": trial.end_time,
        "inputs unchanged": lambda: trial.inputs_unchanged(_model(FORCED)),
        "repeatability": lambda: trial.repeatability(_model(FORCED)),
    }
    if model:
        checks = {
            "order": lambda: trial.accuracy_on(model),
            "inputs unchanged": lambda: trial.inputs_unchanged(model),
            "repeatability": lambda: trial.repeatability(model),
        }
    if solver.coefficients:
        checks = {"order conditions": trial.order_conditions, **checks}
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
    elif fallback := trial.fallback(model or _model(FORCED)):
        yield Finding("compiling", "skipped", fallback)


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
                f"errors {loose:.1e} and {tight:.1e} at tolerances 1e-5 and 1e-9, on {model.name}",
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
        return observed > (
            claimed or 1
        ) - slack, f"observed {observed:.2f}, declared {claimed or 'none'}, on {model.name}"

    def accuracy_on(self, model: Model) -> tuple[bool, str]:
        """Against the reference, in each state's scale. The model's own sensitivity sets no bound."""
        reference, (start, end) = Truth(model).reference, model.span
        if not reference.complete:
            raise Skip(f"the reference does not reach the end of {model.name}")

        def error(run: Run) -> float:
            t, y = run.points()
            if run.status != "ok":
                return math.inf
            every = slice(None, None, -(1 + len(t) // 1000))
            return float(np.abs((y[every] - reference(t[every])) / reference.scale).max())

        floor = _ABOVE_REFERENCE * max(reference.error_scaled, 1e-13)
        if self.solver.adaptive:
            loose, tight = (error(self.run(model, 0, tol)) for tol in (1e-5, 1e-9))
            detail = f"scaled errors {loose:.1e} and {tight:.1e} at tolerances 1e-5 and 1e-9, on {model.name}"
            return math.isfinite(loose) and tight < max(loose / 100, floor), detail
        run, errors = self.run(model, end - start), []
        for halvings in range(2, 12 if self.run(model, end - start).backend == "python" else 18):
            if (found := error(run.with_step((end - start) / 2**halvings))) < floor:
                break
            errors.append(found)
        if len(errors) < 2:
            raise Skip(f"on {model.name}, its error is too soon within the reference's own")
        if not math.isfinite(errors[-2] + errors[-1]):
            return False, f"even its shortest steps do not reach the end of {model.name}"
        claimed, observed = self.options.get("order", self.solver.order), math.log2(errors[-2] / errors[-1])
        detail = f"observed {observed:.2f}, declared {claimed or 'none'}, on {model.name}"
        return observed > (claimed or 1) - 0.5, detail  # nearer to its order than to the one below

    def order_conditions(self) -> tuple[bool, str]:
        solver = self.solver
        assert solver.coefficients
        if solver.multistep:
            roots = np.roots(solver.multistep.alpha[::-1])
            for root in roots[np.abs(roots) > 1 - _REPEATED]:
                if abs(root) > 1 + _REPEATED or np.sum(np.abs(roots - root) < _REPEATED) > 1:
                    return False, f"it is not zero-stable, because of the root {root:.4g} of its alphas"
        order = order_of(solver.coefficients)
        return order >= (solver.order or 1), f"they hold to order {order}, declared {solver.order or 'none'}"

    def fallback(self, model: Model) -> str:
        with suppress(Exception):  # the checks have named whatever goes wrong here
            return self.run(model, model.span[1] - model.span[0]).fallback
        return ""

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

    def inputs_unchanged(self, model: Model) -> tuple[bool, str]:
        solver, (t, end) = self.solver, model.span
        if solver.coefficients:
            return True, "coefficients cannot change y"
        ode, y, h = Ode(model), model.initial.copy(), (end - t) / 8
        arguments = self.options | ({"tol": 1e-6} if solver.adaptive else {})
        if solver.controlled:
            arguments = {name: value for name, value in self.options.items() if name != "atol"}
        arguments = dict(solver.prepare(ode, **arguments)) if solver.prepare else arguments
        if solver.solve:
            list(solver.solve(ode, t, y, t + 4 * h, **arguments, **({} if solver.adaptive else {"h": h})))
        elif solver.step:
            memory = [np.array(solver.memory(ode, t, y, h, **arguments))] if solver.memory else []
            solver.step(ode, t, y, h, *memory, **arguments)
        same = np.array_equal(y, model.initial)
        return same, "y is as it was given" if same else "y was changed in place; return a new array"

    def repeatability(self, model: Model) -> tuple[bool, str]:
        h = (model.span[1] - model.span[0]) / 16
        first, second = (self.run(model, h).points()[1] for _ in range(2))
        same = np.array_equal(first, second)
        return same, "two runs agree in every bit" if same else "two runs of the same problem differ"
