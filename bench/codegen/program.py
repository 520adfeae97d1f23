"""A graph flattened for a machine: numbered slots and operations, with none of the user's names."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.algebra.expr import Expr, dependents, evaluate, nodes

Assignments = tuple[tuple[Expr, Expr], ...]


@dataclass(frozen=True, eq=False)
class Program:
    """Stages that each assign new values to some registers, all at once.

    Slots hold the registers, then the arguments, then numbers, then arrays, then one result per operation.
    An array only has its number from its slot, and is stored elsewhere.
    Arguments are the parts that depend on parameters alone, so changing one changes no code.
    """

    registers: int
    arguments: tuple[Expr, ...]
    numbers: tuple[float, ...]
    arrays: tuple[np.ndarray, ...]
    operations: tuple[tuple[str, tuple[int, ...]], ...]
    # For each: how many operations are done by its end, and each register with the slot that it takes.
    stages: tuple[tuple[int, tuple[tuple[int, int], ...]], ...]

    @property
    def first_array(self) -> int:
        return self.registers + len(self.arguments) + len(self.numbers)

    @property
    def first_result(self) -> int:
        return self.first_array + len(self.arrays)

    def seed(self, values: Mapping[Expr, Any]) -> np.ndarray:
        """The slots up to the first result, with the arguments and numbers filled in."""
        slots = np.zeros(self.first_result)
        for slot, value in enumerate([*evaluate(self.arguments, values), *self.numbers], self.registers):
            slots[slot] = value
        return slots


@functools.lru_cache(maxsize=32)
def flatten(registers: tuple[Expr, ...], stages: Sequence[Assignments]) -> Program:
    roots = [value for stage in stages for _, value in stage]
    varying = dependents(roots, registers)
    order = [node for node in nodes(roots, set(registers)) if node in varying and node.args]
    fixed = [node for node in (*roots, *(arg for node in order for arg in node.args)) if node not in varying]
    arguments = tuple(dict.fromkeys(node for node in fixed if node.op not in ("number", "array")))
    numbers = tuple(dict.fromkeys(node for node in fixed if node.op == "number"))
    arrays = tuple(dict.fromkeys(node for node in fixed if node.op == "array"))
    slots = {node: slot for slot, node in enumerate((*registers, *arguments, *numbers, *arrays, *order))}
    first_result, done, ends = len(slots) - len(order), 0, []
    for stage in stages:
        done = max([done, *(slots[value] + 1 - first_result for _, value in stage)])
        ends.append((done, tuple((slots[register], slots[value]) for register, value in stage)))
    operations = tuple((node.op, tuple(slots[arg] for arg in node.args)) for node in order)
    values, columns = tuple(node.value for node in numbers), tuple(node.array for node in arrays)
    return Program(len(registers), arguments, values, columns, operations, tuple(ends))
