"""Reads the small part of TeX that a label may use, and writes it again as TeX and as MathML.

Nothing that a user typed is passed on as it is, so a label can neither stop TeX nor run anything in it.
"""

import html
import re
from typing import NamedTuple

from bench.algebra.notation import GREEK, MATHML, TEX
from bench.base.errors import InputError, shorten, unknown

# The commands that a label may use, with what MathML shows for each.
_LETTERS = GREEK | {"varphi": "φ", "phi": "ϕ", "varepsilon": "ε", "epsilon": "ϵ", "vartheta": "ϑ"}
_LETTERS |= {"ell": "ℓ", "infty": "∞", "partial": "∂", "nabla": "∇"}
_LETTERS |= {name: name for name in ("exp", "log", "ln", "sin", "cos", "tan", "tanh", "min", "max")}
_SIGNS = {"cdot": "·", "times": "×", "pm": "±", "leq": "≤", "geq": "≥", "neq": "≠", "approx": "≈", "to": "→"}
_SIGNS |= {"circ": "∘", "prime": "′", "ast": "∗", "star": "⋆", "sim": "∼", "{": "{", "}": "}"}
_ACCENTS = {"hat": "^", "bar": "¯", "tilde": "~", "dot": "˙"}
_FONTS = {"mathrm": "", "mathit": "font-style: italic", "mathbf": "font-weight: bold"}

_ALIASES = {"le": "leq", "ge": "geq", "ne": "neq", "tfrac": "frac", "dfrac": "frac", ";": ",", " ": ","}
_ALIASES |= dict.fromkeys(("text", "textrm", "operatorname"), "mathrm")
_COMMANDS = [*_LETTERS, *_SIGNS, *_ALIASES, *_ACCENTS, *_FONTS, "frac", "sqrt", "left", "right"]
_COMMAND_OF_GLYPH = {glyph: name for name, glyph in (_SIGNS | _LETTERS).items() if not glyph.isascii()}
_SCRIPT_TAGS = {"_": "msub", "^": "msup", "_^": "msubsup"}
_MAX_LABEL_LENGTH = 200


class Piece(NamedTuple):
    """A piece of a label: either plain `text`, or mathematics as both `tex` and `mathml`."""

    text: str = ""
    tex: str = ""
    mathml: str = ""


def pieces(label: str) -> list[Piece]:
    """Splits a label into text and mathematics, which stands between dollar signs.

    A label with no dollar sign is all mathematics.

    Raises:
        InputError: If the label is too long, or uses TeX that is malformed or not supported.
    """
    parts = label.split("$") if "$" in label else ["", label, ""]
    if len(label) > _MAX_LABEL_LENGTH:
        raise InputError(f"'{shorten(label)}' is too long: the limit is {_MAX_LABEL_LENGTH} characters")
    if len(parts) % 2 == 0 or not all(part.strip() for part in parts[1::2]):
        raise InputError(
            f"'{shorten(label)}' must have its mathematics between pairs of $, none of them empty"
        )
    if not label.isprintable():
        raise InputError(
            "the label has a control character. Write it in single quotes, as in '$\\theta$': "
            "in double ones, TOML reads the \\ as an escape"
        )
    return [_Parser(part).row() if k % 2 else Piece(part) for k, part in enumerate(parts) if part]


def _math(tex: str, mathml: str) -> Piece:
    return Piece(tex=tex, mathml=mathml)


class _Parser:
    """A recursive-descent parser of one formula. Each method consumes a construct and returns its markup."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = re.findall(r"\\[A-Za-z]+|\\.|.", text)[::-1]  # a stack, with the next token on top
        self.font = ""

    def peek(self) -> str:
        """Returns the next token, or "" at the end. Spaces count only inside a font's command."""
        while self.tokens and self.tokens[-1] == " " and not self.font:
            self.tokens.pop()
        return self.tokens[-1] if self.tokens else ""

    def row(self, closer: str = "") -> Piece:
        """Parses up to a closing token, by default to the end."""
        items = []
        while self.peek() != closer:
            items.append(self.atom_with_scripts())
        if closer:
            self.tokens.pop()
        tex, mathml = "".join(item.tex for item in items), "".join(item.mathml for item in items)
        return _math(tex or TEX.space, MATHML.row.format(mathml))

    def atom_with_scripts(self) -> Piece:
        """Parses an atom with at most one subscript and one superscript, which may be a prime."""
        base, scripts = self.atom(), {}
        while (sign := self.peek().replace("'", "^")) in ("^", "_") and sign not in scripts:
            is_prime = self.tokens.pop() == "'"
            scripts[sign] = self.command("prime") if is_prime else self.atom()
        if not scripts:
            return base
        tex = base.tex + "".join(f"{sign}{{{script.tex}}}" for sign, script in scripts.items())
        signs = "".join(sign for sign in "_^" if sign in scripts)  # MathML has the subscript first
        tag, children = _SCRIPT_TAGS[signs], "".join(scripts[sign].mathml for sign in signs)
        return _math(tex, f"<{tag}>{base.mathml}{children}</{tag}>")

    def atom(self) -> Piece:
        """Parses one character, one command with its arguments, or a group in braces."""
        token = self.peek()
        if token in ("", "}", "^", "_", "'"):
            raise InputError(f"'{self.text}' has a brace, prime, ^ or _ out of place")
        self.tokens.pop()
        if token == "{":
            group = self.row("}")
            return _math(f"{{{group.tex}}}", group.mathml)
        if token.startswith("\\") or token in _COMMAND_OF_GLYPH or token == " ":
            name = _COMMAND_OF_GLYPH.get(token) or token.removeprefix("\\")
            return self.command(_ALIASES.get(name, name))
        if token.isascii() and token.isalpha():
            style = f' mathvariant="normal" style="{_FONTS[self.font]}"' if self.font else ""
            return _math(token, f"<mi{style}>{token}</mi>")
        if token in "0123456789.":
            return _math(token, MATHML.number.format(token))
        if token not in "+-=<>()[]/|,:;!*":
            raise InputError(f"'{token}' cannot stand in a label's mathematics. Put it outside the $ signs")
        return _math(token, f'<mo stretchy="false">{html.escape(token).replace("-", "−")}</mo>')

    def command(self, name: str) -> Piece:
        """Parses the arguments, if any, of a command whose name has just been read."""
        if name in _LETTERS:
            return _math(f"\\{name} ", f"<mi>{_LETTERS[name]}</mi>")
        if name in _SIGNS:
            return _math(f"\\{name} ", f"<mo>{_SIGNS[name]}</mo>")
        if name == ",":
            return _math(TEX.space, MATHML.space)
        if name not in _COMMANDS:
            raise unknown("TeX command", name, _COMMANDS)
        outer_font = self.font
        if name in _FONTS:
            self.font = name
        first = self.atom()
        self.font = outer_font
        if name in ("left", "right"):
            return first
        if name == "frac":
            second = self.atom()
            mathml = MATHML.fraction.format(first.mathml, second.mathml)
            return _math(TEX.fraction.format(first.tex, second.tex), mathml)
        mathml = first.mathml
        if name == "sqrt":
            mathml = MATHML.root.format(mathml)
        elif name in _ACCENTS:
            mathml = f'<mover accent="true">{mathml}<mo>{_ACCENTS[name]}</mo></mover>'
        return _math(f"\\{name}{{{first.tex}}}", mathml)
