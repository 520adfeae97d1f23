"""What a solver plugin declares."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from bench.base import limits
from bench.base.errors import InputError, located, shorten, unknown
from bench.methods.coefficients import Multistep, Rosenbrock, Tableau
from bench.methods.order_conditions import order_of

TOL_OVER_ATOL = 1000  # as in SciPy's defaults

SCALED = "scaled"
"""As the option `atol`, it gives each state an absolute tolerance from its own scale."""


@dataclass(frozen=True, eq=False)
class Solver:
    """A method, given by coefficients, a `step`, a `solve` or a `wrap`. docs/writing-a-solver.md has more."""

    name: str
    description: str = ""
    _: KW_ONLY
    tableau: Tableau | None = None
    rosenbrock: Rosenbrock | None = None
    multistep: Multistep | None = None
    step: Callable[..., Any] | None = None
    solve: Callable[..., Any] | None = None
    wrap: Callable[..., Solver] | None = None  # (of, **options) -> a solver whose step is given `of`
    order: int | None = None  # an option named "order" takes its place
    positive: bool = False  # keeps nonnegative states nonnegative at every step size
    conservative: bool = False  # keeps the total of a closed system
    adaptive: bool = False  # takes a tolerance, not a step size
    series: bool = False  # a step sums a series, so a shorter step is its dense output
    error_order: int | None = None  # an adaptive step also returns its error, which is O(h^(this + 1))
    memory: Callable[..., Any] | None = None  # (ode, t, y, h, **options) -> rows that a step hands on
    options: Mapping[str, Any] = field(default_factory=dict)  # with defaults; None is an optional number
    prepare: Callable[..., Mapping[str, Any]] | None = None  # (ode, **options) -> the step's arguments
    label: Callable[..., str] | None = None  # (model, **options) -> the name in tables
    references: Sequence[str] = ()  # where the method is published
    # Set by the harness:
    of: Solver | None = None  # the solver that this one was wrapped around
    lookup: Callable[[str], Solver] | None = None  # finds the solver that the option `of` names

    def __post_init__(self) -> None:
        def refuse(cause: str) -> None:
            raise ValueError(f"solver '{self.name}' {cause}")

        if [self.tableau, self.rosenbrock, self.multistep, self.step, self.solve, self.wrap].count(None) != 5:
            refuse("needs exactly one of tableau, rosenbrock, multistep, step, solve and wrap")
        if self.wrap and (self.adaptive or "of" not in self.options):
            refuse("wraps another solver, so it needs a fixed step and the option `of`")
        if self.coefficients and (self.options.keys() - {"atol"} or self.prepare):
            refuse("is given by coefficients, which take no options")
        if self.coefficients and self.adaptive and getattr(self.coefficients, "embedded", None) is None:
            refuse("can be adaptive only with `embedded` weights")
        if (self.memory or self.error_order) and not self.step:
            refuse("has `memory` or `error_order`, which only a step takes")
        if self.error_order and not self.adaptive:
            refuse("has an `error_order`, so it must be adaptive")
        if self.controlled:
            object.__setattr__(self, "options", {"atol": None, **self.options})
        if isinstance(self.references, str):
            object.__setattr__(self, "references", (self.references,))

    @property
    def coefficients(self) -> Tableau | Rosenbrock | Multistep | None:
        return self.tableau or self.rosenbrock or self.multistep

    @property
    def controlled(self) -> bool:
        """Whether the shared controller chooses its steps."""
        return self.adaptive and bool(self.coefficients or self.error_order)

    @property
    def remembers(self) -> bool:
        """Whether a step needs more than the last state."""
        return bool(self.multistep or self.memory)

    @property
    def chain(self) -> list[Solver]:
        """This solver, and those inside it from the outside in."""
        return [self, *(self.of.chain if self.of else ())]

    @property
    def family(self) -> str:
        """The solvers that it is drawn beside."""
        if self.solve:
            return "libraries"
        if self.positive or self.series:
            return "positive schemes" if self.positive else "series methods"
        if not self.coefficients:
            return "other methods"
        return "explicit methods" if getattr(self.coefficients, "explicit", False) else "implicit methods"

    @functools.cached_property
    def dense(self) -> bool:
        """Whether a shorter step counts as the solver's own dense output."""
        plain = self.step or (self.tableau and self.tableau.explicit)
        return self.series or self.controlled or not plain

    def with_defaults(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """All the options, checked against the names and types of the defaults."""
        full = dict(self.options)
        for name, value in options.items():
            if name not in full:
                raise unknown(f"{self.name} option", name, full)
            if value is self.options[name] or (self.wrap and name == "of"):
                full[name] = value
                continue
            wanted = float if self.options[name] is None else type(self.options[name])
            if name == "atol" and wanted is float and self.adaptive and isinstance(value, Iterable):
                if not isinstance(value, str) or value.casefold() != SCALED:
                    raise InputError(
                        f"{self.name} option 'atol' must be a number or \"{SCALED}\", not {value!r}. "
                        f'One number serves all states, and "{SCALED}" gives each its own, from its size.'
                    )
                full[name] = SCALED
                continue
            whole = type(value) is int or (type(value) is float and value.is_integer())
            if whole and wanted in (int, float):
                value = wanted(value)
            elif wanted is str and type(value) in (int, float):
                value = str(value)
            if not isinstance(value, wanted) or (isinstance(value, bool) and wanted is not bool):
                example = self.options[name] or wanted()
                message = f"{self.name} option '{name}' must be like {example!r}, not {value!r}"
                if wanted is int and isinstance(value, float):
                    message += (
                        ". Its default is an integer, so it takes only whole numbers; a solver that "
                        f"allows fractions must write the default as {self.options[name]}.0"
                    )
                raise InputError(message)
            if name == "order" and isinstance(value, int) and not 1 <= value <= limits.SERIES_ORDER:
                raise InputError(
                    f"{self.name} option 'order' must be from 1 to {limits.SERIES_ORDER}, not {value}"
                )
            full[name] = value
        return full

    def resolved(self, options: Mapping[str, Any]) -> tuple[Solver, dict[str, Any]]:
        """The solver that runs, and all its options. A wrapper becomes one with claims of its own."""
        full = self.with_defaults(options)
        if not self.wrap:
            return self, full
        with located(f"{self.name} option 'of'"):
            inner, its_options = self._named(full.pop("of"))
            inner = inner.at_fixed_step(its_options)
            if inner.solve:
                raise InputError(f"'{inner.name}' has a loop of its own, and no single step to wrap")
        wrapped = replace(self.wrap(inner, **full), name=self.name, of=inner)
        return wrapped, dict(wrapped.options)

    def _named(self, entry: Any) -> tuple[Solver, dict[str, Any]]:
        options = dict(entry) if isinstance(entry, Mapping) else {"use": entry}
        use = options.pop("use", None)
        if isinstance(use, str):
            if not self.lookup:
                raise InputError(
                    f"'{use}' is a name, which only a solver that a plugin registers can look up. "
                    f"Give the `bench.Solver` itself, or register '{self.name}' and call it by its name."
                )
            use = self.lookup(use)
        if not isinstance(use, Solver):
            raise InputError('give a solver, as in "rk4" or { use = "dtm", order = 3 }')
        return use, options

    def at_fixed_step(self, options: Mapping[str, Any]) -> Solver:
        """The same method without the shared controller, and with these options as its defaults."""
        solver, full = self.resolved(options)
        if solver.adaptive and not solver.controlled:
            raise InputError(f"'{solver.name}' chooses its own steps, and cannot be held to one")
        full, order = solver.given(full, None, None), full.get("order", solver.order)
        if order is None and solver.coefficients:
            order = order_of(solver.coefficients)
        step = (
            functools.partial(_without_error, solver.step)
            if solver.step and solver.error_order
            else solver.step
        )
        return replace(solver, adaptive=False, error_order=None, step=step, options=full, order=order)

    def given(self, options: Mapping[str, Any], tol: float | None, atol: Any) -> dict[str, Any]:
        """The options as `prepare` or the step receives them. The shared controller keeps its tolerances."""
        if self.controlled:
            return {name: value for name, value in options.items() if name != "atol"}
        if not self.adaptive:
            return dict(options)
        return {**options, "tol": tol} | ({"atol": atol} if options.get("atol") == SCALED else {})

    def prepared(self, ode: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of the step, from the options as they are `given`."""
        return dict(self.prepare(ode, **options) if self.prepare else options)

    def labelled(self, model: Any, options: Mapping[str, Any]) -> str:
        """The name, with the order and any option that is not at its default. `model` may be None."""
        full = self.with_defaults(options)
        if self.label and model:
            return self.label(model, **full)
        if self.wrap:
            inner, its_options = self._named(full["of"])
            name = inner.labelled(model, its_options)
            full["of"] = f"({name})" if " " in name else name
        always = {"order", "of"} if self.wrap else {"order"}
        shown = [
            f"{key}={value}" for key, value in full.items() if key in always or value != self.options[key]
        ]
        return " ".join([self.name, *shown])


def require_solver(solver: object) -> Solver:
    """Returns its argument if that is a `Solver`, and otherwise says how to make one of it."""
    if isinstance(solver, Solver):
        return solver
    kind = solver if isinstance(solver, type) else type(solver)
    if any(each.__name__ == "OdeSolver" for each in kind.__mro__):
        advice = (
            "A SciPy OdeSolver class needs a `solve` around it: a generator that calls its step() and yields "
            "each (t, y), given as bench.Solver(name, solve=..., adaptive=True). "
            "SciPy's own are here already, under names such as 'scipy-rk45'."
        )
    elif isinstance(solver, (Tableau, Rosenbrock, Multistep)):
        advice = f"Give it as bench.Solver(name, {kind.__name__.lower()}=...)."
    elif callable(solver):
        advice = "Give a function as bench.Solver(name, step=...) or bench.Solver(name, solve=...)."
    else:
        advice = "Give a bench.Solver; bench.solve also takes a name from `bench list solvers`."
    raise InputError(f"{getattr(solver, '__name__', shorten(repr(solver)))} is not a bench.Solver. {advice}")


def _without_error(step: Callable[..., Any], /, *given: Any, **arguments: Any) -> Any:
    new, _, *memory = step(*given, **arguments)
    return (new, *memory) if memory else new
