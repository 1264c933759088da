"""The bases of all that goes over the wire, and the parts that many routes share."""

from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from monitor.core.errors import InputError
from monitor.core.records import Record
from monitor.core.times import iso
from monitor.sources.batch import TIME_RANGE_US
from monitor.sources.json_values import read_time_us
from monitor.watch.selection import Span

LONGEST_PAGE = 10_000


class Shown(BaseModel):
    """Something in a reply. It takes from the engine's objects only the fields that it names."""

    model_config = ConfigDict(frozen=True, from_attributes=True, validate_by_name=True, defer_build=True)

    @classmethod
    def of(cls, source: object) -> Self:
        return cls.model_validate(source)


def taken_from(attribute: str) -> Any:
    return Field(validation_alias=attribute)


def _given_time_us(given: object, info: ValidationInfo) -> int:
    time_us = read_time_us(given, info.context["zone"] if info.context else None)  # type: ignore[arg-type]
    if not TIME_RANGE_US[0] <= time_us < TIME_RANGE_US[1]:
        raise InputError("the time is outside the years 1678 to 2261")
    return time_us


# Both are microseconds inside, and ISO 8601 on the wire.
Time = Annotated[int, PlainSerializer(iso), WithJsonSchema({"type": "string", "format": "date-time"})]
GivenTime = Annotated[
    int,
    PlainValidator(_given_time_us),
    WithJsonSchema({"type": ["string", "number"], "description": "ISO 8601, or a number since 1970"}),
]
# In a query, a parameter that may be repeated.
Repeated = BeforeValidator(lambda given: given if isinstance(given, list) else [given])


class Nothing(Record):
    """What a route without parameters takes."""


class Page(Record):
    limit: int = Field(1000, ge=0, le=LONGEST_PAGE)
    offset: int = Field(0, ge=0, le=2**62)


class OfWatch(Record):
    watch: str


class Range(Record):
    """Both ends belong to it, and either may be left open."""

    start: GivenTime | None = None
    end: GivenTime | None = None

    def span(self, first_us: int | None = None, last_us: int | None = None) -> Span:
        """An open end reaches to `first_us` or `last_us`, or else as far as time goes."""
        first_us = TIME_RANGE_US[0] if first_us is None else first_us
        last_us = TIME_RANGE_US[1] - 1 if last_us is None else last_us
        start_us = min(first_us, last_us if self.end is None else self.end) if self.start is None else self.start
        return Span.parse({"start_us": start_us, "end_us": max(last_us, start_us) if self.end is None else self.end})


class ShownRange(Shown):
    start: Time = taken_from("start_us")
    end: Time = taken_from("end_us")
