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

    Slots hold the registers, then the arguments, then numbers, then one result per operation.
    Arguments are the parts that depend on parameters alone, so changing one changes no code.
    """

    registers: int
    arguments: tuple[Expr, ...]
    numbers: tuple[float, ...]
    operations: tuple[tuple[str, tuple[int, ...]], ...]
    # For each: how many operations are done by its end, and each register with the slot that it takes.
    stages: tuple[tuple[int, tuple[tuple[int, int], ...]], ...]

    @property
    def first_result(self) -> int:
        return self.registers + len(self.arguments) + len(self.numbers)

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
    arguments = tuple(dict.fromkeys(node for node in fixed if node.op != "number"))
    numbers = tuple(dict.fromkeys(node for node in fixed if node.op == "number"))
    slots = {node: slot for slot, node in enumerate((*registers, *arguments, *numbers, *order))}
    first_result, done, ends = len(slots) - len(order), 0, []
    for stage in stages:
        done = max([done, *(slots[value] + 1 - first_result for _, value in stage)])
        ends.append((done, tuple((slots[register], slots[value]) for register, value in stage)))
    operations = tuple((node.op, tuple(slots[arg] for arg in node.args)) for node in order)
    return Program(len(registers), arguments, tuple(node.value for node in numbers), operations, tuple(ends))
