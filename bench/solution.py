"""One trajectory, as `bench.solve` returns it."""

from __future__ import annotations

import functools
import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.base.errors import shorten
from bench.report import notebook
from bench.study.exhibits import Figure, Line, Panel

if TYPE_CHECKING:
    import pandas

    from bench.integrate.dense_table import DenseTable
    from bench.integrate.run import Run

_MOST_LINES, _MOST_POINTS = 8, 2000  # in a notebook's display
_IN_A_LEGEND = 12


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """`y` has a row for each time in `t`. Call it with other times for the solver's dense output."""

    t: np.ndarray
    y: np.ndarray
    states: tuple[str, ...]
    status: str  # "ok", "diverged" or "failed"; the points stop where the solver did
    message: str
    backend: str
    _run: Run = field(repr=False)

    def __call__(self, times: Any) -> np.ndarray:
        found = self._dense.at(np.atleast_1d(times))
        return found if np.ndim(times) else found[0]

    @functools.cached_property
    def _dense(self) -> Run | DenseTable:
        """A solver with its own loop can interpolate only while it solves, so what it gives is stored."""
        from bench.integrate.dense_table import DenseTable

        return DenseTable(self._run) if self._run.solver.solve else self._run

    def __getitem__(self, expression: str) -> np.ndarray:
        """A state, or any expression in the model's names, at each time."""
        model = self._run.model
        return model.evaluate([model.parse(expression)], self.t, self.y)[:, 0]

    def to_frame(self) -> pandas.DataFrame:
        import pandas

        return pandas.DataFrame(np.column_stack([self.t, self.y]), columns=["t", *self.states])

    def plot(self, *expressions: str, ax: Any = None, **style: Any) -> Any:
        """Draws these, or else the states, against time on matplotlib's axes, and returns the axes."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots()[1]
        named = [pair for text in expressions for pair in self._run.model.written_out(text).items()]
        lines = [(name, self[text]) for name, text in named] or list(zip(self.states, self.y.T))
        for name, values in lines:
            ax.plot(self.t, values, **{"label": name, **style})
        ax.set_xlabel(self._time_label)
        if self.status != "ok":
            ax.set_title(f"{self.status} after t = {self.t[-1]:.6g}")
        if len(lines) <= _IN_A_LEGEND:
            ax.legend()
        return ax

    @property
    def _time_label(self) -> str:
        unit = self._run.model.time_unit
        return f"t ({unit})" if unit else "t"

    def _summary(self) -> str:
        run, states = self._run, shorten(", ".join(self.states), 60)
        setting = f"h = {run.h:g}" if run.h else f"tol = {run.tol:g}"
        outcome = f"{self.status}{': ' * bool(self.message)}{self.message}"
        points = f"{len(self.t):,} points of {states}, from t = {self.t[0]:g} to {self.t[-1]:g}"
        return f"{run.model.name} by {run.solver.name} at {setting}: {points}; {outcome}"

    def __repr__(self) -> str:
        return f"<Solution of {self._summary()}>"

    def _repr_html_(self) -> str:
        from bench.report.figures import draw
        from bench.report.style import Style

        lines = []
        for colour, (name, y) in enumerate(zip(self.states[:_MOST_LINES], self.y.T)):
            # The least and the greatest of each stretch, so that no peak is lost.
            parts = np.array_split(np.arange(len(y)), min(len(y), _MOST_POINTS // 2))
            rows = np.unique([part[[y[part].argmin(), y[part].argmax()]] for part in parts])
            lines.append(Line(name, self.t[rows], y[rows], role="path", colour=colour))
        picture = draw(Figure("solution", "", [Panel(self._time_label, "", lines)]), Style())["svg"]
        return f"<p>{html.escape(self._summary())}</p>{notebook.image(picture, 'The solution')}"
