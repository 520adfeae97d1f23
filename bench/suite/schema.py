"""The keys of a suite file that every kind of study shares."""

from typing import Any, Literal, Self

import pydantic

from bench.base.schema import Formulas, Positive, Schema
from bench.model.overrides import Overrides
from bench.study.settings import Size, SolverEntry

_TARGETS = [1e-3, 1e-6, 1e-9]

Property = Literal["conservative", "positive", "stable", "long_run"]


class Expectation(Schema):
    where: dict[str, Any] = {}
    metric: str
    value: Any = None  # a number, true or false, or text
    tolerance: float | None = pydantic.Field(None, ge=0)
    above: float | None = None
    below: float | None = None
    source: str = ""
    published: Any = None
    note: str = ""

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        numeric = type(self.value) in (int, float)
        if (self.value is None) == (self.above is None and self.below is None):
            raise ValueError("give either `value`, or the bounds `above` and `below`")
        if not isinstance(self.value, (int, float, str, type(None))):
            raise ValueError("`value` must be a number, true or false, or text")
        if numeric != (self.tolerance is not None):
            raise ValueError("a numeric `value` needs an absolute `tolerance`, and nothing else takes one")
        if not isinstance(self.published, (int, float, str, type(None))):
            raise ValueError("`published` must be a number or text")
        return self


class SuiteFile(Schema):
    title: str = ""
    description: str = ""
    plugins: list[str] = []
    relative_targets: list[Positive] = pydantic.Field(_TARGETS, min_length=1)
    error_targets: list[Positive] = _TARGETS
    require: list[Property] = []
    model: Any = None
    study: list[dict[str, Any]] = pydantic.Field(min_length=1)

    @pydantic.model_validator(mode="after")
    def _one_kind_of_target(self) -> Self:
        if {"relative_targets", "error_targets"} <= self.model_fields_set:
            raise ValueError("give either `relative_targets` or the absolute `error_targets`, not both")
        return self

    @property
    def standard(self) -> dict[str, list[Any]]:
        """As run.json keeps it. The absolute targets count only where there are no relative ones."""
        absolute = self.error_targets and "error_targets" in self.model_fields_set
        relative = [] if absolute else self.relative_targets
        return {"error_targets": self.error_targets, "relative_targets": relative, "require": self.require}


class StudyKeys(Schema):
    name: str = ""
    kind: str = "sweep"
    title: str = ""
    description: str = ""
    model: Any = None
    constants: dict[str, Formulas] = {}
    expect: list[Expectation] = []
    # Only for the kinds that take them:
    solvers: list[SolverEntry] = []
    steps: list[Size] = []
    tolerances: list[Size] = []
    scenarios: dict[str, Overrides] = {}
    metrics: list[str] | None = None
    require: list[Property] | None = None
