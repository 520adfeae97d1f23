"""The sheets of an .xlsx workbook.

openpyxl reads the cells. The XML is first scanned here, a hundred times as fast, for its size and for
the hidden rows, which openpyxl does not give as it streams.
"""

import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from bench.base import limits
from bench.base.errors import InputError

_MAX_UNPACKED_RATIO = 10  # times the limit on a file, to which a workbook may unpack
_MAX_CELLS = limits.FILE_BYTES // 10
_BLOCK_SIZE = 1 << 20  # bytes that are scanned at once
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row(?=[^>]* hidden=[\"'](?:1|true))[^>]* r=[\"'](\d+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


@dataclass(frozen=True)
class Worksheet:
    """A sheet that has not been read yet."""

    path: Path
    title: str
    member: str  # of the archive
    hidden: bool

    def read(self, max_rows: int | None) -> tuple[list[tuple[object, ...]], set[int]]:
        """Return the values row by row from row 1, and the numbers of the hidden rows."""
        hidden: set[int] = set()
        rows, cells, has_formulas = 0, 0, False
        for block in self._blocks():
            rows += sum(b"v>" in row or b"is>" in row for row in _ROW_END.split(block))
            if max_rows is not None and rows > max_rows:
                raise too_many_rows(f"the sheet '{self.title}' has at least {rows:,}")
            limits.at_most(_MAX_CELLS, cells := cells + block.count(b"<c "), "cells")
            if b"hidden=" in block:
                hidden.update(map(int, _HIDDEN_ROW.findall(block)))
            has_formulas = has_formulas or bool(_FORMULA.search(block))
        values = self._values(computed=True)
        if has_formulas:  # one that was never computed must not pass for an empty cell
            values = [
                tuple(formula if value is None else value for value, formula in zip(*pair))
                for pair in zip(values, self._values(computed=False))
            ]
        return values, hidden

    def _blocks(self) -> Iterator[bytes]:
        """Yield the XML in pieces that end with a row."""
        with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
            rest = b""
            while block := file.read(_BLOCK_SIZE):
                rows, end, rest = (rest + block).rpartition(b"row>")
                yield rows + end
            yield rest

    def _values(self, computed: bool) -> list[tuple[object, ...]]:
        """Return the cells row by row. A formula gives its stored result if `computed`, and else its text."""
        import openpyxl

        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(self.path, read_only=True, data_only=computed)) as book,
        ):
            sheet, rows, cells = book[self.title], [], 0
            sheet.reset_dimensions()  # which some programs write wrongly
            for row in sheet.iter_rows():
                limits.at_most(_MAX_CELLS, cells := cells + 1 + len(row), "cells")
                # A formula whose result is an empty string has been computed, though it has no value.
                rows.append(tuple("" if c.value is None and c.data_type == "str" else c.value for c in row))
        return rows


def too_many_rows(count: str) -> InputError:
    """Return the error for a table's file that is refused before its cells are read."""
    return InputError(
        f"too many rows: {count}, and the limit is {limits.TABLE_ROWS:,}. "
        "Keep only the times that the model needs, or average the rows."
    )


def worksheets(path: Path) -> list[Worksheet]:
    """List the sheets with cells, in the workbook's order."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.at_most(_MAX_UNPACKED_RATIO * limits.FILE_BYTES, size, "bytes in the unpacked workbook")
        (book,) = _related(archive, "", "officeDocument").values()
        members = _related(archive, book, "worksheet")
        return [
            Worksheet(path, sheet.attrib["name"], members[key], sheet.get("state", "visible") != "visible")
            for sheet in ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet")
            for name, key in sheet.attrib.items()
            if name.endswith("}id") and key in members
        ]


def _related(archive: zipfile.ZipFile, member: str, kind: str) -> dict[str, str]:
    """Return the members of one kind that a member of the archive refers to, by their id."""
    folder, name = posixpath.split(member)
    relations = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        link.attrib["Id"]: posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
        for link in relations
        if link.attrib["Type"].endswith(f"/{kind}")
    }
