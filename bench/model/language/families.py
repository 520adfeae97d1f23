"""Lines of a model file that stand for many: families over indices, lists and matrices, and sums.

A *family* is a line whose key has an index, such as "S[i]". It has a *member* for each value of the index,
such as S[1], and from there on a member is a name like any other. An index is *bound* where it has a value,
as i has in the line of S[1] or inside sum(i, …), and is *free* elsewhere.
"""

import itertools
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from bench.algebra.expr import Expr, number
from bench.algebra.syntax import NAME, Tree, normalise, parse
from bench.base import limits
from bench.base.errors import InputError, located, shorten
from bench.base.schema import Formulas, shape, shape_text
from bench.model.language import unsupported

Bindings = Mapping[str, Expr]
"""The values of bound indices, and of any other local names of a formula."""

_KEY = re.compile(rf"{NAME}'*(\[.+\])?'*")
_CHARACTERS_PER_LEAF = 4  # a rough length for a name and its operator, once a sum is written out

# Where lines overlap, the one of lowest rank defines the member. A line's rank is its number of free indices.
_LIST_RANK = 0.5  # so a list overrides a family, and a line for one member overrides the list


@dataclass(frozen=True)
class Entry:
    """One line of a model file, or one member of a family or a list. It prints as its place in the file.

    Attributes:
        table: The TOML table that the line is in, such as "parameters".
        key: The key as it was typed, such as "S[i]".
        text: The formula.
        bindings: The values that the indices have in this member.
        from_list: Whether the formula is an item of a list.
    """

    table: str
    key: str
    text: str
    bindings: Bindings = field(default_factory=dict)
    from_list: bool = False

    def __str__(self) -> str:
        return f"{self.table}.{shorten(self.key)}"


def stem(name: str) -> str:
    """Returns a name without its subscripts: C for C[1,2], and u' for u[i]'."""
    return re.sub(r"\[.*\]|\s", "", normalise(name))


def member(family: str, subscripts: Iterable[int]) -> str:
    """Returns the name of one member of a family, such as C[1,2]."""
    return f"{family}[{','.join(map(str, subscripts))}]"


def is_sum(tree: Tree) -> bool:
    """Returns whether the tree is a call of `sum`, whose children are the indices and then the term."""
    return tree.kind == "call" and tree.text == "sum"


@dataclass
class _ListUsage:
    """Records how much of a list or matrix the model's formulas read."""

    line: Entry
    values: Formulas
    max_subscripts: list[int]  # for each axis, the largest subscript that was read
    indices: dict[int, str] = field(default_factory=dict)  # by axis, an index that runs along it


