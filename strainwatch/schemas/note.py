"""A dated remark in the site file, which the live view draws on its traces."""

from typing import Self

from pydantic import Field, model_validator

from strainwatch.schemas.section import Instant, Section


class Note(Section):
    time: Instant
    end: Instant | None = None
    text: str = Field(min_length=1, max_length=2000)
    # None: it is drawn on every trace.
    channel: str | None = None

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.end is not None and self.end <= self.time:
            raise ValueError("end must be after time")
        return self
