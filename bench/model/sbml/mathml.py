"""Writes SBML's MathML, as libSBML has parsed it, as formulas in the language of model files.

Every formula here is an *operand*: a name, a call, a number, or something wholly in brackets. So it can be
put into another with no thought of precedence.
"""

import math
from collections.abc import Callable, Mapping

import libsbml

from bench.base import limits
from bench.base.errors import InputError, shorten
from bench.model.sbml.markup import DERIVATIVE

_TRIGONOMETRIC = [
    inverse + name + hyperbolic
    for inverse in ("", "arc")
    for name in ("sin", "cos", "tan", "sec", "csc", "cot")
    for hyperbolic in ("", "h")
]
_FUNCTIONS = {
    getattr(libsbml, f"AST_FUNCTION_{name.upper()}"): name
    for name in ("abs", "floor", "exp", "ln", "factorial", "min", "max", *_TRIGONOMETRIC)
} | {libsbml.AST_FUNCTION_CEILING: "ceil"}

_RELATIONS = {
    libsbml.AST_RELATIONAL_EQ: " == ",
    libsbml.AST_RELATIONAL_NEQ: " != ",
    libsbml.AST_RELATIONAL_LT: " < ",
    libsbml.AST_RELATIONAL_LEQ: " <= ",
    libsbml.AST_RELATIONAL_GT: " > ",
    libsbml.AST_RELATIONAL_GEQ: " >= ",
}
_N_ARY = {  # the operator, and the value when there is no operand
    libsbml.AST_PLUS: (" + ", "0"),
    libsbml.AST_TIMES: ("*", "1"),
    libsbml.AST_LOGICAL_AND: (" and ", "1"),
    libsbml.AST_LOGICAL_OR: (" or ", "0"),
}
_TRUNCATED_QUOTIENT = "sign({0}/{1})*floor(abs({0}/{1}))"
_TEMPLATES = {  # by the type of a node and its number of operands
    (libsbml.AST_MINUS, 1): "(-{0})",
    (libsbml.AST_MINUS, 2): "({0} - {1})",
    (libsbml.AST_DIVIDE, 2): "({0}/{1})",
    (libsbml.AST_POWER, 2): "({0}^{1})",
    (libsbml.AST_FUNCTION_POWER, 2): "({0}^{1})",
    (libsbml.AST_FUNCTION_ROOT, 1): "sqrt({0})",
    (libsbml.AST_FUNCTION_ROOT, 2): "where(mod({0}, 2) == 1 and {1} < 0, -(-{1})^(1/{0}), {1}^(1/{0}))",
    (libsbml.AST_FUNCTION_LOG, 1): "log10({0})",
    (libsbml.AST_FUNCTION_LOG, 2): "(log({1})/log({0}))",
    (libsbml.AST_FUNCTION_QUOTIENT, 2): "(" + _TRUNCATED_QUOTIENT + ")",
    (libsbml.AST_FUNCTION_REM, 2): "({0} - {1}*" + _TRUNCATED_QUOTIENT + ")",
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

_MAX_REPEATED_LENGTH = 200  # characters; a longer operand that may be used twice gets a name
_MAX_CALLS = limits.NAMES // 5  # distinct calls of functions, each of which may add a few names


def literal(value: float) -> str:
    """Returns a number as an operand."""
    if math.isnan(value):
        return "(0/0)"
    if math.isinf(value):
        return "(1/0)" if value > 0 else "(-1/0)"
    text = repr(float(value)).removesuffix(".0")
    return f"({text})" if text.startswith("-") else text


def unwrapped(operand: str) -> str:
    """Returns an operand without its outer brackets, for a place that needs none."""
    return operand[1:-1] if operand.startswith("(") else operand


class Translator:
    """Translates the formulas of one SBML model.

    Args:
        functions: The model's function definitions, by name. Their calls are inlined.
        time: The formula for time.
        define: Adds a definition of an operand to the model, and returns its name.
        rate_of: Returns a name for the time derivative of the named quantity.
    """

    def __init__(
        self,
        functions: Mapping[str, libsbml.FunctionDefinition],
        time: str,
        define: Callable[[str], str],
        rate_of: Callable[[str], str],
    ) -> None:
        self._functions = functions
        self._time = time
        self._define = define
        self._rate_of = rate_of
        self._inlined_calls: dict[tuple[str, ...], str] = {}
        self._depth = 0

    def translate(self, node: libsbml.ASTNode, local_names: Mapping[str, str]) -> str:
        """Returns a formula as an operand. `local_names` has what replaces each local name in it."""
        self._depth += 1
        if self._depth > limits.NESTING:
            raise InputError(f"the mathematics is nested too deeply: the limit is {limits.NESTING} levels")
        operand = self._translate_node(node, local_names)
        self._depth -= 1
        return operand

    def _translate_node(self, node: libsbml.ASTNode, local_names: Mapping[str, str]) -> str:
        kind = node.getType()
        if kind == libsbml.AST_REAL_E:
            # libSBML would multiply the mantissa by a power of 10, which rounds twice.
            digits, _, exponent = repr(node.getMantissa()).partition("e")
            return literal(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
        if node.isNumber():
            return literal(node.getValue())
        if kind == libsbml.AST_NAME:
            name = node.getName()
            if not name.isidentifier():
                raise InputError(f"the name '{shorten(name)}' in a formula is not a valid SBML identifier")
            return local_names.get(name, name)
        if kind == libsbml.AST_NAME_TIME:
            return self._time
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise InputError("the model uses the function `delay`, and delays are not supported")
        return self._operation(node, [self.translate(child, local_names) for child in _children(node)])

    def _operation(self, node: libsbml.ASTNode, operands: list[str]) -> str:
        """Returns the node's operator or function, applied to operands that are already translated."""
        kind, count = node.getType(), len(operands)
        if kind in _N_ARY:
            operator, identity = _N_ARY[kind]
            if count < 2:
                return operands[0] if operands else identity
            return f"({operator.join(operands)})"
        if kind in _RELATIONS:
            return f"({_RELATIONS[kind].join(operands)})" if count > 1 else "1"
        if kind == libsbml.AST_LOGICAL_XOR:
            truths = " + ".join(f"({operand} != 0)" for operand in operands)
            return f"mod({truths or 0}, 2)"
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return _piecewise(operands)
        if kind == libsbml.AST_FUNCTION_RATE_OF and count == 1:
            return self._rate_of(operands[0])
        if kind == libsbml.AST_FUNCTION:
            return self._inline(node.getName(), operands)
        if kind == libsbml.AST_FUNCTION_ROOT and count == 2 and operands[0] == "2":
            return f"sqrt({unwrapped(operands[1])})"
        if template := _TEMPLATES.get((kind, count)):
            repeats_operands = template.count("{") > count
            return template.format(*(map(self._named_if_long, operands) if repeats_operands else operands))
        if kind in _FUNCTIONS:
            return f"{_FUNCTIONS[kind]}({', '.join(map(unwrapped, operands))})"
        name = node.getName() or node.getCharacter()
        raise InputError(f"MathML's '{name}' with {_arguments(count)} is not supported")

    def _named_if_long(self, operand: str) -> str:
        return operand if len(operand) <= _MAX_REPEATED_LENGTH else self._define(operand)

    def _inline(self, name: str, operands: list[str]) -> str:
        """Returns the body of a function for a call of it.

        Long arguments and results become definitions, so that nested calls cannot multiply the text.
        """
        function = self._functions.get(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(operands):
            raise InputError(
                f"'{name}' is called with {_arguments(len(operands))}, but the model defines no such function"
            )
        if len(operands) == 1 and DERIVATIVE in function.getAnnotationString():
            return self._rate_of(operands[0])
        arguments = [self._named_if_long(operand) for operand in operands]
        call = (name, *arguments)
        if call not in self._inlined_calls:
            limits.at_most(_MAX_CALLS, len(self._inlined_calls) + 1, "distinct function calls")
            local_names = {
                function.getArgument(k).getName(): argument for k, argument in enumerate(arguments)
            }
            self._inlined_calls[call] = self._named_if_long(self.translate(function.getBody(), local_names))
        return self._inlined_calls[call]


def _arguments(count: int) -> str:
    return "1 argument" if count == 1 else f"{count} arguments"


def _piecewise(operands: list[str]) -> str:
    """Returns a `where` for MathML's value, condition, value, condition, …, and perhaps a last value."""
    otherwise = operands[-1] if len(operands) % 2 else literal(math.nan)
    arguments = []
    for value, condition in zip(operands[::2], operands[1::2]):
        arguments += [condition, value]
    return f"where({', '.join(map(unwrapped, [*arguments, otherwise]))})" if arguments else otherwise


def _children(node: libsbml.ASTNode) -> list[libsbml.ASTNode]:
    """Returns a node's children. A long sum or product, which libSBML nests to the left, is flattened."""
    kind = node.getType()
    is_associative = kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
    later_children: list[libsbml.ASTNode] = []  # last first
    while True:
        children = [node.getChild(index) for index in range(node.getNumChildren())]
        if not (is_associative and children and children[0].getType() == kind):
            return children + later_children[::-1]
        node = children[0]
        later_children += reversed(children[1:])