class Families:
    """Expands families, lists and sums over the indices of one model.

    Args:
        indices: The table `[indices]`, with formulas for the first and the last value of each index.
        integer: Evaluates a subscript or an end of a range, which may depend on parameters.
    """

    def __init__(
        self, indices: Mapping[str, Sequence[str]], integer: Callable[[Tree, Bindings], int]
    ) -> None:
        self._indices = {normalise(name): ends for name, ends in indices.items()}
        self._integer = integer
        self._lists: dict[str, _ListUsage] = {}

    def members(
        self, table: str, lines: Mapping[str, Formulas], names_so_far: int, bindings: Bindings | None = None
    ) -> dict[str, Entry]:
        """Returns an entry for each name that the lines of a table define.

        Where lines overlap, the one with fewer free indices counts. An index in `bindings` keeps that one
        value. `names_so_far` counts towards the limit on a model's names.
        """
        entries: dict[str, Entry] = {}
        ranks: dict[str, float] = {}
        for key, formulas in lines.items():
            line = Entry(table, key, "")
            with located(line):
                rank, members = self._expand_line(line, formulas, bindings or {})
                for name, entry in members:
                    if ranks.get(name) == rank and rank <= _LIST_RANK:
                        raise InputError(f"'{name}' is given twice. Remove one of its lines.")
                    if name not in ranks or rank < ranks[name]:
                        entries[name], ranks[name] = entry, rank
                limits.at_most(limits.NAMES, len(entries) + names_so_far, "names")
        return entries

    def _expand_line(
        self, line: Entry, formulas: Formulas, bindings: Bindings
    ) -> tuple[float, Iterator[tuple[str, Entry]]]:
        """Returns the rank of a line, and the name and the entry of each of its members."""
        unsupported.refuse_key(normalise(line.key))
        if not _KEY.fullmatch(normalise(line.key)):
            raise InputError(
                "this is not a valid name. A name has letters, digits and _, and does not start with a digit."
            )
        key = parse(line.key)
        if isinstance(formulas, list):
            return _LIST_RANK, self._expand_list(line, key, formulas)
        indices = dict.fromkeys(child.text for child in key.children if child.text in self._indices)
        free = [index for index in indices if index not in bindings]
        limit = limits.STATES if line.table == "equations" else limits.NAMES
        members = (
            (self._member_name(key, combination), Entry(line.table, line.key, formulas, combination))
            for combination in self._combinations(free, bindings, limit)
        )
        return len(free), members

    def _expand_list(self, line: Entry, key: Tree, values: Formulas) -> Iterator[tuple[str, Entry]]:
        """Yields the members of a list. They count from 1, or along the indices in its key if it has any."""
        if key.children:
            ranges = self._ranges_of_list(key, values)
        else:
            ranges = [range(1, length + 1) for length in shape(values)]
            if line.table in ("parameters", "definitions"):
                self._lists.setdefault(key.text, _ListUsage(line, values, [0] * len(ranges)))
        for _ in ranges[1:]:
            values = [value for row in values for value in row]
        for subscripts, text in zip(itertools.product(*ranges), values):
            yield member(key.text, subscripts), Entry(line.table, line.key, text, from_list=True)

    def _ranges_of_list(self, key: Tree, values: Formulas) -> list[range]:
        """Returns the ranges of the indices in a key such as "w[i]", which the list must fill exactly."""
        if not all(child.text in self._indices for child in key.children):
            raise InputError(
                f"one member cannot hold a list. Give it one value, or write {key.text} = […] for them all."
            )
        ranges = [self._range(child.text, {}, limits.NAMES) for child in key.children]
        lengths = tuple(map(len, ranges))
        if lengths != shape(values):
            raise InputError(
                f"the list has {shape_text(values)}, for {' by '.join(map(str, lengths))} members. "
                "Give one value for each member, or change the range in [indices]."
            )
        return ranges

    def _range(self, index: str, bindings: Bindings, limit: int, in_sum: bool = False) -> range:
        """Returns the values of an index. Only a sum inside a family or another sum may have none."""
        with located(f"indices.{index}"):
            if len(self._indices[index]) != 2:
                raise InputError('give the first and the last value of the index, as in [1, "cells"]')
            first, last = (self._integer(parse(text), bindings) for text in self._indices[index])
            if last < first and not (in_sum and bindings):
                raise InputError(f"the range from {first} to {last} is empty. Give the smaller end first.")
            limits.at_most(limit, last - first + 1, "members")
        return range(first, last + 1)

    def _combinations(
        self, indices: Sequence[str], bindings: Bindings, limit: int, in_sum: bool = False
    ) -> list[Bindings]:
        """Returns `bindings` extended by each combination of values of the indices.

        The last index moves fastest, and the range of each may depend on those before it.
        """
        combinations = [bindings]
        for index in indices:
            ranges, count = [], 0
            for outer in combinations:  # counted first, so that too many are refused before they are built
                ranges.append(self._range(index, outer, limit, in_sum))
                count += len(ranges[-1])
                limits.at_most(limit, count, "members")
            combinations = [
                {**outer, index: number(value)}
                for outer, values in zip(combinations, ranges)
                for value in values
            ]
        return combinations

    def event_bindings(self, texts: Iterable[str], defined: Container[str]) -> list[Bindings]:
        """Returns each combination of values of the free indices in the formulas that time an event.

        A name in `defined` is the model's own, and so is no index.
        """
        if not self._indices:
            return [{}]
        free = {index for text in texts for index in self._free_indices(parse(text)) if index not in defined}
        return self._combinations([index for index in self._indices if index in free], {}, limits.EVENTS)

    def sum_bindings(self, call: Tree, bindings: Bindings) -> list[Bindings]:
        """Returns the bindings of each term of sum(j, …) or sum(j, k, …)."""
        indices = call.children[:-1]
        if not indices or not all(index.kind == "name" and index.text in self._indices for index in indices):
            raise InputError("sum takes a name from [indices] and then a term, as in sum(j, C[i,j]*I[j])")
        return self._combinations([index.text for index in indices], bindings, limits.NAMES, in_sum=True)

    def expanded_length(self, text: str, bindings: Bindings) -> int:
        """Estimates how many characters a formula would have with its sums written out."""
        if "sum" not in text:
            return len(text)
        return max(len(text), _CHARACTERS_PER_LEAF * self._count_leaves(parse(text), bindings))

    def _count_leaves(self, tree: Tree, bindings: Bindings) -> int:
        if not is_sum(tree):
            return sum(self._count_leaves(child, bindings) for child in tree.children) or 1
        terms = self.sum_bindings(tree, bindings)
        return len(terms) * self._count_leaves(tree.children[-1], terms[-1]) if terms else 1

    def _member_name(self, tree: Tree, bindings: Bindings) -> str:
        return member(tree.text, self._subscripts(tree, bindings)) if tree.children else tree.text

    def _subscripts(self, tree: Tree, bindings: Bindings) -> list[int]:
        subscripts = []
        for child in tree.children:
            if child.kind == "name" and child.text in self._indices and child.text in bindings:
                subscripts.append(round(bindings[child.text].value))  # the usual case needs no graph
            else:
                subscripts.append(self._integer(child, bindings))
        return subscripts

    def referenced_name(self, tree: Tree, bindings: Bindings) -> str:
        """Returns the name that a formula refers to, such as u[2] for u[i-1], and records a use of a list."""
        if not tree.children:
            return tree.text
        subscripts = self._subscripts(tree, bindings)
        usage = self._lists.get(tree.text)
        if usage and len(subscripts) == len(usage.max_subscripts):
            usage.max_subscripts = list(map(max, usage.max_subscripts, subscripts))
            for axis, child in enumerate(tree.children):
                if child.text in self._indices:
                    usage.indices[axis] = child.text
        return member(tree.text, subscripts)

    def require_lists_fully_used(self) -> None:
        """Refuses a list that is longer than an index that runs along it. Call it once the model is built.

        Such a list was most likely made for another model, or was meant to count from 0.
        """
        lists, self._lists = self._lists, {}
        for usage in lists.values():
            for axis, index in usage.indices.items():
                if usage.max_subscripts[axis] < shape(usage.values)[axis]:
                    raise InputError(
                        f"{usage.line}: the list has {shape_text(usage.values)}, but {index} uses only "
                        f"{usage.max_subscripts[axis]}. Lists count from 1. Shorten the list, or change the "
                        f"range of {index} in [indices]."
                    )

    def why_unknown(self, name: str, defined: Iterable[str]) -> str:
        """Returns a message for an unknown name if an index, a list or a family explains it, or else ""."""
        if name in self._indices:
            return f"the index {name} has no value here. Put it in the line's name, or write sum({name}, …)."
        family = stem(name)
        if "[" in name and family in self._lists:
            shape = shape_text(self._lists[family].values)
            return f"there is no {name}, as {family} has {shape}. Lists count from 1."
        example = next((other for other in defined if other.startswith(f"{family}[")), None)
        if example and ("[" not in name or example.count(",") != name.count(",")):
            return (
                f"'{name}' is not defined, but its family has members such as {example}. "
                "Write it with as many subscripts."
            )
        return ""

    def written_out(self, name: str, text: str, defined: Container[str]) -> dict[str, str]:
        """Returns a named formula once for each combination of its free indices, with their values put in.

        The name "share[i]" and the text "I[i]/S[i]" give {"share[1]": "I[1]/S[1]", …}. A name that lacks
        the indices gets them as subscripts. A name in `defined` is the model's own, and so is no index.
        """
        free = []
        if "[" in text:
            free = [index for index in dict.fromkeys(self._free_indices(parse(text))) if index not in defined]
        formulas = {}
        for bindings in self._combinations(free, {}, limits.NAMES):
            values = {index: round(value.value) for index, value in bindings.items()}
            label, formula = _with_index_values(name, values), _with_index_values(text, values)
            if free and name == text and parse(formula).kind == "index":
                label = self._member_name(parse(formula), {})  # u[2], and not u[3-1]
            if free and label == name:
                label = member(name, values.values())
            formulas[label] = formula
        return formulas

    def _free_indices(self, tree: Tree) -> Iterator[str]:
        if tree.kind == "name" and tree.text in self._indices:
            yield tree.text
        summed = [child.text for child in tree.children[:-1]] if is_sum(tree) else []
        for child in tree.children:
            yield from (index for index in self._free_indices(child) if index not in summed)


def _with_index_values(text: str, values: Mapping[str, int]) -> str:
    """Returns the text with each index replaced by its value."""

    def replacement(word: re.Match[str]) -> str:
        value = values.get(normalise(word[0]))
        if value is None:
            return word[0]
        return str(value) if value >= 0 else f"({value})"

    return re.sub(NAME, replacement, text)
