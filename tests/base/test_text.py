"""Model files in any usual encoding, and advice on slips in TOML."""

import codecs
from pathlib import Path

import pytest

import bench
from helpers import write

MODEL = """description = "Año"
t_end = 1
[parameters]
k = 0.5
[initial]
y = 2
[equations]
y = "–k×y"
"""


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + MODEL.encode(),
        MODEL.encode("utf-16"),
        MODEL.encode("utf-16-le"),
        MODEL.encode("utf-16-be"),
        MODEL.encode("utf-32"),
        MODEL.encode("cp1252"),
        MODEL.replace("\n", "\r\n").encode(),
        MODEL.replace("\n", "\r").encode(),
        MODEL.replace(" = ", "\u00a0=\u00a0").encode(),
        MODEL.replace('"Año"', "“Año”").encode(),
    ],
    ids=range(10),
)
def test_any_usual_encoding_gives_the_same_model(data):
    Path("m.toml").write_bytes(data)
    model = bench.load_model("m.toml")
    assert model.spec.description == "Año"
    assert model.evaluate(model.rates, 0, model.initial) == [-1]


def test_greek_keys_and_pasted_signs_need_no_quotes():
    write("m.toml", '[parameters]\nβ = −0.5\nµ = 2\n[initial]\ny = 3\n[equations]\ny = "β·y² − 1.5×10⁻¹·μ"')
    model = bench.load_model("m.toml")
    assert model.evaluate(model.rates, 0, model.initial) == pytest.approx([-4.8])


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("k = 0,5", "decimal point"),
        ("k = 1/7", "quotes"),
        ("k = .5", "digit on each side"),
        ('k = "C:\\data"', "paths"),
    ],
)
def test_a_toml_slip_gets_advice(line, advice):
    with pytest.raises(bench.InputError, match=f"m.toml.*line 2.*{advice}"):
        bench.load_model(write("m.toml", f"[parameters]\n{line}\n"))
