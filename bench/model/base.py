"""The fields of a model, and what follows from them alone.

`Model` adds the methods that build another model. The code that they call needs only `ModelBase`, and is
told which class to build, so it lies below `Model` and never imports it.
"""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar

import numpy as np

from bench.algebra.expr import TIME, ZERO, Expr, evaluate, nodes, substitute, symbol
from bench.algebra.semantics import CALLS
from bench.algebra.syntax import NAME, normalise
from bench.base.errors import Skip
from bench.model.language.events import Event
from bench.model.language.families import stem
from bench.model.language.scope import Scope
from bench.model.language.spec import FunctionSpec, ModelSpec
from bench.model.python.calling import Function
from bench.model.python.source import Source

STEP = symbol("#h")
"""The step size, in a difference scheme or in a method's formulas."""

PSI = symbol("#psi")
"""The denominator function of a nonstandard difference scheme."""

_NAME_WITH_INDICES = rf"(?:{NAME})(?:\[[-\d, ]+\])?"
_AUTONOMY_SAMPLES = 64  # times at which a function without equations is compared with itself


@dataclass(frozen=True, eq=False)
class Scheme:
    """A difference scheme that the model's author has derived.

    Attributes:
        denominator: The denominator function, in terms of the step size.
        updates: Each state's new value, in terms of `PSI`, which stands for the denominator function.
    """

    denominator: Expr
    updates: tuple[Expr, ...]

    def new_values(self, denominator: Expr | None = None) -> list[Expr]:
        """Returns each state's new value in terms of the step size.

        Args:
            denominator: A denominator function to use in place of the scheme's own.
        """
        return substitute(self.updates, {PSI: self.denominator if denominator is None else denominator})


