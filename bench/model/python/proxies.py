"""A copy of a function that sees twins of `math`, NumPy and the builtins, which accept symbols.

Nothing is patched in place, so other threads and the function itself are left as they were.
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

from bench.model.python import arrays, places
from bench.model.python.branches import Untraceable
from bench.model.python.places import Place
from bench.model.python.symbols import ELEMENTARY, Symbol, expression, holds_symbols, wrapped

_LIBRARIES = {"numpy", "scipy", "pandas", "numba", "bench", *sys.stdlib_module_names} - {"__main__"}
_LARGEST = 1_000_000  # entries of an array that is made ready for symbols
_IN_NUMPY = {"pow": "power", "lgamma": "gammaln"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}


def _either(real: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **keys: (symbolic if holds_symbols(args) else real)(*args, **keys)


def _log(x: Any, base: Any = math.e) -> Any:
    return ELEMENTARY["log"](x) / ELEMENTARY["log"](base)


def _extreme(name: str) -> Callable[..., Any]:
    return lambda *values: functools.reduce(ELEMENTARY[name], values if values[1:] else values[0])


def _conversion(real: type, symbolic: str) -> type:
    """It stays a type, for isinstance and for dtype=."""

    class Converts(type):
        def __instancecheck__(cls, value: object) -> bool:
            return isinstance(value, real) or (isinstance(value, Symbol) and issubclass(real, float))

        def __call__(cls, *args: Any, **keys: Any) -> Any:
            return _either(real, ELEMENTARY[symbolic])(*args, **keys)

    return Converts(real.__name__, (), {"dtype": np.dtype(real)})


_KNOWN: dict[int, Any] = {
    id(function): _either(function, ELEMENTARY[own])
    for name, function in vars(math).items()
    if (own := _IN_NUMPY.get(name, name)) in ELEMENTARY and name != "remainder"
}
_KNOWN |= {
    id(math.log): _either(math.log, _log),
    id(math.fsum): sum,
    id(max): _either(max, _extreme("maximum")),
    id(min): _either(min, _extreme("minimum")),
    id(float): _conversion(float, "positive"),
    id(np.float64): _conversion(np.float64, "positive"),
    id(int): _conversion(int, "trunc"),
    id(print): lambda *args, **keys: None,
}


class Twins:
    """Call it with any object for its twin. `read` gathers the names of the variables that were looked up.

    The function writes to the twins. `pristine` has what each of their places first held, and `originals`
    the identity of the object that the place stands for. `lengths` overrides `len`, by identity.
    """

    def __init__(self, read: set[str], files: set[str]) -> None:
        self.read, self._files = read, files
        self._made: dict[int, tuple[Any, Any]] = {}
        self._globals: dict[int, dict[str, Any]] = {}
        self.pristine: places.State = {}
        self.originals: dict[Place, int] = {}
        self.lengths: dict[int, Symbol] = {}

    def watch(self, place: Place, original: object) -> None:
        self.pristine[place], self.originals[place] = place.read(), id(original)

    def container(self, twin: Any, original: object) -> Any:
        """Notes that a new array, list or dictionary stands for the original, and returns it."""
        for kind, place in ((np.ndarray, places.Numbers), (list, places.Items), (dict, places.Entries)):
            if isinstance(twin, kind):
                self.watch(place(twin), original)
        if original is not None:
            self._made.setdefault(id(original), (original, twin))
        return twin

    def namespace(self, real: dict[str, Any]) -> dict[str, Any]:
        """The twin of a module's globals."""
        if id(real) not in self._globals:
            self._globals[id(real)] = _Globals(real, self)
            self.watch(places.Entries(self._globals[id(real)]), real)
        return self._globals[id(real)]

    def __call__(self, value: Any) -> Any:
        if id(value) in _KNOWN:
            return _KNOWN[id(value)]
        if id(value) not in self._made:
            self._made[id(value)] = value, self._twin(value)
        return self._made[id(value)][1]

    def _twin(self, value: Any) -> Any:
        home = str(getattr(value, "__module__", None) or type(value).__module__)
        if isinstance(value, np.ndarray):
            return self.container(wrapped(value.copy()), value) if value.size <= _LARGEST else value
        if home.startswith("scipy.sparse") and math.prod(getattr(value, "shape", [math.inf])) <= _LARGEST:
            return _Sparse(
                wrapped(value.toarray().astype(float)),
                isinstance(value, sys.modules["scipy.sparse"].spmatrix),
            )
        if type(value) is list:
            return self.container([*map(self, value)], value)
        if type(value) is dict:
            return self.container({key: self(each) for key, each in value.items()}, value)
        if isinstance(value, np.ufunc):
            return _Ufunc(value)
        if isinstance(value, (type, tuple, enum.Enum)):
            return value
        if isinstance(value, types.ModuleType):
            return _Proxy(value, self)
        if isinstance(value, functools.partial):
            named = {key: self(each) for key, each in value.keywords.items()}
            return functools.partial(self(value.func), *map(self, value.args), **named)
        if isinstance(value, types.MethodType) and _is_users(home):
            return types.MethodType(self(value.__func__), self(value.__self__))
        if home.partition(".")[0] == "numpy" and callable(value):
            return functools.partial(arrays.call, value)
        if isinstance(value, types.FunctionType):
            return self._function(value) if _is_users(home) else value
        if _is_users(type(value).__module__):
            return _Proxy(value, self)
        # Numba's, or a cache's.
        inner = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
        return self(inner) if isinstance(inner, types.FunctionType) else value

    def _function(self, f: types.FunctionType) -> types.FunctionType:
        # Functions that share a variable share its twin.
        new_cells = [cell for cell in f.__closure__ or () if id(cell) not in self._made]
        self._made |= {id(cell): (cell, types.CellType()) for cell in new_cells}
        cells = tuple(map(self, f.__closure__ or ()))
        copy = types.FunctionType(f.__code__, self.namespace(f.__globals__), f.__name__, None, cells)
        self._made[id(f)] = f, copy  # now, since it may refer to itself
        copy.__dict__ = self(vars(f))
        self._files.add(f.__code__.co_filename)
        self.read.update(f.__code__.co_freevars)
        copy.__defaults__ = tuple(map(self, f.__defaults__ or ()))
        copy.__kwdefaults__ = self(f.__kwdefaults__)
        for cell in new_cells:
            self(cell).cell_contents = self(cell.cell_contents)
            self.watch(places.Cell(self(cell), ""), cell)
        return copy


