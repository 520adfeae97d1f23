"""One trajectory, as `bench.solve` returns it."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.base.errors import shorten
from bench.report import notebook
from bench.study.exhibits import Figure, Line, Panel

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from bench.integrate.run import Run

_MAX_LINES, _MAX_POINTS = 8, 2000  # in a notebook's display
_MAX_LEGEND_LINES = 12


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """One trajectory. Call it with times for the solver's dense output, or index it by an expression.

    Attributes:
        t: The times. They stop where the solver did.
        y: A row of states for each time.
        states: The names of the columns of `y`.
        status: "ok", "diverged" if a state is no longer finite, or "failed" if the solver gave up.
        message: The cause of a status other than "ok", and any warnings.
        backend: "compiled" or "python".

    Examples:
        >>> import bench
        >>> decay = {"t_end": 2, "initial": {"y": 1}, "equations": {"y": "-y"}}
        >>> solution = bench.solve(decay, "tsit5", tol=1e-8)
        >>> solution([0.5, 1]).round(6)
        array([[0.606531],
               [0.367879]])
        >>> solution["log(y)"][-1].round(6)
        np.float64(-2.0)
    """

    t: np.ndarray
    y: np.ndarray
    states: tuple[str, ...]
    status: str
    message: str
    backend: str
    _run: Run = field(repr=False)

    def __call__(self, times: ArrayLike) -> np.ndarray:
        """Evaluates the dense output that the solve has stored.

        Args:
            times: One time or several, in the model's interval.

        Returns:
            The states, or a row of them for each time. They are NaN beyond where the solver stopped.
        """
        values = self._run.at(np.atleast_1d(times))
        return values if np.ndim(times) else values[0]

    def __getitem__(self, expression: str) -> np.ndarray:
        """Returns a state, or any expression in the model's names, at each time."""
        model = self._run.model
        return model.evaluate([model.parse(expression)], self.t, self.y)[:, 0]

    def to_frame(self) -> pandas.DataFrame:
        """Returns a table with a column `t`, and one for each state."""
        import pandas

        return pandas.DataFrame(np.column_stack([self.t, self.y]), columns=["t", *self.states])

    def plot(self, *expressions: str, ax: Axes | None = None, **style: Any) -> Axes:
        """Draws the solution against time.

        Args:
            *expressions: What to draw. By default it is every state.
            ax: The matplotlib axes to draw on. By default they are those of a new figure.
            **style: Passed to `Axes.plot`.

        Returns:
            The axes.
        """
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
        if len(lines) <= _MAX_LEGEND_LINES:
            ax.legend()
        return ax

    @property
    def _time_label(self) -> str:
        unit = self._run.model.time_unit
        return f"t ({unit})" if unit else "t"

    def _summary(self) -> str:
        run, states = self._run, shorten(", ".join(self.states), 60)
        setting = f"h = {run.h:g}" if run.h else f"tol = {run.tol:g}"
        outcome = f"{self.status}: {self.message}" if self.message else self.status
        points = f"{len(self.t):,} points of {states}, from t = {self.t[0]:g} to {self.t[-1]:g}"
        return f"{run.model.name} by {run.solver.name} at {setting}: {points}; {outcome}"

    def __repr__(self) -> str:
        return f"<Solution of {self._summary()}>"

    def _repr_html_(self) -> str:
        from bench.report.figures import draw
        from bench.report.style import Style

        lines = []
        for colour, (name, y) in enumerate(zip(self.states[:_MAX_LINES], self.y.T)):
            # The minimum and the maximum of each stretch, so that no peak is lost.
            stretches = np.array_split(np.arange(len(y)), min(len(y), _MAX_POINTS // 2))
            rows = np.unique([part[[y[part].argmin(), y[part].argmax()]] for part in stretches])
            lines.append(Line(name, self.t[rows], y[rows], role="path", colour=colour))
        picture = draw(Figure("solution", "", [Panel(self._time_label, "", lines)]), Style())["svg"]
        return f"<p>{html.escape(self._summary())}</p>{notebook.image(picture, 'The solution')}"
