"""Which version of a watch's model judged which part of a range."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from monitor.engine.engine import Engine
from monitor.store.models import ModelVersion
from monitor.watch.selection import Span


@dataclass(frozen=True)
class Stretch:
    span: Span
    model: ModelVersion

    @property
    def is_plain(self) -> bool:
        """Whether its model expects a fixed level, and so records no expected values."""
        config = self.model.fitted.config
        return config.members == config.channels and not (config.rate or config.is_state_space or self.model.part)

    def holds(self, frame: pd.DataFrame) -> "pd.Series[bool]":
        return frame["time_us"].between(self.span.start_us, self.span.end_us)


def versions_within(engine: Engine, watch: str, span: Span) -> list[tuple[Span, int]]:
    """In order. The time in which the watch was switched off has none."""
    spans = engine.replays.spans(watch)
    starts_us = [span.start_us, *(max(one.after_us + 1, span.start_us) for one in spans[1:])]
    ends_us = [*(min(one.after_us, span.end_us) for one in spans[1:]), span.end_us]
    return [
        (Span(start_us=start_us, end_us=end_us), one.model)
        for one, start_us, end_us in zip(spans, starts_us, ends_us, strict=False)
        if one.model and start_us <= end_us
    ]


def stretches_within(engine: Engine, watch: str, span: Span) -> list[Stretch]:
    versions = versions_within(engine, watch, span)
    models = {number: engine.models.version(watch, number) for number in {number for _, number in versions}}
    return [Stretch(own, models[number]) for own, number in versions]


def masked(frame: pd.DataFrame, stretches: Sequence[Stretch]) -> pd.DataFrame:
    """Outside these stretches only the times are left, so that lines break there."""
    inside = pd.Series(False, frame.index)
    for stretch in stretches:
        inside |= stretch.holds(frame)
    return frame.where(inside, axis=0).assign(time_us=frame["time_us"])
