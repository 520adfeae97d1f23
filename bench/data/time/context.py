"""What is known beside a file's cells as its times are read."""

import datetime
from dataclasses import dataclass

from bench.data.headings import days_in
from bench.data.keys import DataKeys


@dataclass(frozen=True)
class TimeContext:
    """The user's keys, the file's decimal mark, and how the model measures time."""

    keys: DataKeys
    mark: str  # the decimal mark
    time_unit: str  # the model's, as it is written there
    time_scale: float  # the length of the data's unit of time, in the model's
    model_epoch: datetime.datetime | None  # the date of t = 0, unless the keys give one

    @property
    def unit(self) -> float | None:
        """The length of the model's unit of time in days, if that is known."""
        return days_in(self.time_unit)

    @property
    def has_date_epoch(self) -> bool:
        """Whether the keys or the model give t = 0 as a date."""
        epoch = self.keys.epoch
        return isinstance(epoch, str) or (epoch is None and self.model_epoch is not None)
