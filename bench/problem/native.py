"""The right-hand side and the Jacobian as C functions, for a library to call."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.algebra.expr import TIME
from bench.codegen.code import FIRST, SECOND, Code, Function, X
from bench.codegen.native import Kernel
from bench.model.model import Model
from bench.problem.equations import jacobian_entries


@dataclass(frozen=True, eq=False)
class Native:
    """Two ctypes functions of the form `void f(double t, double *y, double *out, double *work)`.

    Attributes:
        slope: Writes the right-hand side.
        jacobian: Writes the entries of the Jacobian that are not always zero, column by column.
        work: The memory to pass to both.
        rows: The row of each of those entries.
        columns: The column of each.
        inputs: A view of the part of `work` that says which smooth piece of the equations is evaluated.
    """

    slope: Any
    jacobian: Any
    work: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    inputs: np.ndarray


def compile_native(model: Model) -> Native:
    """Returns the C functions of a model. Raises `Skip` if it has no equations."""
    positions, entries = jacobian_entries(model)
    rows, columns = np.divmod(positions, len(model.y))
    order = np.lexsort((rows, columns))
    kernels: list[Kernel] = []
    for outputs in (model.rates, tuple(entries[k] for k in order)):
        code = Code(len(model.y), False)
        inputs = np.array([code.scalar(name, shared=True) for name in model.inputs], dtype=object)
        if kernels:  # the two share one memory, so the second's variables follow the first's
            code.used = kernels[0].text.size
        y = code.vector()
        code.read(FIRST, 0, y)
        code.write(SECOND, 0, code.apply(Function(((TIME,), model.y), outputs), X, y))
        kernels.append(Kernel(code))
    first_part, work = (kernel.work(model.values) for kernel in kernels)
    work[: len(first_part)] = first_part
    rhs, jacobian = (kernel.entry for kernel in kernels)
    return Native(rhs, jacobian, work, rows[order], columns[order], work[code.span(inputs)])
