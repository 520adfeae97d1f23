"""What a suite says about how its report looks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bench.algebra import tex


@dataclass(frozen=True)
class Style:
    solvers: Sequence[str] = ()  # labels, in the order that fixes their looks
    math: Mapping[str, str] = field(default_factory=dict)  # a solver's `label_math`, by its label
    figure_width: float | None = None  # inches
    table_width: float | None = None
    font_size: float = 8

    def pieces(self, text: object) -> list[tex.Piece]:
        """With a solver's mathematics in place of its label, if the text is that or a list of them."""
        if not self.math:
            return [tex.Piece(str(text))]
        found: list[tex.Piece] = []
        for index, word in enumerate([str(text)] if text in self.math else str(text).split(", ")):
            found += [tex.Piece(", ")] * bool(index)
            found += tex.pieces(self.math[word]) if word in self.math else [tex.Piece(word)]
        return found if any(each.tex for each in found) else [tex.Piece(str(text))]
