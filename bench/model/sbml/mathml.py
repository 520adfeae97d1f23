"""SBML's mathematics, written out in this package's own expression language."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import libsbml

from bench.base import limits
from bench.base.errors import InputError, shorten
from bench.model.sbml.markup import DERIVATIVE

_FUNCTIONS = {
    getattr(libsbml, f"AST_FUNCTION_{name.upper()}"): name.replace("ceiling", "ceil")
    for name in (
        *("abs", "ceiling", "floor", "exp", "ln", "factorial", "min", "max"),
        *(
            arc + base + h
            for arc in ("", "arc")
            for base in ("sin", "cos", "tan", "sec", "csc", "cot")
            for h in ("", "h")
        ),
    )
}
_RELATIONS = {
    getattr(libsbml, f"AST_RELATIONAL_{name}"): sign
    for name, sign in {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}.items()
}
_CHAINS = {  # the sign, and the value when there is no operand
    libsbml.AST_PLUS: (" + ", "0"),
    libsbml.AST_TIMES: ("*", "1"),
    libsbml.AST_LOGICAL_AND: (" and ", "1"),
    libsbml.AST_LOGICAL_OR: (" or ", "0"),
}
_TRUNCATED = "sign({0}/{1})*floor(abs({0}/{1}))"
_FORMS = {  # by type and number of operands
    (libsbml.AST_MINUS, 1): "(-{0})",
    (libsbml.AST_MINUS, 2): "({0} - {1})",
    (libsbml.AST_DIVIDE, 2): "({0}/{1})",
    (libsbml.AST_POWER, 2): "({0}^{1})",
    (libsbml.AST_FUNCTION_POWER, 2): "({0}^{1})",
    (libsbml.AST_FUNCTION_ROOT, 1): "sqrt({0})",
    (libsbml.AST_FUNCTION_ROOT, 2): "where(mod({0}, 2) == 1 and {1} < 0, -(-{1})^(1/{0}), {1}^(1/{0}))",
    (libsbml.AST_FUNCTION_LOG, 1): "log10({0})",
    (libsbml.AST_FUNCTION_LOG, 2): "(log({1})/log({0}))",
    (libsbml.AST_FUNCTION_QUOTIENT, 2): f"({_TRUNCATED})",
    (libsbml.AST_FUNCTION_REM, 2): f"({{0}} - {{1}}*{_TRUNCATED})",
    (libsbml.AST_FUNCTION_MIN, 1): "{0}",
    (libsbml.AST_FUNCTION_MAX, 1): "{0}",
    (libsbml.AST_LOGICAL_NOT, 1): "not({0})",
    (libsbml.AST_LOGICAL_IMPLIES, 2): "(not({0}) or {1})",
    (libsbml.AST_CONSTANT_TRUE, 0): "1",
    (libsbml.AST_CONSTANT_FALSE, 0): "0",
    (libsbml.AST_CONSTANT_E, 0): "exp(1)",
    (libsbml.AST_CONSTANT_PI, 0): repr(math.pi),
    (libsbml.AST_NAME_AVOGADRO, 0): "6.02214179e23",  # the value that SBML Level 3 fixes
}
_LONG = 200  # characters; a longer operand that is used twice gets a name


def literal(value: float) -> str:
    if not math.isfinite(value):
        return "(0/0)" if math.isnan(value) else "(1/0)" if value > 0 else "(-1/0)"
    text = repr(float(value)).removesuffix(".0")
    return f"({text})" if text.startswith("-") else text


def unwrapped(text: str) -> str:
    """Every text here that starts with a bracket is wholly inside it."""
    return text[1:-1] if text.startswith("(") else text


class Translator:
    """Each result can stand as an operand: it is a name, a call, a number or in brackets."""

    def __init__(
        self,
        functions: Mapping[str, Any],
        time: str,
        define: Callable[[str], str],
        rate_of: Callable[[str], str],
    ) -> None:
        self._functions, self._time, self._define, self._rate_of = functions, time, define, rate_of
        self._calls: dict[tuple[str, ...], str] = {}
        self._depth = 0

    def text(self, node: Any, local: Mapping[str, str]) -> str:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise InputError(f"the mathematics is nested too deeply: the limit is {limits.NESTING} levels")
        found = self._text(node, local)
        self._depth -= 1
        return found

    def _text(self, node: Any, local: Mapping[str, str]) -> str:
        kind = node.getType()
        if kind == libsbml.AST_REAL_E:
            # libSBML multiplies these two, which rounds twice.
            digits, _, exponent = repr(node.getMantissa()).partition("e")
            return literal(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
        if node.isNumber():
            return literal(node.getValue())
        if kind == libsbml.AST_NAME:
            if not node.getName().isidentifier():
                raise InputError(f"'{shorten(node.getName())}' is not an identifier")
            return local.get(node.getName(), node.getName())
        if kind == libsbml.AST_NAME_TIME:
            return self._time
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise InputError("the model uses delay, and delays are not supported")
        args = [self.text(child, local) for child in _operands(node)]
        if kind in _CHAINS:
            sign, empty = _CHAINS[kind]
            return f"({sign.join(args)})" if len(args) > 1 else args[0] if args else empty
        if kind in _RELATIONS:
            return f"({f' {_RELATIONS[kind]} '.join(args)})" if len(args) > 1 else "1"
        if kind == libsbml.AST_LOGICAL_XOR:
            return f"mod({' + '.join(f'({arg} != 0)' for arg in args) or 0}, 2)"
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            otherwise = args[-1] if len(args) % 2 else literal(math.nan)
            pieces = [
                unwrapped(part)
                for value, condition in zip(args[::2], args[1::2])
                for part in (condition, value)
            ]
            return f"where({', '.join(pieces)}, {unwrapped(otherwise)})" if pieces else otherwise
        if kind == libsbml.AST_FUNCTION_RATE_OF and len(args) == 1:
            return self._rate_of(args[0])
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), args)
        if (kind, len(args)) == (libsbml.AST_FUNCTION_ROOT, 2) and args[0] == "2":
            return f"sqrt({unwrapped(args[1])})"
        if form := _FORMS.get((kind, len(args))):
            return form.format(*(map(self._short, args) if form.count("{") > 2 else args))
        if kind in _FUNCTIONS:
            return f"{_FUNCTIONS[kind]}({', '.join(map(unwrapped, args))})"
        raise InputError(
            f"MathML's '{node.getName() or node.getCharacter()}' of {len(args)} operand(s) is not supported"
        )

    def _short(self, text: str) -> str:
        return text if len(text) <= _LONG else self._define(text)

    def _call(self, name: str, args: list[str]) -> str:
        """Inlined. Long parts become definitions, so that nested calls cannot multiply the text."""
        function = self._functions.get(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(args):
            raise InputError(f"no function '{name}' of {len(args)} argument(s) is defined")
        if len(args) == 1 and DERIVATIVE in function.getAnnotationString():
            return self._rate_of(args[0])
        key = (name, *map(self._short, args))
        if key not in self._calls:
            limits.at_most(limits.NAMES // 5, len(self._calls) + 1, "distinct function calls")
            bound = {function.getArgument(index).getName(): arg for index, arg in enumerate(key[1:])}
            self._calls[key] = self._short(self.text(function.getBody(), bound))
        return self._calls[key]


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left; this undoes that without recursion."""
    kind = node.getType()
    operands: list[Any] = []
    while True:
        children = [node.getChild(index) for index in range(node.getNumChildren())]
        if kind not in (libsbml.AST_PLUS, libsbml.AST_TIMES) or not children or children[0].getType() != kind:
            return children + operands[::-1]
        node = children[0]
        operands += children[:0:-1]