@dataclass(frozen=True, eq=False, repr=False)
class ModelBase:
    """An initial value problem as expression graphs. `Model` describes the fields that are public."""

    spec: ModelSpec  # the model as text
    scope: Scope  # what each name in that text stands for
    states: tuple[str, ...]
    equations: tuple[Expr, ...]  # the right-hand side; empty if the model is `opaque`
    start: tuple[Expr, ...]  # the initial condition, in terms of the parameters
    values: Mapping[Expr, float]  # the value of each parameter's symbol
    t_start: float
    t_end: float | None
    period: float | None = None
    nonnegative: bool = False
    opaque: Function | None = None  # the right-hand side, if it is a Python function that was not traced
    infected: tuple[str, ...] = ()
    new_infections: Mapping[str, Expr] = field(default_factory=dict)  # by state, if the model declares them
    conserved: Mapping[str, Expr] = field(default_factory=dict)
    exact: tuple[Expr, ...] = ()  # the solution in closed form, if the model gives one
    schemes: Mapping[str, Scheme] = field(default_factory=dict)
    controls: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    inputs: tuple[Expr, ...] = ()  # symbols that take a new value at every step
    ranges: Mapping[Expr, tuple[float, float]] = field(default_factory=dict)  # known only by their bounds
    events: tuple[Event, ...] = ()
    source: Source | None = None  # the Python function that the model was made from
    derived_by: Literal["", "driven", "companion"] = ""  # the method that replaced the equations of `spec`

    @property
    def name(self) -> str:
        """The model's name, as results and reports show it."""
        return self.spec.name

    @property
    def time_unit(self) -> str:
        """The unit of time, such as "day". It is empty if the model names none."""
        return self.spec.time_unit

    @property
    def duration(self) -> float:
        """The length of the interval of integration, or 1 if the model has no end time."""
        return 1.0 if self.t_end is None else self.t_end - self.t_start

    @property
    def t(self) -> Expr:
        """The symbol for time."""
        return TIME

    @property
    def h(self) -> Expr:
        """The symbol for the step size."""
        return STEP

    @functools.cached_property
    def y(self) -> tuple[Expr, ...]:
        """The symbol of each state, in the order of `states`."""
        return tuple(map(symbol, self.states))

    @functools.cached_property
    def discrete_states(self) -> tuple[Expr, ...]:
        """The symbols of the states that only events change."""
        return tuple(y for y, rate in zip(self.y, self.equations) if rate is ZERO and self.events)

    @functools.cached_property
    def initial(self) -> np.ndarray:
        """The initial condition, as a read-only array in the order of `states`."""
        initial = np.array(evaluate(self.start, self.values), dtype=float)
        initial.flags.writeable = False
        return initial

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter at `t_start`, and the default of each control, by name."""
        entries = self.scope.entries | self.scope.discrete_states
        names = [name for name, entry in entries.items() if entry.table in ("parameters", "controls")]
        expressions = [self.scope.meaning(name, at_start=True) for name in names]
        return dict(zip(names, map(float, evaluate(expressions, self.values))))

    @property
    def has_equations(self) -> bool:
        """Whether `rates` is available. It is not for a Python function that was not traced."""
        return self.opaque is None

    @property
    def obstacle(self) -> str:
        """Why a model without equations has none, as a clause for a message."""
        if isinstance(self.spec, FunctionSpec) and self.spec.obstacle:
            return f"the model is a Python function that could not be traced ({self.spec.obstacle})"
        return "the model is a Python function"

    @property
    def rates(self) -> tuple[Expr, ...]:
        """The right-hand side: an expression for the derivative of each state.

        Raises:
            Skip: If the model is a Python function that was not traced.
        """
        if self.opaque:
            raise Skip(f"this needs the model's equations, and {self.obstacle}")
        return self.equations

    @functools.cached_property
    def function(self) -> Function | None:
        """The right-hand side as `f(t, y)`, at the model's parameter values.

        It is None unless the model was made by `from_function`.
        """
        return self.source.bind(self.parameters) if self.source else self.opaque

    @functools.cached_property
    def autonomous(self) -> bool:
        """Whether time drops out of the right-hand side at these parameter values. Events do not count."""
        if self.source and self.source.memory:
            return False
        if self.opaque:
            return self._ignores_time(self.opaque)
        if TIME not in set(nodes(self.rates)):
            return True
        fixed_values = {name: value for name, value in self.values.items() if name not in self.ranges}
        return TIME not in set(nodes(substitute(self.rates, fixed_values)))

    def _ignores_time(self, f: Function) -> bool:
        times = self.t_start + self.duration * np.random.default_rng(0).random(_AUTONOMY_SAMPLES)
        y = self.initial * 1.01 + 1e-3  # a state of zero could hide a term that depends on time
        samples = [np.asarray(f(t, y.copy()), float) for t in (self.t_start, *times)]
        return all(np.array_equal(sample, samples[0]) for sample in samples)

    def parse(self, text: str, **extra: Expr) -> Expr:
        """Reads an expression in the model's own names.

        Args:
            text: An expression in the syntax of a model file. It may use `t`, the states, the parameters,
                the definitions and the names of the conserved quantities.
            **extra: Further names, each with the expression that it stands for.

        Returns:
            The expression's graph.

        Raises:
            InputError: If the text is no expression, or has an unknown name.
        """
        may_name_conserved = any(stem(normalise(name)) in normalise(text) for name in self.spec.conserved)
        scope = self._scope_with_conserved if may_name_conserved else self.scope
        return scope.parse(text, extra)

    @functools.cached_property
    def _scope_with_conserved(self) -> Scope:
        """A scope in which each conserved quantity is a definition, if its label is a name that is free."""
        spec = self.spec
        taken = {*map(stem, self.scope.entries), *spec.tables, *spec.indices, "t", "pi", "π", *CALLS}
        definitions = {
            member: text
            for label, formula in spec.conserved.items()
            for member, text in self.scope.written_out(label, formula).items()
            if re.fullmatch(_NAME_WITH_INDICES, member) and stem(normalise(member)) not in taken
        }
        return Scope(spec.model_copy(update={"definitions": spec.definitions | definitions}))

    def written_out(self, name: str, text: str | None = None) -> dict[str, str]:
        """Writes out an expression for each value of its free indices: `I[i]` gives `I[1]`, `I[2]`, …

        Args:
            name: A label, which may have indices.
            text: The expression. By default it is the label itself.

        Returns:
            The text of each member by its label. Without free indices there is just one.
        """
        return self.scope.written_out(name, text)

    def evaluate(
        self,
        expressions: Sequence[Expr],
        t: float | np.ndarray,
        y: np.ndarray,
        others: Mapping[Expr, float | np.ndarray] | None = None,
    ) -> np.ndarray:
        """Evaluates expressions at one point or at many, with the model's parameter values.

        Args:
            expressions: Expressions in the model's symbols, such as `rates` or results of `parse`.
            t: One time, or an array with a time for each row of `y`.
            y: The states at one point, or an array with a row for each point.
            others: Values for further symbols, or for parameters in place of the model's own.

        Returns:
            An array with a column for each expression, and a row for each point if there are several.

        Examples:
            >>> import bench, numpy as np
            >>> model = bench.load_model({"initial": {"x": 1, "v": 0}, "equations": {"x": "v", "v": "-x"}})
            >>> model.evaluate(model.rates, 0.0, np.array([1.0, 2.0])).tolist()
            [2.0, -1.0]
            >>> model.evaluate([model.parse("x^2 + v^2")], np.zeros(2), np.array([[1.0, 0], [3, 4]])).tolist()
            [[1.0], [25.0]]
        """
        values = {**self.values, TIME: t, **dict(zip(self.y, y.T)), **(others or {})}
        columns = evaluate(expressions, values)
        table = np.empty((*y.shape[:-1], len(columns)))
        for index, column in enumerate(columns):
            table[..., index] = column
        return table


ModelT = TypeVar("ModelT", bound=ModelBase)
"""The class of model that a builder is given, and returns. It is `Model` wherever a user sees the result."""
