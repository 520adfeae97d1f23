"""Gives the names in a model their meaning, in whatever order they were written."""

import math
from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

from bench.algebra.expr import TIME, Expr, evaluate, nodes, number, substitute, symbol, total
from bench.algebra.meaning import CALLS, build
from bench.algebra.syntax import Tree, parse
from bench.base import limits
from bench.base.errors import DELAYS, InputError, located, shorten, unknown
from bench.model.language import unsupported
from bench.model.language.families import Bound, Entry, Families, first_order, is_sum
from bench.model.language.spec import EventSpec, ImportedSpec, ModelSpec
from bench.model.language.tables import Table

_BUILT_IN = {"t": TIME, "pi": number(math.pi), "π": number(math.pi)}
_Need = tuple[str, bool]  # a name, and whether its value at the start is meant


class EventMember(NamedTuple):
    """An event of the file, or one member of a family of events."""

    place: int  # among the file's events, from 1
    spec: EventSpec
    bound: Bound  # the values of the indices in its timing
    changes: dict[str, Entry]


class Scope:
    """Plain parameters become symbols with `values`; every other name stands for its expression."""

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        self.values: dict[Expr, float] = {}
        self.entries: dict[str, Entry] = {}
        self._meanings: dict[_Need, Expr] = {}
        self._length = 0
        self.initial: dict[str, Entry] = {}
        self.discrete_states: dict[
            str, Entry
        ] = {}  # parameters that events set, which makes them states with no slope
        self.events: list[EventMember] = []
        controls = {name: control.default for name, control in spec.controls.items()}
        self.families = Families(spec.indices, self._whole)
        self._tables: dict[str, Table] = {}
        plain = {
            key: text for key, text in spec.parameters.items() if "[" not in key and isinstance(text, str)
        }
        self._declare("parameters", plain)
        self._declare("parameters", {key: text for key, text in spec.parameters.items() if key not in plain})
        self._declare("controls", controls)
        self.states = self._declare("equations", first_order(spec.equations) or spec.initial)
        self._declare("definitions", spec.definitions)
        self._hold_what_events_set()
        self.initial = self.per_state("initial", spec.initial) | self.discrete_states
        for name in self.entries:
            self.meaning(name)
        for name in spec.tables:
            self._table(name)

    def _declare(self, table: str, lines: Mapping[str, Any]) -> list[str]:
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
                for bound in self.families.values_of_indices(event.timing(), self.entries):
                    changes = self.members("set", event.set, bound)
                    for name, line in changes.items():
                        self._hold(name, line)
                    self._check_length(changes)
                    self.events.append(EventMember(place, event, bound, changes))
                limits.at_most(limits.EVENTS, len(self.events), "events")
        if self.discrete_states:
            self.entries |= {name: Entry("equations", name, "0") for name in self.discrete_states}
            self.states += self.discrete_states
            self.values.clear()
            self._meanings.clear()
            self._tables.clear()

    def _hold(self, name: str, line: Entry) -> None:
        if name not in self.entries:
            raise InputError(f"{line}: {unknown('state or parameter', name, self.entries)}")
        entry = self.entries[name]
        if entry.table not in ("equations", "parameters"):
            raise InputError(f"{line}: '{name}' is in [{entry.table}], which no event can set")
        if entry.table == "parameters":
            self.discrete_states[name] = entry

    def _check_length(self, members: Mapping[str, Entry]) -> None:
        for entry in members.values():
            with located(entry):
                self._length += self.families.length(entry.text, entry.bound)
            limits.at_most(limits.MODEL_CHARACTERS, self._length, "characters, with families written out")

    def members(self, table: str, lines: Mapping[str, Any], bound: Bound | None = None) -> dict[str, Entry]:
        """The table's lines by name, with families and lists written out."""
        return self.families.members(table, lines, len(self.entries), bound)

    def written_out(self, name: str, text: str | None = None) -> dict[str, str]:
        """For each value of their free indices. The bare name of a family stands for all its members."""
        members = [each for each in self.entries if each.startswith(f"{name}[")]
        if members and name not in self.entries and text in (name, None):
            return dict(zip(members, members))
        return self.families.written_out(name, name if text is None else text, self.entries)

    def per_state(self, table: str, lines: Mapping[str, Any]) -> dict[str, Entry]:
        """A table that must have one line for each state that has an equation."""
        found, states = self.members(table, lines), set(self.states) - set(self.discrete_states)
        self._check_length(found)
        for name, entry in found.items():
            if name not in states:
                cause = f"there are more values than states, which have no '{name}'"
                raise InputError(f"{entry}: {cause if entry.listed else unknown('state', name, self.states)}")
        for name in self.states:
            if name in states and name not in found:
                raise InputError(f"{table}: the state '{name}' is missing. Add a line {name} = …")
        return found

    def _whole(self, tree: Tree, bound: Bound) -> int:
        expression = self._build(tree, bound, False)
        if TIME in set(nodes([expression])):
            raise InputError(f"an index cannot depend on t. If that is a delay: {DELAYS}")
        value = self.constant(expression)
        if abs(value - round(value)) > 1e-9:
            raise InputError(f"an index must be a whole number, not {value:g}")
        return round(value)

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
        length = self.families.length(text, bound or {})
        limits.at_most(limits.MODEL_CHARACTERS, length, "characters, with sums written out")
        return self._build(parse(text), bound or {}, False)

    def _build(self, tree: Tree, bound: Mapping[str, Expr], at_start: bool) -> Expr:
        def resolve(node: Tree) -> Expr | None:
            if node.kind == "call":
                return self._special_call(node, bound, at_start)
            name = self.families.name(node, bound)
            if name in bound:
                return bound[name]
            if name in self.entries:
                return self.meaning(name, at_start)
            if name in self.spec.tables:
                return self._table(name)(self._now(TIME, at_start))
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
            name = self.families.name(call.children[0], bound)
            if f"next({name})" not in bound:
                raise InputError(f"next({name}) can be used only in a scheme, below the update of {name}")
            return bound[f"next({name})"]
        if is_sum(call):
            terms = self.families.terms(call, bound)
            return total(self._build(call.children[-1], each, at_start) for each in terms)
        if call.text in self.spec.tables:
            if len(call.children) != 1:
                raise InputError(f"the table '{call.text}' takes one argument, as in {call.text}(t)")
            return self._table(call.text)(self._build(call.children[0], bound, at_start))
        if call.text in CALLS:
            return None
        unsupported.refuse_call(call, self.entries[call.text].table if call.text in self.entries else "")
        if call.text in self.entries:
            raise InputError(
                f"'{call.text}' is not a function. Write {call.text} alone, or {call.text}*(…) for a product."
            )
        return None

    def _table(self, name: str) -> Table:
        def constant(text: str) -> Expr:
            self.constant(found := self._build(parse(text), {}, False))
            return found

        if name not in self._tables:
            with located(f"tables.{shorten(name)}"):
                if name in self.entries or name in CALLS or name in _BUILT_IN or parse(name).kind != "name":
                    raise InputError("give the table a name of its own, of letters, digits and _")
                self._tables[name] = Table(self.spec.tables[name], constant, self.values)
        return self._tables[name]

    def _unknown(self, name: str, bound: Mapping[str, Expr]) -> InputError:
        if name in ("nan", "inf"):
            return InputError(f"the value is {name}, not a finite number")
        if name == "e":
            return InputError("unknown name 'e'. For the exponential function, write exp(x).")
        if cause := self.families.why_unknown(name, self.entries):
            return InputError(cause)
        if name.endswith("'") and name.rstrip("'") in self.entries:
            return InputError(f"{name} is no state. It is one only beside an equation for {name}'.")
        if "[" in name:
            return InputError(f"'{name}' is not defined. Give a boundary value in [definitions].")
        for cut in range(1, min(len(name), 40)):
            if name[:cut] in self.entries and name[cut:] in self.entries:
                return InputError(f"unknown name '{name}'. For a product, write {name[:cut]}*{name[cut:]}.")
        return unknown("name", name, [*self.entries, *self.spec.tables, *bound, "t", "pi"])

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
        changing = ("equations", "definitions", *["parameters"] * bool(self.discrete_states))
        return name, at_start and self.entries[name].table in changing

    def _entry(self, need: _Need) -> Entry:
        name, at_start = need
        return self.initial.get(name, self.entries[name]) if at_start else self.entries[name]

    def _needs(self, need: _Need) -> Iterator[_Need]:
        entry = self._entry(need)
        stack = [] if entry.table == "equations" else [(parse(entry.text), entry.bound, need[1])]
        while stack:
            tree, bound, at_start = stack.pop()
            if tree.kind in ("name", "index"):
                name = self.families.name(tree, bound)
                if name in self.entries and name not in bound:
                    yield self._need(name, at_start)
            elif is_sum(tree):
                stack.extend((tree.children[-1], each, at_start) for each in self.families.terms(tree, bound))
            else:
                inside = at_start or (tree.kind, tree.text) == ("call", "initial")
                stack.extend((child, bound, inside) for child in tree.children)

    def _define(self, need: _Need) -> Expr:
        name, at_start = need
        entry = self._entry(need)
        if entry.table == "equations":
            return symbol(name)
        expression = self._build(parse(entry.text), entry.bound, at_start)
        if name in self.discrete_states:
            return expression
        if entry.table == "controls" or (entry.table == "parameters" and expression.op == "number"):
            imported = isinstance(self.spec, ImportedSpec) and expression.op == "number"
            self.values[symbol(name)] = expression.value if imported else self.constant(expression)
            return symbol(name)
        if entry.table == "parameters":
            self._require_constant(expression, but=self.discrete_states)
        return expression
