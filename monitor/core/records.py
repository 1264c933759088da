"""The base of every setting and stored result."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, PlainSerializer, PlainValidator, ValidationError

from monitor.core.arrays import Floats
from monitor.core.errors import InputError, explain
from monitor.core.times import parse_duration_s

# A float array that is stored as nested JSON lists.
StoredArray = Annotated[
    Floats,
    PlainValidator(lambda nested: np.array(nested, dtype=np.float64)),
    PlainSerializer(lambda array: array.tolist()),
]


def _checked_duration(text: str) -> str:
    parse_duration_s(text)
    return text


Duration = Annotated[str, AfterValidator(_checked_duration)]


class Record(BaseModel):
    """Frozen, strict about unknown keys, and the same after a trip through JSON."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings", defer_build=True)

    @classmethod
    def parse(cls, fields: Mapping[str, Any]) -> Self:
        """Build from what a user gave; a mistake is an `InputError` that names the field."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def changed(self, **fields: Any) -> Self:
        """A checked copy with some fields replaced."""
        return self.parse({**dict(self), **fields})
