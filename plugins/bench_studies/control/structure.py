"""Reads from the Hamiltonian's expression graph how it depends on the controls."""

from __future__ import annotations

from dataclasses import dataclass

import bench
from bench import Expr
from bench_studies.control.problem import Problem

ROUNDING_OPERATIONS = ("floor", "search")  # the second finds the row of a table
COMPARISONS = ("lt", "le", "eq")
SUMS = ("add", "sub", "neg")


@dataclass(frozen=True, eq=False)
class Breakpoint:
    """A surface in the space of the controls that a search must not step over.

    It is a kink or a jump of the Hamiltonian, or the zero of the base of a power, which may be the centre of
    a narrow well.

    Attributes:
        side: A piecewise constant expression that changes on the surface.
        level: The expression that it is a function of, which is zero on a kink.
        normal: The gradient of `level` with respect to the controls.
        controls: The indices of the controls on which it depends.
        is_fixed: Whether it depends on just one control, and not on the time, a state or an adjoint.
    """

    side: Expr
    level: Expr
    normal: list[Expr]
    controls: frozenset[int]
    is_fixed: bool


class Structure:
    """The Hamiltonian's derivatives with respect to the controls, and what kind of function of them it is.

    Attributes:
        gradient: Its first derivative by each control.
        curvatures: The diagonal of its Hessian.
        is_quadratic: Whether it is a polynomial of degree 2 or less in the controls.
        is_coupled: Whether it is not a sum of terms in one control each.
        breakpoints: Its breakpoints, with those of an inner expression before those of an outer one.
    """

    def __init__(self, problem: Problem) -> None:
        controls = problem.controls
        self.gradient = bench.derivatives(problem.hamiltonian, controls)
        hessian = [bench.derivatives(derivative, controls) for derivative in self.gradient]
        self.curvatures = [row[j] for j, row in enumerate(hessian)]

        controls_in: dict[Expr, frozenset[int]] = {u: frozenset([j]) for j, u in enumerate(controls)}
        levels: dict[Expr, Expr] = {}  # by `side`
        is_piecewise = self.is_coupled = False
        for node in bench.nodes([problem.hamiltonian]):  # arguments come before their operation
            inner = [controls_in[argument] for argument in node.args if argument in controls_in]
            if not inner:
                continue
            controls_in[node] = frozenset().union(*inner)
            a, b = node.args[0], node.args[-1]
            is_scaling = (node.op == "mul" and len(inner) == 1) or (node.op == "div" and b not in controls_in)
            if len(controls_in[node]) > 1 and not (is_scaling or node.op in SUMS):
                self.is_coupled = True
            if node.op in ROUNDING_OPERATIONS:
                is_piecewise, levels[node] = True, a
            elif node.op in COMPARISONS:
                difference = a - b if a.rank < b.rank else b - a  # the same for a < b as for b < a
                is_piecewise, levels[_sign(difference)] = True, difference
            elif (node.op == "mul" and a is b) or (node.op == "pow" and a in controls_in):
                levels[_sign(a)] = a

        in_hessian = bench.nodes(entry for row in hessian for entry in row)
        self.is_quadratic = not is_piecewise and set(controls).isdisjoint(in_hessian)
        self.breakpoints = [_breakpoint(problem, side, level) for side, level in levels.items()]


def _breakpoint(problem: Problem, side: Expr, level: Expr) -> Breakpoint:
    nodes = set(bench.nodes([level]))
    controls = frozenset(j for j, u in enumerate(problem.controls) if u in nodes)
    is_fixed = len(controls) == 1 and nodes.isdisjoint([problem.model.t, *problem.model.y, *problem.adjoints])
    return Breakpoint(side, level, bench.derivatives(level, problem.controls), controls, is_fixed)


def _sign(x: Expr) -> Expr:
    return (x > 0) - (x < 0)
