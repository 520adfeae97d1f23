"""The equations with their jumps held still, so that a solver sees one smooth piece at a time.

A *level* is a function of time alone that is constant between jumps, which can be found beforehand. A *mode*
is a comparison or rounding of the states, which has to be watched. Each becomes a symbol.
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

_PARTIAL = ("div", "pow", "sqrt", "log", "log1p", "log10", "asin", "acos", "acosh", "atanh")  # can give NaN


class Equality(NamedTuple):
    """An `==` in a trigger, whose two sides vary with the states.

    A crossing is located a little late, so the sides are never quite equal. From then on they count as equal
    while they stay within a `band` that takes in that overshoot. A state that an event turns round can then
    come back through the threshold without setting the event off again.
    """

    gap: Expr  # one side less the other
    terms: Expr  # the size of the terms in that difference
    band: Expr  # a symbol; it is 0 while the sides are apart
    passed: Expr  # a symbol; it is 1 at the instant at which the sides have changed places
    below: Expr  # the mode gap <= band
    above: Expr  # the mode gap >= -band


@dataclass(frozen=True, eq=False)
class Switches:
    rates: tuple[Expr, ...]
    inputs: tuple[Expr, ...]  # the levels and modes that are in `rates`
    triggers: tuple[Expr, ...]  # one for each event that has a `when`, which happens as its trigger rises
    levels: dict[Expr, Expr]
    modes: dict[Expr, Expr]  # in terms of the levels, and of the modes inside them
    margins: list[tuple[Expr, Expr]]  # positive while a mode holds; each with the switch as it was typed
    depth: int  # to which modes nest
    equalities: tuple[Equality, ...]


def switches(model: Model, stop_at_jumps: bool) -> Switches:
    """Without `stop_at_jumps`, the equations keep theirs, and only what sets off events is held."""
    return _switches(model.equations, model.y, model.discrete_states, model.events, stop_at_jumps)


@functools.lru_cache(maxsize=16)
def _switches(
    equations: tuple[Expr, ...],
    y: tuple[Expr, ...],
    held: tuple[Expr, ...],
    events: tuple[Event, ...],
    stop_at_jumps: bool,
) -> Switches:
    conditions = [event.when for event in events if event.when is not None]
    holder = _Holder([*equations, *conditions], y, held)
    rates = holder.hold(equations, stop_at_jumps)
    triggers = tuple(truth != 0 for truth in holder.hold(conditions, True, instants=True))
    used = set(nodes([*rates, *triggers]))
    for mode in reversed(holder.modes):
        if mode in used:
            used.update(nodes([holder.modes[mode]]))
    levels, modes = (
        {name: meaning for name, meaning in each.items() if name in used}
        for each in (holder.levels, holder.modes)
    )
    moving = dependents(modes.values(), {TIME, *y} - set(held))
    depths: dict[Expr, int] = {}
    for mode, meaning in modes.items():
        depths[mode] = 1 + max(depths.get(node, 0) for node in nodes([meaning]))
    return Switches(
        rates=tuple(rates),
        inputs=tuple(node for node in nodes(rates) if node in levels or node in modes),
        triggers=triggers,
        levels=levels,
        modes=modes,
        margins=[
            (margin, holder.typed[mode])
            for mode, meaning in modes.items()
            if meaning in moving
            for margin in _margins(mode, meaning)
        ],
        depth=max(depths.values(), default=0),
        equalities=tuple(each for each in holder.equalities if each.below in modes),
    )


def _margins(mode: Expr, meaning: Expr) -> list[Expr]:
    if meaning.op in COMPARISONS:
        gap = meaning.args[1] - meaning.args[0]
        return [where(mode, gap, -gap)]
    lower, upper = edges(meaning, mode)
    below, above = meaning.args[0] - lower, upper - meaning.args[0]
    # Each margin takes every other edge, so that it is the same on both sides of one.
    odd = mode - 2 * apply("floor", mode / 2)
    return [where(odd, above, below), where(odd, below, above)]


def at_an_instant(roots: Sequence[Expr], instant: Expr) -> list[Expr]:
    """The roots, with every comparison and rounding of the time made blind to its round-off.

    An event that is due at 3·0.3 then finds that t < 0.9 is false. Times within `instant` are the same.
    """
    timed = smooth_dependents(roots, [TIME])

    def round_off(x: Expr) -> Expr:
        (slope,) = derivatives(x, [TIME])
        found = abs(slope) * instant + EPSILON * magnitudes((x,))[0]
        return where(found < math.inf, found, 0)

    new: dict[Expr, Expr] = {}
    for node in nodes(roots):
        args = [new[arg] for arg in node.args]
        if _is_kink(node):  # it is continuous, and max(t - 0.9, 0) must not go below zero
            test = node.args[0]
            new[node] = where(apply(test.op, *(new[arg] for arg in test.args)), *args[1:])
        elif node.op in COMPARISONS and not timed.isdisjoint(node.args):
            gap = args[0] - args[1]
            new[node] = where(abs(gap) <= round_off(gap), node.op != "lt", apply(node.op, *args))
        elif node.op in STEPWISE and node.args[0] in timed:
            new[node] = apply(node.op, args[0] + round_off(args[0]), *args[1:])
        else:
            new[node] = apply(node.op, *args) if args else node
    return [new[root] for root in roots]


class _Holder:
    def __init__(self, roots: Sequence[Expr], y: Sequence[Expr], held: Sequence[Expr]) -> None:
        self.with_state = dependents(roots, y)
        self.varying = dependents(roots, {TIME, *y} - set(held))
        self.smooth = smooth_dependents(roots, {TIME, *y} - set(held))  # these vary between jumps too
        self.partial = dependents(roots, [node for node in self.smooth if node.op in _PARTIAL])
        self.levels: dict[Expr, Expr] = {}
        self.modes: dict[Expr, Expr] = {}
        self.typed: dict[Expr, Expr] = {}
        self.equalities: list[Equality] = []
        self._names: dict[Expr, Expr] = {}

    def _named(self, table: dict[Expr, Expr], meaning: Expr, typed: Expr) -> Expr:
        if meaning not in self._names:
            name = self._names[meaning] = symbol(f"#switch{len(self._names)}")
            table[name], self.typed[name] = meaning, typed
        return self._names[meaning]

    def hold(self, roots: Sequence[Expr], jumps: bool, instants: bool = False) -> list[Expr]:
        """With `instants`, an equality is true as its two sides pass each other."""
        new: dict[Expr, Expr] = {}
        for node in nodes(roots):
            args = [new[arg] for arg in node.args]
            plain = apply(node.op, *args) if args else node
            if jumps and node.op == "eq" and not self.smooth.isdisjoint(node.args):
                plain = self._equality(node, args, instants)
            elif node not in self.with_state:
                if jumps and node in self.varying and node not in self.smooth:
                    plain = self._level(node, args)
            elif node.op in STEPWISE and (jumps or node not in self.varying):
                # A test of other tests follows from their modes.
                logic = self.smooth.isdisjoint(node.args) and node in self.varying
                plain = plain if logic or plain.op != node.op else self._named(self.modes, plain, node)
            elif _is_kink(node):  # the slope is continuous there, so the controller copes
                test = node.args[0]
                plain = where(apply(test.op, *(new[arg] for arg in test.args)), *args[1:])
            if plain is not node and node in self.partial and node.op in (*_PARTIAL, "where"):
                # A piece may not exist beyond its end.
                plain = where(plain == plain, plain, node) if node in self.smooth else plain
            new[node] = plain
        return [new[root] for root in roots]

    def _level(self, node: Expr, args: Sequence[Expr]) -> Expr:
        """One level stands for a whole schedule, however many jumps it is built from."""
        if not self.smooth.isdisjoint(node.args):
            return self._named(self.levels, node, node)
        return self._named(self.levels, apply(node.op, *(self.levels.get(arg, arg) for arg in args)), node)

    def _equality(self, node: Expr, args: Sequence[Expr], instants: bool) -> Expr:
        if node not in self.with_state:
            gap = node.args[0] - node.args[1]
            return self._named(
                self.levels, abs(gap) <= EPSILON * magnitudes((gap,))[0] if instants else node, node
            )
        if not instants:
            first, second = (self._named(self.modes, a <= b, node) for a, b in (args, args[::-1]))
            return first * second
        gap = args[0] - args[1]
        band, passed = (symbol(f"#{name}{len(self.equalities)}") for name in ("band", "passed"))
        below, above = (self._named(self.modes, test, node) for test in (gap <= band, gap >= -band))
        self.equalities.append(Equality(gap, magnitudes((gap,))[0], band, passed, below, above))
        return where(passed, 1, below * above)


def _is_kink(node: Expr) -> bool:
    """Whether it is a piece of abs, min or max."""
    if node.op != "where" or node.args[0].op not in ("lt", "le"):
        return False
    test, then, otherwise = node.args
    if otherwise.op == "where" and set(otherwise.args[0].args) == set(test.args):
        otherwise = otherwise.args[1]
    if otherwise.op == "number" and otherwise.value != otherwise.value:
        return then in set(test.args)
    sides = set(test.args)
    return sides == {then, otherwise} or (then is -otherwise and sides in ({then, ZERO}, {otherwise, ZERO}))
