"""Gives the names in a model their meaning, in whatever order they were written."""

import math
import re
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field

from bench.algebra.expr import TIME, Expr, evaluate, nodes, number, substitute, symbol
from bench.algebra.meaning import CALLS, build
from bench.algebra.syntax import NAME, Tree, normalise, parse
from bench.base import limits
from bench.base.errors import InputError, located, shorten, unknown
from bench.model.spec import ImportedSpec, ModelSpec

_BUILT_IN = {"t": TIME, "pi": number(math.pi), "π": number(math.pi)}
_Need = tuple[str, bool]  # a name, and whether its value at the start is meant


@dataclass(frozen=True)
class Entry:
    """One line of a model file, or one member of an indexed family."""

    table: str
    key: str
    text: str
    bound: Mapping[str, Expr] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.table}.{shorten(self.key)}"


class Scope:
    """Plain parameters become symbols with `values`; every other name stands for its expression."""

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        self.values: dict[Expr, float] = {}
        self.entries: dict[str, Entry] = {}
        self._meanings: dict[_Need, Expr] = {}
        self._length = 0
        self.initial: dict[str, Entry] = {}
        self.held: dict[str, Entry] = {}  # parameters that events set, which makes them states with no slope
        controls = {name: control.default for name, control in spec.controls.items()}
        plain = {key: text for key, text in spec.parameters.items() if "[" not in key}
        self._declare("parameters", plain)
        self._declare("parameters", {key: text for key, text in spec.parameters.items() if key not in plain})
        self._declare("controls", controls)
        self.states = self._declare("equations", spec.equations or dict.fromkeys(spec.initial, "0"))
        self._declare("definitions", spec.definitions)
        self._hold_what_events_set()
        self.initial = self.per_state("initial", spec.initial) | self.held
        for name in self.entries:
            self.meaning(name)

    def _declare(self, table: str, lines: Mapping[str, str]) -> list[str]:
        members = self.members(table, lines)
        if table == "equations":
            limits.at_most(limits.STATES, len(members), "states")
        for name, entry in members.items():
            if name in self.entries:
                raise InputError(f"{entry}: '{name}' is also in [{self.entries[name].table}]. Rename one.")
            if name in ("t", "pi") and not isinstance(self.spec, ImportedSpec):
                sense = "time" if name == "t" else "3.14159…"
                raise InputError(
                    f"{entry}: '{name}' always means {sense}. Use another name, such as {name}_1."
                )
        self.entries |= members
        self._check_length(members)
        return list(members)

    def _hold_what_events_set(self) -> None:
        for place, event in enumerate(self.spec.events, 1):
            with located(f"events[{place}]"):
                for name, line in self.members("set", event.set).items():
                    if name not in self.entries:
                        raise InputError(f"{line}: {unknown('state or parameter', name, self.entries)}")
                    entry = self.entries[name]
                    if entry.table not in ("equations", "parameters"):
                        raise InputError(f"{line}: '{name}' is in [{entry.table}], which no event can set")
                    if entry.table == "parameters":
                        self.held[name] = entry
        if self.held:
            self.entries |= {name: Entry("equations", name, "0") for name in self.held}
            self.states += self.held
            self.values.clear()
            self._meanings.clear()

    def _check_length(self, members: Mapping[str, Entry]) -> None:
        self._length += sum(len(entry.text) for entry in members.values())
        limits.at_most(limits.MODEL_CHARACTERS, self._length, "characters, with families written out")

    def members(self, table: str, lines: Mapping[str, str]) -> dict[str, Entry]:
        """The table's lines by name, families written out. A line for one member overrides its family."""
        found: dict[str, Entry] = {}
        single: set[str] = set()
        for key, text in lines.items():
            entry = Entry(table, key, text)
            with located(entry):
                if not re.fullmatch(rf"{NAME}(\[.+\])?", normalise(key)):
                    raise InputError("a name has letters, digits and _, and does not start with a digit")
                tree = parse(key)
                if tree.kind == "index" and tree.children[0].text in self.spec.indices:
                    index = tree.children[0].text
                    for i in self._range(index, limits.STATES if table == "equations" else limits.NAMES):
                        found.setdefault(f"{tree.text}[{i}]", Entry(table, key, text, {index: number(i)}))
                else:
                    name = self._name(tree, {})
                    if name in single:
                        raise InputError(f"'{name}' is given twice")
                    single.add(name)
                    found[name] = entry
                limits.at_most(limits.NAMES, len(found) + len(self.entries), "names")
        return found

    def per_state(self, table: str, lines: Mapping[str, str]) -> dict[str, Entry]:
        """A table that must have one line for each state that has an equation."""
        found, states = self.members(table, lines), set(self.states) - set(self.held)
        self._check_length(found)
        for name, entry in found.items():
            if name not in states:
                raise InputError(f"{entry}: {unknown('state', name, self.states)}")
        for name in self.states:
            if name in states and name not in found:
                raise InputError(f"{table}: the state '{name}' is missing. Add a line {name} = …")
        return found

    def _range(self, index: str, limit: int) -> range:
        with located(f"indices.{index}"):
            if len(self.spec.indices[index]) != 2:
                raise InputError('give the first and the last value, as in [1, "cells"]')
            first, last = (self._whole(parse(text), {}) for text in self.spec.indices[index])
            if last < first:
                raise InputError(f"the range from {first} to {last} is empty")
            limits.at_most(limit, last - first + 1, "members")
        return range(first, last + 1)

    def _whole(self, tree: Tree, bound: Mapping[str, Expr]) -> int:
        value = self.constant(self._build(tree, bound, False))
        if abs(value - round(value)) > 1e-9:
            raise InputError(f"an index must be a whole number, not {value:g}")
        return round(value)

    def _name(self, tree: Tree, bound: Mapping[str, Expr]) -> str:
        return tree.text if tree.kind == "name" else f"{tree.text}[{self._whole(tree.children[0], bound)}]"

    def constant(self, expression: Expr) -> float:
        """The value of an expression in parameters alone."""
        self._require_constant(expression)
        value = float(evaluate([expression], self.values)[0])
        if not math.isfinite(value):
            raise InputError(f"the value is {value}, not a finite number")
        return value

    def _require_constant(self, expression: Expr, but: Container[str] = ()) -> None:
        for node in nodes([expression]):
            if node.op == "symbol" and node not in self.values and node.name not in but:
                raise InputError(
                    f"this must be constant, but it depends on '{node!r}'. What varies goes in "
                    "[definitions]; a starting value is written initial(name)."
                )

    def parse(self, text: str, bound: Mapping[str, Expr] | None = None) -> Expr:
        return self._build(parse(text), bound or {}, False)

    def _build(self, tree: Tree, bound: Mapping[str, Expr], at_start: bool) -> Expr:
        def resolve(node: Tree) -> Expr | None:
            if node.kind == "call":
                return self._special_call(node, bound, at_start)
            name = self._name(node, bound)
            if name in bound:
                return bound[name]
            if name in self.entries:
                return self.meaning(name, at_start)
            if name in _BUILT_IN:
                return self._now(_BUILT_IN[name], at_start)
            raise self._unknown(name, bound)

        return build(tree, resolve)

    def _now(self, expression: Expr, at_start: bool) -> Expr:
        return substitute([expression], {TIME: self.parse(self.spec.t_start)})[0] if at_start else expression

    def _special_call(self, call: Tree, bound: Mapping[str, Expr], at_start: bool) -> Expr | None:
        if call.text == "time" and not call.children:
            return self._now(TIME, at_start)
        if call.text == "initial" and len(call.children) == 1:
            return self._build(call.children[0], bound, True)
        if call.text == "next" and len(call.children) == 1 and call.children[0].kind in ("name", "index"):
            name = self._name(call.children[0], bound)
            if f"next({name})" not in bound:
                raise InputError(f"next({name}) can be used only in a scheme, below the update of {name}")
            return bound[f"next({name})"]
        if call.text in self.entries and call.text not in CALLS:
            raise InputError(
                f"'{call.text}' is not a function. Write {call.text} alone, or {call.text}*(…) for a product."
            )
        return None

    def _unknown(self, name: str, bound: Mapping[str, Expr]) -> InputError:
        if name in ("nan", "inf"):
            return InputError(f"the value is {name}, not a finite number")
        if name == "e":
            return InputError("unknown name 'e'. For the exponential function, write exp(x).")
        if "[" in name:
            return InputError(f"'{name}' is not defined. Give a boundary value in [definitions].")
        for cut in range(1, min(len(name), 40)):
            if name[:cut] in self.entries and name[cut:] in self.entries:
                return InputError(f"unknown name '{name}'. For a product, write {name[:cut]}*{name[cut:]}.")
        return unknown("name", name, [*self.entries, *bound, "t", "pi"])

    def meaning(self, name: str, at_start: bool = False) -> Expr:
        """Resolves with a stack of its own, because chains of definitions can be very long."""
        wanted = self._need(name, at_start)
        if wanted in self._meanings:
            return self._meanings[wanted]
        path = {wanted: self._needs(wanted)}
        while path:
            current = next(reversed(path))
            with located(self._entry(current)):
                need = next((need for need in path[current] if need not in self._meanings), None)
                if need is None:
                    self._meanings[current] = self._define(current)
                    del path[current]
                elif need in path:
                    circle = [*list(path)[list(path).index(need) :], need]
                    names = shorten(" → ".join(each for each, _ in circle))
                    raise InputError(f"this is defined in a circle: {names}")
                else:
                    path[need] = self._needs(need)
        return self._meanings[wanted]

    def _need(self, name: str, at_start: bool) -> _Need:
        changing = ("equations", "definitions", *["parameters"] * bool(self.held))
        return name, at_start and self.entries[name].table in changing

    def _entry(self, need: _Need) -> Entry:
        name, at_start = need
        return self.initial.get(name, self.entries[name]) if at_start else self.entries[name]

    def _needs(self, need: _Need) -> Iterator[_Need]:
        entry = self._entry(need)
        stack = [] if entry.table == "equations" else [(parse(entry.text), need[1])]
        while stack:
            tree, at_start = stack.pop()
            if tree.kind in ("name", "index"):
                name = self._name(tree, entry.bound)
                if name in self.entries and name not in entry.bound:
                    yield self._need(name, at_start)
            else:
                inside = at_start or (tree.kind, tree.text) == ("call", "initial")
                stack.extend((child, inside) for child in tree.children)

    def _define(self, need: _Need) -> Expr:
        name, at_start = need
        entry = self._entry(need)
        if entry.table == "equations":
            return symbol(name)
        expression = self._build(parse(entry.text), entry.bound, at_start)
        if name in self.held:
            return expression
        if entry.table == "controls" or (entry.table == "parameters" and expression.op == "number"):
            imported = isinstance(self.spec, ImportedSpec) and expression.op == "number"
            self.values[symbol(name)] = expression.value if imported else self.constant(expression)
            return symbol(name)
        if entry.table == "parameters":
            self._require_constant(expression, but=self.held)
        return expression
