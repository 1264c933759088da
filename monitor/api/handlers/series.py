"""Stored series, thinned for a chart: a list for each column, with null in every gap."""

from typing import Any

import pandas as pd
from pydantic import Field

from monitor.api.call import Call
from monitor.api.wire import Range, Shown, Time
from monitor.engine.services.charts import POINTS
from monitor.sources.batch import TIME_RANGE_US

MOST_POINTS = 100_000

Numbers = list[float | None]


class Thinned(Range):
    points: int = Field(POINTS, ge=10, le=MOST_POINTS)


class OfChannel(Thinned):
    channel: str


class OfWatch(Thinned):
    watch: str


class Values(Shown):
    time: list[Time]
    value: Numbers


class Signal(Shown):
    good: Values
    bad: Values


class Scores(Shown):
    time: list[Time]
    statistic: Numbers
    bias: Numbers
    bias_sd: Numbers
    beta: Numbers
    changed_at: list[Time | None]


class Expectations(Shown):
    time: list[Time]
    observed: Numbers
    expected: Numbers


class RollupsOf(Range):
    channel: str


class Rollups(Shown):
    time: list[Time]
    samples: list[int]
    mean: Numbers
    low: Numbers
    high: Numbers


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    named = frame.rename(columns={"time_us": "time", "onset_us": "changed_at"})
    return {str(name): [None if pd.isna(cell) else cell for cell in cells.tolist()] for name, cells in named.items()}


def signal(call: Call, asked: OfChannel) -> Signal:
    channel = call.engine.fleet.channel(asked.channel)
    good, bad = call.engine.charts.signal(channel.name, asked.span(channel.first_us, channel.last_us), asked.points)
    return Signal(good=Values.of(_columns(good)), bad=Values.of(_columns(bad)))


def rollups(call: Call, asked: RollupsOf) -> Rollups:
    frame = call.engine.charts.rollups(asked.channel, asked.span(*TIME_RANGE_US))
    return Rollups.of(_columns(frame.rename(columns={"start_us": "time_us"})))


def scores(call: Call, asked: OfWatch) -> dict[str, Scores]:
    watch = call.engine.fleet.watch(asked.watch)
    frames = call.engine.charts.scores(watch.name, asked.span(watch.first_us, watch.last_us), asked.points)
    return {detector: Scores.of(_columns(frame)) for detector, frame in frames.items()}


def expectations(call: Call, asked: OfWatch) -> dict[str, Expectations]:
    watch = call.engine.fleet.watch(asked.watch)
    frames = call.engine.charts.expectations(watch.name, asked.span(watch.first_us, watch.last_us), asked.points)
    return {channel: Expectations.of(_columns(frame)) for channel, frame in frames.items()}
