"""Which stretches of time count as nominal."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from monitor.core.readings import Readings
from monitor.core.records import Record


class Span(Record):
    """Both ends belong to it."""

    start_us: int
    end_us: int

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end_us < self.start_us:
            raise ValueError("a range must not end before it starts")
        return self


class Selection(Record):
    include: tuple[Span, ...] = Field(min_length=1)
    exclude: tuple[Span, ...] = ()

    @staticmethod
    def between(start_us: int, end_us: int) -> "Selection":
        return Selection.parse({"include": [{"start_us": start_us, "end_us": end_us}]})

    def spans(self) -> list[Span]:
        """What is included and not excluded, in order and without overlap."""
        given = (*self.include, *self.exclude)
        edges = sorted({span.start_us for span in given} | {span.end_us + 1 for span in given})
        kept: list[Span] = []
        for start_us, next_us in pairwise(edges):
            if _covers(self.include, start_us) and not _covers(self.exclude, start_us):
                joined = kept and kept[-1].end_us + 1 == start_us
                kept.append(Span(start_us=kept.pop().start_us if joined else start_us, end_us=next_us - 1))
        return kept

    def pick(self, readings: Readings, held: bool = False) -> Readings:
        """With `held`, also the sample before each span, as a flag that is sent only on change still holds."""
        chosen = np.zeros(len(readings), np.bool_)
        for span in self.spans():
            first, end = np.searchsorted(readings.time_us, [span.start_us - (not held), span.end_us], side="right")
            chosen[max(first - held, 0) : end] = True
        return readings[chosen]


def _covers(spans: tuple[Span, ...], time_us: int) -> bool:
    return any(span.start_us <= time_us <= span.end_us for span in spans)
