"""Which rows count: those that the user selects, less those that the file marks as no measurement."""

import functools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bench.base.errors import InputError, located
from bench.data.cells.dates import readings
from bench.data.cells.numbers import is_missing, is_number, number
from bench.data.columns import Column, named
from bench.data.headings import is_label, without_unit, words
from bench.data.keys import DataKeys
from bench.data.sheet import Cell, Row, Sheet, as_cell

_NONMEM = {"mdv", "evid"}  # a row is an observation only if both are 0
_DOSING = {"amt", "rate", "dose"}
_ANALYTE = {"dvid", "cmt", "ytype", "analyte"}
_EXCLUDES = {"exclude", "excluded", "exclusion", "excl", "omit", "omitted", "ignore", "ignored", "outlier"}
_EXCLUDES |= {"invalid", "reject", "rejected", "discard", "drop", "skip", "bad", "missing"}
_EXCLUDES |= {"blq", "bloq", "bql", "cens", "censored"}
_INCLUDES = {"include", "included", "use", "keep", "valid", "usable", "ok"}
_QUALIFIES = {"flag", "flags", "flagged", "qc", "qa", "quality", "qualifier"}
_FLAG = "flag"  # stands for any of those
_FILLERS = {"is", "to", "row", "data", "code", "from", "in", "fit", "analysis"}
_NO, _YES = {"", "0", "n", "no", "f", "false"}, {"1", "-1", "y", "yes", "t", "true", "x"}
_LISTED = 4  # rows that a message names


@functools.lru_cache(maxsize=256)  # a column of flags has few values
def _text(cell: Cell) -> str:
    """Write a cell so that those which mean the same are equal, as 1, 1.0 and "1" do."""
    if is_missing(cell):
        return ""
    if day := readings(cell).get(""):
        return day.isoformat()
    if is_number(cell):
        for mark in ".,":
            try:
                return f"{number(cell, mark):.15g}"
            except InputError:
                continue
    return str(cell).casefold()


def _name(column: Column) -> str:
    return without_unit(column.heading).casefold()


def listed(places: Sequence[str]) -> str:
    """Name the first few of some rows."""
    more = f" and {len(places) - _LISTED:,} more" if len(places) > _LISTED else ""
    return ", ".join(places[:_LISTED]) + more


def _rule(column: Column, cells: Sequence[Cell]) -> str:
    """Write the key that keeps the rows with these cells."""
    heading = column.heading
    key = heading if heading.isascii() and heading.isidentifier() else f'"{heading}"'
    values = ", ".join(_text(cell) if is_number(cell) else f'"{cell}"' for cell in cells)
    return f"rows = {{ {key} = {values if len(cells) == 1 else f'[{values}]'} }}"


def _flag_word(column: Column) -> str:
    """Return the word by which a column's heading says that it marks rows, if it does."""
    found = [word for word in words(column.heading) if word not in _FILLERS]
    plain = [word for word in found if word not in _QUALIFIES]
    if len(plain) == 1 and plain[0] in _NONMEM:
        return plain[0]
    if len(plain) == 1 and plain[0] in _EXCLUDES | _INCLUDES:
        # Under "missing" or "rejected" there may be counts instead.
        is_count = column.kind == "numbers" and not set(map(_text, set(column.cells))) <= _NO | _YES
        return "" if is_count else plain[0]
    if column.heading == "C" and set(map(_text, set(column.cells))) == {"", "c"}:  # NONMEM's IGNORE=C
        return "ignore"
    # "OBS_FLAG" and "Quality" are flags, but "Air quality" is measured.
    is_measured = plain and found[-1] == "quality"
    return _FLAG if found and found[-1] in _QUALIFIES and not is_measured else ""


def is_flag(column: Column) -> bool:
    """Tell whether the column marks rows, and so is no series of measurements."""
    return bool(_flag_word(column))


@dataclass(frozen=True)
class Selection:
    """The rows that belong to the data. Those that are `unmeasured` keep their time but lose their values."""

    columns: list[Column]
    unmeasured: set[str]  # by their place
    notes: list[str]


def selected(sheet: Sheet, every: list[Column], keys: DataKeys) -> Selection:
    """Apply the key `rows`. Without it, hidden rows stop the run."""
    places = every[0].places
    hidden = [place for place in places if place in sheet.hidden_rows]
    if hidden and keys.rows is None:
        raise InputError(
            f"the sheet has hidden rows ({listed(hidden)}). "
            'Set rows = "visible" to leave them out, or rows = "all" to use them.'
        )
    dropped, notes = set(hidden if keys.rows == "visible" else ()), []
    unmeasured: set[str] = set()
    if hidden:
        notes.append(
            f"Hidden rows are {'left out' if dropped else 'read like the others'}: {listed(hidden)}."
        )
    rules: Mapping[str, list[Any]] = keys.rows if isinstance(keys.rows, dict) else {}
    for name, values in rules.items():
        with located("rows"):
            column, wanted = named(every, name), {_text(as_cell(value)) for value in values}
        texts = {cell: _text(cell) for cell in set(column.cells)}
        if absent := wanted - set(texts.values()) - {""}:
            choices = ", ".join(f"'{cell}'" for cell in list(dict.fromkeys(column.cells))[:12])
            raise InputError(
                f"rows: no row has '{min(absent)}' under '{column.heading}', which holds {choices}"
            )
        others = [place for place, cell in zip(places, column.cells) if texts[cell] not in wanted]
        (unmeasured if is_flag(column) else dropped).update(others)
        if others:
            notes.append(f"By the column '{column.heading}', `rows` leaves out {listed(others)}.")
    if len(dropped | unmeasured) == len(places):
        raise InputError("rows: this leaves no row")
    kept = [row for row, place in enumerate(places) if place not in dropped]
    return Selection([column.only(kept) for column in every], unmeasured, notes)


