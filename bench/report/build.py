"""Everything in a result folder that is drawn from its stored results."""

from collections.abc import Callable, Sequence
from typing import Any

from bench.base import cache
from bench.report import bibliography, cells, latex, pages
from bench.report.document import Document
from bench.study.exhibits import Figure, Table

Map = Callable[[str, Sequence[tuple[Any, ...]]], list[Any]]
"""Calls a function, named as "module:function", on each tuple of arguments, perhaps in parallel."""


def report_files(document: Document, parallel: Map) -> dict[str, bytes]:
    files = {"references.bib": bibliography.bib_file(document.sources)}
    for table in (block for block in document.exhibits() if isinstance(block, Table)):
        files[f"tables/{table.name}.csv"] = cells.csv_file(table)
        files[f"tables/{table.name}.tex"] = latex.table_file(table, document.style)

    figures = [block for block in document.exhibits() if isinstance(block, Figure)]
    common = (document.style, cache.source_digest("report", "algebra"), cache.environment())
    keys = {figure.name: cache.digest(figure, *common) for figure in figures}
    drawn = {name: cache.fetch("figures", key) for name, key in keys.items()}
    missing = sorted(
        (figure for figure in figures if not drawn[figure.name]), key=lambda figure: -len(figure.panels)
    )
    for figure, images in zip(
        missing, parallel("bench.report.figures:draw", [(f, document.style) for f in missing])
    ):
        drawn[figure.name] = images
        cache.store("figures", keys[figure.name], images)
    for name, images in drawn.items():
        files |= {f"figures/{name}.{kind}": content for kind, content in images.items()}
    return files | pages.render(document, {name: images["svg"] for name, images in drawn.items()})
