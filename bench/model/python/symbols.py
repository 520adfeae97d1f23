"""Numbers and arrays that write down what is done with them."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from bench.algebra.expr import FUNCTIONS, Expr, number, where
from bench.algebra.meaning import CALLS
from bench.model.python.branches import FACTORS, PATH, Untraceable, as_test


def expression(value: Any) -> Expr:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value.expression
    if not isinstance(value, (numbers.Real, np.bool_)):
        raise Untraceable(f"it uses a value of type {type(value).__name__} as a real number")
    return number(float(value))


def lifted(build: Callable[..., Expr]) -> Callable[..., Any]:
    """From a function of expressions, one of numbers and symbols."""

    def call(*values: Any) -> Any:
        if path := PATH.get(None):
            path.operations += 1
        found = build(*map(expression, values))
        return found.value if found.op == "number" else Symbol(found)

    return call


def choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    test, negated = as_test(condition)
    return where(test, otherwise, then) if negated else where(test, then, otherwise)


def _truth(x: Expr) -> Expr:
    test, negated = as_test(x)
    return 1 - test if negated else test


def _trunc(x: Expr) -> Expr:
    return where(x < 0, CALLS["ceil"](x), x.floor())


def _rint(x: Expr) -> Expr:
    """Halves go to the even side."""
    up = (x + 0.5).floor()
    return where(up == x + 0.5, 2 * (up / 2).floor(), up)


_FORMULAS: dict[str, Callable[..., Expr]] = {
    **{name.replace("a", "arc", 1) if name.startswith("a") else name: CALLS[name] for name in FUNCTIONS},
    **{name: CALLS[name] for name in ("log2", "sign", "ceil")},
    "arctan2": CALLS["atan2"],
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "remainder": CALLS["mod"],
    "gamma": CALLS["tgamma"],
    "gammaln": CALLS["lgamma"],
    "trunc": _trunc,
    "rint": _rint,
    **dict.fromkeys(("power", "float_power"), operator.pow),
    **dict.fromkeys(("absolute", "fabs"), abs),
    **dict.fromkeys(("maximum", "fmax"), CALLS["max"]),
    **dict.fromkeys(("minimum", "fmin"), CALLS["min"]),
    **dict.fromkeys(("positive", "conjugate"), operator.pos),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: _truth(a) * _truth(b) > 0),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: _truth(a) + _truth(b) > 0),
    **dict.fromkeys(("logical_not", "invert"), lambda a: 1 - _truth(a)),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    "floor_divide": lambda a, b: (a / b).floor(),
    "fmod": lambda a, b: a - b * _trunc(a / b),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "cbrt": lambda x: CALLS["sign"](x) * abs(x) ** (1 / 3),
    "hypot": lambda a, b: (a * a + b * b).sqrt(),
    "copysign": lambda a, b: where(b < 0, -abs(a), abs(a)),
    "heaviside": lambda x, at_zero: where(x < 0, 0, where(x > 0, 1, at_zero)),
    "expit": lambda x: 1 / (1 + (-x).exp()),
    "logit": lambda x: (x / (1 - x)).log(),
    "isnan": lambda x: x != x,
}
ELEMENTARY = {name: lifted(formula) for name, formula in _FORMULAS.items()}
"""By the names of NumPy's and SciPy's ufuncs."""


def holds_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_symbols, np.asarray(value).flat))
    if isinstance(value, (list, tuple)):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbol)


def plain(value: Any, symbolic: bool = True) -> Any:
    """Without our types at the top, so that NumPy does not hand it back. Of floats, unless `symbolic`."""
    if isinstance(value, Symbol):
        box = np.empty((), object)
        box[()] = value
        return box
    if isinstance(value, Symbols):
        return np.asarray(value, object if symbolic else float)
    if type(value) in (list, tuple):
        return type(value)(each if isinstance(each, Symbol) else plain(each, symbolic) for each in value)
    return value


def wrapped(value: Any) -> Any:
    """Any array of floats may later be given a symbol."""
    if type(value) is np.ndarray and value.dtype.kind in "fO":
        return value.astype(object, copy=False).view(Symbols) if value.ndim else value[()]
    return tuple(map(wrapped, value)) if type(value) is tuple else value


def _ufunc(self: Any, ufunc: Any, method: str, *inputs: Any, out: Any = None, **keys: Any) -> Any:
    if not holds_symbols(inputs):
        found = getattr(ufunc, method)(*plain(inputs, False), **keys)
    elif ufunc is np.matmul:
        found = np.matmul(*map(plain, inputs))
    elif ufunc.__name__ in ELEMENTARY:
        keys.pop("dtype", None)
        reorderable = {"identity": None} if ufunc.nin == 2 else {}
        own = np.frompyfunc(ELEMENTARY[ufunc.__name__], ufunc.nin, 1, **reorderable)
        found = getattr(own, method)(*map(plain, inputs), **keys)
    else:
        raise Untraceable(f"{ufunc.__name__} is not among the functions that equations have")
    if out and (out[0].dtype == object or not holds_symbols(found)):
        out[0][...] = found
        return out[0]
    return wrapped(found)


def _function(self: Any, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
    from bench.model.python.arrays import call

    return call(func, *args, **kwargs)


def _operator(name: str, swap: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if name == "multiply" and isinstance(other, (int, float)) and other in FACTORS and PATH.get().taken:
            other = Symbol(FACTORS[other])
        pair = (other, self) if swap else (self, other)
        if isinstance(other, np.ndarray):
            return getattr(np, name)(*pair)
        return ELEMENTARY[name](*pair) if isinstance(other, (numbers.Real, np.bool_)) else NotImplemented

    return method


def _unary(name: str) -> Callable[[Any], Any]:
    return lambda self: ELEMENTARY[name](self)


@numbers.Real.register
class Symbol:
    """Unlike an `Expr`, it has a truth value: that of the branch that is being followed."""

    __slots__ = ("expression",)
    shape, ndim, size, imag = (), 0, 1, 0.0

    def __init__(self, expression: Expr) -> None:
        self.expression = expression

    __array_ufunc__, __array_function__ = _ufunc, _function
    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    __neg__, __abs__, __invert__ = _unary("negative"), _unary("absolute"), _unary("invert")
    __floor__, __ceil__, __trunc__ = _unary("floor"), _unary("ceil"), _unary("trunc")
    __pos__ = item = copy = _unary("positive")

    def __bool__(self) -> bool:
        return PATH.get().decide(self.expression)

    def __round__(self, digits: int = 0) -> Any:
        return ELEMENTARY["rint"](self * 10.0**digits) / 10.0**digits

    def __float__(self) -> float:
        raise Untraceable(f"it needs {self!r} as a plain number, for code that cannot run on symbols")

    def __index__(self) -> int:
        raise Untraceable(f"it needs {self!r} as an index or a count")

    def __hash__(self) -> int:
        raise Untraceable(f"it needs {self!r} as a key")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On a plain array of objects, np.exp calls each one's method exp.
        if name not in ELEMENTARY:
            raise AttributeError(name)
        return lambda *others: ELEMENTARY[name](self, *others)

    def __repr__(self) -> str:
        return repr(self.expression)

    def __format__(self, how: str) -> str:
        return repr(self)


class Symbols(np.ndarray):
    """An array of symbols and floats."""

    __array_ufunc__, __array_function__ = _ufunc, _function

    def __setitem__(self, place: Any, value: Any) -> None:
        if isinstance(place, Symbols) and holds_symbols(place) and np.ndim(value) == 0:  # y[y < 0] = 0
            place, value = ..., np.frompyfunc(lifted(choice), 3, 1)(plain(place), plain(value), plain(self))
        super().__setitem__(place, value)

    def astype(self, dtype: Any, *args: Any, **keys: Any) -> Any:
        if np.dtype(dtype).kind in "fO":
            return self.copy()
        return np.trunc(self) if holds_symbols(self) else plain(self, False).astype(dtype)

    def clip(self, min: Any = None, max: Any = None) -> Any:  # type: ignore[override]
        return np.clip(self, min, max)
