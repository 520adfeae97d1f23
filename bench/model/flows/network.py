"""Nonnegative flows between compartments, whose units may differ."""

from collections import defaultdict
from typing import NamedTuple

from bench.algebra.expr import ZERO, Expr, maximum, minimum, total
from bench.base.errors import Skip
from bench.model.flows.pairing import OUTSIDE, exchanges
from bench.model.flows.sampling import Probe
from bench.model.flows.signs import require_nonnegative_start
from bench.model.model import Model

Route = tuple[int, int]


class Flow(NamedTuple):
    """The equations are the sum of what is gained less what is lost, and also of the plain rates."""

    lost: Expr  # by the source, in its unit
    gained: Expr  # by the target, in its unit
    plain: Expr  # one rate for both ends; where they differ, the rest goes by the outside


def flows(model: Model) -> dict[Route, Flow]:
    """By (source, target). Raises `Skip` if they would drain an empty state."""
    require_nonnegative_start(model)
    probe = Probe(model)
    found = [each for each in exchanges(probe) if each.rate is not ZERO]
    parts: dict[Route, list[Flow]] = defaultdict(list)

    def add(source: int, target: int, lost: Expr, gained: Expr, term: Expr) -> None:
        if source != OUTSIDE and not model.nonnegative and not probe.vanishes(lost, model.y[source]):
            raise Skip(
                f"{model.states[source]} can lose {term!r} even when "
                "it is 0, so the equations are not flows between nonnegative compartments"
            )
        if lost is gained:
            parts[source, target].append(Flow(lost, lost, lost))
            return
        parts[source, target].append(Flow(lost, gained, minimum(lost, gained)))
        parts[source, OUTSIDE].append(Flow(ZERO, ZERO, maximum(lost - gained, ZERO)))
        parts[OUTSIDE, target].append(Flow(ZERO, ZERO, maximum(gained - lost, ZERO)))

    for each, (forward, back) in zip(found, probe.parts([each.rate for each in found])):
        if forward is not ZERO:
            add(each.source, each.target, each.cost * forward, forward, each.rate)
        if back is not ZERO and each.reversible:
            add(each.target, each.source, back, each.cost * back, each.rate)
        elif back is not ZERO:
            add(each.target, OUTSIDE, back, back, each.rate)
            if each.cost:
                add(OUTSIDE, each.source, back, back, each.rate)
    return {route: Flow(*map(total, zip(*flows))) for route, flows in parts.items()}
