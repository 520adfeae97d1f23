"""The keys of a suite file that every kind of study shares."""

import re
from typing import Annotated, Any, Literal, Self

import pydantic

from bench.base.schema import Formulas, Positive, Schema
from bench.model.language.overrides import Overrides
from bench.study.settings import Size, SolverEntry

_TARGETS = [1e-3, 1e-6, 1e-9]
_IN_AN_INCH = {"in": 1, "cm": 2.54, "mm": 25.4, "pt": 72.27}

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


def _inches(length: object) -> object:
    if not isinstance(length, str):
        return length
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*(\w+)\s*", length.lower())
    if not found or found[2] not in _IN_AN_INCH:
        raise ValueError(f'give inches, or a length in cm, mm, in or pt such as "8.5cm", not {length!r}')
    return float(found[1]) / _IN_AN_INCH[found[2]]


def _page_width(inches: float) -> float:
    if not 2 <= inches <= 30:
        raise ValueError(f'{inches:.3g} inches is not from 2 to 30. Another unit is written as in "8.5cm".')
    return inches


Width = Annotated[float, pydantic.BeforeValidator(_inches), pydantic.AfterValidator(_page_width)]


class ReportKeys(Schema):
    figure_width: Width | None = None
    table_width: Width | None = None
    font_size: float = pydantic.Field(default=8, ge=4, le=24)
    groups: dict[str, list[str]] = {}

    @pydantic.field_validator("groups", mode="before")
    @classmethod
    def _named(cls, groups: Any) -> Any:
        return (
            {f"group {k}": each for k, each in enumerate(groups, 1)} if isinstance(groups, list) else groups
        )


class SuiteFile(Schema):
    title: str = ""
    description: str = ""
    plugins: list[str] = []
    relative_targets: list[Positive] = pydantic.Field(_TARGETS, min_length=1)
    error_targets: list[Positive] = _TARGETS
    require: list[Property] = []
    report: ReportKeys = ReportKeys()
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
    models: list[Any] | None = pydantic.Field(None, min_length=1)
    metrics: list[str] | None = None
    require: list[Property] | None = None

    @pydantic.field_validator("models", mode="before")
    @classmethod
    def _one_entry(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given
