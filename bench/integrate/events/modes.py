"""Generates the code that updates the modes, which are the comparisons and roundings of the states."""

from bench.algebra.expr import Expr, where
from bench.algebra.rounding import ROUND_OFF
from bench.codegen.code import all_of, larger
from bench.integrate.events.variables import EventVariables
from bench.model.structure.switches import Equality


def mark_passed_equalities(now: EventVariables) -> None:
    """Marks each equality whose sides have just changed places, and widens its band to the overshoot.

    This must come before any level or state jumps, since a jump across a threshold does not pass through it.
    """
    equalities, definitions = now.switches.equalities, now.switches.modes
    if not equalities:
        return

    def has_changed(mode: Expr) -> Expr:
        return definitions[mode] != mode

    passed = [all_of(has_changed(equality.below), has_changed(equality.above)) for equality in equalities]
    now.evaluate(passed, into=now.passed)
    bands = [where(equality.passed, 2 * abs(equality.gap), equality.band) for equality in equalities]
    now.code.assign((now.bands, now.evaluate(bands)))


def update_modes(now: EventVariables) -> None:
    """Gives each mode its value at the current point.

    A mode may be defined in terms of others. Each pass corrects one more layer, from the inside out.
    """
    code, switches = now.code, now.switches
    with code.each(switches.depth):
        if switches.equalities:
            code.assign((now.bands, now.evaluate(map(_updated_band, switches.equalities))))
        code.assign((now.modes, now.evaluate(switches.modes.values())))


def _updated_band(equality: Equality) -> Expr:
    """Returns 0 once the sides have left the band, and until then a band that is wider than round-off."""
    round_off = ROUND_OFF * equality.magnitude
    is_inside = abs(equality.gap) <= larger(equality.band, round_off)
    return where(is_inside, larger(equality.band, 2 * round_off), 0)
