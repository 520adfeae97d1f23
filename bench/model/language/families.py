"""Lines that stand for many: families over indices, lists and matrices, sums, and higher derivatives."""

import itertools
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bench.algebra.expr import Expr, number
from bench.algebra.syntax import NAME, Tree, normalise, parse
from bench.base import limits
from bench.base.errors import InputError, located, shorten
from bench.base.schema import shape, size
from bench.model.language import unsupported

Bound = Mapping[str, Expr]  # the values of indices, and any other names that an expression is given

_LEAF = 4  # characters that a name in a sum counts as
_LISTED = 0.5  # a list overrides a family, and a line for one member overrides the list


@dataclass(frozen=True)
class Entry:
    """One line of a model file, or one member of a family or a list."""

    table: str
    key: str
    text: str
    bound: Bound = field(default_factory=dict)
    listed: bool = False

    def __str__(self) -> str:
        return f"{self.table}.{shorten(self.key)}"


def stem(name: str) -> str:
    """C for C[1,2], and u' for u[i]'."""
    return re.sub(r"\[.*\]|\s", "", normalise(name))


def member(family: str, subscripts: Iterable[int]) -> str:
    return f"{family}[{','.join(map(str, subscripts))}]"


def is_sum(tree: Tree) -> bool:
    return tree.kind == "call" and tree.text == "sum"


def first_order(equations: Mapping[str, str]) -> dict[str, str]:
    """x'' = f becomes the slopes of the states x and x'. Beside a line for x, x' is a state already."""
    found: dict[str, str] = {}
    stems = set(map(stem, equations))
    for key, text in equations.items():
        if not (order := stem(key).count("'")) or stem(key)[:-1] in stems:
            lines = {key: text}
        else:
            plain = normalise(key).replace("'", "")
            keys = [plain + "'" * primes for primes in range(order)]
            lines = dict(zip(keys, [*keys[1:], text]))
        for twice in found.keys() & lines.keys():
            raise InputError(f"equations.{shorten(key)}: '{twice}' is given twice")
        found |= lines
    return found


@dataclass
class _List:
    entry: Entry
    values: Any
    last: list[int]  # the subscripts of its last value
    reached: list[int]  # the largest that were asked for
    index: dict[int, str]  # along an axis, one that runs over it


