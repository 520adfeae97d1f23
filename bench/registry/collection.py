"""A named set of models."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Collection:
    """A study takes all its `models`, which are registered names, as `@name`."""

    name: str
    description: str
    models: Sequence[str]
