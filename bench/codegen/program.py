"""Flattens expression graphs to a list of operations on numbered slots, with none of the user's names."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.algebra.expr import Expr, dependents, evaluate, nodes

Assignments = tuple[tuple[Expr, Expr], ...]


class Stage(NamedTuple):
    """Some operations of a program, and then a simultaneous assignment to some registers.

    Attributes:
        end: The number of the program's operations that are done by the end of the stage.
        writes: Each register that is assigned, with the slot that its new value comes from.
    """

    end: int
    writes: tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Program:
    """Straight-line code over slots, each of which holds one float.

    The slots are numbered in this order: registers, arguments, numbers, arrays, and the result of each
    operation. An array's slot only identifies it, and its values are stored elsewhere.

    Attributes:
        registers: The number of variables, which are the inputs and the outputs.
        arguments: The subexpressions that depend on parameters alone. They are evaluated beforehand, so a
            change of a parameter changes no operation.
        numbers: The literal numbers.
        arrays: The columns of tables that are looked up.
        operations: The name of each operation, with the slots of its operands.
        stages: The stages, which are run in order.
    """

    registers: int
    arguments: tuple[Expr, ...]
    numbers: tuple[float, ...]
    arrays: tuple[np.ndarray, ...]
    operations: tuple[tuple[str, tuple[int, ...]], ...]
    stages: tuple[Stage, ...]

    @property
    def first_array(self) -> int:
        return self.registers + len(self.arguments) + len(self.numbers)

    @property
    def first_result(self) -> int:
        return self.first_array + len(self.arrays)

    @property
    def first_spare(self) -> int:
        """The first slot after the program's own."""
        return self.first_result + len(self.operations)

    def initial_slots(self, values: Mapping[Expr, float]) -> np.ndarray:
        """Returns the slots before the first result, with the arguments and the numbers filled in."""
        slots = np.zeros(self.first_result)
        for slot, value in enumerate([*evaluate(self.arguments, values), *self.numbers], self.registers):
            slots[slot] = value
        return slots


@functools.lru_cache(maxsize=32)
def flatten(registers: tuple[Expr, ...], stages: Sequence[Assignments]) -> Program:
    """Returns the program that carries out these stages, each a tuple of (register, new value) pairs."""
    roots = [value for stage in stages for _, value in stage]
    varying = dependents(roots, registers)
    computed = [node for node in nodes(roots, set(registers)) if node in varying and node.args]
    operands = [*roots, *(arg for node in computed for arg in node.args)]
    constants = dict.fromkeys(node for node in operands if node not in varying)
    arguments = tuple(node for node in constants if node.op not in ("number", "array"))
    numbers = [node for node in constants if node.op == "number"]
    arrays = [node for node in constants if node.op == "array"]
    slots = {node: slot for slot, node in enumerate((*registers, *arguments, *numbers, *arrays, *computed))}

    first_result = len(slots) - len(computed)
    end, flat_stages = 0, []
    for stage in stages:
        end = max([end, *(slots[value] + 1 - first_result for _, value in stage)])
        flat_stages.append(Stage(end, tuple((slots[register], slots[value]) for register, value in stage)))
    return Program(
        registers=len(registers),
        arguments=arguments,
        numbers=tuple(node.value for node in numbers),
        arrays=tuple(node.array for node in arrays),
        operations=tuple((node.op, tuple(slots[arg] for arg in node.args)) for node in computed),
        stages=tuple(flat_stages),
    )
