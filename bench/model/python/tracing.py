"""Runs a function on symbols, and gives its slopes as the text of a model file."""

import contextlib
import dis
import itertools
import traceback
from collections.abc import Container, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import NAN, TIME, Expr, substitute, symbol
from bench.algebra.writing import written
from bench.base.errors import shorten, source_line
from bench.model.language.spec import TableSpec
from bench.model.python import writes
from bench.model.python.arrays import LOOKUPS, Lookups
from bench.model.python.branches import PATH, Path, Untraceable, followed
from bench.model.python.memory import KEEPS_A_MEMORY, defined_at, lines_that_write, quietly
from bench.model.python.places import captured, restore
from bench.model.python.proxies import Twins
from bench.model.python.slots import with_symbols
from bench.model.python.source import Source
from bench.model.python.symbols import Symbol, expression, wrapped

_MOST_RUNS = 3000  # to show that what a function writes is harmless; after that it counts as a memory
_LONGEST_HISTORY = 8  # of calls that each leave a new state behind
_LINES_NAMED = 3
_EARLIER = "#earlier"

Branches = tuple[bool, ...]
History = tuple[Branches, ...]
"""Earlier calls, each given by the branches that it took."""


class Remembers(Untraceable):
    """The function keeps a memory, so no equations can stand for it."""


def traced(source: Source, states: Sequence[str], taken: Container[str], read: set[str]) -> dict[str, Any]:
    """The tables `equations`, `definitions` and `tables`. `read` gathers the outer names that it used."""
    tracer = _Tracer(source, states, read)
    token = LOOKUPS.set(lookups := Lookups())
    try:
        with quietly():
            slopes, states_left = tracer.slopes(())
            used = Lookups([*lookups.tables], {**lookups.calls})
            tracer.require_no_memory(slopes, states_left)
    except Remembers:
        raise
    except (Untraceable, Exception) as error:
        cause = (
            str(error)
            if isinstance(error, Untraceable)
            else f"on symbols it raises {type(error).__name__}: {error}"
        )
        line = _line(error, tracer.files) or defined_at(source.reads)
        raise Untraceable(f"{line}: {shorten(cause, 160)}") from None
    finally:
        LOOKUPS.reset(token)
    return _as_tables(slopes, states, used, taken)


class _Copy:
    """The function with its own copy of what it can write to, for one path and the calls before it."""

    def __init__(self, source: Source, states: Sequence[str], twins: Twins) -> None:
        def argument(part: Any) -> Any:
            return with_symbols(part, lambda slot: Symbol(symbol(slot.name)), twins, twins.container)

        self._source, self._states, self.twins = source, states, twins
        positional = [*map(argument, source.positional)]
        named = {name: argument(part) for name, part in source.named.items()}
        self._f = source.called(twins(source.f), positional, named)
        # What has no twin, such as a class, is written to directly.
        self.real = {place: source.reads.state[place] for place in source.reads.writable}

    def call(self, prefix: str = "") -> Any:
        t = symbol(f"{prefix}{TIME.name}")
        y = np.array([Symbol(symbol(prefix + name)) for name in self._states], object)
        return self._f(Symbol(t), wrapped(y))

    def call_earlier(self, number: int, branches: Branches) -> None:
        """At another time and state, along these branches."""
        token = PATH.set(Path(branches))
        try:
            with contextlib.suppress(Exception):  # a branch that raises may have written first
                self.call(f"{_EARLIER}{number}")
        finally:
            PATH.reset(token)

    def repeat_earlier(self, number: int, branches: Branches) -> None:
        """Stands for any number of such calls: whatever a second one changes again becomes unknown."""
        token = PATH.set(Path(branches))
        try:
            for _ in range(2):
                before = captured([*self.twins.pristine, *self.real])
                with contextlib.suppress(Exception):
                    self.call(f"{_EARLIER}{number}")
        finally:
            PATH.reset(token)
        writes.make_unknown(before, self.twins.lengths)

    def state_left(self) -> Hashable:
        """Equal for two runs that have left the same behind. It is empty if nothing was written."""
        return writes.summary(self.twins, self.real, self._states)


