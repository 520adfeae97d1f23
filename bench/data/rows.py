"""Which rows count: those that the user selects, less those that the file marks as no measurement."""

import functools
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from bench.base.errors import InputError, located
from bench.data.cells.dates import date_readings
from bench.data.cells.numbers import is_missing, is_number, parse_number
from bench.data.columns import Column, column_named
from bench.data.headings import is_label, without_unit, words
from bench.data.keys import DataKeys
from bench.data.sheet import Cell, Row, Sheet, as_cell

# NONMEM's headings.
_RECORD_TYPES = {"mdv", "evid"}
_DOSING = {"amt", "rate", "dose"}
_ANALYTES = {"dvid", "cmt", "ytype", "analyte"}

_UNFIT = {
    *("exclude", "excluded", "exclusion", "excl", "omit", "omitted", "ignore", "ignored", "outlier"),
    *("invalid", "reject", "rejected", "discard", "blq", "bloq", "bql", "cens", "censored"),
}
"""Words that call a row unfit, as a heading or at the start of a remark."""

_SURELY_UNFIT = {"exclude", "excluded", "exclusion", "omit", "outlier", "blq", "bloq", "bql", "loq", "lloq"}
"""Words that do so even among others, as in "exclude_reason" or "possible outlier"."""

_UNFIT_PHRASES = ("do not use", "don t use", "failed")

_EXCLUDES = _UNFIT | {"drop", "skip", "bad", "missing"}  # in a remark these could mean anything
_INCLUDES = {"include", "included", "use", "keep", "valid", "usable", "ok", "pass", "passed"}
_QUALIFIES = {"flag", "flags", "flagged", "qc", "qa", "quality", "qualifier"}
_FILLERS = {"is", "to", "row", "data", "code", "from", "in", "fit", "analysis"}
_NO = {"", "0", "n", "no", "f", "false", "nein", "falsch", "non", "faux", "falso", "não", "nee"}
_YES = {"1", "-1", "y", "yes", "t", "true", "x", "ja", "wahr", "oui", "vrai", "si", "sí", "sim", "verdadero"}
_ROWS_NAMED, _VALUES_NAMED = 4, 12  # in a message


class _Flag(Enum):
    """What a column that marks rows says of them."""

    RECORD_TYPE = auto()  # a row is an observation only if this is 0
    EXCLUDES = auto()
    INCLUDES = auto()
    QUALIFIES = auto()  # something is to be said about the row, which may still be fit


@dataclass(frozen=True)
class Selection:
    """The rows that belong to the data. Those that are `unmeasured` keep their time but lose their values."""

    columns: list[Column]
    unmeasured: set[str]  # by their place
    notes: list[str]


def select_rows(sheet: Sheet, columns: list[Column], keys: DataKeys) -> Selection:
    """Apply the key `rows`. Without it, hidden rows stop the run."""
    places = columns[0].places
    dropped: set[str] = set()
    unmeasured: set[str] = set()
    notes = []
    if hidden := [place for place in places if place in sheet.hidden_rows]:
        if keys.rows is None:
            raise InputError(
                f"the sheet has hidden rows ({listed(hidden)}). "
                'Set rows = "visible" to leave them out, or rows = "all" to use them.'
            )
        if keys.rows == "visible":
            dropped.update(hidden)
        notes.append(
            f"Hidden rows are {'left out' if dropped else 'read like the others'}: {listed(hidden)}."
        )
    for name, values in _rules(keys).items():
        with located("rows"):
            column = column_named(columns, name)
        if left_out := _places_without(column, values):
            (unmeasured if is_flag(column) else dropped).update(left_out)
            notes.append(f"By the column '{column.heading}', `rows` leaves out {listed(left_out)}.")
    if len(dropped | unmeasured) == len(places):
        raise InputError(
            "rows: this leaves no row of data. Check the values to keep against those in the file."
        )
    rows = [row for row, place in enumerate(places) if place not in dropped]
    return Selection([column.only(rows) for column in columns], unmeasured, notes)


def _rules(keys: DataKeys) -> dict[str, list[Any]]:
    """Return the values to keep, by heading."""
    return keys.rows if isinstance(keys.rows, dict) else {}


def _places_without(column: Column, values: Iterable[Any]) -> list[str]:
    """Return the rows that have none of these values. A value that no row has is taken for a mistake."""
    wanted = {_canonical(as_cell(value)) for value in values}
    text_of = {cell: _canonical(cell) for cell in dict.fromkeys(column.cells)}
    if absent := wanted - set(text_of.values()) - {""}:
        choices = ", ".join(f"'{cell}'" for cell in list(text_of)[:_VALUES_NAMED])
        raise InputError(f"rows: no row has '{min(absent)}' under '{column.heading}', which holds {choices}")
    return [place for place, cell in zip(column.places, column.cells) if text_of[cell] not in wanted]


