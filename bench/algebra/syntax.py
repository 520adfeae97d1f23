"""Parses the text of an expression to a tree, by precedence climbing. It runs nothing.

The precedences are Python's, and ^ is a power, as ** is. Much of the code recognises common slips, such as
2x or a decimal comma, so that the message can say what to write.
"""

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
"""The regular expression for a name, which may be in any alphabet."""

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME})|\*\*|[<>=!]=|\S"
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_PRIMES = str.maketrans({"′": "'", "’": "'", "″": "''", "”": "''", "‴": "'''"})
_PRECEDENCE = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 3),
    **dict.fromkeys(("+", "-"), 4),
    **dict.fromkeys(("*", "/"), 5),
}
_LOWEST, _UNARY = 1, 6  # the precedences of an entire expression, and of what follows a sign or ^
_SEVERAL_ARGUMENTS = ("min", "max", "where", "mod", "pow", "atan2")  # the functions that take more than one
_A_VALUE = "a value"  # what the parser expects, where that is no particular token
_CONTEXT = 40  # the characters before an error that its message quotes


@dataclass(frozen=True, slots=True)
class Tree:
    """A node of a parse tree.

    Attributes:
        kind: "number", "name", "index" (a name with subscripts), "call", "group" (in brackets), "negative",
            "power", or "chain" (operands joined by signs of one precedence, from left to right).
        text: The digits of a number, or the name, with its primes.
        children: The subscripts, arguments or operands.
        signs: The signs between the operands of a chain.
    """

    kind: str
    text: str = ""
    children: tuple[Tree, ...] = ()
    signs: tuple[str, ...] = ()


def normalise(text: str) -> str:
    """Returns text with one spelling for what looks alike: − and -, µ and μ, x² and x^(2)."""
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
    """Returns the tree of an expression, or raises an `InputError` that says what to correct."""
    limits.at_most(limits.EXPRESSION_CHARACTERS, len(text), "characters in one expression")
    parser = _Parser(normalise(text))
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    """A position in the tokens of one expression. The token "" stands for the end."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_TOKEN.finditer(text))
        self.position = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> str:
        """Returns the next token, or one that is further ahead or behind, without consuming it."""
        index = self.position + ahead
        return self.tokens[index][0] if 0 <= index < len(self.tokens) else ""

    def kind(self, ahead: int = 0) -> str | None:
        """Returns "number" or "name" if that token is one, and otherwise None."""
        return self.tokens[self.position + ahead].lastgroup if self.peek(ahead) else None

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def expect(self, token: str) -> None:
        if self.peek() != token:
            raise self.error(token)
        self.position += 1

    def expression(self, min_precedence: int = _LOWEST) -> Tree:
        """Parses operands for as long as the signs between them have at least this precedence."""
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(f"the expression is nested too deeply: the limit is {limits.NESTING} levels")
        tree = self.operand()
        while (precedence := _PRECEDENCE.get(self.peek(), 0)) >= min_precedence:
            children, signs = [tree], []
            while _PRECEDENCE.get(self.peek()) == precedence:
                signs.append(self.take())
                children.append(self.expression(precedence + 1))
            tree = Tree("chain", "", tuple(children), tuple(signs))
        self.depth -= 1
        return tree

    def operand(self) -> Tree:
        """Parses a number, name, call or group, with any sign before it and any exponent after it."""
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
            tree = Tree("group", "", (self.expression(),))
            self.expect(")")
        else:
            raise self.error(_A_VALUE)
        if self.peek() in ("^", "**"):
            self.take()
            tree = Tree("power", "", (tree, self.expression(_UNARY)))
        return tree

    def named(self, name: str) -> Tree:
        """Parses what follows a name: its primes, and then any subscripts or arguments."""
        name += self.primes()
        if self.peek() == "[":
            return self.subscripted(name)
        return self.call(name) if self.peek() == "(" else Tree("name", name)

    def subscripted(self, name: str) -> Tree:
        subscripts = []
        while self.peek() == "[":  # C[i][j] is C[i,j]
            while self.take() != "]":
                subscripts.append(self.expression())
                if self.peek() not in (",", "]"):
                    raise self.error("]")
        name += self.primes()
        if [self.peek(ahead) for ahead in range(3)] == ["(", "t", "-"]:
            raise InputError(f"{name} is taken at another time than t, and {DELAYS}")
        return Tree("index", name, tuple(subscripts))

    def call(self, name: str) -> Tree:
        self.expect("(")
        arguments = [] if self.peek() == ")" else [self.expression()]
        comma_advice, has_spaced_comma = None, False
        while self.peek() == ",":
            comma_advice = comma_advice or self.decimal_comma_advice()
            end = self.tokens[self.position].end()
            has_spaced_comma = has_spaced_comma or self.text[end : end + 1].isspace()
            self.take()
            arguments.append(self.expression())
        self.expect(")")
        # max(0,5) has two arguments, but max(x, 0,5) and exp(0,5) are slips.
        if comma_advice and (has_spaced_comma or name not in _SEVERAL_ARGUMENTS):
            raise InputError(comma_advice)
        return Tree("call", name, tuple(arguments))

    def primes(self) -> str:
        """Consumes and returns any primes. They belong to the name: u[1]' and u'[1] are both in u'."""
        first = self.position
        while self.peek() == "'":
            self.take()
        return "'" * (self.position - first)

    def decimal_comma_advice(self) -> str | None:
        """Returns a message if the next token is a comma that could be a decimal comma."""
        if self.peek() == "," and self.peek(-1).isdigit() and self.kind(1) == "number":
            before, after = self.tokens[self.position - 1], self.tokens[self.position + 1]
            if after.start() - before.end() == 1 and "." not in after[0]:
                return (
                    f"'{before[0]},{after[0]}' looks like a decimal comma. Write {before[0]}.{after[0]} with "
                    "a decimal point, or put a space after a comma that separates arguments."
                )
        return None

    def error(self, expected: str) -> InputError:
        """Returns the error for a next token that is not the expected one, with the text around it."""
        if not self.tokens:
            return InputError("the expression is empty")
        if advice := self.decimal_comma_advice():
            return InputError(advice)
        start = self.tokens[min(self.position, len(self.tokens) - 1)].start() - _CONTEXT
        excerpt = f"…{shorten(self.text[start:])}" if start > 0 else shorten(self.text)
        return InputError(f'in "{excerpt}": {self.diagnosis(expected)}')

    def diagnosis(self, expected: str) -> str:
        token = self.peek()
        if not token:
            return f"{expected if expected == _A_VALUE else repr(expected)} is missing at the end"
        if expected != _A_VALUE and (self.kind() or token == "("):
            return f"an operator is missing before '{token}'. For a product, write {self.peek(-1)}*{token}"
        if token == "=":
            return "'=' has no meaning here. Give only the right-hand side, and compare with =="
        if token in ("[", "{"):
            return f"unexpected '{token}'. Group with round brackets"
        if token == "%":
            return "unexpected '%'. Write a percentage as a fraction, and a remainder as mod(a, b)"
        return f"unexpected {token!r}"
