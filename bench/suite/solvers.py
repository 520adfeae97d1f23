"""A study's `solvers`, each with its options and its step sizes or tolerances."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from bench.algebra import tex
from bench.base.errors import InputError, located
from bench.model.model import Model
from bench.registry.plugins import Registered, Registry
from bench.study.kinds import StudyKind
from bench.study.settings import SolverEntry
from bench.suite.schema import StudyKeys
from bench.suite.solve_arguments import option_arguments


class StepOrTolerance(NamedTuple):
    """The step size or the tolerance of one case. In some kinds of study it has neither."""

    h: float | None = None
    tol: float | None = None


@dataclass(frozen=True)
class ListedSolver:
    """One entry of a study's `solvers`, looked up and checked.

    Attributes:
        entry: The entry as the suite has it.
        plugin: The registered solver.
        options: The entry's options, with the solver's defaults for the rest.
        fingerprints: Those of the solver and of the solvers that it wraps, as a `Task` has them.
    """

    entry: SolverEntry
    plugin: Registered
    options: dict[str, Any]
    fingerprints: dict[str, str]

    @classmethod
    def of(cls, entry: SolverEntry, registry: Registry) -> Self:
        """Looks up an entry. Raises `InputError` for an unknown solver, a wrong option or a wrong label."""
        plugin = registry.get("solvers", entry.use)
        solver, _ = plugin.item.resolved(entry.options)
        wrapped = [registry.get("solvers", link.name) for link in solver.chain[1:]]
        if entry.label_math is not None:
            with located(f"{plugin.name}: label_math"):
                tex.pieces(entry.label_math)
        fingerprints = {f"solvers:{link.name}": link.fingerprint for link in (plugin, *wrapped)}
        return cls(entry, plugin, plugin.item.with_defaults(entry.options), fingerprints)

    def label(self, model: Model | None) -> str:
        """Returns what the results call it. The default may depend on the model, if the study has one."""
        with located(f"solvers: {self.plugin.name}"):
            return str(self.entry.label or self.plugin.item.labelled(model, self.options))

    def record(self) -> dict[str, Any]:
        """Returns what run.json keeps of it, since a report may be drawn where its plugin is missing."""
        solver, _ = self.plugin.item.resolved(self.options)
        references = [work for link in (self.plugin.item, *solver.chain) for work in link.references]
        return {
            "family": solver.family,
            "references": list(dict.fromkeys(references)),
            "math": self.entry.label_math,
            "options": option_arguments(self.entry.options),
        }

    def steps_or_tolerances(self, study: StudyKeys, kind: StudyKind) -> list[StepOrTolerance]:
        """Returns one for each of its cases. The entry's own list takes the place of the study's."""
        entry, name = self.entry, self.plugin.name
        if kind.solvers == "searched":
            if entry.steps or entry.tolerances:
                raise InputError(
                    f"solvers: {name}: this kind of study finds the step or tolerance itself. "
                    "Remove the solver's `steps` or `tolerances`."
                )
            return [StepOrTolerance()]

        # Where steps are optional, an adaptive solver without tolerances is studied at fixed step sizes.
        by_tolerance = self.plugin.item.adaptive and (
            kind.needs_steps or entry.tolerances or study.tolerances
        )
        if by_tolerance:
            key, values, misplaced = "tolerances", entry.tolerances or study.tolerances, entry.steps
            advice = "is adaptive, so give it tolerances = [1e-4, 1e-8]"
        else:
            key, values, misplaced = "steps", entry.steps or study.steps, entry.tolerances
            advice = "has a fixed step, so give it steps = [0.5, 1]"
        if misplaced or (kind.needs_steps and not values):
            raise InputError(f"{key}: the solver '{name}' {advice}")
        if len(set(values)) < len(values):
            raise InputError(f"{key}: a value is listed twice. Remove one.")
        if not values:
            return [StepOrTolerance()]
        return [StepOrTolerance(tol=value) if by_tolerance else StepOrTolerance(h=value) for value in values]
