"""Resolves the names of a model to expression graphs, in whatever order they were written."""

import math
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

from bench.algebra.expr import TIME, Expr, evaluate, nodes, number, substitute, symbol, total
from bench.algebra.semantics import CALLS, build
from bench.algebra.syntax import Tree, parse
from bench.base import limits
from bench.base.errors import DELAYS, InputError, located, shorten, unknown
from bench.base.schema import Formulas
from bench.model.language import unsupported
from bench.model.language.families import Bindings, Entry, Families, is_sum
from bench.model.language.higher_order import as_first_order
from bench.model.language.spec import EventSpec, ImportedSpec, ModelSpec
from bench.model.language.tables import Table

_BUILT_IN = {"t": TIME, "pi": number(math.pi), "π": number(math.pi)}
_RESERVED = {"t": "time", "pi": "3.14159…"}  # with what a message says that each means
_INTEGER_TOLERANCE = 1e-9  # so that round-off in an index such as 0.3/0.1 does not matter
_MAX_FACTOR_LENGTH = 40  # characters of the first factor, in the search for a missing *

_Reference = tuple[str, bool]
"""A name, and whether its value at the initial time is meant."""


class EventMember(NamedTuple):
    """An event of the file, or one member of a family of events, before its formulas are parsed."""

    position: int  # among the file's events, counting from 1
    spec: EventSpec
    bindings: Bindings  # the values of the indices in its timing
    changes: dict[str, Entry]  # the new values, by the name of the state or parameter


