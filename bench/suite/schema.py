"""The keys of a suite file that every kind of study shares."""

from typing import Any, Self

import pydantic

from bench.base.schema import Formula, Positive, Schema
from bench.study.settings import Size, SolverEntry
from bench.suite.sources import Overrides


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
    error_targets: list[Positive] = [1e-3, 1e-6, 1e-9]
    model: Any = None
    study: list[dict[str, Any]] = pydantic.Field(min_length=1)


class StudyKeys(Schema):
    name: str = ""
    kind: str = "sweep"
    title: str = ""
    description: str = ""
    model: Any = None
    constants: dict[str, Formula] = {}
    expect: list[Expectation] = []
    # Only for the kinds that take them:
    solvers: list[SolverEntry] = []
    steps: list[Size] = []
    tolerances: list[Size] = []
    scenarios: dict[str, Overrides] = {}
    metrics: list[str] | None = None
