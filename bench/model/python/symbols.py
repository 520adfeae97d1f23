"""Numbers and arrays that record what is done with them, as an expression graph.

They take part in NumPy's protocols `__array_ufunc__` and `__array_function__`. Most of NumPy's functions work
as they are on arrays of objects, and `arrays.py` registers the others with `implements`.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from bench.algebra.expr import FUNCTIONS, Expr, number, where
from bench.algebra.semantics import CALLS
from bench.model.python.branches import FACTOR_PLACEHOLDERS, PATH, Untraceable, as_test

_Implementation = TypeVar("_Implementation", bound=Callable[..., Any])


def as_expression(value: Any) -> Expr:
    """Returns the expression for a symbol, a real number, or an array of just one of those."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value.expression
    if not isinstance(value, (numbers.Real, np.bool_)):
        raise Untraceable(f"it uses a value of type {type(value).__name__} as a real number")
    return number(float(value))


def on_symbols(formula: Callable[..., Expr]) -> Callable[..., Any]:
    """Turns a function of expressions into one of numbers and symbols. A constant result is a float."""

    def call(*values: Any) -> Any:
        if path := PATH.get(None):
            path.operations += 1
        result = formula(*map(as_expression, values))
        return result.value if result.op == "number" else Symbol(result)

    return call


def choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """Returns `where` for any condition, which is true if it is not zero."""
    test, negated = as_test(condition)
    return where(test, otherwise, then) if negated else where(test, then, otherwise)


def _truth(x: Expr) -> Expr:
    """Returns 1 where x is not zero, and 0 where it is."""
    test, negated = as_test(x)
    return 1 - test if negated else test


def _trunc(x: Expr) -> Expr:
    return where(x < 0, CALLS["ceil"](x), x.floor())


def _rint(x: Expr) -> Expr:
    """Rounds to the nearest integer, and a half to the even one."""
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
ELEMENTARY = {name: on_symbols(formula) for name, formula in _FORMULAS.items()}
"""The functions that symbols can pass through, by the names of NumPy's and SciPy's ufuncs."""

_IMPLEMENTATIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
_ARRAY_CONSTRUCTORS: tuple[Any, ...] = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)


def implements(*functions: Callable[..., Any]) -> Callable[[_Implementation], _Implementation]:
    """Returns a decorator that registers what these NumPy functions do when an argument holds symbols."""

    def register(implementation: _Implementation) -> _Implementation:
        _IMPLEMENTATIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def holds_symbols(value: Any) -> bool:
    """Returns whether a value is a symbol, or an array, list or tuple with one in it."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_symbols, np.asarray(value).flat))
    if isinstance(value, (list, tuple)):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbol)


def unwrap(value: Any, symbolic: bool = True) -> Any:
    """Returns a value as ordinary arrays, which NumPy works on and does not hand back to this module.

    They are arrays of objects if `symbolic`, and of floats otherwise.
    """
    if isinstance(value, Symbol):
        box = np.empty((), object)
        box[()] = value
        return box
    if isinstance(value, SymbolArray):
        return np.asarray(value, object if symbolic else float)
    if type(value) in (list, tuple):
        return type(value)(item if isinstance(item, Symbol) else unwrap(item, symbolic) for item in value)
    return value


def wrap(value: Any) -> Any:
    """Returns an array of objects or floats as a `SymbolArray`, since a symbol may later be stored in it."""
    if type(value) is np.ndarray and value.dtype.kind in "fO":
        return value.astype(object, copy=False).view(SymbolArray) if value.ndim else value[()]
    return tuple(map(wrap, value)) if type(value) is tuple else value


def call_numpy(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Calls one of NumPy's functions, other than a ufunc, with arguments that may hold symbols."""
    symbolic = holds_symbols([*args, *kwargs.values()])
    if symbolic:
        if function in _IMPLEMENTATIONS:
            return _IMPLEMENTATIONS[function](*args, **kwargs)
        if function in _ARRAY_CONSTRUCTORS:
            dtype = kwargs.get("dtype") or (args[1] if len(args) > 1 else float)
            if np.dtype(dtype).kind in "fO":
                return wrap(function(unwrap(args[0]), **kwargs | {"dtype": object}))
        if "dtype" in kwargs and np.dtype(kwargs["dtype"]).kind == "f":
            kwargs["dtype"] = object
    undispatched = getattr(function, "__wrapped__", function)  # the dispatch would lead back here
    result = undispatched(
        *(unwrap(arg, symbolic) for arg in args),
        **{key: unwrap(arg, symbolic) for key, arg in kwargs.items()},
    )
    # Whatever happens to be in an empty array must not get into the equations.
    return wrap(np.zeros_like(result) if function in (np.empty, np.empty_like) else result)


