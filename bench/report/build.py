"""Makes every file of a result folder that is derived from its stored results."""

from collections.abc import Callable, Sequence
from typing import Any

from bench.base import cache
from bench.report import bibliography, cells, latex, pages
from bench.report.document import Document
from bench.report.style import Style
from bench.study.exhibits import Figure, Table

ParallelMap = Callable[[str, Sequence[tuple[Any, ...]]], list[Any]]
"""Calls a function, named as "module:function", on each tuple of arguments. A failure gives its exception."""

Images = dict[str, bytes]
"""A figure's files, by their extension."""

UNFINISHED = dict.fromkeys(
    ("report.html", "report.md"),
    b"The results are here, but their report is not finished. Run `bench report` on this folder.\n",
)
"""The pages that stand in a folder while its report is made, in case that is interrupted."""


def report_files(document: Document, parallel_map: ParallelMap) -> tuple[Document, dict[str, bytes]]:
    """Returns the document without any figure that could not be drawn, and its files by their paths."""
    files = {"references.bib": bibliography.bib_file(document.sources)}
    for block in document.exhibits():
        if isinstance(block, Table):
            files[f"tables/{block.name}.csv"] = cells.csv_file(block)
            files[f"tables/{block.name}.tex"] = latex.table_file(block, document.style)
    figures, failures = _draw_figures(document, parallel_map)
    for name, images in figures.items():
        files |= {f"figures/{name}.{extension}": content for extension, content in images.items()}
    document = document.without_figures(failures)
    return document, files | pages.render(document, {name: images["svg"] for name, images in figures.items()})


def _draw_figures(document: Document, parallel_map: ParallelMap) -> tuple[dict[str, Images], dict[str, str]]:
    """Returns the images of each figure, from the cache where possible, and the cause of each failure."""
    figures = [block for block in document.exhibits() if isinstance(block, Figure)]
    context = (document.style, cache.source_digest("report", "algebra"), cache.environment())
    keys = {figure.name: cache.digest(figure, *context) for figure in figures}
    images = {name: cached for name, key in keys.items() if (cached := cache.fetch("figures", key))}
    failures = {}
    # The largest go first, so that no worker is left with one at the end.
    missing = [figure for figure in figures if figure.name not in images]
    missing.sort(key=lambda figure: -len(figure.panels))
    outcomes = parallel_map(
        "bench.report.build:try_to_draw", [(figure, document.style) for figure in missing]
    )
    for figure, outcome in zip(missing, outcomes):
        if isinstance(outcome, dict):
            images[figure.name] = outcome
            cache.store("figures", keys[figure.name], outcome)
        else:
            failures[figure.name] = str(outcome)
    return images, failures


def try_to_draw(figure: Figure, style: Style) -> Images | str:
    """Returns a figure's images, or else what went wrong. It is called in a worker."""
    from bench.report.figures import draw  # which loads matplotlib

    try:
        return draw(figure, style)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
