"""Translates a procedure's statements to LLVM IR, with none of the user's names in it.

A subexpression that depends on parameters alone becomes an argument, which Python evaluates into `work`.
So a change of a parameter changes no code.

Control flow and short assignments go into the main function. A long assignment, and every `Function` that is
called, is cut into pieces, each a function of its own, which keeps the time to compile them linear.
"""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bench.algebra.expr import ZERO, Expr, nodes
from bench.codegen.arithmetic import DOUBLE, WIDE, Value, Writer, literal
from bench.codegen.code import CALLBACK, CONTEXT, LANES, Code, Function, Place, Statement, X

KERNEL_NAME = "@kernel"
"""The main function's name in the IR, which the loader replaces by a unique one."""

PIECE_SIZE = 800
"""The operations in a piece. LLVM's time for one function grows faster than linearly from about here."""

_WORK, _LOCAL = "%w", "%l"  # pointers to `work`, and to unrolled code's own array on the stack
_ARRAYS = ("%first", "%second", _WORK)  # by the numbers that `Code.read` and `Code.write` give them
_PIECE_ARRAYS = ("%a0", "%a1", "%a2", "%a3")  # a piece's arguments: a function's inputs, then its output
_MEMCPY = "@llvm.memcpy.p0i8.p0i8.i64"

_Assignments = Sequence[tuple[Expr, Expr]]


@dataclass(frozen=True, eq=False)
class Assembly:
    """A procedure as two modules of LLVM IR.

    Attributes:
        main: The main function, which is worth optimising.
        pieces: The straight-line functions that it calls, which need only be translated. It may be empty.
        main_lines: The length of the main function.
        piece_operations: The number of operations in all pieces, in which a wide one counts twice.
        arguments: The place in `work` of each subexpression that depends on parameters alone.
        size: The length of `work`.
    """

    main: str
    pieces: str
    main_lines: int
    piece_operations: int
    arguments: dict[Expr, int]
    size: int


class _Address(NamedTuple):
    """The place of a float, or of `LANES` of them: a pointer in the IR, and an offset from it."""

    base: str
    offset: int
    wide: bool = False


def emit(code: Code) -> Assembly:
    """Returns a procedure as LLVM IR."""
    return _MainFunction(code).assembly()


