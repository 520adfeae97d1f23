"""Statements that bring the comparisons of the states up to date, at a crossing or after an event."""

from bench.algebra.expr import Expr, where
from bench.algebra.rounding import ROUND_OFF
from bench.codegen.code import larger
from bench.integrate.events.variables import EventVariables
from bench.model.structure.switches import Equality


def note_passings(now: EventVariables) -> None:
    """Marks each equality whose sides have just changed places.

    This comes before anything jumps, since a jump across a threshold is no passing through it.
    """
    equalities, meanings = now.held.equalities, now.held.modes
    if not equalities:
        return
    passed = (
        (meanings[each.below] != each.below) * (meanings[each.above] != each.above) for each in equalities
    )
    now.at_present(passed, into=now.passed)
    _assign(now, [where(each.passed, 2 * abs(each.gap), each.band) for each in equalities])


def update_modes(now: EventVariables) -> None:
    """Each pass puts one more level of nested comparisons right, from the inside out."""
    code, equalities = now.code, now.held.equalities
    with code.each(now.held.depth):
        if equalities:
            _assign(now, [_band(each) for each in equalities])
        code.assign((now.modes, now.at_present(now.held.modes.values())))


def _band(equality: Equality) -> Expr:
    """The band closes once the sides have left it. Sides that differ only by round-off are equal too."""
    distance, round_off = abs(equality.gap), ROUND_OFF * equality.terms
    inside = distance <= larger(equality.band, round_off)
    return where(inside, larger(equality.band, 2 * round_off), 0)


def _assign(now: EventVariables, bands: list[Expr]) -> None:
    now.code.assign((now.bands, now.at_present(bands)))