class Families:
    def __init__(self, indices: Mapping[str, Sequence[str]], whole: Callable[[Tree, Bound], int]) -> None:
        self._indices, self._whole = {normalise(name): ends for name, ends in indices.items()}, whole
        self._lists: dict[str, _List] = {}

    def members(
        self, table: str, lines: Mapping[str, Any], others: int, bound: Bound | None = None
    ) -> dict[str, Entry]:
        """Where lines overlap, the one with fewer indices counts. There are `others` names already.

        An index in `bound` has that one value.
        """
        bound = bound or {}
        found: dict[str, Entry] = {}
        ranks: dict[str, float] = {}
        for key, text in lines.items():
            with located(Entry(table, key, "")):
                unsupported.refuse_key(normalise(key))
                if not re.fullmatch(rf"{NAME}'*(\[.+\])?'*", normalise(key)):
                    raise InputError("a name has letters, digits and _, and does not start with a digit")
                tree = parse(key)
                indices = dict.fromkeys(each.text for each in tree.children if each.text in self._indices)
                free = [index for index in indices if index not in bound]
                if isinstance(text, list):
                    rank, written = _LISTED, self._listed(Entry(table, key, ""), tree, text)
                else:
                    most = limits.STATES if table == "equations" else limits.NAMES
                    bounds = self._combinations(free, bound, most)
                    rank = len(free)
                    written = ((self._name(tree, b), Entry(table, key, text, b)) for b in bounds)
                for name, entry in written:
                    if ranks.get(name) == rank < 1:
                        raise InputError(f"'{name}' is given twice")
                    if rank < ranks.get(name, rank + 1):
                        found[name], ranks[name] = entry, rank
                limits.at_most(limits.NAMES, len(found) + others, "names")
        return found

    def _listed(self, line: Entry, key: Tree, values: Any) -> Iterator[tuple[str, Entry]]:
        """They count from 1, or along the indices that the key has."""
        ranges = [range(1, length + 1) for length in shape(values)]
        if key.children:
            if not all(each.text in self._indices for each in key.children):
                raise InputError(f"one member cannot hold a list. Write {key.text} = […].")
            ranges = [self._range(each.text, {}, limits.NAMES) for each in key.children]
            if tuple(map(len, ranges)) != shape(values):
                raise InputError(
                    f"it has {size(values)}, for {' by '.join(str(len(r)) for r in ranges)} members"
                )
        elif line.table in ("parameters", "definitions"):
            self._lists.setdefault(key.text, _List(line, values, list(shape(values)), [0] * len(ranges), {}))
        for _ in ranges[1:]:
            values = [each for row in values for each in row]
        for subscripts, text in zip(itertools.product(*ranges), values):
            yield member(key.text, subscripts), Entry(line.table, line.key, text, listed=True)

    def _range(self, index: str, bound: Bound, most: int, may_be_empty: bool = False) -> range:
        with located(f"indices.{index}"):
            if len(self._indices[index]) != 2:
                raise InputError('give the first and the last value, as in [1, "cells"]')
            first, last = (self._whole(parse(text), bound) for text in self._indices[index])
            if last < first and not (may_be_empty and bound):
                raise InputError(f"the range from {first} to {last} is empty")
            limits.at_most(most, last - first + 1, "members")
        return range(first, last + 1)

    def _combinations(
        self, indices: Sequence[str], bound: Bound, most: int, summed: bool = False
    ) -> list[Bound]:
        """The last index moves fastest, and its range may depend on those before it."""
        found = [bound]
        for index in indices:
            ranges, count = [], 0
            for each in found:
                ranges.append(self._range(index, each, most, summed))
                limits.at_most(most, count := count + len(ranges[-1]), "members")
            found = [{**each, index: number(k)} for each, values in zip(found, ranges) for k in values]
        return found

    def values_of_indices(self, texts: Iterable[str], defined: Container[str]) -> list[Bound]:
        """Each combination of values of the indices that these expressions use outside of a sum."""
        if not self._indices:
            return [{}]
        used = {index for text in texts for index in self._free(parse(text)) if index not in defined}
        return self._combinations([index for index in self._indices if index in used], {}, limits.EVENTS)

    def terms(self, call: Tree, bound: Bound) -> list[Bound]:
        """Of sum(j, …), or of sum(j, k, …)."""
        indices = [each.text for each in call.children[:-1] if each.kind == "name"]
        if not indices or len(indices) < len(call.children) - 1 or not self._indices.keys() >= set(indices):
            raise InputError("sum takes a name from [indices] and then a term, as in sum(j, C[i,j]*I[j])")
        return self._combinations(indices, bound, limits.NAMES, summed=True)

    def length(self, text: str, bound: Bound) -> int:
        """About how many characters it has with its sums written out."""

        def leaves(tree: Tree, bound: Bound) -> int:
            if not is_sum(tree):
                return sum(leaves(child, bound) for child in tree.children) or 1
            terms = self.terms(tree, bound)
            return len(terms) * leaves(tree.children[-1], terms[-1]) if terms else 1

        return max(len(text), _LEAF * leaves(parse(text), bound)) if "sum" in text else len(text)

    def _name(self, tree: Tree, bound: Bound) -> str:
        return member(tree.text, self._subscripts(tree, bound)) if tree.children else tree.text

    def _subscripts(self, tree: Tree, bound: Bound) -> list[int]:
        return [
            round(bound[each.text].value)
            if each.kind == "name" and each.text in self._indices and each.text in bound
            else self._whole(each, bound)
            for each in tree.children
        ]

    def name(self, tree: Tree, bound: Bound) -> str:
        """That an expression means."""
        if not tree.children:
            return tree.text
        subscripts = self._subscripts(tree, bound)
        if (listed := self._lists.get(tree.text)) and len(subscripts) == len(listed.last):
            listed.reached = list(map(max, listed.reached, subscripts))
            listed.index |= {
                k: each.text for k, each in enumerate(tree.children) if each.text in self._indices
            }
        return member(tree.text, subscripts)

    def require_whole_lists(self) -> None:
        """A list that is longer than its index was most likely made for another model."""
        lists, self._lists = self._lists, {}
        for listed in lists.values():
            for axis, index in listed.index.items():
                if listed.reached[axis] < listed.last[axis]:
                    cause = f"it has {size(listed.values)}, but {index} uses only {listed.reached[axis]}"
                    raise InputError(f"{listed.entry}: {cause}. Lists count from 1.")

    def why_unknown(self, name: str, entries: Mapping[str, Entry]) -> str:
        if name in self._indices:
            return f"the index {name} has no value here. Put it in the line's name, or write sum({name}, …)."
        if "[" in name and (listed := self._lists.get(stem(name))):
            return f"there is no {name}, as {stem(name)} has {size(listed.values)}. Lists count from 1."
        example = next((each for each in entries if each.startswith(f"{stem(name)}[")), None)
        if example and (example.count(",") != name.count(",") or "[" not in name):
            return f"'{name}' is not defined, but its family has members such as {example}"
        return ""

    def written_out(self, name: str, text: str, defined: Container[str]) -> dict[str, str]:
        free = (
            [each for each in dict.fromkeys(self._free(parse(text))) if each not in defined]
            if "[" in text
            else []
        )
        found = {}
        for bound in self._combinations(free, {}, limits.NAMES):
            values = {index: round(value.value) for index, value in bound.items()}
            own, each = _filled_in(name, values), _filled_in(text, values)
            if free and name == text and (tree := parse(each)).kind == "index":
                own = self._name(tree, {})
            found[member(name, values.values()) if free and own == name else own] = each
        return found

    def _free(self, tree: Tree) -> Iterator[str]:
        if tree.kind == "name" and tree.text in self._indices:
            yield tree.text
        summed = [each.text for each in tree.children[:-1]] if is_sum(tree) else []
        yield from (index for child in tree.children for index in self._free(child) if index not in summed)


def _filled_in(text: str, values: Mapping[str, int]) -> str:
    def value(word: re.Match[str]) -> str:
        found = values.get(normalise(word[0]))
        return word[0] if found is None else str(found) if found >= 0 else f"({found})"

    return re.sub(NAME, value, text)
