"""Reads files as people save them: in any common encoding and line ending, with signs pasted from a PDF."""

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
"""A table for `str.translate`, from typographic signs and spaces to their ASCII forms."""

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# What `_repair` has to look at in a TOML file.
_TOML_TOKEN = re.compile(
    # A string or a comment, which is left as it is.
    r'(?P<verbatim>"""(?:\\.|[^\\])*?(?:"""|\\?\Z)|"(?:\\.|[^"\\\n])*+"?'
    r"|'{3}.*?(?:'{3}|\Z)|'[^'\n]*'?|#[^\n]*)"
    # A string in curly quotes, double or single.
    r"|[“”„](?P<quoted>[^“”„\"\n]*)[“”]|[‘’](?P<literal>[^‘’'\n]*)[‘’]"
    # A word, which is a key if = follows it and any subscripts and primes.
    r"|(?P<word>[\w-]+)(?:(?P<index>(?:\[[\w ,+-]{1,80}\])?['′″’]{0,6})(?P<equals>[^\S\n]*=))?"
    # Any other character that is not ASCII.
    r"|[^\x00-\x7f]",
    re.DOTALL,
)


def read_text(path: Path, limit: int = limits.FILE_BYTES) -> str:
    """Returns a file's text, with every line ending as a newline.

    Raises:
        InputError: If the file cannot be read, is larger than `limit` bytes, or is not text.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a file")
        with path.open("rb") as file:
            data = file.read(min(limit, path.stat().st_size) + 1)
    except OSError as error:
        raise InputError(f"cannot read this file: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"the file is too large: the limit is {limit:,} bytes")
    text = re.sub(r"\r+\n|\r", "\n", _decode(data))
    return text.lstrip("\ufeff").rstrip("\x1a")  # a second byte order mark, and DOS's end of file


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    if data[:200].count(0) > 1:  # ASCII in UTF-16 has a zero in every other byte; a single one is a stray
        return ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _decode(data: bytes) -> str:
    for encoding in _likely_encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError("this is not text in a known encoding. Save it as UTF-8.")


def read_toml(path: Path) -> dict[str, Any]:
    """Returns the tables of a TOML file, in which keys such as β and r[i] need no quotes.

    Raises:
        InputError: If the file cannot be read or is not valid. The message has advice on common slips.
    """
    text = _TOML_TOKEN.sub(_repair, read_text(path, limits.TOML_BYTES))
    # tomllib needs memory that grows as the square of a dotted key's length.
    if re.search(rf"(?m)^[\[ \t]*(?:[\w\"'-]+[ \t]*\.[ \t]*){{{limits.NESTING}}}", text):
        raise InputError(f"a key is nested too deeply: the limit is {limits.NESTING} levels")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"the file is nested too deeply: the limit is {limits.NESTING} levels") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_advice(text, str(error))}") from None


def _repair(token: re.Match[str]) -> str:
    """Quotes keys such as β, r[i] or x'', and straightens the quotes and signs outside strings."""
    if token["verbatim"]:
        return token[0]
    if token["quoted"] is not None:
        return f'"{token["quoted"]}"'
    if token["literal"] is not None:
        return f"'{token['literal']}'"
    if token["equals"] and (token["index"] or not token["word"].isascii()):
        return f'"{token["word"]}{token["index"] or ""}" ='
    return token[0].translate(PLAIN_SIGNS)


def _advice(text: str, error: str) -> str:
    """Returns what to add to tomllib's message: the line that it is about, and the likely remedy."""
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
    value = line.partition("=")[2].strip()
    quotation = f". The line is: {shorten(line)}"
    if re.match(r"-?\d+,\d", value):
        return f"{quotation}. Write numbers with a decimal point, not a comma."
    if re.search(r"(?<![\w.])\.\d|\d\.(?!\d)", value) and '"' not in value:
        return f"{quotation}. A decimal point needs a digit on each side, as in 0.5."
    if "\\" in value:
        return f"{quotation}. Write paths with / or inside 'single quotes'."
    if value and value[0] not in "\"'[{" and "overwrite" not in error:
        return f'{quotation}. Text and expressions go in "quotes".'
    return quotation
