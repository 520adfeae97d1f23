"""A study's `solvers`, each with its options and its steps or tolerances."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bench.algebra import tex
from bench.base.errors import InputError, located
from bench.model.model import Model
from bench.registry.plugins import Registered, Registry
from bench.study.kinds import StudyKind
from bench.study.settings import SolverEntry
from bench.suite.schema import StudyKeys

Size = tuple[float | None, float | None]  # a step and a tolerance


@dataclass(frozen=True)
class Variant:
    entry: SolverEntry
    plugin: Registered
    options: dict[str, Any]
    code: dict[str, str]  # the fingerprints of the solver, and of those that it wraps

    @staticmethod
    def of(entry: SolverEntry, registry: Registry) -> "Variant":
        plugin = registry.get("solvers", entry.use)
        inside = [
            registry.get("solvers", each.name) for each in plugin.item.resolved(entry.options)[0].chain[1:]
        ]
        if entry.label_math is not None:
            with located(f"{plugin.name}: label_math"):
                tex.pieces(entry.label_math)
        code = {f"solvers:{each.name}": each.fingerprint for each in (plugin, *inside)}
        return Variant(entry, plugin, plugin.item.with_defaults(entry.options), code)

    def label(self, model: Model | None) -> str:
        with located(f"solvers: {self.plugin.name}"):
            return str(self.entry.label or self.plugin.item.labelled(model, self.options))

    def about(self) -> dict[str, Any]:
        """What a report needs of it, since its plugin may not be at hand then."""
        solver = self.plugin.item.resolved(self.options)[0]
        references = [
            *self.plugin.item.references,
            *(each for one in solver.chain for each in one.references),
        ]
        return {
            "family": solver.family,
            "references": list(dict.fromkeys(references)),
            "math": self.entry.label_math,
            "options": [f"{key}={_typed(value)}" for key, value in self.entry.options.items()],
        }

    def sizes(self, keys: StudyKeys, kind: StudyKind) -> list[Size]:
        """Of each of its cases."""
        entry, name = self.entry, self.plugin.name
        if kind.solvers == "searched":
            if entry.steps or entry.tolerances:
                raise InputError(f"solvers: {name}: this kind of study finds the step or tolerance itself")
            return [(None, None)]
        by_tolerance = self.plugin.item.adaptive and (kind.needs_steps or entry.tolerances or keys.tolerances)
        key, other = ("tolerances", "steps") if by_tolerance else ("steps", "tolerances")
        sizes: list[float] = getattr(entry, key) or getattr(keys, key)
        if (not sizes and kind.needs_steps) or getattr(entry, other):
            how, example = ("is adaptive", "1e-4, 1e-8") if by_tolerance else ("has a fixed step", "0.5, 1")
            raise InputError(f"{key}: the solver '{name}' {how}, so give it {key} = [{example}]")
        if len(set(sizes)) < len(sizes):
            raise InputError(f"{key}: a value is listed twice")
        return [(None, size) if by_tolerance else (size, None) for size in sizes] or [(None, None)]


def _typed(value: Any, inside: bool = False) -> str:
    """As `--option` reads it, which is TOML or else bare text."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_typed(each, True)}" for key, each in value.items()) + "}"
    if isinstance(value, (list, tuple)):
        return "[" + ", ".join(_typed(each, True) for each in value) + "]"
    if isinstance(value, str):
        return json.dumps(value) if inside or value in ("true", "false") else value
    return str(value).lower()
