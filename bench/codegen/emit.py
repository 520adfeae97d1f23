"""A procedure as LLVM's text, with none of the user's names in it.

What depends on parameters alone becomes an argument in `work`, so changing a parameter changes no code.
Long blocks are cut into pieces, each a function, which keeps the time to compile them linear.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bench.algebra.expr import ZERO, Expr, nodes
from bench.codegen.arithmetic import DOUBLE, WIDE, Value, Writer, literal
from bench.codegen.code import CONTEXT, HOST, LANES, Code, Function, Place, Statement, X

NAME = "@kernel"  # which the loader replaces by a name of its own
PIECE = 800  # operations. LLVM's time for one function grows faster than linearly from about here.

_Assignments = Sequence[tuple[Expr, Expr]]
_Address = tuple[str, int, bool]  # a pointer, an offset from it, and whether the value there is wide


@dataclass(frozen=True, eq=False)
class Text:
    main: str  # loops and short blocks, which are worth optimising
    pieces: str  # straight lines, which need only be translated
    operations: tuple[int, int]  # in each
    arguments: dict[Expr, int]  # their places
    size: int  # of `work`


def _pointers(*names: str) -> str:
    return ", ".join(f"double* noalias %{name}" for name in names)


def emit(code: Code) -> Text:
    return _Emitter(code).text()


class _Emitter:
    def __init__(self, code: Code) -> None:
        self.code, self.size = code, code.used
        self.declarations: set[str] = set()
        self.arguments: dict[Expr, int] = {}
        self.pieces: dict[str, str] = {}
        self.piece_operations = 0
        self.functions: dict[Function, list[str]] = {}
        self.out, self.exits = Writer(self.declarations), [""]

    def text(self) -> Text:
        self.body(self.code.body)
        head = f"define void {NAME}(double %x, {_pointers('first', 'second', 'w')}) #0 {{"
        # LLVM keeps a local array in registers, wherever it is only reached at fixed places.
        local = [
            f"%local = alloca [{self.code.used} x double], align 64",
            f"%l = bitcast [{self.code.used} x double]* %local to double*",
        ]
        declared = [
            f"declare void {name}(double*, double*, double*, double*, double*) nounwind"
            for name in self.pieces
        ]
        common = [*sorted(self.declarations), "attributes #0 = { nounwind }", "!0 = !{}"]
        main = [head, *local * self.code.inline, *self.out.lines, "ret void", "}", *declared, *common]
        pieces = "\n".join([*self.pieces.values(), *common]) if self.pieces else ""
        return Text(
            "\n".join(main), pieces, (len(self.out.lines), self.piece_operations), self.arguments, self.size
        )

    def reserve(self, count: int = 1) -> int:
        self.size += count
        return self.size - count

    def address(self, place: Place) -> _Address:
        return "%l" if self.code.inline and not place.shared else "%w", place.offset, place.wide

    def pointer(self, out: Writer, address: _Address, index: str = "") -> str:
        base, offset, wide = address
        if index:
            base = out.result(f"getelementptr inbounds double, double* {base}, i64 {index}")
        found = out.result(f"getelementptr inbounds double, double* {base}, i64 {offset}")
        return f"{WIDE}* {out.result(f'bitcast double* {found} to {WIDE}*')}" if wide else f"double* {found}"

    def load(self, out: Writer, address: _Address, index: str = "", note: str = "") -> Value:
        kind = WIDE if address[2] else DOUBLE
        return Value(kind, out.result(f"load {kind}, {self.pointer(out, address, index)}, align 8{note}"))

    def store(self, out: Writer, value: Value, address: _Address, index: str = "") -> None:
        value = out.spread(value) if address[2] else value
        out.lines.append(f"store {value}, {self.pointer(out, address, index)}, align 8")

    def fixed(self, out: Writer, node: Expr) -> Value:
        """What no variable enters."""
        if node.op == "number":
            return literal(node.value)
        if node.op == "array":
            return out.array(node.array)
        if node not in self.arguments:
            self.arguments[node] = self.reserve()
        return self.load(out, ("%w", self.arguments[node], False), note=", !invariant.load !0")

    def operations(self, roots: Sequence[Expr], leaves: Mapping[Expr, object]) -> list[Expr]:
        """The nodes that have to be computed, arguments first."""
        varying, found = {X}, []
        for node in nodes(roots, leaves):
            if node in leaves:
                varying.add(node)
            elif not varying.isdisjoint(node.args):
                varying.add(node)
                found.append(node)
        return found

    def values(self, roots: Sequence[Expr], index: str = "") -> list[Value]:
        """Computed in the main function."""
        out, places, known = self.out, self.code.places, {X: Value(DOUBLE, "%x")}

        def value(node: Expr) -> Value:
            if node not in known:
                place = places.get(node)
                known[node] = (
                    self.load(out, self.address(place), index * bool(place.length))
                    if place
                    else self.fixed(out, node)
                )
            return known[node]

        for node in self.operations(roots, places):
            op, args = _operation(node)
            known[node] = out.operation(op, [value(arg) for arg in args])
        return [value(root) for root in roots]

    def in_pieces(
        self, roots: Sequence[Expr], targets: Sequence[_Address], leaves: Mapping[Expr, _Address]
    ) -> list[str]:
        """Functions that between them store each root at its target. Returns their names."""
        order, homes = self.operations(roots, leaves), dict(leaves)
        piece_of = {node: index // PIECE for index, node in enumerate(order)}
        needed_later = {
            arg for node in order for arg in node.args if piece_of.get(arg, len(order)) < piece_of[node]
        }
        stores: dict[Expr, list[_Address]] = defaultdict(list)
        for root, target in zip(roots, targets):
            stores[root].append(target)

        def piece(members: Sequence[Expr]) -> str:
            out = Writer(self.declarations)
            known: dict[Expr, Value] = {}

            def value(node: Expr) -> Value:
                if node not in known:
                    known[node] = self.load(out, homes[node]) if node in homes else self.fixed(out, node)
                return known[node]

            for node in members:
                if node in piece_of:
                    op, args = _operation(node)
                    known[node] = out.operation(op, [value(arg) for arg in args])
                if node in needed_later:
                    wide = known[node].kind == WIDE
                    homes[node] = "%w", self.reserve(LANES if wide else 1), wide
                    stores[node].append(homes[node])
                for target in stores.get(node, ()):
                    self.store(out, value(node), target)
            name = f"{NAME}.{len(self.pieces)}"
            head = f"define void {name}({_pointers('w', 'a0', 'a1', 'a2', 'a3')}) #0 {{"
            self.pieces[name] = "\n".join([head, *out.lines, "ret void", "}"])
            return name

        work = [*order, *(root for root in stores if root not in piece_of)]
        self.piece_operations += len(work) * (1 + any(wide for *_, wide in targets))
        return [piece(work[first : first + PIECE]) for first in range(0, len(work), PIECE)]

    def run(self, names: Sequence[str], offsets: Sequence[int] = ()) -> None:
        pointers = [self.pointer(self.out, ("%w", offset, False)) for offset in offsets]
        arguments = ", ".join(["double* %w", *pointers, *["double* null"] * (4 - len(pointers))])
        self.out.lines += [f"call void {name}({arguments})" for name in names]

    def label(self) -> str:
        self.out.lines.append("")  # which makes the name unique
        return f"b{len(self.out.lines)}"

    def enter(self, label: str, via: str | None = None) -> None:
        self.out.lines += [f"br label %{via or label}", f"{label}:"]

    def body(self, statements: Sequence[Statement]) -> None:
        for kind, parts, bodies in statements:
            getattr(self, f"_{kind}")(*parts, *bodies)

    def _set(self, length: int, changes: _Assignments) -> None:
        places, roots = self.code.places, [value for _, value in changes]
        targets = [self.address(places[target]) for target, _ in changes]
        if (
            not length
            and not self.code.inline
            and len(roots) + len(order := nodes(roots, places)) > PIECE / 8
        ):
            leaves = {node: self.address(places[node]) for node in order if node in places}
            if not set(targets).isdisjoint(leaves.values()):  # all must be read before any is written
                spare = [("%w", self.reserve(LANES if wide else 1), wide) for *_, wide in targets]
                self.run(self.in_pieces(roots, spare, leaves))
                roots, leaves = [target for target, _ in changes], {t: s for (t, _), s in zip(changes, spare)}
            self.run(self.in_pieces(roots, targets, leaves))
            return
        index, close = self.each(length) if length else ("", "")
        for value, target in zip(self.values(roots, index), targets):
            self.store(self.out, value, target, index)
        self.out.lines.append(close)

    def each(self, length: int, more: str = "") -> tuple[str, str]:
        """Opens a loop over the elements. Returns its index, and the text that closes it."""
        before, top, after = self.label(), self.label(), self.label()
        self.enter(before)
        self.enter(top)
        self.out.lines += [
            f"%i{top} = phi i64 [0, %{before}], [%j{top}, %{top}]",
            more.format(before=before, top=top),
        ]
        count = f"%j{top} = add i64 %i{top}, 1\n%e{top} = icmp eq i64 %j{top}, {length}"
        return f"%i{top}", f"{count}\nbr i1 %e{top}, label %{after}, label %{top}\n{after}:"

    def _sum(self, length: int, target: Expr, value: Expr) -> None:
        name = self.label()
        index, close = self.each(length, f"%s{name} = phi double [0.0, %{{before}}], [%t{name}, %{{top}}]")
        (term,) = self.values([value], index)
        # In order: leave to reassociate lets LLVM cancel x - x, which is how a NaN is found.
        self.out.lines += [f"%t{name} = fadd double %s{name}, {term.name}", close]
        self.store(self.out, Value(DOUBLE, f"%t{name}"), self.address(self.code.places[target]))

    def _count(self, counter: Expr, amount: int) -> None:
        self._set(0, [(counter, counter + amount)])

    def _call(self, function: Function, offsets: Sequence[int]) -> None:
        if function not in self.functions:
            places = self.code.places
            leaves = {node: self.address(places[node]) for node in nodes(function.outputs) if node in places}
            for index, names in enumerate(function.inputs):
                leaves |= {name: (f"%a{index}", offset, False) for offset, name in enumerate(names)}
            targets = [
                (f"%a{len(function.inputs)}", offset, False) for offset in range(len(function.outputs))
            ]
            self.functions[function] = self.in_pieces(function.outputs, targets, leaves)
        self.run(self.functions[function], offsets)

    def _host(self, index: int) -> None:
        out = self.out
        host, context = (
            out.result(f"bitcast {self.load(out, ('%w', place, False))} to i64") for place in (HOST, CONTEXT)
        )
        function = out.result(f"inttoptr i64 {host} to void (double*, i64, i64)*")
        out.lines.append(f"call void {function}(double* %w, i64 {context}, i64 {index})")

    def _invoke(self, x: Expr, procedure: int, first: int, second: int) -> None:
        out = self.out
        code, work = (
            out.result(f"bitcast {self.load(out, ('%w', procedure + k, False))} to i64") for k in (0, 1)
        )
        function = out.result(f"inttoptr i64 {code} to void (double, double*, double*, double*)*")
        arrays = [self.pointer(out, ("%w", offset, False)) for offset in (first, second)]
        arguments = [
            str(self.values([x])[0]),
            *arrays,
            f"double* {out.result(f'inttoptr i64 {work} to double*')}",
        ]
        out.lines.append(f"call void {function}({', '.join(arguments)})")

    def _read(self, array: int, offset: Expr, first: Place, length: int, back: bool = False) -> None:
        out = self.out
        index = out.result(f"fptosi {self.values([offset])[0]} to i64")
        ends = [(("%first", "%second", "%w")[array], 0, index), (*self.address(first)[:2], "")]
        (source, there, i), (target, here, j) = ends[::-1] if back else ends
        if self.code.inline or length == 1:
            for k in range(0, length, LANES if first.wide else 1):
                self.store(
                    out, self.load(out, (source, there + k, first.wide), i), (target, here + k, first.wide), j
                )
            return
        self.declarations.add("declare void @llvm.memcpy.p0i8.p0i8.i64(i8*, i8*, i64, i1)")
        pointers = (self.pointer(out, (target, here, False), j), self.pointer(out, (source, there, False), i))
        raw = ", ".join(f"i8* align 8 {out.result(f'bitcast {each} to i8*')}" for each in pointers)
        out.lines.append(f"call void @llvm.memcpy.p0i8.p0i8.i64({raw}, i64 {8 * length}, i1 false)")

    def _write(self, array: int, offset: Expr, first: Place, length: int) -> None:
        self._read(array, offset, first, length, back=True)

    def branch(self, condition: Expr, if_true: str, if_false: str) -> None:
        self.out.lines.append(
            f"br {self.out.truth(self.values([condition])[0])}, label %{if_true}, label %{if_false}"
        )

    def _when(self, condition: Expr, then: Sequence[Statement], otherwise: Sequence[Statement]) -> None:
        yes, no, after = self.label(), self.label(), self.label()
        self.branch(condition, yes, no)
        self.out.lines.append(f"{yes}:")
        self.body(then)
        self.enter(no, via=after)
        self.body(otherwise)
        self.enter(after)

    def _loop(self, statements: Sequence[Statement]) -> None:
        top = self.label()
        self.exits.append(self.label())
        self.enter(top)
        self.body(statements)
        self.enter(self.exits.pop(), via=top)

    def _leave(self, condition: Expr) -> None:
        on = self.label()
        self.branch(condition, self.exits[-1], on)
        self.out.lines.append(f"{on}:")


def _operation(node: Expr) -> tuple[str, Sequence[Expr]]:
    """A graph writes |x| as a choice, which the processor has one instruction for."""
    if node.op == "where":
        test, negated, x = node.args
        if (
            test.op == "lt"
            and negated.op == "neg"
            and test.args[0] is x is negated.args[0]
            and test.args[1] is ZERO
        ):
            return "fabs", [x]
    return node.op, node.args
