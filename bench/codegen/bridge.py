"""Numba intrinsics, through which Numba's code and generated code call each other.

An intrinsic is called with Numba's types of its arguments. It returns its signature and a function that
writes its LLVM instructions.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def call_kernel(typing: Any, address: Any, x: Any, first: Any, second: Any, work: Any) -> Any:
    """Calls the generated procedure at an address, with a float and three arrays of floats."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [
            context.make_array(array_type)(context, builder, array).data
            for array_type, array in zip(signature.args[2:], args[2:])
        ]
        arguments = [args[1], *pointers]
        function_type = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(args[0], function_type.as_pointer()), arguments)
        return context.get_dummy_value()

    if any(getattr(array, "dtype", None) != numba.float64 for array in (first, second, work)):
        return None  # Numba then reports that no signature matches
    return numba.void(numba.int64, numba.float64, first, second, work), generate


@intrinsic
def address_of(typing: Any, value: Any) -> Any:
    """Copies a value to the caller's stack and returns its address, which is valid until the caller ends."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, args[0]), ir.IntType(64))

    return numba.int64(value), generate


@intrinsic
def at_address(typing: Any, address: Any, kind: Any) -> Any:
    """Returns the value, of the Numba type `kind`, at an address that `address_of` gave."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer_type = context.get_value_type(kind.instance_type).as_pointer()
        value = builder.load(builder.inttoptr(args[0], pointer_type))
        context.nrt.incref(builder, kind.instance_type, value)
        return value

    return kind.instance_type(numba.int64, kind), generate
