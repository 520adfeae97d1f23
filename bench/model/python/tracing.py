"""Runs a function on symbols, and gives its slopes as the text of a model file."""

import dis
import itertools
import traceback
from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np

from bench.algebra.expr import NAN, TIME, Expr, symbol
from bench.algebra.writing import written
from bench.base.errors import shorten, source_line
from bench.model.python.arguments import Source
from bench.model.python.arrays import LOOKUPS, Lookups
from bench.model.python.branches import PATH, Untraceable, followed
from bench.model.python.symbols import Symbol, expression, wrapped
from bench.model.python.twins import Twins
from bench.model.spec import TableSpec


def traced(source: Source, states: Sequence[str], taken: Container[str], read: set[str]) -> dict[str, Any]:
    """The tables `equations`, `definitions` and `tables`. `read` gathers the outer names that it used."""
    files: set[str] = set()

    def run() -> list[Expr]:
        twins = Twins(read, files)
        f = source.filled(twins(source.f), lambda slot: Symbol(symbol(slot.name)), twins)
        try:
            found = f(Symbol(TIME), wrapped(np.array([Symbol(symbol(name)) for name in states], object)))
        except Exception as error:
            # A branch that the function rules out, or has no value for.
            if PATH.get().taken and (isinstance(error, UnboundLocalError) or _is_deliberate(error, files)):
                return [NAN] * len(states)
            raise
        slopes = [NAN] * len(states) if found is None and PATH.get().taken else list(_flat(found))
        if len(slopes) != len(states):
            raise Untraceable(f"it returns {len(slopes)} values for {len(states)} states")
        return slopes

    token = LOOKUPS.set(lookups := Lookups())
    try:
        with np.errstate(all="ignore"):
            slopes = followed(run)
    except (Untraceable, Exception) as error:
        cause = (
            str(error)
            if isinstance(error, Untraceable)
            else f"on symbols it raises {type(error).__name__}: {error}"
        )
        raise Untraceable(f"{_line(error, files) or defined_at(source.f)}: {shorten(cause, 160)}") from None
    finally:
        LOOKUPS.reset(token)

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


def defined_at(f: Any) -> str:
    code = getattr(f, "__code__", None)
    return source_line(code.co_filename, code.co_firstlineno) if code else "the function"
