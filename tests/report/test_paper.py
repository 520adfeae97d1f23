"""What goes into a paper: LaTeX tables, the [report] table, mathematics in labels, and the bibliography."""

import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import bench
from bench import Cell, Figure, Line, Panel, Table
from bench.algebra import tex
from bench.report import bibliography, cells, figures, latex
from bench.report.style import Style
from helpers import BUNDLED, exhibits, measure, measure_suite, presented, scalar

FORMATS = {
    (12345, ",d"): "12,345",
    (54321.0, ",d"): "54,321",
    (0.1234, ".1%"): "12.3%",
    (0, ".0%"): "0%",
    (1234567, "_d"): "1_234_567",
    (1.5, "+.2f"): "+1.50",
    (-1234.5, ",.1f"): "-1,234.5",
    (7, "03d"): "007",
    (255, "#x"): "0xff",
    (2.5, "d"): "2.5",
    (1.5, "$^9.1f"): "$$$1.5$$$",
    (1e300, ".2f"): "1e+300",
    (1e-5, ".1E"): "1.0E-05",
}
EVERY_SIGN = [
    *(f"\\{name}" for name in (*tex._LETTERS, *tex._SIGNS)),
    r"\hat{x}\bar y\tilde{z}\dot{u}",
    "a'_i b^2",
]
LABELS = [r"NSFD, 50% & $\phi = \frac{1 - e^{-h}}{\sqrt{q}}$", r"\text{RK } \mathbf{4}\left(θ\right)"]
LABELS += [" ".join(EVERY_SIGN[k : k + 8]) for k in range(0, len(EVERY_SIGN), 8)]


def compiled(pdflatex, sources, options=""):
    """Runs pdflatex on a document with these pages, and returns its log."""
    preamble = f"\\documentclass[{options}]{{article}}\\usepackage{{booktabs,siunitx}}\\begin{{document}}\n"
    Path("paper.tex").write_text(preamble + "\\clearpage\n".join(sources) + "\\end{document}")
    done = subprocess.run(
        [pdflatex, "-halt-on-error", "-interaction=batchmode", "paper.tex"], capture_output=True
    )
    log = Path("paper.log").read_text(errors="replace")
    assert done.returncode == 0, log[-2000:]
    return log


def test_any_format_reads_the_same_in_latex():
    assert {key: cells.text(Cell(*key)) for key in FORMATS} == FORMATS
    source = latex.table_file(Table("t", "T", ["x"], [[Cell(*key)] for key in FORMATS]), Style()).decode()
    assert (
        "12,345" in source
        and r"12.3\%" in source
        and re.findall(r"\\num\{(.*?)\}", source) == ["2.5", "1e+300"]
    )


@pytest.mark.parametrize(("options", "inches"), [("", None), ("twocolumn", 229 / 72.27)])
def test_every_table_fits_the_page(pdflatex, awkward, options, inches):
    words, long = "WIDE MAMMOTH WORDS, and narrow little ones. " * 9, "x_" * 70
    tables = [
        (["format"], [[Cell(*key)] for key in FORMATS]),
        (
            ["h", *(f"a solver with option number={k}" for k in range(30))],
            [[1, *[Cell(-1.2e-10, ".2e", "4.00")] * 30]] * 40,
        ),
        (["a", words, long], [[long, words, awkward], [Cell(123456789, "d"), 1.5, "中文" * 20]] * 30),
        (["W" * 60, "b"], [["M" * 90, Cell(1.0, ".3f", words)]]),
        (["solver", *LABELS[:2]], [[label, 1, ", ".join(LABELS[:2])] for label in LABELS]),
        (["empty"], []),
    ]
    style = Style(math={label: label for label in LABELS}, table_width=inches)
    sources = [
        latex.table_file(Table(f"t{k}", awkward, *each, words + long), style).decode()
        for k, each in enumerate(tables)
    ]
    assert re.findall(r"Overfull.*|Float too large.*", compiled(pdflatex, sources, options)) == []


