"""The keys of a suite file that every kind of study shares. docs/suites.md says what each means."""

import re
from typing import Annotated, Any, Literal, Self

import pydantic

from bench.base.schema import Formulas, Positive, Schema
from bench.model.language.overrides import Overrides
from bench.study.settings import PositiveNumber, SolverEntry

_DEFAULT_TARGETS = [1e-3, 1e-6, 1e-9]
_UNITS_PER_INCH = {"in": 1, "cm": 2.54, "mm": 25.4, "pt": 72.27}
_MIN_WIDTH, _MAX_WIDTH = 2, 30  # inches; a number outside them is probably meant in another unit

Property = Literal["conservative", "positive", "stable", "long_run"]
"""What the verdict may `require` of a case, beside accuracy."""


class Expectation(Schema):
    """A [[study.expect]] table: the value or the bounds of a `metric`, in the rows that `where` selects."""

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
    def _check_keys(self) -> Self:
        has_value = self.value is not None
        has_bounds = self.above is not None or self.below is not None
        if has_value == has_bounds:
            raise ValueError("give either `value`, or the bounds `above` and `below`")
        if not isinstance(self.value, (int, float, str, type(None))):
            raise ValueError("`value` must be a number, true or false, or text")
        is_number = type(self.value) in (int, float)
        if is_number != (self.tolerance is not None):
            raise ValueError("a numeric `value` needs an absolute `tolerance`, and nothing else takes one")
        if not isinstance(self.published, (int, float, str, type(None))):
            raise ValueError("`published` must be a number or text")
        return self


def _to_inches(length: object) -> object:
    """Converts text such as "8.5cm". A number is in inches already."""
    if not isinstance(length, str):
        return length
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(\w+)\s*", length.lower())
    if not match or match[2] not in _UNITS_PER_INCH:
        raise ValueError(f'give inches, or a length in cm, mm, in or pt such as "8.5cm", not {length!r}')
    return float(match[1]) / _UNITS_PER_INCH[match[2]]


def _check_width(inches: float) -> float:
    if not _MIN_WIDTH <= inches <= _MAX_WIDTH:
        raise ValueError(
            f"{inches:.3g} inches is not from {_MIN_WIDTH} to {_MAX_WIDTH}. "
            'A plain number is in inches; for another unit, write it as in "8.5cm".'
        )
    return inches


Width = Annotated[float, pydantic.BeforeValidator(_to_inches), pydantic.AfterValidator(_check_width)]


class ReportKeys(Schema):
    """The [report] table, which docs/reports.md describes."""

    figure_width: Width | None = None
    table_width: Width | None = None
    font_size: float = pydantic.Field(default=8, ge=4, le=24)
    groups: dict[str, list[str]] = {}

    @pydantic.field_validator("groups", mode="before")
    @classmethod
    def _number_unnamed_groups(cls, groups: Any) -> Any:
        if isinstance(groups, list):
            return {f"group {number}": members for number, members in enumerate(groups, 1)}
        return groups


class SuiteFile(Schema):
    """The top level of a suite. The model and the studies are checked later, once the plugins are loaded."""

    title: str = ""
    description: str = ""
    plugins: list[str] = []
    relative_targets: list[Positive] = pydantic.Field(_DEFAULT_TARGETS, min_length=1)
    error_targets: list[Positive] = _DEFAULT_TARGETS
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
    def criteria(self) -> dict[str, list[Any]]:
        """What the verdict goes by. The absolute targets count only if there are no relative ones."""
        absolute = self.error_targets and "error_targets" in self.model_fields_set
        relative = [] if absolute else self.relative_targets
        return {"error_targets": self.error_targets, "relative_targets": relative, "require": self.require}


class StudyKeys(Schema):
    """The keys of a [[study]] table that plan its cases. Its other keys are its kind's `Settings`."""

    name: str = ""
    kind: str = "sweep"
    title: str = ""
    description: str = ""
    model: Any = None
    constants: dict[str, Formulas] = {}
    expect: list[Expectation] = []
    # Only for the kinds that take them:
    solvers: list[SolverEntry] = []
    steps: list[PositiveNumber] = []
    tolerances: list[PositiveNumber] = []
    scenarios: dict[str, Overrides] = {}
    models: list[Any] | None = pydantic.Field(None, min_length=1)
    metrics: list[str] | None = None
    require: list[Property] | None = None

    @pydantic.field_validator("models", mode="before")
    @classmethod
    def _accept_one_entry(cls, models: Any) -> Any:
        return [models] if isinstance(models, str) else models
