"""The example notebook, in a real kernel, and the displays that it relies on."""

import nbformat
from matplotlib.figure import Figure
from nbclient import NotebookClient

import bench
from helpers import ROOT, scalar


def test_the_example_runs_and_each_result_shows_itself(monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook, updates = nbformat.read(ROOT / "examples/epidemic.ipynb", 4), []

    class Client(NotebookClient):
        def process_message(self, message, *others):
            updates.append(str(message["content"]))
            return super().process_message(message, *others)

    Client(notebook, timeout=300).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    assert [each for cell in outputs for each in cell if each.output_type == "stream"] == []
    model, inspection, solution, plot, run, table = (cell[-1].data for cell in outputs)
    assert "<math" in model["text/html"] and "R0 = 1.5" in inspection["text/html"]
    assert "141 points" in solution["text/plain"] and "<img" in solution["text/html"] and "image/png" in plot
    assert "Fitted parameters" in run["text/html"] and "<img" in run["text/html"]
    assert "Fitted parameters" not in table["text/html"]
    assert any('<progress value="4" max="4">' in each for each in updates)


def test_displays_are_short_and_show_text_as_text():
    tables = {"indices": {"i": [1, 3000]}, "initial": {"u[i]": 1}, "equations": {"u[i]": "-u[i]"}}
    model = bench.load_model(tables | {"name": "<script>", "description": "<b onload=x>"})
    solution = bench.solve(scalar("y^2", 1, name="<script>"), "euler", step=1e-5, t_end=2)
    for shown in (model._repr_html_(), solution._repr_html_()):
        assert len(shown) < 100_000 and "<script>" not in shown and "<b onload" not in shown
    assert "diverged" in repr(solution) and len(repr(solution)) < 300


def test_a_plot_on_ones_own_axes():
    solution, axes = bench.solve("sir", "rk4", step=1), Figure().subplots()
    assert solution.plot("S + I", ax=axes) is axes and axes.get_xlabel() == "t (day)"
    assert axes.lines[0].get_ydata().tolist() == solution["S + I"].tolist()
