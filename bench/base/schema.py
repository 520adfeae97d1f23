"""pydantic, set up so that a wrong file gives one plain sentence."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import pydantic

from bench.base import limits
from bench.base.errors import InputError, shorten, unknown
from bench.data.frames import frame_columns


class Schema(pydantic.BaseModel):
    """A TOML table. An unknown key is an error, with a suggestion."""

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
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise ValueError(f'expected a number or an "expression", not {shorten(repr(value))}')
    return str(value) if isinstance(value, int) else repr(value.__float__())


Formula = Annotated[str, pydantic.BeforeValidator(_formula)]
"""A number or an expression, held as text."""


def _formulas(value: object, depth: int = 0) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, (list, tuple)):
        return _formula(value)
    if not value or depth == limits.SUBSCRIPTS:
        raise ValueError("a list is nested too deeply" if value else "a list must not be empty")
    parts = [_formulas(each, depth + 1) for each in value]
    for row, part in enumerate(parts, 1):
        if shape(part) != shape(parts[0]):
            raise ValueError(f"row {row} has {size(part)}, but row 1 has {size(parts[0])}")
    return parts


def shape(formulas: Any) -> tuple[int, ...]:
    return (len(formulas), *shape(formulas[0])) if isinstance(formulas, list) else ()


def size(formulas: Any) -> str:
    lengths = shape(formulas)
    return f"{' by '.join(map(str, lengths))} values" if lengths not in ((), (1,)) else "one value"


Formulas = Annotated[Any, pydantic.BeforeValidator(lambda value: _formulas(value))]
"""One of those, or a list or a matrix of them."""

Positive = Annotated[float, pydantic.Field(gt=0)]


def as_toml(value: Any) -> Any:
    """Python's tuples, ranges, arrays and paths as the lists and text that a file would give."""
    if hasattr(value, "columns") and hasattr(value, "reset_index"):  # a DataFrame, whose index may be time
        value = frame_columns(value)
    if isinstance(value, Mapping):
        return {key: as_toml(each) for key, each in value.items()}
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind in ("M", "m"):  # NumPy would give nanoseconds
        value = value.astype(str if kind == "M" else "timedelta64[us]")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, (list, tuple, range)):
        return [as_toml(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_S = TypeVar("_S", bound=pydantic.BaseModel)


def validate(schema: type[_S], table: object) -> _S:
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
        wanted = "should be a table" if error["type"] in ("model_type", "dict_type") else error["msg"]
        cause = f"{wanted.removeprefix('Input ')}, not {shorten(repr(error['input']))}"
    raise InputError(f"{key.lstrip('.')}: {cause}" if key else cause)
