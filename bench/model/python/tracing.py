"""Runs a function on symbols, and writes its right-hand side as the text of a model file.

A function that writes outside itself is traced again after each history of earlier calls that leaves
something new behind. If any history changes the result, the function keeps a memory and has no equations.
"""

import contextlib
import dis
import itertools
import traceback
from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.algebra.expr import NAN, TIME, Expr, substitute, symbol
from bench.algebra.printing import to_text
from bench.base.errors import shorten, source_line
from bench.model.language.spec import TableSpec
from bench.model.python import writes
from bench.model.python.arrays import LOOKUPS, Lookups, Table
from bench.model.python.branches import PATH, Path, Untraceable, follow_all_paths
from bench.model.python.calling import quietly
from bench.model.python.memory import KEEPS_A_MEMORY, lines_that_write
from bench.model.python.places import restore, snapshot
from bench.model.python.proxies import Proxies
from bench.model.python.slots import Template, with_symbols
from bench.model.python.source import Source
from bench.model.python.symbols import Symbol, as_expression, wrap

_MAX_RUNS = 3000  # to show that what a function writes is harmless; after that it counts as a memory
_MAX_HISTORY = 8  # calls that each leave something new behind
_LINES_NAMED = 3
_MAX_CAUSE_LENGTH = 160
_EARLIER = "#earlier"  # starts the names of the arguments of an earlier call

Branches = tuple[bool, ...]
"""The outcomes of the tests on one path."""

History = tuple[Branches, ...]
"""Earlier calls, each given by the branches that it took."""


class KeepsMemory(Untraceable):
    """The function keeps a memory, so no equations can stand for it."""


class TracedText(NamedTuple):
    """The tables of a model file that tracing gives."""

    equations: dict[str, str]
    definitions: dict[str, Any]  # the subexpressions that are used more than once
    tables: dict[str, TableSpec]  # from np.interp


def trace(
    source: Source, states: Sequence[str], taken_names: Container[str], names_read: set[Any]
) -> TracedText:
    """Returns the function's right-hand side as text.

    Args:
        source: The function and its further arguments.
        states: The names of the entries of y.
        taken_names: Names that a new definition or table must not have.
        names_read: A set that gathers the names of the outer variables that the function looks up.

    Raises:
        Untraceable: With the line at fault, if the function cannot run on symbols or keeps a memory.
    """
    tracer = _Tracer(source, states, names_read)
    token = LOOKUPS.set(lookups := Lookups())
    try:
        with quietly():
            rhs, leftovers = tracer.trace_after(history=())
            tables, calls = list(lookups.tables), dict(lookups.calls)  # without those of earlier calls
            tracer.require_no_memory(rhs, leftovers)
    except KeepsMemory:
        raise
    except (Untraceable, Exception) as error:
        cause = str(error)
        if not isinstance(error, Untraceable):
            cause = f"on symbols it raises {type(error).__name__}: {error}"
        line = _last_line_in(tracer.files, error) or source.reads.first_line()
        raise Untraceable(f"{line}: {shorten(cause, _MAX_CAUSE_LENGTH)}") from None
    finally:
        LOOKUPS.reset(token)
    return _as_text(dict(zip(states, rhs)), tables, calls, taken_names)


class _Sandbox:
    """The function with its own copy of what it can write to, for one path and the calls before it."""

    def __init__(self, source: Source, states: Sequence[str], proxies: Proxies) -> None:
        def symbolic(template: Template) -> Any:
            return with_symbols(
                template, lambda slot: Symbol(symbol(slot.name)), proxies, proxies.register_container
            )

        self._states, self.proxies = states, proxies
        args = [*map(symbolic, source.positional)]
        kwargs = {name: symbolic(template) for name, template in source.keywords.items()}
        self._f = source.as_rhs(proxies(source.user_input.f), args, kwargs)
        # What has no proxy, such as a class, is written to directly.
        self.unproxied = {place: source.reads.snapshot[place] for place in source.reads.writable}

    def call(self, prefix: str = "") -> Any:
        """Calls the function with a symbol for time and for each state, whose names start with `prefix`."""
        t = Symbol(symbol(prefix + TIME.name))
        y = np.array([Symbol(symbol(prefix + name)) for name in self._states], object)
        return self._f(t, wrap(y))

    def call_earlier(self, number: int, branches: Branches) -> None:
        """Makes a call at another time and state, along these branches."""
        with _following(branches), contextlib.suppress(Exception):  # it may have written before it raised
            self.call(f"{_EARLIER}{number}")

    def repeat_earlier(self, number: int, branches: Branches) -> None:
        """Stands for any number of such calls: whatever a second one changes again becomes unknown."""
        with _following(branches):
            for _ in range(2):
                before = snapshot([*self.proxies.initial_values, *self.unproxied])
                with contextlib.suppress(Exception):
                    self.call(f"{_EARLIER}{number}")
        writes.make_unknown(before, self.proxies.lengths)

    def leftover(self) -> Hashable:
        """Returns a summary of what the calls have written, which is empty if they have written nothing."""
        return writes.summary(self.proxies, self.unproxied, self._states)


@contextlib.contextmanager
def _following(branches: Branches) -> Iterator[None]:
    token = PATH.set(Path(branches))
    try:
        yield
    finally:
        PATH.reset(token)


