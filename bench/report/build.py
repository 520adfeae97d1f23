"""Everything in a result folder that is drawn from its stored results."""

from collections.abc import Callable, Sequence
from typing import Any

from bench.base import cache
from bench.report import bibliography, cells, latex, pages
from bench.report.document import Document
from bench.report.style import Style
from bench.study.exhibits import Figure, Table

Map = Callable[[str, Sequence[tuple[Any, ...]]], list[Any]]
"""Calls a function, named as "module:function", on each tuple of arguments. A failure gives its exception."""

_UNFINISHED = b"The results are here, but their report is not finished. Run `bench report` on this folder.\n"
UNFINISHED = dict.fromkeys(("report.html", "report.md"), _UNFINISHED)


def report_files(document: Document, parallel: Map) -> tuple[Document, dict[str, bytes]]:
    """The files, and the document as they show it."""
    files = {"references.bib": bibliography.bib_file(document.sources)}
    for table in (block for block in document.exhibits() if isinstance(block, Table)):
        files[f"tables/{table.name}.csv"] = cells.csv_file(table)
        files[f"tables/{table.name}.tex"] = latex.table_file(table, document.style)
    drawn = _figures(document, parallel)
    images = {name: each for name, each in drawn.items() if isinstance(each, dict)}
    document = document.without({name: str(cause) for name, cause in drawn.items() if name not in images})
    files |= {
        f"figures/{name}.{kind}": content for name, each in images.items() for kind, content in each.items()
    }
    return document, files | pages.render(document, {name: each["svg"] for name, each in images.items()})


def _figures(document: Document, parallel: Map) -> dict[str, Any]:
    """By name, each one's images or else what went wrong."""
    figures = [block for block in document.exhibits() if isinstance(block, Figure)]
    common = (document.style, cache.source_digest("report", "algebra"), cache.environment())
    keys = {figure.name: cache.digest(figure, *common) for figure in figures}
    drawn = {name: cache.fetch("figures", key) for name, key in keys.items()}
    missing = sorted((each for each in figures if not drawn[each.name]), key=lambda each: -len(each.panels))
    calls = [(figure, document.style) for figure in missing]
    for figure, images in zip(missing, parallel("bench.report.build:attempt", calls)):
        drawn[figure.name] = images
        if isinstance(images, dict):
            cache.store("figures", keys[figure.name], images)
    return drawn


def attempt(figure: Figure, style: Style) -> dict[str, bytes] | str:
    from bench.report.figures import draw

    try:
        return draw(figure, style)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