class _Module:
    """What a procedure's functions share: declarations, the memory after the variables, and the pieces."""

    def __init__(self, work_size: int) -> None:
        self.size = work_size
        self.declarations: set[str] = set()
        self.arguments: dict[Expr, int] = {}
        self.pieces: dict[str, str] = {}  # the IR of each, by its name
        self.piece_operations = 0

    def temporary(self, wide: bool = False) -> _Address:
        """Returns a new place at the end of `work`."""
        offset = self.size
        self.size += LANES if wide else 1
        return _Address(_WORK, offset, wide)

    def constant(self, out: Writer, node: Expr) -> Value:
        """Returns the value of a node that depends on no variable."""
        if node.op == "number":
            return literal(node.value)
        if node.op == "array":
            return out.array(node.array)
        if node not in self.arguments:
            self.arguments[node] = self.temporary().offset
        return _load(out, _Address(_WORK, self.arguments[node]), metadata=", !invariant.load !0")

    def add_pieces(
        self, roots: Sequence[Expr], targets: Sequence[_Address], variables: Mapping[Expr, _Address]
    ) -> list[str]:
        """Adds functions that, called in order, store each root at its target. Returns their names.

        A value that a later piece needs is passed to it through a temporary in `work`.
        """
        computed, addresses = _computed_nodes(roots, variables), dict(variables)
        piece_of = {node: index // PIECE_SIZE for index, node in enumerate(computed)}
        needed_later = {
            arg
            for node in computed
            for arg in node.args
            if arg in piece_of and piece_of[arg] < piece_of[node]
        }
        stores: dict[Expr, list[_Address]] = defaultdict(list)
        for root, target in zip(roots, targets):
            stores[root].append(target)

        def add_piece(members: Sequence[Expr]) -> str:
            out = Writer(self.declarations)
            values: dict[Expr, Value] = {}

            def value(node: Expr) -> Value:
                if node not in values:
                    values[node] = (
                        _load(out, addresses[node]) if node in addresses else self.constant(out, node)
                    )
                return values[node]

            for node in members:
                if node in piece_of:
                    op, args = _instruction(node)
                    values[node] = out.operation(op, [value(arg) for arg in args])
                if node in needed_later:
                    addresses[node] = self.temporary(wide=values[node].kind == WIDE)
                    stores[node].append(addresses[node])
                for target in stores.get(node, ()):
                    _store(out, value(node), target)
            name = f"{KERNEL_NAME}.{len(self.pieces)}"
            head = f"define void {name}({_parameters(_WORK, *_PIECE_ARRAYS)}) #0 {{"
            self.pieces[name] = "\n".join([head, *out.lines, "ret void", "}"])
            return name

        members = [*computed, *(root for root in stores if root not in piece_of)]
        self.piece_operations += len(members) * (2 if any(target.wide for target in targets) else 1)
        return [
            add_piece(members[start : start + PIECE_SIZE]) for start in range(0, len(members), PIECE_SIZE)
        ]


class _MainFunction:
    """Writes a procedure's main function. A statement of each kind has a method `_emit_<kind>`."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.module = _Module(code.used)
        self.out = Writer(self.module.declarations)
        self.functions: dict[Function, list[str]] = {}  # the names of each one's pieces
        self.loop_exits: list[str] = []  # the label after each loop that is open

    def assembly(self) -> Assembly:
        code, module = self.code, self.module
        self._block(code.body)
        main = [f"define void {KERNEL_NAME}(double %x, {_parameters(*_ARRAYS)}) #0 {{"]
        if code.inline:
            # LLVM keeps a local array in registers, wherever it is only reached at fixed offsets.
            main.append(f"%local = alloca [{code.used} x double], align 64")
            main.append(f"{_LOCAL} = bitcast [{code.used} x double]* %local to double*")
        main += [*self.out.lines, "ret void", "}"]
        piece_parameters = ", ".join(["double*"] * (1 + len(_PIECE_ARRAYS)))
        main += [f"declare void {name}({piece_parameters}) nounwind" for name in module.pieces]
        footer = [*sorted(module.declarations), "attributes #0 = { nounwind }", "!0 = !{}"]
        return Assembly(
            main="\n".join([*main, *footer]),
            pieces="\n".join([*module.pieces.values(), *footer]) if module.pieces else "",
            main_lines=len(self.out.lines),
            piece_operations=module.piece_operations,
            arguments=module.arguments,
            size=module.size,
        )

    def _block(self, statements: Sequence[Statement]) -> None:
        for kind, parts, bodies in statements:
            getattr(self, f"_emit_{kind}")(*parts, *bodies)

    # Expressions

    def _address(self, place: Place) -> _Address:
        is_local = self.code.inline and not place.shared
        return _Address(_LOCAL if is_local else _WORK, place.offset, place.wide)

    def _evaluate(self, roots: Sequence[Expr], index: str = "") -> list[Value]:
        """Computes expressions in the main function. `index` selects the element of any vector in them."""
        out, places, values = self.out, self.code.places, {X: Value(DOUBLE, "%x")}

        def value(node: Expr) -> Value:
            if node not in values:
                if place := places.get(node):
                    values[node] = _load(out, self._address(place), index if place.length else "")
                else:
                    values[node] = self.module.constant(out, node)
            return values[node]

        for node in _computed_nodes(roots, places):
            op, args = _instruction(node)
            values[node] = out.operation(op, [value(arg) for arg in args])
        return [value(root) for root in roots]

    def _integer_at(self, offset: int) -> str:
        """Reads a place in `work` whose bits are an integer, such as an address."""
        return self.out.result(f"bitcast {_load(self.out, _Address(_WORK, offset))} to i64")

    # Assignments

    def _emit_set(self, length: int, changes: _Assignments) -> None:
        places, roots = self.code.places, [value for _, value in changes]
        targets = [self._address(places[variable]) for variable, _ in changes]
        if not length and not self.code.inline:
            graph = nodes(roots, places)
            if len(roots) + len(graph) > PIECE_SIZE / 8:  # long enough to be worth a call
                variables = {node: self._address(places[node]) for node in graph if node in places}
                self._set_in_pieces(changes, targets, variables)
                return
        index, loop_end = self._open_element_loop(length) if length else ("", "")
        for value, target in zip(self._evaluate(roots, index), targets):
            _store(self.out, value, target, index)
        self.out.lines.append(loop_end)

    def _set_in_pieces(
        self, changes: _Assignments, targets: Sequence[_Address], variables: Mapping[Expr, _Address]
    ) -> None:
        roots = [value for _, value in changes]
        if not set(targets).isdisjoint(variables.values()):
            # The assignment is simultaneous, so all is computed into temporaries, and then copied.
            temporaries = [self.module.temporary(target.wide) for target in targets]
            self._call_pieces(self.module.add_pieces(roots, temporaries, variables))
            roots = [variable for variable, _ in changes]
            variables = dict(zip(roots, temporaries))
        self._call_pieces(self.module.add_pieces(roots, targets, variables))

    def _emit_sum(self, length: int, variable: Expr, vector: Expr) -> None:
        label = self._new_label()
        before, after = f"%s{label}", f"%t{label}"  # the sum without this element, and with it
        index, loop_end = self._open_element_loop(length, accumulator=(before, after))
        (term,) = self._evaluate([vector], index)
        # No fast-math flag: leave to reassociate lets LLVM cancel x - x, which is how a NaN is found.
        self.out.lines += [f"{after} = fadd double {before}, {term.name}", loop_end]
        _store(self.out, Value(DOUBLE, after), self._address(self.code.places[variable]))

    def _emit_count(self, counter: Expr, increment: int) -> None:
        self._emit_set(0, [(counter, counter + increment)])

    def _open_element_loop(self, length: int, accumulator: tuple[str, str] | None = None) -> tuple[str, str]:
        """Opens a loop over a vector's elements. Returns its index, and the IR that closes it.

        `accumulator` names a float that starts from 0, and the value that it takes for the next element.
        """
        before, top, after = self._new_label(), self._new_label(), self._new_label()
        self._start_block(before)
        self._start_block(top)
        index, next_index, is_last = f"%i{top}", f"%j{top}", f"%e{top}"
        carried = ""
        if accumulator:
            carried = f"{accumulator[0]} = phi double [0.0, %{before}], [{accumulator[1]}, %{top}]"
        self.out.lines += [f"{index} = phi i64 [0, %{before}], [{next_index}, %{top}]", carried]
        loop_end = [
            f"{next_index} = add i64 {index}, 1",
            f"{is_last} = icmp eq i64 {next_index}, {length}",
            f"br i1 {is_last}, label %{after}, label %{top}",
            f"{after}:",
        ]
        return index, "\n".join(loop_end)

    # Calls

    def _emit_call(self, function: Function, offsets: Sequence[int]) -> None:
        if function not in self.functions:
            places = self.code.places
            variables = {
                node: self._address(places[node]) for node in nodes(function.outputs) if node in places
            }
            for array, names in zip(_PIECE_ARRAYS, function.inputs):
                variables |= {name: _Address(array, offset) for offset, name in enumerate(names)}
            output = _PIECE_ARRAYS[len(function.inputs)]
            targets = [_Address(output, offset) for offset in range(len(function.outputs))]
            self.functions[function] = self.module.add_pieces(function.outputs, targets, variables)
        self._call_pieces(self.functions[function], offsets)

    def _call_pieces(self, names: Sequence[str], offsets: Sequence[int] = ()) -> None:
        pointers = [_pointer(self.out, _Address(_WORK, offset)) for offset in offsets]
        unused = ["double* null"] * (len(_PIECE_ARRAYS) - len(pointers))
        arguments = ", ".join([f"double* {_WORK}", *pointers, *unused])
        self.out.lines += [f"call void {name}({arguments})" for name in names]

    def _emit_callback(self, index: int) -> None:
        address, context = self._integer_at(CALLBACK), self._integer_at(CONTEXT)
        function = self.out.result(f"inttoptr i64 {address} to void (double*, i64, i64)*")
        self.out.lines.append(f"call void {function}(double* {_WORK}, i64 {context}, i64 {index})")

    def _emit_invoke(self, x: Expr, procedure: int, first: int, second: int) -> None:
        out = self.out
        code_address, work_address = self._integer_at(procedure), self._integer_at(procedure + 1)
        function = out.result(f"inttoptr i64 {code_address} to void (double, double*, double*, double*)*")
        arrays = ", ".join(_pointer(out, _Address(_WORK, offset)) for offset in (first, second))
        (argument,) = self._evaluate([x])
        work = out.result(f"inttoptr i64 {work_address} to double*")
        out.lines.append(f"call void {function}({argument}, {arrays}, double* {work})")

    # Copies between a variable and an array

    def _emit_read(self, array: int, offset: Expr, variable: Place, length: int) -> None:
        source = _Address(_ARRAYS[array], 0, variable.wide)
        self._copy(source, self._address(variable), length, source_index=self._index(offset))

    def _emit_write(self, array: int, offset: Expr, variable: Place, length: int) -> None:
        target = _Address(_ARRAYS[array], 0, variable.wide)
        self._copy(self._address(variable), target, length, target_index=self._index(offset))

    def _index(self, offset: Expr) -> str:
        return self.out.result(f"fptosi {self._evaluate([offset])[0]} to i64")

    def _copy(
        self, source: _Address, target: _Address, length: int, source_index: str = "", target_index: str = ""
    ) -> None:
        out = self.out
        if self.code.inline or length == 1:
            for k in range(0, length, LANES if source.wide else 1):
                value = _load(out, source._replace(offset=source.offset + k), source_index)
                _store(out, value, target._replace(offset=target.offset + k), target_index)
            return
        self.module.declarations.add(f"declare void {_MEMCPY}(i8*, i8*, i64, i1)")
        pointers = (
            _pointer(out, target._replace(wide=False), target_index),
            _pointer(out, source._replace(wide=False), source_index),
        )
        arguments = ", ".join(
            f"i8* align 8 {out.result(f'bitcast {pointer} to i8*')}" for pointer in pointers
        )
        out.lines.append(f"call void {_MEMCPY}({arguments}, i64 {8 * length}, i1 false)")

    # Control flow

    def _emit_when(self, condition: Expr, then: Sequence[Statement], otherwise: Sequence[Statement]) -> None:
        if_true, if_false, after = self._new_label(), self._new_label(), self._new_label()
        self._branch(condition, if_true, if_false)
        self.out.lines.append(f"{if_true}:")
        self._block(then)
        self._start_block(if_false, jump_to=after)
        self._block(otherwise)
        self._start_block(after)

    def _emit_loop(self, statements: Sequence[Statement]) -> None:
        top = self._new_label()
        self.loop_exits.append(self._new_label())
        self._start_block(top)
        self._block(statements)
        self._start_block(self.loop_exits.pop(), jump_to=top)

    def _emit_leave(self, condition: Expr) -> None:
        rest = self._new_label()
        self._branch(condition, self.loop_exits[-1], rest)
        self.out.lines.append(f"{rest}:")

    def _new_label(self) -> str:
        self.out.lines.append("")  # a label is named by its line, so this makes it unique
        return f"b{len(self.out.lines)}"

    def _start_block(self, label: str, jump_to: str | None = None) -> None:
        """Starts a basic block. The one before it ends with a jump, by default to the new one."""
        self.out.lines += [f"br label %{jump_to or label}", f"{label}:"]

    def _branch(self, condition: Expr, if_true: str, if_false: str) -> None:
        test = self.out.truth(self._evaluate([condition])[0])
        self.out.lines.append(f"br {test}, label %{if_true}, label %{if_false}")


def _parameters(*pointers: str) -> str:
    return ", ".join(f"double* noalias {pointer}" for pointer in pointers)


def _pointer(out: Writer, address: _Address, index: str = "") -> str:
    """Returns a typed pointer to an address, moved on by `index`, an integer that is known at run time."""
    base = address.base
    if index:
        base = out.result(f"getelementptr inbounds double, double* {base}, i64 {index}")
    pointer = out.result(f"getelementptr inbounds double, double* {base}, i64 {address.offset}")
    if address.wide:
        return f"{WIDE}* {out.result(f'bitcast double* {pointer} to {WIDE}*')}"
    return f"double* {pointer}"


def _load(out: Writer, address: _Address, index: str = "", metadata: str = "") -> Value:
    kind = WIDE if address.wide else DOUBLE
    return Value(kind, out.result(f"load {kind}, {_pointer(out, address, index)}, align 8{metadata}"))


def _store(out: Writer, value: Value, address: _Address, index: str = "") -> None:
    value = out.broadcast(value) if address.wide else value
    out.lines.append(f"store {value}, {_pointer(out, address, index)}, align 8")


def _computed_nodes(roots: Sequence[Expr], variables: Container[Expr]) -> list[Expr]:
    """Returns the operations under the roots that depend on a variable, each after its arguments."""
    varying, computed = {X}, []
    for node in nodes(roots, variables):
        if node in variables:
            varying.add(node)
        elif not varying.isdisjoint(node.args):
            varying.add(node)
            computed.append(node)
    return computed


def _instruction(node: Expr) -> tuple[str, Sequence[Expr]]:
    """Returns a node's operation and operands. A graph's |x|, where(x < 0, -x, x), is one instruction."""
    if node.op == "where":
        test, negated, x = node.args
        tests_sign = test.op == "lt" and test.args[0] is x and test.args[1] is ZERO
        if tests_sign and negated.op == "neg" and negated.args[0] is x:
            return "fabs", [x]
    return node.op, node.args
