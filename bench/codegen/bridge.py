"""What lets Numba's code and generated code call each other."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def call_kernel(typing: Any, address: Any, x: Any, first: Any, second: Any, work: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[2:], args[2:])
        ]
        kind = ir.FunctionType(ir.VoidType(), [args[1].type, *(each.type for each in data)])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], *data])
        return context.get_dummy_value()

    floats = all(getattr(each, "dtype", None) == numba.float64 for each in (first, second, work))
    return (numba.void(numba.int64, numba.float64, first, second, work), generate) if floats else None


@intrinsic
def address_of(typing: Any, value: Any) -> Any:
    """Of a copy on the caller's stack."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, args[0]), ir.IntType(64))

    return numba.int64(value), generate


@intrinsic
def at_address(typing: Any, address: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(
            builder.inttoptr(args[0], context.get_value_type(kind.instance_type).as_pointer())
        )
        context.nrt.incref(builder, kind.instance_type, value)
        return value

    return kind.instance_type(numba.int64, kind), generate
