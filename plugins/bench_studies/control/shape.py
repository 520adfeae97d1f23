"""How the Hamiltonian depends on the controls, as read from its graph."""

from __future__ import annotations

from dataclasses import dataclass

import bench
from bench import Expr
from bench_studies.control.problem import Problem


@dataclass(frozen=True, eq=False)
class Switch:
    """A stepwise expression that changes at a kink, a jump, or the centre of a well or peak."""

    side: Expr
    gap: Expr  # zero on a kink
    controls: frozenset[int]
    normal: list[Expr]  # to the surface on which it changes, by control
    fixed: bool  # whether it depends on one control and on nothing else that varies


class Shape:
    def __init__(self, problem: Problem) -> None:
        controls, hamiltonian = problem.controls, problem.hamiltonian
        self.slopes = bench.derivatives(hamiltonian, controls)
        hessian = [bench.derivatives(slope, controls) for slope in self.slopes]
        self.curvatures = [row[j] for j, row in enumerate(hessian)]

        order = bench.nodes([hamiltonian])
        held: dict[Expr, frozenset[int]] = {u: frozenset([j]) for j, u in enumerate(controls)}
        varying = {problem.model.t, *problem.model.y, *problem.adjoints}
        sides: dict[Expr, Expr] = {}
        stepwise = self.coupled = False  # coupled: not a sum of terms in one control each
        for node in order:
            inner = [held[arg] for arg in node.args if arg in held]
            if not varying.isdisjoint(node.args):
                varying.add(node)
            if not inner:
                continue
            held[node] = frozenset().union(*inner)
            a, b = node.args[0], node.args[-1]
            scaled = (node.op == "mul" and len(inner) == 1) or (node.op == "div" and b not in held)
            self.coupled |= len(held[node]) > 1 and not (scaled or node.op in ("add", "sub", "neg"))
            if node.op in ("floor", "search"):
                stepwise, sides[node] = True, a
            elif node.op in ("lt", "le", "eq"):
                gap = a - b if a.rank < b.rank else b - a
                stepwise, sides[_sign(gap)] = True, gap
            elif (node.op == "mul" and a is b) or (node.op == "pow" and a in held):
                sides[_sign(a)] = a

        second = bench.nodes(entry for row in hessian for entry in row)
        self.quadratic = not stepwise and set(controls).isdisjoint(second)
        self.switches = []  # inner ones first
        for side, gap in sides.items():
            under = set(bench.nodes([gap]))
            own = frozenset(j for j, u in enumerate(controls) if u in under)
            fixed = len(own) == 1 and varying.isdisjoint(under)
            self.switches.append(Switch(side, gap, own, bench.derivatives(gap, controls), fixed))


def _sign(x: Expr) -> Expr:
    return (x > 0) - (x < 0)