def test_a_figure_has_the_width_and_font_asked_for_and_any_mathematics():
    style = Style(math={label: label for label in LABELS}, figure_width=3.5, font_size=10)
    panel = Panel("$x$", "y", [Line(label, [1, 2], [1, 2]) for label in LABELS])
    svg = figures.draw(Figure("f", "F", [panel] * 3), style)["svg"]
    root = ElementTree.fromstring(svg)
    assert root.get("width") == "252pt" and re.search(rb"font(-size)?: 10px", svg)
    text = "".join(root.itertext())
    assert "$x$" in text and "ϕ" in text and "\\" not in text


@pytest.mark.parametrize(
    "label", [r"\input{x}", r"$\write18{x}$", "$x", "x^", "{x", "x}", "a^1^2", "$ $", "x%", "\theta"]
)
def test_a_label_cannot_stop_tex(label):
    with pytest.raises(bench.InputError, match="label_math"):
        measure("sir", solvers=[{"use": "rk4", "label_math": label}], steps=[1])


def test_the_report_table_and_a_label_reach_every_format():
    solvers = ["euler", "heun", {"use": "nsfd", "label": "N_$1", "label_math": r"N_1 $\phi_h$"}]
    report = {"figure_width": "12.7 cm", "groups": {"Ours": ["NSFD", "heun"]}}
    study = {"name": "s", "solvers": solvers, "steps": [1, 2], "metrics": ["accuracy"]}
    bench.run({"model": "sir", "report": report, "study": [study]}, "out")
    assert r"N\_1 \(\phi _{h}\)" in Path("out/tables/s-error.tex").read_text()
    assert "N_$1" in Path("out/tables/s-error.csv").read_text()
    assert "<msub><mi>ϕ</mi>" in Path("out/report.html").read_text()
    assert r"$`\phi _{h}`$" in Path("out/report.md").read_text()
    figure = ElementTree.parse("out/figures/s-error.svg").getroot()
    assert figure.get("width") == "360pt" and {"Ours", "explicit methods"} <= set(figure.itertext())
    assert "keywords = {euler, heun}" in Path("out/references.bib").read_text()
    for keys, cause in [({"groups": [["rk4"]]}, "unknown solver 'rk4'"), ({"figure_width": 85}, "8.5cm")]:
        with pytest.raises(bench.InputError, match=cause):
            measure_suite({"model": "sir", "report": keys, "study": [study]})


def test_the_bibliography():
    cited = "À. Jorba, J. R. de la Cruz and M. Zou, Taylor & Co, Experimental Mathematics 14(1), 99-117, 2005"
    own = "@book{mine, title = {Mine}}"
    text = bibliography.bib_file(
        {cited: ["a"], f"{cited}: equation (3)": ["b"], own: ["c"], "My {notes": ["d"]}
    ).decode()
    assert text.split("\n\n")[1].splitlines() == [
        "@article{jorba-2005-taylor,",
        r"  author = {Jorba, {\`{A}}. and de la Cruz, J. R. and Zou, M.},",
        r"  title = {{Taylor \& Co}},",
        "  year = {2005},",
        "  journal = {Experimental Mathematics},",
        "  volume = {14},",
        "  number = {1},",
        "  pages = {99--117},",
        "  keywords = {a, b},",
        "}",
    ]
    assert own in text and text.count("{") == text.count("}") and text.count("@") == 3
    bundled = bibliography.bib_file(
        {work: [name] for name, each in BUNDLED.items() for work in each.references}
    ).decode()
    assert bundled.count("\n@") == bundled.count("author = ") > 12


def test_a_diverged_case_shows_that_word():
    tables = presented(measure(scalar("-y", 1, t_end=300), solvers=["euler"], steps=[0.5, 3]))
    assert tables["positivity"][1] == ["3", "diverged"] and tables["error"][1] == ["3", "diverged"]


def test_the_change_in_an_invariant_is_drawn_at_the_solvers_size():
    model = {"t_end": 100, "initial": {"q": 2.0, "p": 0}, "equations": {"q": "p", "p": "-sin(q)"}}
    change = {"dH": "p^2/2 - cos(q) - initial(p^2/2 - cos(q))"}
    results = measure(model, kind="trajectory", solvers=["rk4"], steps=[0.2], quantities=change)
    (panel,) = next(each for each in exhibits(results) if isinstance(each, Figure)).panels
    assert panel.y_range[0] < min(panel.lines[0].y) < -1e-4 and not panel.mark_negative