def _array_function(self: Any, func: Callable[..., Any], types: Any, args: Any, kwargs: Any) -> Any:
    return call_numpy(func, *args, **kwargs)


def _array_ufunc(
    self: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **kwargs: Any
) -> Any:
    if not holds_symbols(inputs):
        result = getattr(ufunc, method)(*unwrap(inputs, False), **kwargs)
    elif ufunc is np.matmul:
        result = np.matmul(*map(unwrap, inputs))
    elif ufunc.__name__ in ELEMENTARY:
        kwargs.pop("dtype", None)
        # An identity of None lets a reduction run over several axes.
        options: dict[str, Any] = {"identity": None} if ufunc.nin == 2 else {}
        on_objects = np.frompyfunc(ELEMENTARY[ufunc.__name__], ufunc.nin, 1, **options)
        result = getattr(on_objects, method)(*map(unwrap, inputs), **kwargs)
    else:
        raise Untraceable(f"it calls {ufunc.__name__}, which is not among the functions that can be traced")
    if out and (out[0].dtype == object or not holds_symbols(result)):
        out[0][...] = result
        return out[0]
    return wrap(result)


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    """Returns the special method for the binary ufunc of this name."""

    def method(self: Any, other: Any) -> Any:
        is_constant_factor = name == "multiply" and isinstance(other, (int, float))
        if is_constant_factor and other in FACTOR_PLACEHOLDERS and PATH.get().taken:
            other = Symbol(FACTOR_PLACEHOLDERS[other])
        operands = (other, self) if reflected else (self, other)
        if isinstance(other, np.ndarray):
            return getattr(np, name)(*operands)
        return ELEMENTARY[name](*operands) if isinstance(other, (numbers.Real, np.bool_)) else NotImplemented

    return method


def _unary(name: str) -> Callable[[Any], Any]:
    return lambda self: ELEMENTARY[name](self)


@numbers.Real.register
class Symbol:
    """An expression that passes for a float. Its truth value is that of the path that is being followed."""

    __slots__ = ("expression",)
    shape, ndim, size, imag = (), 0, 1, 0.0

    def __init__(self, expression: Expr) -> None:
        self.expression = expression

    __array_ufunc__, __array_function__ = _array_ufunc, _array_function
    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", reflected=True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)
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

    def __divmod__(self, divisor: Any) -> tuple[Any, Any]:
        return self // divisor, self % divisor

    def __round__(self, digits: int = 0) -> Any:
        return ELEMENTARY["rint"](self * 10.0**digits) / 10.0**digits

    def __float__(self) -> float:
        raise Untraceable(f"it needs {self!r} as a plain number, for code that cannot run on symbols")

    def __index__(self) -> int:
        raise Untraceable(f"it needs {self!r} as an index or a count")

    def __hash__(self) -> int:
        raise Untraceable(f"it needs {self!r} as a key")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On an ordinary array of objects, np.exp calls the method `exp` of each entry.
        if name not in ELEMENTARY:
            raise AttributeError(name)
        return lambda *others: ELEMENTARY[name](self, *others)

    def __repr__(self) -> str:
        return repr(self.expression)

    def __format__(self, format_spec: str) -> str:
        return repr(self)


class SymbolArray(np.ndarray):
    """An array of symbols and floats."""

    __array_ufunc__, __array_function__ = _array_ufunc, _array_function

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, SymbolArray) and holds_symbols(index) and np.ndim(value) == 0:  # y[y < 0] = 0
            choose = np.frompyfunc(on_symbols(choice), 3, 1)
            index, value = ..., choose(unwrap(index), unwrap(value), unwrap(self))
        super().__setitem__(index, value)

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if np.dtype(dtype).kind in "fO":
            return self.copy()
        return np.trunc(self) if holds_symbols(self) else unwrap(self, False).astype(dtype)

    def clip(self, min: Any = None, max: Any = None) -> Any:  # type: ignore[override]
        return np.clip(self, min, max)