class Scope:
    """The names of one model. Building a scope resolves them all, and raises `InputError` for a wrong one.

    A state, a control, and a parameter that is a plain number each become a symbol, so that the graphs stay
    the same when their values change. Every other name stands for the graph of its formula.

    Attributes:
        spec: The model's text.
        families: Expands the model's families, lists and sums.
        entries: The line that defines each parameter, control, state and definition.
        states: The names of the states in column order, with the discrete states last.
        discrete_states: The parameters that events set, each with its line in `[parameters]`. They are
            integrated as states whose right-hand side is 0.
        initial: The line that gives each state its initial value.
        values: The number for each symbol that is a parameter or a control.
        events: The events, with each family expanded.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        self.families = Families(spec.indices, self._integer)
        self.entries: dict[str, Entry] = {}
        self.discrete_states: dict[str, Entry] = {}
        self.initial: dict[str, Entry] = {}
        self.values: dict[Expr, float] = {}
        self.events: list[EventMember] = []
        self._graphs: dict[_Reference, Expr] = {}
        self._tables: dict[str, Table] = {}
        self._total_length = 0

        self._declare_parameters()
        self._declare("controls", {name: control.default for name, control in spec.controls.items()})
        # A Python function that could not be traced has no equations, so its initial values name the states.
        self.states = self._declare("equations", as_first_order(spec.equations) or spec.initial)
        self._declare("definitions", spec.definitions)
        self._declare_events()
        self._add_discrete_states()
        self.initial = self.per_state("initial", spec.initial) | self.discrete_states

        for name in self.entries:
            self.meaning(name)
        for name in spec.tables:
            self._table(name)

    def parse(self, text: str, bindings: Bindings | None = None) -> Expr:
        """Returns the graph of a formula in the model's names. A name in `bindings` takes precedence."""
        length = self.families.expanded_length(text, bindings or {})
        limits.at_most(limits.MODEL_CHARACTERS, length, "characters, with sums written out")
        return self._build(parse(text), bindings or {}, at_start=False)

    def constant(self, expression: Expr) -> float:
        """Returns the value of an expression, which must be finite and depend on parameters alone."""
        self._require_constant(expression)
        value = float(evaluate([expression], self.values)[0])
        if not math.isfinite(value):
            raise InputError(
                f"the value is {value}, not a finite number. Look for a division by zero, or a root or "
                "logarithm of a negative number."
            )
        return value

    def members(
        self, table: str, lines: Mapping[str, Formulas], bindings: Bindings | None = None
    ) -> dict[str, Entry]:
        """Returns an entry for each name that the lines define, with families and lists expanded."""
        return self.families.members(table, lines, len(self.entries), bindings)

    def per_state(self, table: str, lines: Mapping[str, Formulas]) -> dict[str, Entry]:
        """Returns the entries of a table that must have one for each state, other than the discrete ones."""
        entries = self.members(table, lines)
        self._count_length(entries)
        states = set(self.states) - set(self.discrete_states)
        for name, entry in entries.items():
            if name in states:
                continue
            if entry.from_list:
                raise InputError(
                    f"{entry}: the list has more values than states, since there is no state '{name}'. "
                    "Lists count from 1."
                )
            raise InputError(f"{entry}: {unknown('state', name, self.states)}")
        for name in self.states:
            if name in states and name not in entries:
                raise InputError(f"{table}: the state '{name}' is missing. Add a line {name} = …")
        return entries

    def written_out(self, name: str, text: str | None = None) -> dict[str, str]:
        """Returns a named formula once for each value of its free indices, as `Families.written_out` does.

        The formula is by default the name itself. The bare name of a family stands for all its members.
        """
        members = [other for other in self.entries if other.startswith(f"{name}[")]
        if members and name not in self.entries and text in (name, None):
            return {member: member for member in members}
        return self.families.written_out(name, name if text is None else text, self.entries)

    def meaning(self, name: str, at_start: bool = False) -> Expr:
        """Returns the graph that a name stands for or, with `at_start`, that of its initial value.

        The names that it depends on are resolved first, depth first. The search has its own stack, because a
        chain of definitions can be longer than Python's limit on recursion.
        """
        target = self._reference(name, at_start)
        if target in self._graphs:
            return self._graphs[target]
        path = {target: self._dependencies(target)}
        while path:
            current = next(reversed(path))
            with located(self._defining_entry(current)):
                unresolved = next((other for other in path[current] if other not in self._graphs), None)
                if unresolved is None:
                    self._graphs[current] = self._define(current)
                    del path[current]
                elif unresolved in path:
                    raise _circular_definition(list(path), unresolved)
                else:
                    path[unresolved] = self._dependencies(unresolved)
        return self._graphs[target]

    # Declaring the names

    def _declare_parameters(self) -> None:
        """Declares the single parameters before the families, whose ranges may depend on them."""
        lines = self.spec.parameters
        singles = {key: text for key, text in lines.items() if "[" not in key and isinstance(text, str)}
        self._declare("parameters", singles)
        self._declare("parameters", {key: text for key, text in lines.items() if key not in singles})

    def _declare(self, table: str, lines: Mapping[str, Formulas]) -> list[str]:
        """Adds the lines of a table to `entries`, and returns the new names."""
        members = self.members(table, lines)
        if table == "equations":
            limits.at_most(limits.STATES, len(members), "states")
        for name, entry in members.items():
            if name in self.entries:
                raise InputError(f"{entry}: '{name}' is also in [{self.entries[name].table}]. Rename one.")
            if name in _RESERVED and not isinstance(self.spec, ImportedSpec):
                raise InputError(
                    f"{entry}: '{name}' always means {_RESERVED[name]}. Use another name, such as {name}_1."
                )
        self.entries |= members
        self._count_length(members)
        return list(members)

    def _declare_events(self) -> None:
        """Fills `events`, and `discrete_states` with the parameters that they set."""
        for position, event in enumerate(self.spec.events, 1):
            with located(f"events[{position}]"):
                for bindings in self.families.event_bindings(event.timing(), self.entries):
                    changes = self.members("set", event.set, bindings)
                    for name, change in changes.items():
                        self._declare_event_target(name, change)
                    self._count_length(changes)
                    self.events.append(EventMember(position, event, bindings, changes))
                limits.at_most(limits.EVENTS, len(self.events), "events")

    def _declare_event_target(self, name: str, change: Entry) -> None:
        if name not in self.entries:
            raise InputError(f"{change}: {unknown('state or parameter', name, self.entries)}")
        entry = self.entries[name]
        if entry.table == "parameters":
            self.discrete_states[name] = entry
        elif entry.table != "equations":
            raise InputError(
                f"{change}: '{name}' is in [{entry.table}], which no event can set. "
                "An event sets only states and parameters."
            )

    def _add_discrete_states(self) -> None:
        if not self.discrete_states:
            return
        self.entries |= {name: Entry("equations", name, "0") for name in self.discrete_states}
        self.states += self.discrete_states
        # Whatever was resolved for the ranges of indices took these parameters for constants.
        self.values.clear()
        self._graphs.clear()
        self._tables.clear()

    def _count_length(self, members: Mapping[str, Entry]) -> None:
        """Adds these formulas to the model's length, and refuses a model that is too long to build."""
        for entry in members.values():
            with located(entry):
                self._total_length += self.families.expanded_length(entry.text, entry.bindings)
            limits.at_most(
                limits.MODEL_CHARACTERS, self._total_length, "characters, with families written out"
            )

    # Resolving a name

    def _reference(self, name: str, at_start: bool) -> _Reference:
        """Returns the key of a name's graph. A constant has just one, since its initial value is itself."""
        if not at_start:
            return name, False
        table = self.entries[name].table
        may_follow_events = table == "parameters" and bool(self.discrete_states)
        return name, table in ("equations", "definitions") or may_follow_events

    def _defining_entry(self, reference: _Reference) -> Entry:
        name, at_start = reference
        return self.initial.get(name, self.entries[name]) if at_start else self.entries[name]

    def _dependencies(self, reference: _Reference) -> Iterator[_Reference]:
        """Yields the references in the formula that defines this one."""
        entry = self._defining_entry(reference)
        if entry.table == "equations":  # a state is a symbol, whatever its right-hand side holds
            return
        stack = [(parse(entry.text), entry.bindings, reference[1])]
        while stack:
            tree, bindings, at_start = stack.pop()
            if tree.kind in ("name", "index"):
                name = self.families.referenced_name(tree, bindings)
                if name in self.entries and name not in bindings:
                    yield self._reference(name, at_start)
            elif is_sum(tree):
                terms = self.families.sum_bindings(tree, bindings)
                stack.extend((tree.children[-1], term_bindings, at_start) for term_bindings in terms)
            else:
                inside_initial = at_start or (tree.kind, tree.text) == ("call", "initial")
                stack.extend((child, bindings, inside_initial) for child in tree.children)

    def _define(self, reference: _Reference) -> Expr:
        """Returns the graph of a reference whose dependencies are resolved, and records a symbol's value."""
        name, at_start = reference
        entry = self._defining_entry(reference)
        if entry.table == "equations":
            return symbol(name)
        expression = self._build(parse(entry.text), entry.bindings, at_start)
        if name in self.discrete_states:
            return expression
        is_number = expression.op == "number"
        if entry.table == "controls" or (entry.table == "parameters" and is_number):
            may_be_infinite = is_number and isinstance(self.spec, ImportedSpec)  # SBML allows INF and NaN
            self.values[symbol(name)] = expression.value if may_be_infinite else self.constant(expression)
            return symbol(name)
        if entry.table == "parameters":
            self._require_constant(expression, allowed=self.discrete_states)
        return expression

    def _require_constant(self, expression: Expr, allowed: Container[str] = ()) -> None:
        for node in nodes([expression]):
            if node.op == "symbol" and node not in self.values and node.name not in allowed:
                raise InputError(
                    f"this must be constant, but it depends on '{node!r}'. A quantity that varies belongs in "
                    f"[definitions]. For the value at the start, write initial({node!r})."
                )

    # Building the graph of a formula

    def _build(self, tree: Tree, bindings: Bindings, at_start: bool) -> Expr:
        """Returns the graph of a parsed formula or, with `at_start`, that of its initial value."""

        def resolve(node: Tree) -> Expr | None:
            if node.kind == "call":
                return self._build_call(node, bindings, at_start)
            name = self.families.referenced_name(node, bindings)
            if name in bindings:
                return bindings[name]
            if name in self.entries:
                return self.meaning(name, at_start)
            if name in self.spec.tables:  # the name of a table alone means its value at t
                return self._table(name)(self._at_time(TIME, at_start))
            if name in _BUILT_IN:
                return self._at_time(_BUILT_IN[name], at_start)
            raise self._unknown_name(name, bindings)

        return build(tree, resolve)

    def _at_time(self, expression: Expr, at_start: bool) -> Expr:
        """Returns the expression, with the initial time in place of t if `at_start`."""
        return substitute([expression], {TIME: self.parse(self.spec.t_start)})[0] if at_start else expression

    def _build_call(self, call: Tree, bindings: Bindings, at_start: bool) -> Expr | None:
        """Returns the graph of a call that only a model can make, or None for a mathematical function."""
        function, arguments = call.text, call.children
        if function == "time" and not arguments:
            return self._at_time(TIME, at_start)
        if function == "initial" and len(arguments) == 1:
            return self._build(arguments[0], bindings, at_start=True)
        if function == "next" and len(arguments) == 1 and arguments[0].kind in ("name", "index"):
            name = self.families.referenced_name(arguments[0], bindings)
            if f"next({name})" not in bindings:
                raise InputError(f"next({name}) can be used only in a scheme, below the update of {name}")
            return bindings[f"next({name})"]
        if is_sum(call):
            terms = self.families.sum_bindings(call, bindings)
            return total(self._build(arguments[-1], term_bindings, at_start) for term_bindings in terms)
        if function in self.spec.tables:
            if len(arguments) != 1:
                raise InputError(f"the table '{function}' takes one argument, as in {function}(t)")
            return self._table(function)(self._build(arguments[0], bindings, at_start))
        if function in CALLS:
            return None
        entry = self.entries.get(function)
        unsupported.refuse_call(call, entry.table if entry else "")
        if entry:
            raise InputError(
                f"'{function}' is not a function. Write {function} alone, or {function}*(…) for a product."
            )
        return None

    def _integer(self, tree: Tree, bindings: Bindings) -> int:
        """Returns the value of a subscript, or of an end of the range of an index."""
        expression = self._build(tree, bindings, at_start=False)
        if TIME in set(nodes([expression])):
            raise InputError(f"an index cannot depend on t. If that is a delay: {DELAYS}")
        value = self.constant(expression)
        if abs(value - round(value)) > _INTEGER_TOLERANCE:
            raise InputError(f"an index must be a whole number, not {value:.12g}. Round it with floor(…).")
        return round(value)

    def _table(self, name: str) -> Table:
        """Returns the table of this name, which is built at its first use."""
        if name not in self._tables:
            with located(f"tables.{shorten(name)}"):
                if name in self.entries or name in CALLS or name in _BUILT_IN:
                    raise InputError(f"'{name}' already has a meaning. Give the table a name of its own.")
                if parse(name).kind != "name":
                    raise InputError("this is not a valid name. Name the table with letters, digits and _.")
                self._tables[name] = Table(self.spec.tables[name], self._parse_constant, self.values)
        return self._tables[name]

    def _parse_constant(self, text: str) -> Expr:
        expression = self._build(parse(text), {}, at_start=False)
        self.constant(expression)
        return expression

    def _unknown_name(self, name: str, bindings: Bindings) -> InputError:
        """Returns the error for a name that is not defined, with the likeliest cause and its remedy."""
        if name in ("nan", "inf"):
            return InputError(f"the value is {name}, not a finite number")
        if name == "e":
            return InputError("unknown name 'e'. For the exponential function, write exp(x).")
        if cause := self.families.why_unknown(name, self.entries):
            return InputError(cause)
        if name.endswith("'") and name.rstrip("'") in self.entries:
            return InputError(
                f"the derivative {name} can be used only if [equations] has a line for {name}', which makes "
                "it a state. Otherwise write out the right-hand side that it stands for."
            )
        if "[" in name:
            return InputError(
                f"'{name}' is not defined. Check its subscripts or, if it is a boundary value, give it in "
                "[definitions]."
            )
        for cut in range(1, min(len(name), _MAX_FACTOR_LENGTH)):
            if name[:cut] in self.entries and name[cut:] in self.entries:
                return InputError(f"unknown name '{name}'. For a product, write {name[:cut]}*{name[cut:]}.")
        return unknown("name", name, [*self.entries, *self.spec.tables, *bindings, "t", "pi"])


def _circular_definition(path: list[_Reference], repeated: _Reference) -> InputError:
    circle = [*path[path.index(repeated) :], repeated]
    names = shorten(" → ".join(name for name, _ in circle))
    return InputError(f"this is defined in a circle: {names}. Write one of these without the others.")
