"""Writes report.html and report.md from the Jinja templates beside this file."""

import base64
import html
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import jinja2

from bench.algebra import typeset
from bench.algebra.tex import Piece
from bench.report import cells, chart
from bench.report.document import Document
from bench.report.style import Style
from bench.study.exhibits import Figure, Table

_INLINE_MARKUP = re.compile(
    r"""
    [\\`*\[\]|~$\#!@]
    | (?<![^\W_])_ | _(?![^\W_])    # an underscore at either end of a word
    | :(?=\S) | (?<=www)\.          # what would make a link or an emoji
    """,
    re.VERBOSE,
)
_LEADING_BULLET = re.compile(r"^[-+=](?!\d)")
_LEADING_NUMBER = re.compile(r"^(\d+)([.)] )")


def render(document: Document, images: Mapping[str, bytes]) -> dict[str, bytes]:
    """Returns the two pages by their file names. `images` has the SVG of each figure, by its name."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "md": markdown_text,
        "text": cells.text,
        "plain": cells.printable,
        "html_cell": lambda value: _cell_markup(value, document.style, _html_piece),
        "md_cell": lambda value: _cell_markup(value, document.style, _markdown_piece),
    }
    environment.tests |= {
        "table": lambda block: isinstance(block, Table),
        "figure": lambda block: isinstance(block, Figure),
    }
    variables = {
        "doc": document,
        "cells": cells,
        "chart": chart,
        "image": lambda figure: data_url(images[figure.name]),
        "mathml_equations": lambda spec: typeset.lines(spec, typeset.MATHML),
        "tex_equations": lambda spec: typeset.lines(spec, typeset.TEX),
        "event_sentences": lambda spec: typeset.events(spec)[: typeset.MAX_LINES],
        "model_values": typeset.values,
    }
    pages = ("report.html", "report.md")
    return {name: environment.get_template(name).render(variables).encode() for name in pages}


def data_url(svg: bytes) -> str:
    """Returns an SVG image as a URL that contains it, so that a page needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def markdown_text(text: object) -> str:
    """Escapes whatever a code host would take for markup, a link or mathematics."""
    escaped = _INLINE_MARKUP.sub(r"\\\g<0>", cells.printable(text).strip())
    escaped = _LEADING_BULLET.sub(r"\\\g<0>", escaped)
    escaped = _LEADING_NUMBER.sub(r"\1\\\2", escaped)
    return html.escape(escaped, quote=False)


def _cell_markup(value: cells.CellValue, style: Style, markup: Callable[[Piece], str]) -> str:
    """Returns a cell as escaped markup, with a solver's `label_math` in place of its label."""
    cell = cells.as_cell(value)
    pieces = style.pieces(cell.value)
    if not any(piece.tex for piece in pieces):
        return markup(Piece(cells.text(cell))).strip()
    if cell.aside:
        pieces.append(Piece(f" ({cell.aside})"))
    return "".join(map(markup, pieces))


def _html_piece(piece: Piece) -> str:
    return f"<math>{piece.mathml}</math>" if piece.tex else html.escape(cells.printable(piece.text))


def _markdown_piece(piece: Piece) -> str:
    if piece.tex:  # a bar would end the table's cell, and an angle bracket would start a tag
        return "$`" + piece.tex.replace("|", r"\vert ").replace("<", r"\lt ").replace(">", r"\gt ") + "`$"
    if not piece.text.strip():
        return piece.text
    # `markdown_text` strips the spaces that separate this piece from its neighbours.
    before = " " if piece.text[0].isspace() else ""
    after = " " if piece.text[-1].isspace() else ""
    return before + markdown_text(piece.text) + after
