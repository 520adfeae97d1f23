"""The equations with their discontinuities frozen, so that a solver sees one smooth piece at a time.

A *switch* is a part of the equations that is constant between discontinuities. Each is replaced by a symbol,
whose value the event loop changes only between steps. There are two kinds:

- A *level* depends on time alone, as `t < 5` does. Its discontinuities are found beforehand, as stop times.
- A *mode* is a comparison or a rounding of the states, such as `x > 0`. Its discontinuities are located
  during the solve, as the roots of its *margins* (Hairer, Nørsett and Wanner I, section II.6).

A *kink*, from abs, min or max of the states, is not frozen. The right-hand side is continuous there, and the
step size controller copes.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bench.algebra.calculus import STEPWISE, derivatives, edges, smooth_dependents
from bench.algebra.expr import COMPARISONS, TIME, ZERO, Expr, apply, dependents, nodes, symbol, where
from bench.algebra.rounding import EPSILON, magnitudes
from bench.model.language.events import Event
from bench.model.model import Model

_MAY_GIVE_NAN = ("div", "pow", "sqrt", "log", "log1p", "log10", "asin", "acos", "acosh", "atanh")


class Equality(NamedTuple):
    """An `==` in an event's condition, whose two sides vary with the states.

    A root is located a little late, so the sides are never exactly equal. From then on they count as equal
    while they stay within a band that takes in that overshoot. A state that an event turns round can then
    come back through the threshold without triggering the event again.

    Attributes:
        gap: The left side less the right.
        magnitude: The size of the terms in `gap`, to which its round-off is proportional.
        band: A symbol for the half-width of the band. The event loop keeps it at 0 while the sides are apart.
        passed: A symbol that the event loop sets to 1 at the instant at which the sides have changed places.
        below: The symbol of the mode gap <= band.
        above: The symbol of the mode gap >= -band.
    """

    gap: Expr
    magnitude: Expr
    band: Expr
    passed: Expr
    below: Expr
    above: Expr


@dataclass(frozen=True, eq=False)
class Switches:
    """A model's right-hand side and event conditions in terms of symbols for their switches.

    Attributes:
        rates: The right-hand side of each state. It has no jump while the symbols keep their values.
        inputs: The symbols of the levels and modes that occur in `rates`.
        triggers: For each event that has a `when`, in order, an expression that is 1 while the condition
            holds and otherwise 0. The event is triggered when it rises.
        levels: For the symbol of each level, its value in terms of time and the parameters.
        modes: For the symbol of each mode, its value in terms of time, the states, the levels, and the modes
            that are nested in it. An inner mode comes before those that contain it.
        margins: The functions for root finding. Each is positive while its mode keeps its value, and is
            paired with the switch as the model has it, for messages. A comparison has one, and a rounding has
            two. A mode that only events can change has none.
        depth: How deeply the modes nest. Evaluating `modes` this many times brings them all up to date.
        equalities: The tests of equality between states in the events' conditions.
    """

    rates: tuple[Expr, ...]
    inputs: tuple[Expr, ...]
    triggers: tuple[Expr, ...]
    levels: dict[Expr, Expr]
    modes: dict[Expr, Expr]
    margins: list[tuple[Expr, Expr]]
    depth: int
    equalities: tuple[Equality, ...]


def find_switches(model: Model, stop_at_jumps: bool) -> Switches:
    """Returns the model's equations and event conditions with their switches frozen.

    Without `stop_at_jumps`, the equations keep their discontinuities, and only those that come from events
    are frozen.
    """
    return _cached_switches(model.equations, model.y, model.discrete_states, model.events, stop_at_jumps)


@functools.lru_cache(maxsize=16)
def _cached_switches(
    equations: tuple[Expr, ...],
    states: tuple[Expr, ...],
    discrete_states: tuple[Expr, ...],
    events: tuple[Event, ...],
    stop_at_jumps: bool,
) -> Switches:
    """Takes only the graphs, so that copies of a model with other values share the result."""
    continuous_variables = {TIME, *states} - set(discrete_states)
    conditions = [event.when for event in events if event.when is not None]
    freezer = _Freezer([*equations, *conditions], states, continuous_variables)
    rates = freezer.freeze(equations, stop_at_jumps, are_conditions=False)
    conditions = freezer.freeze(conditions, stop_at_jumps=True, are_conditions=True)
    triggers = tuple(condition != 0 for condition in conditions)

    used = set(nodes([*rates, *triggers]))
    for mode, formula in reversed(freezer.modes.items()):  # outer modes first
        if mode in used:
            used.update(nodes([formula]))
    levels = {level: formula for level, formula in freezer.levels.items() if level in used}
    modes = {mode: formula for mode, formula in freezer.modes.items() if mode in used}

    varying = dependents(modes.values(), continuous_variables)
    return Switches(
        rates=tuple(rates),
        inputs=tuple(node for node in nodes(rates) if node in levels or node in modes),
        triggers=triggers,
        levels=levels,
        modes=modes,
        margins=[
            (margin, freezer.originals[mode])
            for mode, formula in modes.items()
            if formula in varying
            for margin in _margins(mode, formula)
        ],
        depth=_nesting_depth(modes),
        equalities=tuple(equality for equality in freezer.equalities if equality.below in modes),
    )


def _nesting_depth(modes: dict[Expr, Expr]) -> int:
    depths: dict[Expr, int] = {}
    for mode, formula in modes.items():
        depths[mode] = 1 + max(depths.get(node, 0) for node in nodes([formula]))
    return max(depths.values(), default=0)


def _margins(mode: Expr, formula: Expr) -> list[Expr]:
    """Returns the functions that are positive while `formula` has the value of the symbol `mode`."""
    if formula.op in COMPARISONS:
        gap = formula.args[1] - formula.args[0]
        return [where(mode, gap, -gap)]
    lower_edge, upper_edge = edges(formula, mode)
    to_lower, to_upper = formula.args[0] - lower_edge, upper_edge - formula.args[0]
    # Each margin takes every other edge, so that the same one watches an edge from both sides.
    is_odd = mode - 2 * apply("floor", mode / 2)
    return [where(is_odd, to_upper, to_lower), where(is_odd, to_lower, to_upper)]


class _Freezer:
    """Replaces switches by symbols, and collects what those symbols stand for.

    Attributes:
        levels: As in `Switches`, but with those that turn out to be unused too. So are `modes` and
            `equalities`.
        originals: For the symbol of each switch, the node of the model that it replaces.
    """

    def __init__(
        self, expressions: Sequence[Expr], states: Sequence[Expr], continuous_variables: set[Expr]
    ) -> None:
        self.levels: dict[Expr, Expr] = {}
        self.modes: dict[Expr, Expr] = {}
        self.equalities: list[Equality] = []
        self.originals: dict[Expr, Expr] = {}
        self._symbols: dict[Expr, Expr] = {}  # by formula, so that equal switches share one

        self._state_dependent = dependents(expressions, states)
        self._varying = dependents(expressions, continuous_variables)  # these change between events
        self._continuous = smooth_dependents(expressions, continuous_variables)  # and these between jumps too
        partial_functions = [node for node in self._continuous if node.op in _MAY_GIVE_NAN]
        self._may_be_nan = dependents(expressions, partial_functions)

    def freeze(self, expressions: Sequence[Expr], stop_at_jumps: bool, are_conditions: bool) -> list[Expr]:
        """Returns the expressions with symbols for their switches.

        In conditions of events, an equality is true at the instant at which its sides pass each other.
        """
        frozen: dict[Expr, Expr] = {}
        for node in nodes(expressions):
            replacement = self._freeze_node(node, frozen, stop_at_jumps, are_conditions)
            if replacement is not node and self._may_leave_domain(node):
                # A stage can lie beyond the end of the frozen piece, where that piece may be undefined, as
                # sqrt(x) is once x < 0. The model's own formula then stands in for the NaN.
                replacement = where(replacement == replacement, replacement, node)
            frozen[node] = replacement
        return [frozen[expression] for expression in expressions]

    def _freeze_node(
        self, node: Expr, frozen: dict[Expr, Expr], stop_at_jumps: bool, in_condition: bool
    ) -> Expr:
        """Returns what replaces one node, given in `frozen` what replaces each node below it."""
        args = [frozen[arg] for arg in node.args]
        rebuilt = apply(node.op, *args) if args else node
        if stop_at_jumps and node.op == "eq" and self._has_continuous_argument(node):
            return self._equality(node, args, in_condition)
        if node not in self._state_dependent:
            is_piecewise_constant = node in self._varying and node not in self._continuous
            return self._level(node, args) if stop_at_jumps and is_piecewise_constant else rebuilt
        if node.op in STEPWISE and (stop_at_jumps or node not in self._varying):
            follows_from_inner_switches = node in self._varying and not self._has_continuous_argument(node)
            was_simplified_away = rebuilt.op != node.op
            if follows_from_inner_switches or was_simplified_away:
                return rebuilt
            return self._symbol(self.modes, rebuilt, node)
        return _kink_with_own_test(node, frozen) if _is_kink(node) else rebuilt

    def _has_continuous_argument(self, node: Expr) -> bool:
        return not self._continuous.isdisjoint(node.args)

    def _may_leave_domain(self, node: Expr) -> bool:
        return node in self._may_be_nan and node in self._continuous and node.op in (*_MAY_GIVE_NAN, "where")

    def _symbol(self, table: dict[Expr, Expr], formula: Expr, original: Expr) -> Expr:
        """Returns the symbol of a switch. A new one is entered in `table`, which is `levels` or `modes`."""
        if formula not in self._symbols:
            switch = symbol(f"#switch{len(self._symbols)}")
            self._symbols[formula] = switch
            table[switch] = formula
            self.originals[switch] = original
        return self._symbols[formula]

    def _level(self, node: Expr, args: Sequence[Expr]) -> Expr:
        """Returns the symbol of a level. It absorbs the levels in it, so that one stands for a schedule."""
        if self._has_continuous_argument(node):
            return self._symbol(self.levels, node, node)
        formula = apply(node.op, *(self.levels.get(arg, arg) for arg in args))
        return self._symbol(self.levels, formula, node)

    def _equality(self, node: Expr, args: Sequence[Expr], in_condition: bool) -> Expr:
        """Returns what replaces an `==` of which at least one side varies continuously."""
        if node not in self._state_dependent:
            gap = node.args[0] - node.args[1]
            formula = abs(gap) <= EPSILON * magnitudes((gap,))[0] if in_condition else node
            return self._symbol(self.levels, formula, node)
        left, right = args
        if not in_condition:
            return self._symbol(self.modes, left <= right, node) * self._symbol(
                self.modes, right <= left, node
            )
        gap = left - right
        band, passed = symbol(f"#band{len(self.equalities)}"), symbol(f"#passed{len(self.equalities)}")
        below = self._symbol(self.modes, gap <= band, node)
        above = self._symbol(self.modes, gap >= -band, node)
        self.equalities.append(Equality(gap, magnitudes((gap,))[0], band, passed, below, above))
        return where(passed, 1, below * above)


def ignoring_time_round_off(expressions: Sequence[Expr], resolution: Expr) -> list[Expr]:
    """Returns the expressions with every comparison and rounding of the time made blind to its round-off.

    Times within `resolution` of each other count as the same. An event that is due at 3·0.3, which is just
    below 0.9 in floating point, then finds that t < 0.9 is false.
    """
    time_dependent = smooth_dependents(expressions, [TIME])

    def tolerance(x: Expr) -> Expr:
        (rate,) = derivatives(x, [TIME])
        bound = abs(rate) * resolution + EPSILON * magnitudes((x,))[0]
        return where(bound < math.inf, bound, 0)

    rebuilt: dict[Expr, Expr] = {}
    for node in nodes(expressions):
        args = [rebuilt[arg] for arg in node.args]
        if _is_kink(node):  # it is continuous, and max(t - 0.9, 0) must not go below zero
            rebuilt[node] = _kink_with_own_test(node, rebuilt)
        elif node.op in COMPARISONS and not time_dependent.isdisjoint(node.args):
            gap, truth_if_equal = args[0] - args[1], node.op != "lt"
            rebuilt[node] = where(abs(gap) <= tolerance(gap), truth_if_equal, apply(node.op, *args))
        elif node.op in STEPWISE and node.args[0] in time_dependent:
            rebuilt[node] = apply(node.op, args[0] + tolerance(args[0]), *args[1:])
        else:
            rebuilt[node] = apply(node.op, *args) if args else node
    return [rebuilt[expression] for expression in expressions]


def _is_kink(node: Expr) -> bool:
    """Returns whether the node is one of the `where`s that abs, min and max are built from."""
    if node.op != "where" or node.args[0].op not in ("lt", "le"):
        return False
    test, if_true, if_false = node.args
    sides = set(test.args)
    # min and max make a second comparison of the same sides, and give NaN if both are false.
    if if_false.op == "where" and set(if_false.args[0].args) == sides:
        if_false = if_false.args[1]
    if if_false.op == "number" and math.isnan(if_false.value):
        return if_true in sides
    is_min_or_max = sides == {if_true, if_false}
    return is_min_or_max or (if_true is -if_false and sides in ({if_true, ZERO}, {if_false, ZERO}))


def _kink_with_own_test(kink: Expr, replacements: dict[Expr, Expr]) -> Expr:
    """Rebuilds a kink from the replacements of the nodes below it, but keeps its comparison an exact one."""
    test, if_true, if_false = kink.args
    exact_test = apply(test.op, *(replacements[side] for side in test.args))
    return where(exact_test, replacements[if_true], replacements[if_false])
