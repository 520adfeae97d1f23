"""What a solver plugin declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bench.base import limits
from bench.base.errors import InputError, unknown

SCALED = "scaled"
"""As the option `atol`, it gives each state an absolute tolerance from its own scale."""


@dataclass(frozen=True)
class Tableau:
    """An explicit Runge-Kutta method. Row i of `a` has i entries; `c` defaults to their sums."""

    a: Sequence[Sequence[float]]
    b: Sequence[float]
    c: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if len({len(self.a), len(self.b), len(self.b if self.c is None else self.c)}) > 1:
            raise ValueError("a tableau needs one row of a (the first is empty), one b and one c per stage")
        if any(weight for i, row in enumerate(self.a) for weight in row[i:]):
            raise ValueError("a tableau must be explicit; write an implicit method as a step")

    def __call__(self, ode: Any, t: Any, y: Any, h: Any) -> Any:
        slopes: list[Any] = []

        def advance(weights: Sequence[float]) -> Any:
            # Adding each slope as it arrives keeps the chain of dependent operations short.
            return sum(((h * weight) * slope for weight, slope in zip(weights, slopes) if weight), y)

        for row, time in zip(self.a, map(sum, self.a) if self.c is None else self.c):
            slopes.append(ode.slope(t + time * h, advance(row)))
        return advance(self.b)


@dataclass(frozen=True, eq=False)
class Solver:
    """A method, given by one of `tableau`, `step` and `solve`. docs/writing-a-solver.md has examples."""

    name: str
    description: str = ""
    _: KW_ONLY
    tableau: Tableau | None = None
    step: Callable[..., Any] | None = None
    solve: Callable[..., Any] | None = None
    order: int | None = None  # an option named "order" takes its place
    positive: bool = False  # keeps nonnegative states nonnegative at every step size
    conservative: bool = False  # keeps the total of a closed system
    adaptive: bool = False  # takes a tolerance, not a step size
    series: bool = False  # a step sums a series, so a shorter step is its dense output
    options: Mapping[str, Any] = field(
        default_factory=dict
    )  # with their defaults; None is an optional number
    prepare: Callable[..., Mapping[str, Any]] | None = None  # (ode, **options) -> the step's arguments
    label: Callable[..., str] | None = None  # (model, **options) -> the name in tables

    def __post_init__(self) -> None:
        if [self.tableau, self.step, self.solve].count(None) != 2:
            raise ValueError(f"solver '{self.name}' needs exactly one of tableau, step and solve")
        if self.tableau and (self.adaptive or self.options):
            raise ValueError(f"solver '{self.name}': a tableau has a fixed step and no options")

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

    def labelled(self, model: Any, options: Mapping[str, Any]) -> str:
        """The name, with the order and any option that is not at its default."""
        full = self.with_defaults(options)
        if self.label:
            return self.label(model, **full)
        shown = [
            f"{key}={value}" for key, value in full.items() if key == "order" or value != self.options[key]
        ]
        return " ".join([self.name, *shown])
