"""Tables and figures as plain data. The report decides how each format draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

Role = Literal["curve", "points", "reference", "data", "path", "cloud", "mark", "cross", "area", "front"]


@dataclass(frozen=True)
class Answer:
    """A sentence or two for the top of the report, and a command that the reader can run."""

    text: str
    command: str = ""


@dataclass(frozen=True)
class Cell:
    """A number with its format, or text. Plain numbers, strings and None serve as cells too."""

    value: float | str | None
    format: str = ".4g"
    aside: str = ""  # shown after it, in brackets
    below: bool = False  # the value is only an upper bound
    mark: Literal["", "good", "bad"] = ""


@dataclass(frozen=True)
class Table:
    name: str  # in its file names, after the study's
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell | float | str | None]]
    note: str = ""
    keys: int = 1  # leading columns that say what a row is
    # A verdict opens the report and an overview follows it. The terminal leaves details out.
    place: Literal["verdict", "overview", "study", "detail"] = "study"


@dataclass(frozen=True)
class Line:
    """Lines with the same `solver` label look alike throughout a report.

    A `path` is thin, a `cloud` has many small dots, and a `mark` or a `cross` stands for a special point. An
    `area` is filled: NaN parts its outlines, and a hole runs the other way round. These five are cut off at
    the edge of the view. A `front` is a band behind the other lines.
    """

    label: str
    x: Any
    y: Any
    solver: str | None = None
    role: Role = "curve"
    dashed: bool = False
    hollow: bool = False
    lost: Sequence[float] = ()  # where along x a case diverged or failed
    colour: int | None = None  # a place in the palette, whose last (-1) is grey
    faint: bool = False
    names: Sequence[str] = ()  # of its points. A figure of one panel with these is interactive in HTML.


@dataclass(frozen=True)
class Surface:
    label: str
    x: Any
    y: Any
    z: Any  # a row for each y
    level: float | None = None  # a contour to stress


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    lines: Sequence[Line] = ()
    title: str = ""
    log: Literal["", "x", "y", "xy"] = ""
    threshold: float | None = None  # a horizontal rule
    slopes: Sequence[int] = ()  # orders to draw as guides
    mark_negative: bool = False
    y_range: tuple[float, float] | None = None  # what lies outside is marked at the edge
    surface: Surface | None = None
    view: tuple[float, float, float, float] | None = None  # exactly from x to x, and from y to y
    equal: bool = False  # a unit is as long on both axes


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    panels: Sequence[Panel]
    caption: str = ""
    shared_axes: bool = False  # then each panel has its own legend
    place: Literal["verdict", "study"] = "study"  # the first verdict of a report stands beside its answer
