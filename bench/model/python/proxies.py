"""Tracing proxies: a copy of a function, and of all that it reaches, that accepts symbols.

The copy runs the function's own code, with other globals. They hold versions of `math`, NumPy and the
builtins that accept symbols, and copies of the user's variables. Nothing is patched in place, so other
threads and the function itself are left as they were.
"""

import builtins
import enum
import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from bench.model.python import places
from bench.model.python.branches import Untraceable
from bench.model.python.places import Place
from bench.model.python.symbols import ELEMENTARY, Symbol, as_expression, call_numpy, holds_symbols, wrap

_LIBRARIES = {"numpy", "scipy", "pandas", "numba", "bench", *sys.stdlib_module_names} - {"__main__"}
_MAX_ARRAY_SIZE = 1_000_000  # entries, up to which an array is copied into one that can hold symbols
_NUMPY_NAMES = {"pow": "power", "lgamma": "gammaln"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
"""NumPy's names for the functions that `math` calls otherwise."""


def _dispatching(on_numbers: Callable[..., Any], on_symbols: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **kwargs: (on_symbols if holds_symbols(args) else on_numbers)(*args, **kwargs)


def _log(x: Any, base: Any = math.e) -> Any:
    return ELEMENTARY["log"](x) / ELEMENTARY["log"](base)


def _extremum(ufunc_name: str) -> Callable[..., Any]:
    """Returns a `max` or a `min` that makes no branch. It takes several values, or one sequence."""
    return lambda *values: functools.reduce(ELEMENTARY[ufunc_name], values if values[1:] else values[0])


def _number_type(original: type, ufunc_name: str) -> type:
    """Returns a version of `float` or `int` that takes symbols. It is a type, for isinstance and dtype=."""

    class NumberType(type):
        def __instancecheck__(cls, value: object) -> bool:
            return isinstance(value, original) or (isinstance(value, Symbol) and issubclass(original, float))

        def __call__(cls, *args: Any, **kwargs: Any) -> Any:
            return _dispatching(original, ELEMENTARY[ufunc_name])(*args, **kwargs)

    return NumberType(original.__name__, (), {"dtype": np.dtype(original)})


_REPLACEMENTS: dict[int, Any] = {
    **{
        id(function): _dispatching(function, ELEMENTARY[_NUMPY_NAMES.get(name, name)])
        for name, function in vars(math).items()
        # math.remainder rounds its quotient to the nearest integer, and np.remainder rounds it down.
        if _NUMPY_NAMES.get(name, name) in ELEMENTARY and name != "remainder"
    },
    id(math.log): _dispatching(math.log, _log),
    id(math.fsum): sum,
    id(max): _dispatching(max, _extremum("maximum")),
    id(min): _dispatching(min, _extremum("minimum")),
    id(float): _number_type(float, "positive"),
    id(np.float64): _number_type(np.float64, "positive"),
    id(int): _number_type(int, "trunc"),
    id(print): lambda *args, **kwargs: None,
}
"""The proxies of built-in functions, by the identity of the original."""


class Proxies:
    """Makes the proxies for one run of a function. Call it with any object for that object's proxy.

    The function writes to the proxies, and so not to the user's variables.

    Args:
        names_read: A set that gathers the names of the variables that are looked up.
        files: A set that gathers the files of the functions that are copied.

    Attributes:
        initial_values: The value that each place in a proxy had when the proxy was made.
        original_ids: For each such place, the identity of the object that it stands for.
        lengths: What `len` returns for some lists, by their identity, in place of their true length.
    """

    def __init__(self, names_read: set[Any], files: set[str]) -> None:
        self.names_read = names_read
        self._files = files
        # By the identity of the original, which is kept alive beside its proxy.
        self._proxies: dict[int, tuple[Any, Any]] = {}
        self._namespaces: dict[int, dict[str, Any]] = {}
        self.initial_values: places.Snapshot = {}
        self.original_ids: dict[Place, int] = {}
        self.lengths: dict[int, Symbol] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) in _REPLACEMENTS:
            return _REPLACEMENTS[id(value)]
        if id(value) not in self._proxies:
            self._proxies[id(value)] = value, self._make(value)
        return self._proxies[id(value)][1]

    def watch(self, place: Place, original: object) -> None:
        """Notes the present value of a place in the proxy of `original`, so that a write to it shows."""
        self.initial_values[place] = place.read()
        self.original_ids[place] = id(original)

    def register_container(self, proxy: Any, original: object) -> Any:
        """Notes that a new array, list or dictionary stands for the original, and returns it."""
        if isinstance(proxy, np.ndarray):
            self.watch(places.ArrayEntries(proxy), original)
        elif isinstance(proxy, list):
            self.watch(places.ListItems(proxy), original)
        elif isinstance(proxy, dict):
            self.watch(places.DictEntries(proxy), original)
        if original is not None:
            self._proxies.setdefault(id(original), (original, proxy))
        return proxy

    def namespace(self, module_globals: dict[str, Any]) -> dict[str, Any]:
        """Returns the proxy of a module's globals."""
        if id(module_globals) not in self._namespaces:
            proxy = self._namespaces[id(module_globals)] = _GlobalsProxy(module_globals, self)
            self.watch(places.DictEntries(proxy), module_globals)
        return self._namespaces[id(module_globals)]

    def _make(self, value: Any) -> Any:
        """Returns a new proxy, or the value itself if it needs none or none can be made."""
        module = str(getattr(value, "__module__", None) or type(value).__module__)
        if isinstance(value, np.ndarray):
            return (
                self.register_container(wrap(value.copy()), value) if value.size <= _MAX_ARRAY_SIZE else value
            )
        if (
            module.startswith("scipy.sparse")
            and math.prod(getattr(value, "shape", [math.inf])) <= _MAX_ARRAY_SIZE
        ):
            is_matrix = isinstance(value, sys.modules["scipy.sparse"].spmatrix)
            return _SparseProxy(wrap(value.toarray().astype(float)), star_is_matmul=is_matrix)
        if type(value) is list:
            return self.register_container([*map(self, value)], value)
        if type(value) is dict:
            return self.register_container({key: self(entry) for key, entry in value.items()}, value)
        if isinstance(value, np.ufunc):
            return _UfuncProxy(value)
        if isinstance(value, (type, tuple, enum.Enum)):
            return value
        if isinstance(value, types.ModuleType):
            return _ObjectProxy(value, self)
        if isinstance(value, functools.partial):
            keywords = {key: self(argument) for key, argument in value.keywords.items()}
            return functools.partial(self(value.func), *map(self, value.args), **keywords)
        if isinstance(value, types.MethodType) and _is_user_module(module):
            return types.MethodType(self(value.__func__), self(value.__self__))
        if module.partition(".")[0] == "numpy" and callable(value):
            return functools.partial(call_numpy, value)
        if isinstance(value, types.FunctionType):
            return self._copy_function(value) if _is_user_module(module) else value
        if _is_user_module(type(value).__module__):
            return _ObjectProxy(value, self)
        inner = getattr(value, "py_func", None) or getattr(
            value, "__wrapped__", None
        )  # under Numba or a cache
        return self(inner) if isinstance(inner, types.FunctionType) else value

    def _copy_function(self, f: types.FunctionType) -> types.FunctionType:
        # Functions that share a variable share its proxy.
        new_cells = [cell for cell in f.__closure__ or () if id(cell) not in self._proxies]
        self._proxies |= {id(cell): (cell, types.CellType()) for cell in new_cells}
        cells = tuple(map(self, f.__closure__ or ()))
        copy = types.FunctionType(f.__code__, self.namespace(f.__globals__), f.__name__, None, cells)
        self._proxies[id(f)] = f, copy  # before its variables, since it may refer to itself
        copy.__dict__ = self(vars(f))
        self._files.add(f.__code__.co_filename)
        self.names_read.update(f.__code__.co_freevars)
        copy.__defaults__ = tuple(map(self, f.__defaults__ or ()))
        copy.__kwdefaults__ = self(f.__kwdefaults__)
        for cell in new_cells:
            self(cell).cell_contents = self(cell.cell_contents)
            self.watch(places.Cell(self(cell), ""), cell)
        return copy


def _is_user_module(name: str) -> bool:
    return name.partition(".")[0] not in _LIBRARIES


class _GlobalsProxy(dict[str, Any]):
    """A module's globals. It stores what the function assigns, and gives the proxies of the rest."""

    def __init__(self, original: dict[str, Any], proxies: Proxies) -> None:
        def length(sized: Any) -> Any:
            return proxies.lengths[id(sized)] if id(sized) in proxies.lengths else len(sized)

        own_builtins = {name: _REPLACEMENTS.get(id(value), value) for name, value in vars(builtins).items()}
        own_builtins["__import__"] = lambda *args, **kwargs: proxies(__import__(*args, **kwargs))
        own_builtins["len"] = length
        super().__init__(
            __builtins__=own_builtins,
            __name__=original.get("__name__"),
            __package__=original.get("__package__"),
        )
        self._original, self._proxies = original, proxies

    def __missing__(self, name: str) -> Any:
        proxy = self._proxies(self._original[name])
        self._proxies.names_read.add(name)
        return proxy


class _ObjectProxy:
    """A module, or an object of the user's. Its own attributes are mangled, so that they hide none."""

    __slots__ = ("__dict__", "__original", "__proxies")

    def __init__(self, original: Any, proxies: Proxies) -> None:
        self.__original, self.__proxies = original, proxies
        if isinstance(original, types.ModuleType) and _is_user_module(original.__name__):
            self.__dict__ = proxies.namespace(vars(original))  # its functions see what is assigned here
        else:
            proxies.watch(places.DictEntries(vars(self)), original)

    def __getattr__(self, name: str) -> Any:
        member = getattr(type(self.__original), name, None)
        if isinstance(member, property):  # it must see what has been assigned to this proxy
            try:
                return self.__proxies(member.fget)(self)
            except (Untraceable, Exception):
                if vars(self):  # if nothing has been, the object itself knows the value
                    raise
        if not isinstance(self.__original, types.ModuleType) or _is_user_module(self.__original.__name__):
            self.__proxies.names_read.add(name)
        return self.__proxies(getattr(self.__original, name))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.__proxies(self.__original.__call__)(*args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        return self.__proxies(self.__original[key])


class _UfuncProxy:
    """A ufunc that turns a list of symbols into an array, since NumPy does not dispatch on a list's items."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        def converted(arg: Any) -> Any:
            is_list_of_symbols = isinstance(arg, (list, tuple)) and holds_symbols(arg)
            return wrap(np.array(arg, object)) if is_list_of_symbols else arg

        return self._original(*map(converted, args), **kwargs)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._original, name)
        return _UfuncProxy(member) if callable(member) else member


class _SparseProxy:
    """A sparse matrix, of which only products are traced. For SciPy's `spmatrix`, * is a matrix product."""

    def __init__(self, dense: Any, star_is_matmul: bool) -> None:
        self._dense, self._star_is_matmul = dense, star_is_matmul
        self.shape = dense.shape

    def dot(self, other: Any) -> Any:
        return self._dense @ other

    __matmul__ = dot

    def __mul__(self, other: Any) -> Any:
        if np.ndim(other):
            return self.dot(other) if self._star_is_matmul else self._dense * other
        return _SparseProxy(self._dense * other, self._star_is_matmul)

    def __rmul__(self, other: Any) -> Any:
        as_expression(other)  # this refuses all but a scalar, for which the order does not matter
        return self * other

    def __neg__(self) -> Any:
        return self * -1
