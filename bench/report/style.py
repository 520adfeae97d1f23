"""What a suite says about how its report looks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bench.algebra import tex


@dataclass(frozen=True)
class Style:
    """The settings that every format of a report shares.

    Attributes:
        solvers: The labels of the solvers. Their order fixes the colour and marker of each.
        math: Each solver's `label_math`, by its label.
        figure_width: The width of every figure in inches, or None to suit its panels.
        table_width: The width of LaTeX tables in inches, or None for the default.
        font_size: The size of a figure's text in points.
    """

    solvers: Sequence[str] = ()
    math: Mapping[str, str] = field(default_factory=dict)
    figure_width: float | None = None
    table_width: float | None = None
    font_size: float = 8

    def pieces(self, text: object) -> list[tex.Piece]:
        """Returns the text in pieces. If it is a label or a list of labels, each becomes its `label_math`."""
        plain = [tex.Piece(str(text))]
        if not self.math:
            return plain
        labels = [str(text)] if text in self.math else str(text).split(", ")
        pieces: list[tex.Piece] = []
        for index, label in enumerate(labels):
            if index:
                pieces.append(tex.Piece(", "))
            pieces += tex.pieces(self.math[label]) if label in self.math else [tex.Piece(label)]
        return pieces if any(piece.tex for piece in pieces) else plain
