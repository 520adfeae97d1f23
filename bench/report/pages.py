"""report.html and report.md."""

import base64
import re
from collections.abc import Mapping
from pathlib import Path

import jinja2

from bench.algebra import typeset
from bench.report import cells
from bench.report.document import Document
from bench.study.exhibits import Figure, Table


def markdown_text(text: object) -> str:
    """Escapes whatever a code host would take for markup, a link or mathematics."""
    plain = cells.printable(text).strip()
    plain = re.sub(r"[\\`*\[\]|~$#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.", r"\\\g<0>", plain)
    plain = re.sub(
        r"^([-+=])(?!\d)|^(\d+)([.)] )", lambda m: f"\\{m[1]}" if m[1] else f"{m[2]}\\{m[3]}", plain
    )
    return plain.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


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
    environment.tests |= {
        "table": lambda block: isinstance(block, Table),
        "figure": lambda block: isinstance(block, Figure),
    }
    shared = {
        "doc": document,
        "cells": cells,
        "equations": typeset,
        "image": lambda figure: embedded(images[figure.name]),
    }
    return {
        name: environment.get_template(name).render(shared).encode() for name in ("report.html", "report.md")
    }
