"""The same model, written another way. Each function takes and returns the tables of a model file."""

import re

import bench
from bench.algebra.syntax import NAME

_WORD = re.compile(rf"(?<![\w.])({NAME})")


def tables(model):
    """Returns those of a bundled model, without the schemes and closed forms that a rewrite would break."""
    spec = bench.load_model(model).spec
    return spec.model_dump(exclude_defaults=True, exclude={"schemes", "exact"})


def _replaced(table, words, keys=("equations", "definitions", "conserved", "new_infections")):
    """Replaces names by other text in every formula."""

    def replace(text):
        return _WORD.sub(lambda word: words.get(word[1], word[1]), str(text))

    return table | {
        key: {name: replace(text) for name, text in table[key].items()} for key in keys if key in table
    }


def rescaled(table, factors, clock=1.0, named=False):
    """Multiplies each state by its factor, and time by `clock`. With `named`, these become parameters."""
    model = bench.load_model(table)
    values = {f"unit_{state}": float(factors[state]) for state in model.states} | {"unit_t": float(clock)}
    unit = {name.removeprefix("unit_"): name if named else repr(value) for name, value in values.items()}
    new = _replaced(table, {name: f"({name}/{text})" for name, text in unit.items()})
    for key in {"equations", "new_infections"} & set(new):
        new[key] = {state: f"{unit[state]}*({text})/{unit['t']}" for state, text in new[key].items()}
    new["initial"] = {state: float(y * factors[state]) for state, y in zip(model.states, model.initial)}
    new["parameters"] = table.get("parameters", {}) | (values if named else {})
    return new | {key: getattr(model, key) * clock for key in ("t_start", "t_end", "period") if key in table}


def _terms(text):
    """Returns the signed terms of the outermost sum."""
    terms, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        after_a_value = re.search(r"[\w.)]\s*$", terms[-1]) and not re.search(r"\b[\d.]+[eE]$", terms[-1])
        if character in "+-" and not depth and after_a_value:
            terms.append("")
        terms[-1] += character
    return [term if term[0] in "+-" else f"+ {term}" for term in map(str.strip, terms)]


def shuffled(table, random):
    """Puts the states, and the terms of each equation, in a random order."""
    states = map(str, random.permutation(list(table["equations"])))
    equations = {state: " ".join(random.permutation(_terms(table["equations"][state]))) for state in states}
    return table | {"equations": equations}


def with_accumulator(table, rate, first=False):
    """Adds the accumulator `tally`, which integrates `rate` and feeds nothing back."""
    tally = {"tally": rate}
    equations = tally | table["equations"] if first else table["equations"] | tally
    return table | {"equations": equations, "initial": table["initial"] | {"tally": 0}}


def eliminated(table, state, among):
    """Replaces `state` by what the others leave of the constant sum of the states `among`."""
    model = bench.load_model(table)
    start = dict(zip(model.states, model.initial.tolist()))
    remainder = " - ".join([repr(sum(map(start.get, among))), *(each for each in among if each != state)])
    new = _replaced(table, {state: f"({remainder})"})
    new["equations"] = {name: text for name, text in new["equations"].items() if name != state}
    return new | {"initial": {name: start[name] for name in new["equations"]}, "conserved": {}}
