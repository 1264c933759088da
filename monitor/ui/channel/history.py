"""All that is drawn of one watch over a stretch of time, fetched from the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from monitor.alarms.alarm import Alarm
from monitor.core.arrays import Floats
from monitor.core.times import MINUTE_US, SECOND_US
from monitor.engine.engine import Engine
from monitor.store.alarms import AlarmFilter
from monitor.store.fleet import WatchStatus
from monitor.store.models import ModelVersion
from monitor.ui.channel.stretches import Stretch, masked, stretches_within
from monitor.ui.words import watched_unit
from monitor.watch.asset.model import Limits
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Span

POINTS = 1000
MOST_SIGNALS = 4
MOST_ALARMS = 60
LIVE_SAMPLES = 600  # how far back a live watch opens
HISTORY_SAMPLES = 50_000  # and an imported one
HISTOGRAM_SAMPLES = 500


@dataclass(frozen=True)
class Signal:
    channel: str
    unit: str
    good: pd.DataFrame
    bad: pd.DataFrame
    expectation: pd.DataFrame | None
    limits: Limits | None


@dataclass(frozen=True)
class WatchHistory:
    span: Span
    config: WatchConfig
    model: ModelVersion | None
    stretches: Sequence[Stretch]
    signals: Sequence[Signal]
    scores: Mapping[str, pd.DataFrame]
    alarms: Sequence[Alarm]
    focus: str  # the channel whose bias is drawn
    bias_unit: str
    last_us: int  # where an active alarm ends for now

    @property
    def comparable(self) -> list[Stretch]:
        """The stretches whose figures are in the unit that is drawn: a rate's, or the channel's own."""
        return [one for one in self.stretches if one.model.per_second == self.config.rate]


def period_us(status: WatchStatus) -> int:
    if status.period_s:
        return max(int(status.period_s * SECOND_US), 1)
    return ((status.last_us or 0) - (status.first_us or 0)) // max(status.samples - 1, 1) or SECOND_US


def opening_spans(status: WatchStatus, alarm: Alarm | None, now_us: int) -> tuple[Span, Span]:
    """All that is stored, and the part to open on: the latest data, reaching back to before an open alarm."""
    first_us, last_us = (now_us if time_us is None else time_us for time_us in (status.first_us, status.last_us))
    if first_us == last_us:
        first_us -= MINUTE_US  # or a lone sample would get an axis of microseconds
    width_us = LIVE_SAMPLES * period_us(status)
    flowing = status.live and now_us - last_us < width_us
    end_us = max(now_us, last_us) if flowing else last_us
    start_us = last_us - (width_us if flowing else HISTORY_SAMPLES * period_us(status))
    if alarm:
        start_us = min(start_us, alarm.changed_us - max(last_us - alarm.changed_us, 0) // 2)
    return Span(start_us=first_us, end_us=end_us), Span(start_us=max(start_us, first_us), end_us=end_us)


def focus_of(config: WatchConfig, alarm: Alarm | None) -> str:
    return alarm.channel if alarm and alarm.traits.is_shift and alarm.channel in config.members else config.channels[0]


def telling_channels(config: WatchConfig, alarm: Alarm | None) -> list[str]:
    """The few members most worth a chart: the alarm's own, those with a share in it, then the rest in order."""
    shares = sorted(alarm.diagnosis.shares, key=lambda one: -one.share) if alarm else []
    ranked = [*([alarm.channel] if alarm else []), *(one.channel for one in shares), *config.members]
    chosen = [name for name in dict.fromkeys(ranked) if name in config.members][:MOST_SIGNALS]
    return [name for name in config.members if name in chosen]


def bias_unit(engine: Engine, status: WatchStatus, channel: str, model: ModelVersion | None = None) -> str:
    unit = status.unit if channel == status.config.channels[0] else engine.fleet.channel(channel).unit
    return watched_unit(_drawn_config(status, model), unit)


def _drawn_config(status: WatchStatus, model: ModelVersion | None) -> WatchConfig:
    """An asset model judges a counter by its rate, though no setting says so."""
    return model.fitted.config.model_copy(update={"rate": model.per_second}) if model else status.config


def fetch_history(
    engine: Engine,
    status: WatchStatus,
    model: ModelVersion | None,
    alarm: Alarm | None,
    span: Span,
    shown: Sequence[str],
) -> WatchHistory:
    config = _drawn_config(status, model)
    stretches = stretches_within(engine, status.name, span)
    scores = engine.charts.scores(status.name, span, POINTS)  # first: making them again gives the expectations too
    expecting = [one for one in stretches if not one.is_plain and one.model.per_second == config.rate]
    recorded = engine.charts.expectations(status.name, span, POINTS) if expecting else {}
    expectations = {name: masked(frame, expecting) for name, frame in recorded.items()}
    signals, limits = [], engine.limits.of(shown)
    for name in shown:
        unit, samples = engine.fleet.channel(name).unit, engine.charts.signal(name, span, POINTS)
        signals.append(Signal(name, unit, *samples, expectations.get(name), limits.get(name)))
    wanted = AlarmFilter(watch=status.name, start_us=span.start_us, end_us=span.end_us)
    alarms = engine.alarm_history.alarms(wanted, "newest", MOST_ALARMS)
    if alarm and alarm.id not in {one.id for one in alarms}:
        alarms.append(alarm)  # its onset may be in view
    focus = focus_of(config, alarm)
    last_us = span.end_us if status.live or status.last_us is None else status.last_us
    unit = bias_unit(engine, status, focus, model)
    return WatchHistory(span, config, model, stretches, signals, scores, alarms, focus, unit, last_us)


def recent_innovations(
    engine: Engine, status: WatchStatus, model: ModelVersion, span: Span, alarm: Alarm | None
) -> Floats:
    """Of the last samples in view; of the shifted ones only, if the alarm is in view."""
    start_us, end_us = span.start_us, min(span.end_us, status.last_us or span.end_us)
    if alarm and overlaps(alarm, span):
        start_us, end_us = max(start_us, alarm.changed_us), min(end_us, alarm.cleared_us or end_us)
    start_us = min(max(start_us, end_us - HISTOGRAM_SAMPLES * period_us(status)), end_us)
    return engine.models.innovations(model, Span(start_us=start_us, end_us=end_us))


def overlaps(alarm: Alarm, span: Span) -> bool:
    """Whether some of a shift lies in the span."""
    return (
        alarm.traits.is_shift and alarm.changed_us <= span.end_us and (alarm.cleared_us or span.end_us) >= span.start_us
    )