def apply_flags(
    selection: Selection, measured: Collection[Column], keys: DataKeys
) -> tuple[set[str], list[str]]:
    """Return the places of the rows whose values are no measurements, and notes on the flags.

    MDV and EVID have a fixed meaning, which is applied. A column such as `exclude` or `BLQ` stops the run
    until `rows` says what to do, and one that merely qualifies a value gives a warning.
    """
    unmeasured = set(selection.unmeasured)
    notes: list[str] = []
    if keys.rows == "all":
        return unmeasured, notes
    settled = [column_named(selection.columns, name) for name in _rules(keys)]
    others = [column for column in selection.columns if column not in measured and column not in settled]
    flags = {column: flag for column in others if (flag := _flag_of(column))}
    doses = [column for column in others if _bare_heading(column) == "amt"]
    analytes = [column for column in others if _bare_heading(column) in _ANALYTES]
    remarks = [column for column in others if column not in flags and _has_unfit_remark(column)]
    if not (flags or doses or analytes or remarks):
        return unmeasured, notes
    places = selection.columns[0].places

    def rows_with_values() -> list[int]:
        return [
            row
            for row, place in enumerate(places)
            if place not in unmeasured and not all(is_missing(column.cells[row]) for column in measured)
        ]

    record_types = [column for column, flag in flags.items() if flag is _Flag.RECORD_TYPE]
    reads_doses = set(map(_bare_heading, measured)) <= _DOSING  # which are in just those other rows
    for column in record_types if not reads_doses else ():
        if marked := [places[row] for row in rows_with_values() if _canonical(column.cells[row]) not in _NO]:
            unmeasured.update(marked)
            notes.append(
                f"Rows in which {column.heading} is not 0 are no observations, and are left out: "
                f'{listed(marked)}. To use them, set rows = "all".'
            )
    rows = rows_with_values()
    for column, flag in flags.items():
        if flag is not _Flag.RECORD_TYPE:
            notes += _check_marks(column.only(rows), flag)
    for column in remarks:
        notes += _remark_warning(column.only(rows))
    for column in doses if not record_types else ():
        notes += _dose_warning(column.only(rows), [values.only(rows) for values in measured])
    for column in analytes:
        notes += _analyte_warning(column.only(rows))
    return unmeasured, notes


def is_flag(column: Column) -> bool:
    """Tell whether the column marks rows, and so is no series of measurements."""
    return _flag_of(column) is not None


def _flag_of(column: Column) -> _Flag | None:
    """Return what a column says of the rows that it marks, by its heading."""
    heading_words = [word for word in words(column.heading) if word not in _FILLERS]
    specific = [word for word in heading_words if word not in _QUALIFIES]
    if len(specific) == 1 and specific[0] in _RECORD_TYPES:
        return _Flag.RECORD_TYPE
    if len(specific) == 1 and specific[0] in _EXCLUDES | _INCLUDES:
        if column.kind == "numbers" and not _distinct(column) <= _NO | _YES:
            return None  # under "missing" or "rejected" there may be counts instead
        return _Flag.INCLUDES if specific[0] in _INCLUDES else _Flag.EXCLUDES
    if not _SURELY_UNFIT.isdisjoint(specific) and _marks_some_rows(column):
        return _Flag.QUALIFIES
    if column.heading == "C" and _distinct(column) == {"", "c"}:  # NONMEM's IGNORE=C
        return _Flag.EXCLUDES
    # "OBS_FLAG" and "Quality" are flags, but "Air quality" is measured.
    is_measured = specific and heading_words[-1] == "quality"
    return _Flag.QUALIFIES if heading_words and heading_words[-1] in _QUALIFIES and not is_measured else None


def _marks_some_rows(column: Column) -> bool:
    """Tell whether a column has marks or reasons in some rows only, and so holds no measurements."""
    texts = _distinct(column)
    return not _NO.isdisjoint(texts) and (column.kind == "text" or texts <= _NO | _YES)


