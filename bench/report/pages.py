"""report.html and report.md."""

import base64
import html
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from bench.algebra import typeset
from bench.algebra.tex import Piece
from bench.report import cells, chart
from bench.report.document import Document
from bench.report.style import Style
from bench.study.exhibits import Figure, Table


def markdown_text(text: object) -> str:
    """Escapes whatever a code host would take for markup, a link or mathematics."""
    plain = cells.printable(text).strip()
    plain = re.sub(r"[\\`*\[\]|~$#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.", r"\\\g<0>", plain)
    plain = re.sub(
        r"^([-+=])(?!\d)|^(\d+)([.)] )", lambda m: f"\\{m[1]}" if m[1] else f"{m[2]}\\{m[3]}", plain
    )
    return plain.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _html_piece(piece: Piece) -> str:
    return f"<math>{piece.mathml}</math>" if piece.tex else html.escape(cells.printable(piece.text))


def _markdown_piece(piece: Piece) -> str:
    if piece.tex:
        return "$`" + piece.tex.replace("|", r"\vert ").replace("<", r"\lt ").replace(">", r"\gt ") + "`$"
    edges = [" " * (piece.text[at].isspace()) for at in (0, -1)] if piece.text.strip() else [piece.text, ""]
    return markdown_text(piece.text).join(edges)


def _with_math(value: Any, style: Style, written: Callable[[Piece], str]) -> str:
    """A cell, escaped, with a solver's mathematics in place of its label."""
    cell = cells.as_cell(value)
    pieces = style.pieces(cell.value)
    if not any(each.tex for each in pieces):
        return written(Piece(cells.text(cell))).strip()
    return "".join(map(written, [*pieces, Piece(f" ({cell.aside})" * bool(cell.aside))]))


def embedded(svg: bytes) -> str:
    """As the `src` of an image."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def render(document: Document, images: Mapping[str, bytes]) -> dict[str, bytes]:
    """`images` has each figure's SVG."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"md": markdown_text, "text": cells.text, "plain": cells.printable}
    environment.filters["html_cell"] = lambda value: _with_math(value, document.style, _html_piece)
    environment.filters["md_cell"] = lambda value: _with_math(value, document.style, _markdown_piece)
    environment.tests |= {
        "table": lambda block: isinstance(block, Table),
        "figure": lambda block: isinstance(block, Figure),
    }
    shared = {
        "doc": document,
        "cells": cells,
        "chart": chart,
        "equations": typeset,
        "image": lambda figure: embedded(images[figure.name]),
    }
    return {
        name: environment.get_template(name).render(shared).encode() for name in ("report.html", "report.md")
    }