class _Tracer:
    def __init__(self, source: Source, states: Sequence[str], read: set[str]) -> None:
        self._source, self._states, self._read = source, states, read
        self.files = {code.co_filename for code in source.reads.code}
        self._runs = 0

    @contextlib.contextmanager
    def _after(self, history: History) -> Iterator[_Copy]:
        copy = _Copy(self._source, self._states, Twins(self._read, self.files))
        try:
            for number, branches in enumerate(history):
                copy.repeat_earlier(number, branches)
            yield copy
        finally:
            restore(copy.real)

    def slopes(self, history: History) -> tuple[list[Expr], dict[Hashable, Branches]]:
        """Of a call that follows the history; and for each state that it can leave, the branches to it."""
        states_left: dict[Hashable, Branches] = {}

        def run() -> list[Expr]:
            self._runs += 1
            with self._after(history) as copy:
                slopes = self._slopes_on_path(copy)
                if state := copy.state_left():
                    states_left.setdefault(state, tuple(PATH.get().taken.values()))
            return substitute(slopes, _equal_on_path()) if history else slopes

        return followed(run), states_left

    def _slopes_on_path(self, copy: _Copy) -> list[Expr]:
        count = len(self._states)
        try:
            found = copy.call()
        except Exception as error:
            # A branch that the function rules out, or has no value for.
            if PATH.get().taken and (
                isinstance(error, UnboundLocalError) or _is_deliberate(error, self.files)
            ):
                return [NAN] * count
            raise
        slopes = [NAN] * count if found is None and PATH.get().taken else list(_flat(found))
        if len(slopes) != count:
            raise Untraceable(f"it returns {len(slopes)} values for {count} states")
        return slopes

    def require_no_memory(self, slopes: Sequence[Expr], states_left: dict[Hashable, Branches]) -> None:
        """Traces it again from each state that calls can leave behind. The slopes must stay the same."""
        pending: list[History] = [(branches,) for branches in states_left.values()]
        seen = set(states_left)
        for history in pending:
            try:
                found, further = self.slopes(history)
            except (Untraceable, Exception):
                raise self._memory(history) from None
            is_endless = self._runs > _MOST_RUNS or len(history) > _LONGEST_HISTORY
            if is_endless or any(a is not b for a, b in zip(found, slopes)):
                raise self._memory(history)
            pending += [(*history, branches) for state, branches in further.items() if state not in seen]
            seen.update(further)

    def _memory(self, history: History) -> Remembers:
        lines: list[str] = []
        with contextlib.suppress(Untraceable), self._after(history[:-1]) as copy:
            lines = lines_that_write(
                lambda: copy.call_earlier(len(history), history[-1]),
                lambda: copy.twins.pristine | copy.real,
                self.files,
            )
        place = " and ".join(lines[-_LINES_NAMED:]) or defined_at(self._source.reads)
        return Remembers(f"{place}: {KEEPS_A_MEMORY}")


def _equal_on_path() -> dict[Expr, Expr]:
    """The earlier arguments that this path has found equal to present ones, as a cache of one call does."""
    pairs = (test.args for test, holds in PATH.get().taken.items() if holds and test.op == "eq")
    both_ways = (each for pair in pairs for each in (pair, pair[::-1]))
    return {old: new for old, new in both_ways if old.op == "symbol" and old.name.startswith(_EARLIER)}


def _as_tables(
    slopes: Sequence[Expr], states: Sequence[str], lookups: Lookups, taken: Container[str]
) -> dict[str, Any]:
    def names(stem: str) -> Iterator[str]:
        return (name for k in itertools.count(1) if (name := f"{stem}{k}") not in taken)

    parts, titles = names("part"), list(itertools.islice(names("table"), len(lookups.tables)))
    calls = {each: (titles[table], x) for each, (table, x) in lookups.calls.items()}
    cells = [each for rows in lookups.tables for column in rows for each in column]
    texts, definitions = written([*slopes, *cells], calls, parts)
    rest = iter(texts[len(slopes) :])
    tables = {
        title: TableSpec(t=[next(rest) for _ in times], value=[next(rest) for _ in values])
        for title, (times, values) in zip(titles, lookups.tables)
    }
    return {"equations": dict(zip(states, texts)), "definitions": definitions, "tables": tables}


def _flat(value: Any) -> Iterator[Expr]:
    if isinstance(value, np.ndarray):
        value = np.asarray(value).ravel().tolist()
    if isinstance(value, (list, tuple)):
        for each in value:
            yield from _flat(each)
    else:
        yield expression(value)


def _is_deliberate(error: Exception, files: set[str]) -> bool:
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    assert last
    code = last.tb_frame.f_code
    return code.co_filename in files and dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def _line(error: BaseException, files: set[str]) -> str:
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
    return source_line(own[-1].filename, own[-1].lineno or 0) if own else ""
