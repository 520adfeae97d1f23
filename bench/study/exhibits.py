"""Answers, tables and figures as plain data. The report decides how each format draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

Role = Literal["curve", "points", "reference", "data", "path", "cloud", "mark", "cross", "area", "front"]


@dataclass(frozen=True)
class Answer:
    """A conclusion for the top of the report.

    Attributes:
        text: A sentence or two.
        command: A command that the reader can run, if there is one.
    """

    text: str
    command: str = ""


@dataclass(frozen=True)
class Cell:
    """A cell of a `Table`, with its formatting. A plain number, a string or None serves as a cell too.

    Attributes:
        value: A number, text, or None for an empty cell.
        format: The format specification for a number, as `format` takes it.
        aside: Text that is shown after the value, in brackets.
        below: Whether the value is only an upper bound, to be shown as "< value".
        mark: "good" or "bad" highlights the cell.
    """

    value: float | str | None
    format: str = ".4g"
    aside: str = ""
    below: bool = False
    mark: Literal["", "good", "bad"] = ""


@dataclass(frozen=True)
class Table:
    """A table, which the report shows and also writes as CSV and LaTeX.

    Attributes:
        name: Follows the study's name in the names of its files.
        title: Its heading.
        columns: The headings of the columns.
        rows: The rows, each with a cell for every column.
        note: Text to go under it.
        keys: How many of the first columns say what a row is, rather than hold results.
        place: Where it goes. A "verdict" opens the report, and an "overview" follows that. The others go in
            the study's section, and the terminal leaves out a "detail".
    """

    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell | float | str | None]]
    note: str = ""
    keys: int = 1
    place: Literal["verdict", "overview", "study", "detail"] = "study"


@dataclass(frozen=True)
class Line:
    """A curve, a set of points or a filled area in a `Panel`.

    Attributes:
        label: Its text in the legend.
        x: The abscissae, as a list or an array.
        y: The ordinates. NaN or None leaves a gap.
        solver: The label of the solver that it belongs to. A solver looks the same throughout a report.
        role: How it is drawn. A "curve" has a few markers, and "points" has one at each point. "reference" is
            the true solution, "data" is markers alone, and a "front" is a band behind the other lines.
            The last five are for a plane, such as a phase portrait, and are cut off at the edge of the view.
            A "path" is thin, a "cloud" has many small dots, and a "mark" or a "cross" is a special point.
            An "area" is filled: NaN separates its outlines, and that of a hole runs the other way round.
        dashed: Whether the line is dashed.
        hollow: Whether its markers are hollow.
        lost: The values of x at which a case diverged or failed. They are marked above the panel.
        colour: An index into the palette, whose last colour (-1) is grey.
        faint: Whether it is drawn pale, as a background to the others.
        names: A name for each point. A figure of one panel with these is interactive in HTML.
    """

    label: str
    x: Any
    y: Any
    solver: str | None = None
    role: Role = "curve"
    dashed: bool = False
    hollow: bool = False
    lost: Sequence[float] = ()
    colour: int | None = None
    faint: bool = False
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Surface:
    """A function of two variables, which a `Panel` draws as filled contours.

    Attributes:
        label: The title of the colour bar.
        x: The grid along the horizontal axis.
        y: The grid along the vertical axis.
        z: The values, with a row for each y and a column for each x.
        level: A value whose contour is to stand out, such as R0 = 1.
    """

    label: str
    x: Any
    y: Any
    z: Any
    level: float | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a `Figure`.

    Attributes:
        x_label: The label of the horizontal axis.
        y_label: The label of the vertical axis.
        lines: What is drawn in it.
        title: Text to go above it.
        log: Which axes are logarithmic.
        threshold: The height of a horizontal rule.
        slopes: Orders of convergence, each drawn as a triangle under a line that has that slope.
        mark_negative: Whether negative values are ringed.
        y_range: The values that the vertical axis should cover. What lies outside is marked at the edge.
        surface: Contours to draw in place of the lines.
        view: The exact limits of the axes: left, right, bottom and top.
        equal: Whether a unit has the same length on both axes.
    """

    x_label: str
    y_label: str
    lines: Sequence[Line] = ()
    title: str = ""
    log: Literal["", "x", "y", "xy"] = ""
    threshold: float | None = None
    slopes: Sequence[int] = ()
    mark_negative: bool = False
    y_range: tuple[float, float] | None = None
    surface: Surface | None = None
    view: tuple[float, float, float, float] | None = None
    equal: bool = False


@dataclass(frozen=True)
class Figure:
    """A figure, which the report shows and also writes as SVG and PDF.

    Attributes:
        name: Follows the study's name in the names of its files.
        title: Its heading.
        panels: Its panels, which are laid out in rows.
        caption: Text to go under it.
        shared_axes: Whether all panels have the same limits. Each then has its own legend.
        place: Where it goes. The first "verdict" of a report stands beside its answer, and any other figure
            goes in its study's section.
    """

    name: str
    title: str
    panels: Sequence[Panel]
    caption: str = ""
    shared_axes: bool = False
    place: Literal["verdict", "study"] = "study"