def _is_users(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


class _Globals(dict[str, Any]):
    def __init__(self, real: dict[str, Any], twins: Twins) -> None:
        own = {name: _KNOWN.get(id(each), each) for name, each in vars(builtins).items()}
        own["__import__"] = lambda *args, **keys: twins(__import__(*args, **keys))
        own["len"] = lambda sized: twins.lengths[id(sized)] if id(sized) in twins.lengths else len(sized)
        super().__init__(__builtins__=own, __name__=real.get("__name__"), __package__=real.get("__package__"))
        self._real, self._twins = real, twins

    def __missing__(self, name: str) -> Any:
        found = self._twins(self._real[name])
        self._twins.read.add(name)
        return found


class _Proxy:
    """Of a module, or of an object of the user's."""

    __slots__ = ("__dict__", "__real", "__twins")

    def __init__(self, real: Any, twins: Twins) -> None:
        self.__real, self.__twins = real, twins
        if isinstance(real, types.ModuleType) and _is_users(real.__name__):
            self.__dict__ = twins.namespace(vars(real))  # its functions see what is assigned here
        else:
            twins.watch(places.Entries(vars(self)), real)

    def __getattr__(self, name: str) -> Any:
        member = getattr(type(self.__real), name, None)
        if isinstance(member, property):  # which must see what has been assigned to this proxy
            try:
                return self.__twins(member.fget)(self)
            except (Untraceable, Exception):
                if vars(self):  # if nothing has been, the object itself knows the value
                    raise
        if not isinstance(self.__real, types.ModuleType) or _is_users(self.__real.__name__):
            self.__twins.read.add(name)
        return self.__twins(getattr(self.__real, name))

    def __call__(self, *args: Any, **keys: Any) -> Any:
        return self.__twins(self.__real.__call__)(*args, **keys)

    def __getitem__(self, key: Any) -> Any:
        return self.__twins(self.__real[key])


class _Ufunc:
    """A list of symbols would not reach them on its own."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __call__(self, *args: Any, **keys: Any) -> Any:
        listed = (isinstance(each, (list, tuple)) and holds_symbols(each) for each in args)
        return self._real(
            *(wrapped(np.array(each, object)) if yes else each for each, yes in zip(args, listed)), **keys
        )

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._real, name)
        return _Ufunc(found) if callable(found) else found


class _Sparse:
    """Only products with a sparse matrix are traced. With the older class, * is one too."""

    def __init__(self, dense: Any, star_multiplies: bool) -> None:
        self._dense, self._star_multiplies, self.shape = dense, star_multiplies, dense.shape

    def dot(self, other: Any) -> Any:
        return self._dense @ other

    __matmul__ = dot

    def __mul__(self, other: Any) -> Any:
        if np.ndim(other):
            return self.dot(other) if self._star_multiplies else self._dense * other
        return _Sparse(self._dense * other, self._star_multiplies)

    def __rmul__(self, other: Any) -> Any:
        expression(other)
        return self * other

    def __neg__(self) -> Any:
        return self * -1