def flagged(selection: Selection, read: Collection[Column], keys: DataKeys) -> tuple[set[str], list[str]]:
    """Return the places of the rows whose values are no measurements, and notes on the flags.

    MDV and EVID have a fixed meaning, which is applied. A column such as `exclude` or `BLQ` stops the run
    until `rows` says what to do, and one that merely qualifies a value gives a warning.
    """
    unmeasured = set(selection.unmeasured)
    notes: list[str] = []
    if keys.rows == "all":
        return unmeasured, notes
    settled = [named(selection.columns, name) for name in (keys.rows if isinstance(keys.rows, dict) else ())]
    others = [each for each in selection.columns if each not in read and each not in settled]
    flags = {each: word for each in others if (word := _flag_word(each))}
    doses = [each for each in others if _name(each) == "amt"]
    analytes = [each for each in others if _name(each) in _ANALYTE]
    remarks = [each for each in others if each not in flags and any(map(_says_unfit, _remarks(each)))]
    if not (flags or doses or analytes or remarks):
        return unmeasured, notes
    places = selection.columns[0].places

    def measured() -> list[int]:
        return [
            row
            for row, place in enumerate(places)
            if place not in unmeasured and not all(is_missing(each.cells[row]) for each in read)
        ]

    records = [each for each, word in flags.items() if word in _NONMEM]
    for column in records if not {_name(each) for each in read} <= _DOSING else ():
        if marked := [places[row] for row in measured() if _text(column.cells[row]) not in _NO]:
            unmeasured.update(marked)
            notes.append(
                f"Rows in which {column.heading} is not 0 are no observations, and are left out: "
                f'{listed(marked)}. To use them, set rows = "all".'
            )
    rows = measured()
    for column, word in flags.items():
        if word not in _NONMEM:
            notes += _marks(column.only(rows), word)
    for column in (each.only(rows) for each in remarks):
        if marked := [place for place, cell in zip(column.places, column.cells) if _says_unfit(cell)]:
            notes.append(
                f"Warning: the column '{column.heading}' calls {listed(marked)} unfit. Such rows count as "
                'data. Empty their values or choose others with `rows`, or set rows = "all" to use them.'
            )
    for column in doses if not records else ():
        notes += _zeros_at_doses(column.only(rows), [each.only(rows) for each in read])
    for column in (each.only(rows) for each in analytes):
        if column.varies:
            notes.append(
                f"Warning: the rows differ in '{column.heading}', so they may measure different things. "
                f'To use one kind, set {_rule(column, column.filled[:1])}; to use all, set rows = "all".'
            )
    return unmeasured, notes


def _remarks(column: Column) -> set[Cell]:
    return set(column.filled) if column.kind == "text" else set()


def _says_unfit(cell: Cell) -> bool:
    """Tell whether a remark begins with a word such as "excluded" or "BLQ"."""
    return "".join(words(str(cell))[:1]) in _EXCLUDES - {"drop", "skip", "bad", "missing"}


def _marks(column: Column, word: str) -> list[str]:
    """Raise an error if the column marks some rows as unfit, or return a warning if it only flags them."""
    texts = list(map(_text, column.cells))
    if word in _INCLUDES:
        if not set(texts) <= _NO | _YES:  # a "use" of land, say
            return []
        fine = {""} if _YES.isdisjoint(texts) else _YES
    elif word == _FLAG and _NO.isdisjoint(texts):  # such as "good" and "suspect"
        fine = {text for text, _ in Counter(texts).most_common(1)}
    else:
        fine = _NO
    marked = [place for place, text in zip(column.places, texts) if text not in fine]
    if not marked:
        return []
    remedy = 'Set rows = "all" to use them'
    if kept := {text: cell for cell, text in zip(column.cells, texts) if text in fine}:
        remedy += f", or {_rule(column, list(kept.values()))} to leave them out"
    if word != _FLAG:
        raise InputError(f"the column '{column.heading}' marks {listed(marked)}. {remedy}.")
    return [
        f"Warning: the column '{column.heading}' flags {listed(marked)}. Flagged rows are used. {remedy}."
    ]


def _zeros_at_doses(amounts: Column, read: Iterable[Column]) -> list[str]:
    doses = [row for row, cell in enumerate(amounts.cells) if _text(cell) not in _NO]
    if not doses or len(doses) == len(amounts.cells):
        return []
    if any(_text(column.cells[row]) not in _NO for column in read for row in doses):
        return []
    places = listed([amounts.places[row] for row in doses])
    return [
        f"Warning: the rows with a dose under '{amounts.heading}' ({places}) have the value 0, which counts "
        "as a measurement. If it is none, empty those cells or add a column MDV."
    ]


def comment_notes(commented: Sequence[Row], first: Column) -> list[str]:
    """Say which rows of values were taken for comments. That is in doubt if the `first` column has labels."""
    if not commented:
        return []
    said = f"that start with # are taken for comments, and left out: {listed([row[0] for row in commented])}."
    if first.kind == "text" or is_label(first.heading):
        return [f'Warning: rows {said} If # is a part of their label, set rows = "all".']
    return [f"Rows {said}"]
