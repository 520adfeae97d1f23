"""What a solver plugin declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bench.base import limits
from bench.base.errors import InputError, unknown
from bench.stepping.coefficients import Multistep, Rosenbrock, Tableau

TOL_OVER_ATOL = 1000  # as in SciPy's defaults

SCALED = "scaled"
"""As the option `atol`, it gives each state an absolute tolerance from its own scale."""


@dataclass(frozen=True, eq=False)
class Solver:
    """A method, given by its coefficients, a `step` or a `solve`. docs/writing-a-solver.md has examples."""

    name: str
    description: str = ""
    _: KW_ONLY
    tableau: Tableau | None = None
    rosenbrock: Rosenbrock | None = None
    multistep: Multistep | None = None
    step: Callable[..., Any] | None = None
    solve: Callable[..., Any] | None = None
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

    def __post_init__(self) -> None:
        def refuse(cause: str) -> None:
            raise ValueError(f"solver '{self.name}' {cause}")

        if [self.tableau, self.rosenbrock, self.multistep, self.step, self.solve].count(None) != 4:
            refuse("needs exactly one of tableau, rosenbrock, multistep, step and solve")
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
            if value is self.options[name]:
                continue
            wanted = float if self.options[name] is None else type(self.options[name])
            if name == "atol" and wanted is float and self.adaptive and isinstance(value, str):
                if value.casefold() != SCALED:
                    raise InputError(
                        f"{self.name} option 'atol' must be a number or \"{SCALED}\", not {value!r}"
                    )
                full[name] = SCALED
                continue
            if (wanted, type(value)) in ((float, int), (int, float)) and (
                wanted is float or value.is_integer()
            ):
                value = wanted(value)
            elif wanted is str and type(value) in (int, float):
                value = str(value)
            if not isinstance(value, wanted) or (isinstance(value, bool) and wanted is not bool):
                example = self.options[name] or wanted()
                raise InputError(f"{self.name} option '{name}' must be like {example!r}, not {value!r}")
            if name == "order" and isinstance(value, int) and not 1 <= value <= limits.SERIES_ORDER:
                raise InputError(
                    f"{self.name} option 'order' must be from 1 to {limits.SERIES_ORDER}, not {value}"
                )
            full[name] = value
        return full

    def given(self, options: Mapping[str, Any], tol: float | None, atol: Any) -> dict[str, Any]:
        """The options as `prepare` or the step receives them. The shared controller keeps its tolerances."""
        if self.controlled:
            return {name: value for name, value in options.items() if name != "atol"}
        if not self.adaptive:
            return dict(options)
        return {**options, "tol": tol} | ({"atol": atol} if options.get("atol") == SCALED else {})

    def labelled(self, model: Any, options: Mapping[str, Any]) -> str:
        """The name, with the order and any option that is not at its default."""
        full = self.with_defaults(options)
        if self.label:
            return self.label(model, **full)
        shown = [
            f"{key}={value}" for key, value in full.items() if key == "order" or value != self.options[key]
        ]
        return " ".join([self.name, *shown])
