"""A named set of models."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Collection:
    """A named set of models, such as a test set. A plugin returns it from `bench_collections`.

    Attributes:
        name: The name under which a study lists it, as in `models = ["@name"]`.
        description: One line, for `bench list`.
        models: The registered names of its models.
    """

    name: str
    description: str
    models: Sequence[str]
