"""The expression parser. It builds a tree and runs nothing."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from dataclasses import dataclass

from bench.base import limits
from bench.base.errors import DELAYS, InputError, shorten
from bench.base.text import PLAIN_SIGNS

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME})|\*\*|[<>=!]=|\S"
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_PRIMES = str.maketrans({"′": "'", "’": "'", "″": "''", "”": "''", "‴": "'''"})
_LEVELS = {"or": 1, "and": 2, "+": 4, "-": 4, "*": 5, "/": 5} | dict.fromkeys(
    ("<", "<=", ">", ">=", "==", "!="), 3
)
_UNARY = 6


@dataclass(frozen=True, slots=True)
class Tree:
    """`kind` is number, name, index, call, group, negative, power or chain.

    A chain joins its children from left to right by `signs`, all of one precedence.
    """

    kind: str
    text: str = ""
    children: tuple[Tree, ...] = ()
    signs: tuple[str, ...] = ()


def normalise(text: str) -> str:
    """One spelling for what looks alike: − and -, µ and μ, x² and x^(2)."""
    if text.isascii():
        return text
    text = text.translate(_PRIMES)
    text = _SUPERSCRIPT.sub(lambda power: f"^({power[0]})", text)
    for character in text:
        if unicodedata.decomposition(character).startswith("<fraction>"):
            raise InputError(f"write '{character}' as a division in brackets, such as (1/2)")
    return unicodedata.normalize("NFKC", text.translate(PLAIN_SIGNS)).translate(PLAIN_SIGNS)


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Tree:
    limits.at_most(limits.EXPRESSION_CHARACTERS, len(text), "characters in one expression")
    parser = _Parser(normalise(text))
    tree = parser.expression(1)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_TOKEN.finditer(text))
        self.position = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index][0] if 0 <= index < len(self.tokens) else ""

    def kind(self, ahead: int = 0) -> str | None:
        return self.tokens[self.position + ahead].lastgroup if self.peek(ahead) else None

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def expect(self, token: str) -> None:
        if self.peek() != token:
            raise self.error(token)
        self.position += 1

    def expression(self, lowest: int) -> Tree:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(f"the expression is nested too deeply: the limit is {limits.NESTING} levels")
        tree = self.operand()
        while (level := _LEVELS.get(self.peek(), 0)) >= lowest:
            children, signs = [tree], []
            while _LEVELS.get(self.peek()) == level:
                signs.append(self.take())
                children.append(self.expression(level + 1))
            tree = Tree("chain", "", tuple(children), tuple(signs))
        self.depth -= 1
        return tree

    def operand(self) -> Tree:
        if self.peek() in ("-", "+"):
            negative = self.take() == "-"
            inner = self.expression(_UNARY)
            return Tree("negative", "", (inner,)) if negative else inner
        if self.kind() == "number":
            tree = Tree("number", self.take())
            if math.isinf(float(tree.text)):
                raise InputError(f"{shorten(tree.text)} is too large: the limit for a number is 1.8e308")
        elif self.kind() == "name":
            tree = self.named(self.take())
        elif self.peek() == "(":
            self.take()
            tree = Tree("group", "", (self.expression(1),))
            self.expect(")")
        else:
            raise self.error("a value")
        if self.peek() in ("^", "**"):
            self.take()
            tree = Tree("power", "", (tree, self.expression(_UNARY)))
        return tree

    def named(self, name: str) -> Tree:
        name += self.primes()
        if self.peek() == "[":
            subscripts = []
            while self.peek() == "[":  # C[i][j] is C[i,j]
                while self.take() != "]":
                    subscripts.append(self.expression(1))
                    if self.peek() not in (",", "]"):
                        raise self.error("]")
            name += self.primes()
            if [self.peek(ahead) for ahead in range(3)] == ["(", "t", "-"]:
                raise InputError(f"{name} is taken at another time than t, and {DELAYS}")
            return Tree("index", name, tuple(subscripts))
        if self.peek() != "(":
            return Tree("name", name)
        self.take()
        arguments = [] if self.peek() == ")" else [self.expression(1)]
        doubtful, spaced = None, False
        while self.peek() == ",":
            doubtful = doubtful or self.decimal_comma()
            self.take()
            spaced = spaced or self.text[self.tokens[self.position - 1].end() :][:1].isspace()
            arguments.append(self.expression(1))
        self.expect(")")
        # max(0,5) has two arguments; max(x, 0,5) and exp(0,5) are slips.
        if doubtful and (spaced or name not in ("min", "max", "where", "mod", "pow", "atan2")):
            raise InputError(doubtful)
        return Tree("call", name, tuple(arguments))

    def primes(self) -> str:
        """They are a part of the name: u[1]' and u'[1] are both a member of u'."""
        first = self.position
        while self.peek() == "'":
            self.take()
        return "'" * (self.position - first)

    def decimal_comma(self) -> str | None:
        if self.peek() == "," and self.peek(-1).isdigit() and self.kind(1) == "number":
            before, after = self.tokens[self.position - 1], self.tokens[self.position + 1]
            if after.start() - before.end() == 1 and "." not in after[0]:
                return (
                    f"'{before[0]},{after[0]}' looks like a decimal comma. Write {before[0]}.{after[0]} with "
                    "a decimal point, or put a space after a comma that separates arguments."
                )
        return None

    def error(self, wanted: str) -> InputError:
        found, before = self.peek(), self.peek(-1)
        if not self.tokens:
            return InputError("the expression is empty")
        if cause := self.decimal_comma():
            return InputError(cause)
        if not found:
            cause = f"{wanted if wanted == 'a value' else repr(wanted)} is missing at the end"
        elif wanted != "a value" and (self.kind() or found == "("):
            cause = f"an operator is missing before '{found}'. For a product, write {before}*{found}"
        elif found == "=":
            cause = "'=' has no meaning here. Give only the right-hand side, and compare with =="
        elif found in "[{":
            cause = f"unexpected '{found}'. Group with round brackets"
        elif found == "%":
            cause = "unexpected '%'. Write a share as a fraction, and a remainder as mod(a, b)"
        else:
            cause = f"unexpected {found!r}"
        start = max(0, self.tokens[min(self.position, len(self.tokens) - 1)].start() - 40)
        return InputError(f'in "{"…" * bool(start)}{shorten(self.text[start:])}": {cause}')
