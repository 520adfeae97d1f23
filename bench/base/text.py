"""Reading files as people save them: any common encoding, any line ending, signs from a PDF."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from bench.base import limits
from bench.base.errors import InputError, shorten

PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u00a0\u2002\u2003\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u2060\u2061\ufeff\u00ad", "")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "ˆ": "^", "\u2062": "*"}
)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_TOML_PIECE = re.compile(
    r'(?P<kept>"""(?:\\.|[^\\])*?(?:"""|\\?\Z)|"(?:\\.|[^"\\\n])*+"?'
    r"|'{3}.*?(?:'{3}|\Z)|'[^'\n]*'?|#[^\n]*)"
    r"|[“”„](?P<quoted>[^“”„\"\n]*)[“”]|[‘’](?P<literal>[^‘’'\n]*)[‘’]"
    r"|(?P<word>[\w-]+)(?:(?P<index>(?:\[[\w ,+-]{1,80}\])?['′″’]{0,6})(?P<equals>[^\S\n]*=))?"
    r"|[^\x00-\x7f]",
    re.DOTALL,
)


def read_text(path: Path, limit: int = limits.FILE_BYTES) -> str:
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a file")
        with path.open("rb") as file:
            data = file.read(min(limit, path.stat().st_size) + 1)
    except OSError as error:
        raise InputError(f"cannot read this file: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"the file is too large: the limit is {limit:,} bytes")
    return re.sub(r"\r+\n|\r", "\n", _decode(data)).lstrip("\ufeff").rstrip("\x1a")


def _decode(data: bytes) -> str:
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if marked:
        encodings = marked[:1]
    elif data[:200].count(0) > 1:  # a single one is a stray byte
        encodings = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError("this is not text in a known encoding. Save it as UTF-8.")


def read_toml(path: Path) -> dict[str, Any]:
    text = _TOML_PIECE.sub(_as_toml, read_text(path, limits.TOML_BYTES))
    # tomllib needs memory that grows as the square of a dotted key's length.
    if re.search(rf"(?m)^[\[ \t]*(?:[\w\"'-]+[ \t]*\.[ \t]*){{{limits.NESTING}}}", text):
        raise InputError(f"a key is nested too deeply: the limit is {limits.NESTING} levels")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"the file is nested too deeply: the limit is {limits.NESTING} levels") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_advice(text, str(error))}") from None


def _as_toml(piece: re.Match[str]) -> str:
    """Quote keys such as β, r[i] or x'', and straighten the quotes and signs outside strings."""
    if piece["kept"]:
        return piece[0]
    if piece["quoted"] is not None:
        return f'"{piece["quoted"]}"'
    if piece["literal"] is not None:
        return f"'{piece['literal']}'"
    if piece["equals"] and (piece["index"] or not piece["word"].isascii()):
        return f'"{piece["word"]}{piece["index"] or ""}" ='
    return piece[0].translate(PLAIN_SIGNS)


def _advice(text: str, error: str) -> str:
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
    value = line.partition("=")[2].strip()
    shown = f". The line is: {shorten(line)}"
    if re.match(r"-?\d+,\d", value):
        return f"{shown}. Write numbers with a decimal point, not a comma."
    if re.search(r"(?<![\w.])\.\d|\d\.(?!\d)", value) and '"' not in value:
        return f"{shown}. A decimal point needs a digit on each side, as in 0.5."
    if "\\" in value:
        return f"{shown}. Write paths with / or inside 'single quotes'."
    if value and value[0] not in "\"'[{" and "overwrite" not in error:
        return f'{shown}. Text and expressions go in "quotes".'
    return shown
