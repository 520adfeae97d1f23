"""The reduction of equations of higher order, such as x'' = f, to a first-order system."""

from collections.abc import Mapping

from bench.algebra.syntax import normalise
from bench.base.errors import InputError, shorten
from bench.model.language.families import stem


def as_first_order(equations: Mapping[str, str]) -> dict[str, str]:
    """Returns the right-hand side of each state, with a new state for each lower derivative.

    The line x'' = f gives the state x the right-hand side x', and the state x' the right-hand side f. Beside
    a line for x, though, the key x' already names a state, and its line stays as it is.
    """
    system: dict[str, str] = {}
    stems = {stem(key) for key in equations}
    for key, text in equations.items():
        order = stem(key).count("'")
        if order == 0 or stem(key)[:-1] in stems:
            lines = {key: text}
        else:
            variable = normalise(key).replace("'", "")
            states = [variable + "'" * primes for primes in range(order)]
            lines = dict(zip(states, [*states[1:], text]))
        for state in lines:
            if state in system:
                raise InputError(
                    f"equations.{shorten(key)}: the state '{state}' has two equations. Remove one of them."
                )
        system |= lines
    return system
