"""What a solver plugin declares."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from bench.base import limits
from bench.base.errors import InputError, located, shorten, unknown
from bench.methods.coefficients import Multistep, Rosenbrock, Tableau
from bench.methods.order_conditions import order_of

if TYPE_CHECKING:  # listing the solvers must not load the compilers
    import numpy as np

    from bench.model.model import Model
    from bench.problem.ode import Ode

TOL_OVER_ATOL = 1000  # as in SciPy's defaults

SCALED = "scaled"
"""As the option `atol`, it gives each state an absolute tolerance from its own scale."""


@dataclass(frozen=True, eq=False)
class Solver:
    """A numerical method, with what it claims about itself. A plugin's `bench_solvers` hook returns these.

    It is given in exactly one of six forms: `tableau`, `rosenbrock`, `multistep`, `step`, `solve` or `wrap`.
    docs/writing-a-solver.md describes each.

    Attributes:
        name: The name by which suites and commands use it.
        description: One line for `bench list`.
        tableau: The coefficients of a Runge-Kutta method.
        rosenbrock: The coefficients of a Rosenbrock method.
        multistep: The coefficients of a linear multistep method.
        step: A function `step(ode, t, y, h, **options)` that returns the new state.
        solve: A generator `solve(ode, t0, y0, t_end, h or tol, **options)` of the points after the first.
        wrap: A function `wrap(of, **options)` that makes a `Solver` from the one that the option `of` names.
        order: The order that it claims. An option named "order" takes its place.
        positive: Whether it keeps nonnegative states nonnegative at every step size.
        conservative: Whether it keeps the total of a closed system.
        adaptive: Whether it takes a tolerance and not a step size.
        series: Whether a step sums a series, so that a shorter step is its own dense output.
        error_order: For an adaptive `step` that also returns its error: the p for which that is O(h^(p+1)).
        memory: A function `memory(ode, t, y, h, **options)` that returns the first rows that steps hand on.
        options: The name and default of each option. A default of None is an optional number.
        prepare: A function `prepare(ode, **options)` that runs once for each model, and returns the arguments
            that the step gets in the place of the options.
        label: A function `label(model, **options)` that returns its name in tables.
        references: Where the method is published, as text or as BibTeX entries.
        controller: The step size controller of a solver that estimates its error. "i" is the elementary one.

    Raises:
        ValueError: If the arguments contradict each other.

    Examples:
        >>> import bench
        >>> def step(ode, t, y, h):
        ...     return y + h * ode.slope(t, y)
        >>> euler = bench.Solver("my-euler", step=step, order=1)
        >>> decay = {"t_end": 1, "initial": {"y": 1}, "equations": {"y": "-y"}}
        >>> bench.solve(decay, euler, step=0.5).y.ravel()
        array([1.  , 0.5 , 0.25])
    """

    name: str
    description: str = ""
    _: KW_ONLY
    tableau: Tableau | None = None
    rosenbrock: Rosenbrock | None = None
    multistep: Multistep | None = None
    step: Callable[..., Any] | None = None
    solve: Callable[..., Any] | None = None
    wrap: Callable[..., Solver] | None = None
    order: int | None = None
    positive: bool = False
    conservative: bool = False
    adaptive: bool = False
    series: bool = False
    error_order: int | None = None
    memory: Callable[..., Any] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    prepare: Callable[..., Mapping[str, Any]] | None = None
    label: Callable[..., str] | None = None
    references: Sequence[str] = ()
    controller: str = "i"
    # The harness sets these two.
    of: Solver | None = None  # the solver that this one was wrapped around
    lookup: Callable[[str], Solver] | None = None  # finds the solver that the option `of` names

    def __post_init__(self) -> None:
        def refuse(cause: str) -> None:
            raise ValueError(f"solver '{self.name}' {cause}")

        forms = [self.tableau, self.rosenbrock, self.multistep, self.step, self.solve, self.wrap]
        if sum(form is not None for form in forms) != 1:
            refuse("needs exactly one of tableau, rosenbrock, multistep, step, solve and wrap")
        if self.wrap and (self.adaptive or "of" not in self.options):
            refuse("wraps another solver, so it needs a fixed step and the option `of`")
        if self.coefficients and (self.options.keys() - {"atol"} or self.prepare):
            refuse("is given by coefficients, which take no options")
        if self.coefficients and self.adaptive and getattr(self.coefficients, "embedded", None) is None:
            refuse("can be adaptive only with `embedded` weights")
        if (self.memory or self.error_order) and not self.step:
            refuse("has `memory` or `error_order`, which only a `step` function takes")
        if self.error_order and not self.adaptive:
            refuse("has an `error_order`, so it must be adaptive")
        if self.controlled:
            object.__setattr__(self, "options", {"atol": None, **self.options})
        if isinstance(self.references, str):
            object.__setattr__(self, "references", (self.references,))

    @property
    def coefficients(self) -> Tableau | Rosenbrock | Multistep | None:
        """Its coefficients, if it is given by any."""
        return self.tableau or self.rosenbrock or self.multistep

    @property
    def controlled(self) -> bool:
        """Whether it estimates its error, and leaves the step size to a controller."""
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
        """The name of the group of solvers that it is drawn with."""
        if self.solve:
            return "libraries"
        if self.positive or self.series:
            return "positive schemes" if self.positive else "series methods"
        if not self.coefficients:
            return "other methods"
        return "explicit methods" if getattr(self.coefficients, "explicit", False) else "implicit methods"

    @functools.cached_property
    def interpolates_by_shorter_step(self) -> bool:
        """Whether a shorter step counts as its own dense output, if it has no interpolant."""
        is_plain = self.step or (self.tableau and self.tableau.explicit)
        return self.series or self.controlled or not is_plain

    def with_defaults(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Returns all the options. Raises `InputError` if one is unknown, or unlike its default in type."""
        for name in options:
            if name not in self.options:
                raise unknown(f"{self.name} option", name, self.options)
        return {**self.options, **{name: self._checked(name, value) for name, value in options.items()}}

    def _checked(self, name: str, value: Any) -> Any:
        """Returns an option's value in the type of its default."""
        default = self.options[name]
        if value is default or (self.wrap and name == "of"):
            return value
        wanted = float if default is None else type(default)
        if name == "atol" and wanted is float and self.adaptive and isinstance(value, Iterable):
            if isinstance(value, str) and value.casefold() == SCALED:
                return SCALED
            raise InputError(
                f"{self.name} option 'atol' must be a number or \"{SCALED}\", not {value!r}. "
                f'One number serves all states, and "{SCALED}" gives each its own, from its size.'
            )
        is_whole = type(value) is int or (type(value) is float and value.is_integer())
        if is_whole and wanted in (int, float):
            value = wanted(value)
        elif wanted is str and type(value) in (int, float):
            value = str(value)
        if not isinstance(value, wanted) or (isinstance(value, bool) and wanted is not bool):
            message = f"{self.name} option '{name}' must be like {default or wanted()!r}, not {value!r}"
            if wanted is int and isinstance(value, float):
                message += (
                    ". Its default is an integer, so it takes only whole numbers; a solver that "
                    f"allows fractions must write the default as {default}.0"
                )
            raise InputError(message)
        if name == "order" and isinstance(value, int) and not 1 <= value <= limits.SERIES_ORDER:
            raise InputError(
                f"{self.name} option 'order' must be from 1 to {limits.SERIES_ORDER}, not {value}"
            )
        return value

    def resolved(self, options: Mapping[str, Any]) -> tuple[Solver, dict[str, Any]]:
        """Returns the solver that runs, and all its options. A wrapper becomes one with claims of its own."""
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
        """Returns the solver that the option `of` gives, and the options that it gives with it."""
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
        """Returns the same method without a controller, and with these options as its defaults."""
        solver, full = self.resolved(options)
        if solver.adaptive and not solver.controlled:
            raise InputError(f"'{solver.name}' chooses its own steps, and cannot be given a fixed step size")
        full, order = solver.given(full, None, None), full.get("order", solver.order)
        if order is None and solver.coefficients:
            order = order_of(solver.coefficients)
        step = solver.step
        if step and solver.error_order:
            step = functools.partial(_without_error, step)
        return replace(solver, adaptive=False, error_order=None, step=step, options=full, order=order)

    def given(self, options: Mapping[str, Any], tol: float | None, atol: np.ndarray | None) -> dict[str, Any]:
        """Returns the options as `prepare` or the step receives them. A controller keeps the tolerances."""
        if self.controlled:
            return {name: value for name, value in options.items() if name != "atol"}
        if not self.adaptive:
            return dict(options)
        if options.get("atol") == SCALED:
            return {**options, "tol": tol, "atol": atol}
        return {**options, "tol": tol}

    def prepared(self, ode: Ode, options: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the arguments of the step, from the options as they are `given`."""
        return dict(self.prepare(ode, **options) if self.prepare else options)

    def labelled(self, model: Model | None, options: Mapping[str, Any]) -> str:
        """Returns its name in tables, with the order and any option that is not at its default."""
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