def _check_marks(column: Column, flag: _Flag) -> list[str]:
    """Raise an error if the column marks some rows as unfit, or return a warning if it only flags them."""
    texts = list(map(_canonical, column.cells))
    if flag is _Flag.INCLUDES:
        if not set(texts) <= _NO | _YES:  # a "use" of land, say
            return []
        unmarked = {""} if _YES.isdisjoint(texts) else _YES
    elif flag is _Flag.QUALIFIES and _NO.isdisjoint(texts):  # such as "good" and "suspect"
        unmarked = {text for text, _ in Counter(texts).most_common(1)}
    else:
        unmarked = _NO
    marked = [place for place, text in zip(column.places, texts) if text not in unmarked]
    if not marked:
        return []
    remedy = 'Set rows = "all" to use them'
    if cells_to_keep := {text: cell for cell, text in zip(column.cells, texts) if text in unmarked}:
        remedy += f", or {_rule(column, list(cells_to_keep.values()))} to leave them out"
    if flag is not _Flag.QUALIFIES:
        raise InputError(f"the column '{column.heading}' marks {listed(marked)}. {remedy}.")
    return [
        f"Warning: the column '{column.heading}' flags {listed(marked)}. Flagged rows are used. {remedy}."
    ]


def _has_unfit_remark(column: Column) -> bool:
    return column.kind == "text" and any(map(_says_unfit, set(column.filled)))


def _says_unfit(cell: Cell) -> bool:
    """Tell whether a remark is such as "excluded", "possible outlier" or "do not use"."""
    remark = words(str(cell))
    if not _UNFIT.isdisjoint(remark[:1]) or " ".join(remark).startswith(_UNFIT_PHRASES):
        return True
    return not _SURELY_UNFIT.isdisjoint(remark) and {"no", "not", "above"}.isdisjoint(remark)


def _remark_warning(column: Column) -> list[str]:
    if not (marked := [place for place, cell in zip(column.places, column.cells) if _says_unfit(cell)]):
        return []
    return [
        f"Warning: the column '{column.heading}' calls {listed(marked)} unfit. Such rows count as "
        'data. Empty their values or choose others with `rows`, or set rows = "all" to use them.'
    ]


def _dose_warning(amounts: Column, measured: Iterable[Column]) -> list[str]:
    """Warn if every row with a dose has the value 0, which may only fill the cell."""
    dose_rows = [row for row, cell in enumerate(amounts.cells) if _canonical(cell) not in _NO]
    if not dose_rows or len(dose_rows) == len(amounts.cells):
        return []
    if any(_canonical(column.cells[row]) not in _NO for column in measured for row in dose_rows):
        return []
    places = listed([amounts.places[row] for row in dose_rows])
    return [
        f"Warning: the rows with a dose under '{amounts.heading}' ({places}) have the value 0, which counts "
        "as a measurement. If it is none, empty those cells or add a column MDV."
    ]


def _analyte_warning(column: Column) -> list[str]:
    if not column.varies:
        return []
    return [
        f"Warning: the rows differ in '{column.heading}', so they may measure different things. "
        f'To use one kind, set {_rule(column, column.filled[:1])}; to use all, set rows = "all".'
    ]


def comment_notes(commented: Sequence[Row], first: Column) -> list[str]:
    """Say which rows of values were taken for comments. That is in doubt if the `first` column has labels."""
    if not commented:
        return []
    fact = f"that start with # are taken for comments, and left out: {listed([row[0] for row in commented])}."
    if first.kind == "text" or is_label(first.heading):
        return [f'Warning: rows {fact} If # is a part of their label, set rows = "all".']
    return [f"Rows {fact}"]


def listed(places: Sequence[str]) -> str:
    """Name the first few of some rows."""
    more = f" and {len(places) - _ROWS_NAMED:,} more" if len(places) > _ROWS_NAMED else ""
    return ", ".join(places[:_ROWS_NAMED]) + more


def _rule(column: Column, cells: Sequence[Cell]) -> str:
    """Write the key that keeps the rows with these cells."""
    heading = column.heading
    key = heading if heading.isascii() and heading.isidentifier() else f'"{heading}"'
    values = ", ".join(_canonical(cell) if is_number(cell) else f'"{cell}"' for cell in cells)
    return f"rows = {{ {key} = {values if len(cells) == 1 else f'[{values}]'} }}"


@functools.lru_cache(maxsize=256)  # a column of flags has few values
def _canonical(cell: Cell) -> str:
    """Write a cell so that those which mean the same are equal, as 1, 1.0 and "1" do."""
    if is_missing(cell):
        return ""
    if date := date_readings(cell).get(""):
        return date.isoformat()
    if is_number(cell):
        for mark in ".,":
            try:
                return f"{parse_number(cell, mark):.15g}"
            except InputError:
                continue
    return str(cell).casefold()


def _distinct(column: Column) -> set[str]:
    return set(map(_canonical, set(column.cells)))


def _bare_heading(column: Column) -> str:
    return without_unit(column.heading).casefold()
