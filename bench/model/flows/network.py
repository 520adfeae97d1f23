"""The equations as a production-destruction system: nonnegative flows between states, in any units."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from bench.algebra.expr import ZERO, Expr, maximum, minimum, total
from bench.base.errors import Skip
from bench.model.flows.pairing import OUTSIDE, Exchange, exchanges
from bench.model.flows.sampling import Samples
from bench.model.flows.signs import require_nonnegative_start
from bench.model.model import Model

Route = tuple[int, int]
"""The indices of a source and a target. Either may be `OUTSIDE`."""


class Flow(NamedTuple):
    """The nonnegative rate along a route, in two forms, each of which adds up to the equations.

    Attributes:
        lost: What the source loses, in its own unit.
        gained: What the target gains, in its own unit.
        rate: The second form, with one rate for both ends. Where `lost` and `gained` differ it is the
            smaller, and the difference is on a route to or from the outside.
    """

    lost: Expr
    gained: Expr
    rate: Expr


def flows(model: Model) -> dict[Route, Flow]:
    """Returns the flow along each route.

    Raises:
        Skip: If a state starts below zero. Also if a flow can drain a state that is already zero, unless the
            model promises to be nonnegative.
    """
    require_nonnegative_start(model)
    samples = Samples(model)
    nonzero = [exchange for exchange in exchanges(samples) if exchange.rate is not ZERO]
    signed_parts = samples.signed_parts([exchange.rate for exchange in nonzero])

    contributions: dict[Route, list[Flow]] = defaultdict(list)
    for exchange, (forward, backward) in zip(nonzero, signed_parts):
        for (source, target), lost, gained in _one_way_flows(exchange, forward, backward):
            if source != OUTSIDE and not model.nonnegative and not samples.vanishes(lost, model.y[source]):
                raise Skip(
                    f"{model.states[source]} can lose {exchange.rate!r} even when it is 0, so the equations "
                    "are not flows between nonnegative compartments"
                )
            if lost is gained:
                contributions[source, target].append(Flow(lost, gained, lost))
            else:
                contributions[source, target].append(Flow(lost, gained, minimum(lost, gained)))
                contributions[source, OUTSIDE].append(Flow(ZERO, ZERO, maximum(lost - gained, ZERO)))
                contributions[OUTSIDE, target].append(Flow(ZERO, ZERO, maximum(gained - lost, ZERO)))
    return {route: Flow(*map(total, zip(*parts))) for route, parts in contributions.items()}


def _one_way_flows(exchange: Exchange, forward: Expr, backward: Expr) -> Iterator[tuple[Route, Expr, Expr]]:
    """Yields each route with what is lost and gained on it, for an exchange at rate forward - backward."""
    source, target = exchange.source, exchange.target
    if forward is not ZERO:
        yield (source, target), exchange.cost * forward, forward
    if backward is ZERO:
        return
    if exchange.reversible:
        yield (target, source), backward, exchange.cost * backward
    else:
        yield (target, OUTSIDE), backward, backward
        if exchange.cost:
            yield (OUTSIDE, source), backward, backward
