"""Reads the small part of TeX that a label may use, and writes it again as TeX and as MathML.

Nothing that a user typed is passed on, so a label can neither stop TeX nor run anything in it.
"""

import html
import re
from typing import NamedTuple

from bench.algebra.typeset import GREEK
from bench.base.errors import InputError, shorten, unknown

_LETTERS = GREEK | {"varphi": "φ", "phi": "ϕ", "varepsilon": "ε", "epsilon": "ϵ", "vartheta": "ϑ", "ell": "ℓ"}
_LETTERS |= {"infty": "∞", "partial": "∂", "nabla": "∇"}
_LETTERS |= {name: name for name in ("exp", "log", "ln", "sin", "cos", "tan", "tanh", "min", "max")}
_SIGNS = {"cdot": "·", "times": "×", "pm": "±", "leq": "≤", "geq": "≥", "neq": "≠", "approx": "≈", "to": "→"}
_SIGNS |= {"circ": "∘", "prime": "′", "ast": "∗", "star": "⋆", "sim": "∼", "{": "{", "}": "}"}
_ALIASES = {"le": "leq", "ge": "geq", "ne": "neq", "tfrac": "frac", "dfrac": "frac", ";": ",", " ": ","}
_ALIASES |= dict.fromkeys(("text", "textrm", "operatorname"), "mathrm")
_ACCENTS = {"hat": "^", "bar": "¯", "tilde": "~", "dot": "˙"}
_FONTS = {"mathrm": "", "mathit": "font-style: italic", "mathbf": "font-weight: bold"}
_COMMANDS = [*_LETTERS, *_SIGNS, *_ALIASES, *_ACCENTS, *_FONTS, "frac", "sqrt", "left", "right"]
_BY_GLYPH = {glyph: name for name, glyph in (_SIGNS | _LETTERS).items() if not glyph.isascii()}
_LONGEST = 200


class Piece(NamedTuple):
    """Of a label: plain `text`, or else mathematics."""

    text: str = ""
    tex: str = ""
    mathml: str = ""


def pieces(label: str) -> list[Piece]:
    """Mathematics stands between dollar signs. With none, all of the label is mathematics."""
    parts = label.split("$") if "$" in label else ["", label, ""]
    if len(label) > _LONGEST or len(parts) % 2 == 0 or not all(part.strip() for part in parts[1::2]):
        raise InputError(f"'{shorten(label)}' must be short, with mathematics between pairs of $")
    if not label.isprintable():
        raise InputError("write it in single quotes, as in '$\\theta$': in double ones, TOML takes the \\")
    return [_Reader(part).row(None) if k % 2 else Piece(part) for k, part in enumerate(parts) if part]


class _Reader:
    def __init__(self, text: str) -> None:
        self.text, self.font = text, ""
        self.tokens = re.findall(r"\\[A-Za-z]+|\\.|.", text)[::-1]

    def next(self) -> str:
        while self.tokens and self.tokens[-1] == " " and not self.font:
            self.tokens.pop()
        return self.tokens[-1] if self.tokens else ""

    def row(self, closer: str | None) -> Piece:
        items = []
        while self.next() != (closer or ""):
            items.append(self.scripted())
        self.tokens = self.tokens[:-1]
        mathml = "".join(each.mathml for each in items)
        return Piece("", "".join(each.tex for each in items) or r"\,", f"<mrow>{mathml}</mrow>")

    def scripted(self) -> Piece:
        base, scripts = self.atom(), {}
        while (sign := self.next().replace("'", "^")) in ("^", "_") and sign not in scripts:
            primed = self.tokens.pop() == "'"
            scripts[sign] = self.command("prime") if primed else self.atom()
        if not scripts:
            return base
        used = [scripts[sign] for sign in "_^" if sign in scripts]
        tag = "msubsup" if len(used) == 2 else "msub" if "_" in scripts else "msup"
        tex = base.tex + "".join(f"{sign}{{{each.tex}}}" for sign, each in scripts.items())
        return Piece("", tex, f"<{tag}>{base.mathml}{''.join(each.mathml for each in used)}</{tag}>")

    def atom(self) -> Piece:
        token = self.next()
        if token in ("", "}", "^", "_", "'"):
            raise InputError(f"'{self.text}' has a brace, prime, ^ or _ out of place")
        self.tokens.pop()
        if token == "{":
            inside = self.row("}")
            return inside._replace(tex=f"{{{inside.tex}}}")
        if token.startswith("\\") or token in _BY_GLYPH or token == " ":
            name = _BY_GLYPH.get(token) or token.removeprefix("\\")
            return self.command(_ALIASES.get(name, name))
        if token.isascii() and token.isalpha():
            style = f' mathvariant="normal" style="{_FONTS[self.font]}"' if self.font else ""
            return Piece("", token, f"<mi{style}>{token}</mi>")
        if token in "0123456789.":
            return Piece("", token, f"<mn>{token}</mn>")
        if token not in "+-=<>()[]/|,:;!*":
            raise InputError(f"'{token}' cannot stand in a label's mathematics")
        return Piece("", token, f'<mo stretchy="false">{html.escape(token).replace("-", "−")}</mo>')

    def command(self, name: str) -> Piece:
        if name in _LETTERS or name in _SIGNS:
            mathml = f"<mi>{_LETTERS[name]}</mi>" if name in _LETTERS else f"<mo>{_SIGNS[name]}</mo>"
            return Piece("", f"\\{name} ", mathml)
        if name == ",":
            return Piece("", r"\,", '<mspace width="0.17em"></mspace>')
        if name not in _COMMANDS:
            raise unknown("TeX command", name, _COMMANDS)
        outer, self.font = self.font, name if name in _FONTS else self.font
        first, self.font = self.atom(), outer
        if name == "frac":
            second = self.atom()
            return Piece(
                "", f"\\frac{{{first.tex}}}{{{second.tex}}}", f"<mfrac>{first.mathml}{second.mathml}</mfrac>"
            )
        if name in ("left", "right"):
            return first
        mathml = f"<msqrt>{first.mathml}</msqrt>" if name == "sqrt" else first.mathml
        if name in _ACCENTS:
            mathml = f'<mover accent="true">{mathml}<mo>{_ACCENTS[name]}</mo></mover>'
        return Piece("", f"\\{name}{{{first.tex}}}", mathml)