class _Tracer:
    """Traces one function, after any history of earlier calls."""

    def __init__(self, source: Source, states: Sequence[str], names_read: set[Any]) -> None:
        self._source, self._states, self._names_read = source, states, names_read
        self._runs = 0
        self.files = source.reads.files

    def trace_after(self, history: History) -> tuple[list[Expr], dict[Hashable, Branches]]:
        """Returns the right-hand side of a call after this history, and a path to each of its leftovers."""
        leftovers: dict[Hashable, Branches] = {}

        def run() -> list[Expr]:
            self._runs += 1
            with self._sandbox_after(history) as sandbox:
                rhs = self._rhs_on_path(sandbox)
                if leftover := sandbox.leftover():
                    leftovers.setdefault(leftover, tuple(PATH.get().taken.values()))
            return substitute(rhs, _equal_on_path()) if history else rhs

        return follow_all_paths(run), leftovers

    def require_no_memory(self, rhs: Sequence[Expr], leftovers: dict[Hashable, Branches]) -> None:
        """Raises `KeepsMemory` unless the right-hand side stays the same whatever earlier calls have left."""
        histories: list[History] = [(branches,) for branches in leftovers.values()]
        seen = set(leftovers)
        for history in histories:  # the list grows, so this is a breadth-first search
            try:
                later_rhs, later_leftovers = self.trace_after(history)
            except (Untraceable, Exception):
                raise self._memory_error(history) from None
            is_endless = self._runs > _MAX_RUNS or len(history) > _MAX_HISTORY
            if is_endless or any(a is not b for a, b in zip(later_rhs, rhs)):
                raise self._memory_error(history)
            histories += [
                (*history, path) for leftover, path in later_leftovers.items() if leftover not in seen
            ]
            seen.update(later_leftovers)

    @contextlib.contextmanager
    def _sandbox_after(self, history: History) -> Iterator[_Sandbox]:
        sandbox = _Sandbox(self._source, self._states, Proxies(self._names_read, self.files))
        try:
            for number, branches in enumerate(history):
                sandbox.repeat_earlier(number, branches)
            yield sandbox
        finally:
            restore(sandbox.unproxied)

    def _rhs_on_path(self, sandbox: _Sandbox) -> list[Expr]:
        """Returns the result on the present path. It is NaN on a branch that raises or returns nothing."""
        count = len(self._states)
        try:
            result = sandbox.call()
        except Exception as error:
            is_ruled_out = isinstance(error, UnboundLocalError) or _is_raised_in(self.files, error)
            if PATH.get().taken and is_ruled_out:
                return [NAN] * count
            raise
        if result is None and PATH.get().taken:
            return [NAN] * count
        rhs = list(_flatten(result))
        if len(rhs) != count:
            raise Untraceable(f"it returns {len(rhs)} values for {count} states")
        return rhs

    def _memory_error(self, history: History) -> KeepsMemory:
        """Returns an error that names the lines at which the last call of the history writes."""
        lines: list[str] = []
        with contextlib.suppress(Untraceable), self._sandbox_after(history[:-1]) as sandbox:
            lines = lines_that_write(
                lambda: sandbox.call_earlier(len(history), history[-1]),
                lambda: sandbox.proxies.initial_values | sandbox.unproxied,
                self.files,
            )
        location = " and ".join(lines[-_LINES_NAMED:]) or self._source.reads.first_line()
        return KeepsMemory(f"{location}: {KEEPS_A_MEMORY}")


def _equal_on_path() -> dict[Expr, Expr]:
    """Returns the earlier arguments that this path has found equal to present ones, as a cache does."""
    equalities = (test.args for test, holds in PATH.get().taken.items() if holds and test.op == "eq")
    both_ways = (pair for operands in equalities for pair in (operands, operands[::-1]))
    return {old: new for old, new in both_ways if old.op == "symbol" and old.name.startswith(_EARLIER)}


def _as_text(
    equations: Mapping[str, Expr],
    tables: Sequence[Table],
    calls: Mapping[Expr, tuple[int, Expr]],
    taken_names: Container[str],
) -> TracedText:
    def free_names(stem: str) -> Iterator[str]:
        return (name for k in itertools.count(1) if (name := f"{stem}{k}") not in taken_names)

    table_names = list(itertools.islice(free_names("table"), len(tables)))
    named_calls = {call: (table_names[index], x) for call, (index, x) in calls.items()}
    cells = [cell for table in tables for column in table for cell in column]
    texts, definitions = to_text([*equations.values(), *cells], named_calls, free_names("part"))
    cell_texts = iter(texts[len(equations) :])
    table_specs = {
        name: TableSpec(t=[next(cell_texts) for _ in times], value=[next(cell_texts) for _ in values])
        for name, (times, values) in zip(table_names, tables)
    }
    return TracedText(dict(zip(equations, texts)), definitions, table_specs)


def _flatten(value: Any) -> Iterator[Expr]:
    if isinstance(value, np.ndarray):
        value = np.asarray(value).ravel().tolist()
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from _flatten(item)
    else:
        yield as_expression(value)


def _is_raised_in(files: Container[str], error: Exception) -> bool:
    """Returns whether an error comes from a `raise` or an `assert` in one of the user's files."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    assert last
    code = last.tb_frame.f_code
    return code.co_filename in files and dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def _last_line_in(files: Container[str], error: BaseException) -> str:
    """Quotes the last line of an error's traceback that is in the user's files, or returns ""."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
    return source_line(frames[-1].filename, frames[-1].lineno or 0) if frames else ""
