"""Validates TOML tables with pydantic, so that a wrong file gives one plain sentence."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import pydantic

from bench.base import limits
from bench.base.errors import InputError, shorten, unknown


class Schema(pydantic.BaseModel):
    """The base class for a table in a TOML file, such as one among a study's settings.

    It is a pydantic model: declare each key as an annotated attribute, with a default if it is optional.
    An unknown key is an error that suggests the nearest known one. Types are strict, so text is not taken
    for a number. NaN and infinity are refused, and instances cannot be changed.

    Raises:
        pydantic.ValidationError: If it is made directly from wrong values. For a suite or a model, that
            becomes an `InputError` which names the key.

    Examples:
        >>> import bench
        >>> class Window(bench.Schema):
        ...     start: float = 0.0
        ...     end: float
        >>> Window(end=10)
        Window(start=0.0, end=10.0)
    """

    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and cls.model_config.get("extra") == "forbid":
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in keys:
                    raise unknown("key", str(key), keys)
        return table


def _formula(value: object) -> str:
    """Returns a number or an expression as text."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise ValueError(f'expected a number or an "expression", not {shorten(repr(value))}')
    return str(value) if isinstance(value, int) else repr(value.__float__())


Formula = Annotated[str, pydantic.BeforeValidator(_formula)]
"""A number or an expression, stored as text."""


def _formulas(value: object, depth: int = 0) -> Any:
    """Returns a formula, or a rectangular array of them as nested lists, as text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, (list, tuple)):
        return _formula(value)
    if not value:
        raise ValueError("a list must not be empty")
    if depth == limits.SUBSCRIPTS:
        raise ValueError(f"a list is nested too deeply: the limit is {limits.SUBSCRIPTS} levels")
    rows = [_formulas(item, depth + 1) for item in value]
    for position, row in enumerate(rows, 1):
        if shape(row) != shape(rows[0]):
            raise ValueError(f"row {position} has {shape_text(row)}, but row 1 has {shape_text(rows[0])}")
    return rows


def shape(formulas: object) -> tuple[int, ...]:
    """Returns the shape of nested lists of formulas, which is () for a single one."""
    return (len(formulas), *shape(formulas[0])) if isinstance(formulas, list) else ()


def shape_text(formulas: object) -> str:
    """Returns the shape in words for a message, such as "2 by 3 values"."""
    lengths = shape(formulas)
    return f"{' by '.join(map(str, lengths))} values" if lengths not in ((), (1,)) else "one value"


Formulas = Annotated[Any, pydantic.BeforeValidator(lambda value: _formulas(value))]
"""A `Formula`, or a list or a matrix of them."""

Positive = Annotated[float, pydantic.Field(gt=0)]


_S = TypeVar("_S", bound=pydantic.BaseModel)


def validate(schema: type[_S], table: object) -> _S:
    """Returns a table as an instance of a schema, or raises `InputError` for its first wrong key."""
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as errors:
        error = errors.errors(include_url=False)[0]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    if error["type"] == "missing":
        cause = "this key is required"
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        expectation = "should be a table" if error["type"] in ("model_type", "dict_type") else error["msg"]
        cause = f"{expectation.removeprefix('Input ')}, not {shorten(repr(error['input']))}"
    raise InputError(f"{key.lstrip('.')}: {cause}" if key else cause)
