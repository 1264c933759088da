"""A machine's sensors: what each is expected from, when it moved, and how far it is from what is expected."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from monitor.alarms.alarm import Alarm
from monitor.alarms.departure import Departure
from monitor.alarms.plain_words import own_name
from monitor.core.plurals import listed
from monitor.core.times import SECOND_US
from monitor.engine.recomputation import Recomputation
from monitor.store import models, series
from monitor.store.database import Db
from monitor.store.fleet import WatchStatus
from monitor.store.models import ModelVersion
from monitor.store.series import Stretch
from monitor.watch.extremes import STRETCH
from monitor.watch.fitted import Band
from monitor.watch.selection import Span

_ENOUGH_SAMPLES = 120 * STRETCH  # two stored medians for each part of an incident's course
# The time for making departures again. A long list must come quickly, and gets more of them at each refresh.
_RECOMPUTING_S, _RECOMPUTING_IN_A_LONG_LIST_S = 0.3, 0.05
LATEST_SAMPLES = 15  # whose median is a sensor's present departure: chosen, so that no single spike decides it
_JUDGING = ("alarm", "returned", "normal", "untrusted", "shelved", "out-of-service")


@dataclass(frozen=True)
class Sensor:
    status: WatchStatus  # of the channel's own watch
    model: ModelVersion | None
    alarm: Alarm | None = None  # the one that says most about it
    moved_us: int | None = None  # the onset of its first alarm
    alarmed_us: int | None = None  # when that was raised
    departure: Departure | None = None  # that alarm's figures, else the median of judged samples
    is_typical: bool = False  # whether it is that median

    @property
    def channel(self) -> str:
        return self.status.name

    @property
    def name(self) -> str:
        return own_name(self.channel, self.status.asset)

    @property
    def unit(self) -> str:
        """Of what is judged, which for a counter is its rate."""
        return f"{self.status.unit}/s" if self.model and self.model.per_second else self.status.unit

    @property
    def period_us(self) -> int:
        status = self.status
        mean_us = ((status.last_us or 0) - (status.first_us or 0)) // max(status.samples - 1, 1)
        return int((status.period_s or 0) * SECOND_US) or mean_us or SECOND_US

    @property
    def band(self) -> Band | None:
        """Where healthy values lie: about what is expected, unless it has a `level`."""
        return self.model.fitted.bands[0] if self.model and not self.model.sensor_only else None

    @property
    def level(self) -> float | None:
        """What is expected, if that never changes. Nothing is then stored beside its samples."""
        if not self.model or self.model.part:
            return None
        config = self.model.fitted.config
        return None if config.is_derived or config.is_state_space else self.model.fitted.bands[0].level

    @property
    def expected_from(self) -> str | None:
        """In words; empty for its own usual level, and None if nothing is expected of it."""
        if not self.model or self.model.sensor_only:
            return None
        config, asset = self.model.fitted.config, self.status.asset
        words = self.model.part.expected_from if self.model.part else listed([*config.covariates, *config.inputs])
        return (words or "").replace(f"{asset}/", "") if asset else words

    def stretch(self, start_us: int, end_us: int, otherwise: float | None = None) -> Stretch:
        """`otherwise` is the level to hold it against if nothing is expected of it."""
        return Stretch(self.status.id, self.status.lead, self.level if self.band else otherwise, start_us, end_us)


def sensors_of(db: Db, statuses: Iterable[WatchStatus]) -> list[Sensor]:
    """Of those watches that are a channel's own, in the order in which the channels appeared."""
    own = sorted((one for one in statuses if one.config.channels[0] == one.name), key=lambda one: one.id)
    active = models.find_models(db, {one.id: one.model for one in own if one.model})
    return [Sensor(one, active.get(one.id)) for one in own]


def departure_of(alarm: Alarm, sensor: Sensor | None) -> Departure | None:
    scatter = _scatter(sensor) if sensor and alarm.traits.is_shift else 0.0
    if alarm.observed is not None and alarm.expected is not None:
        return Departure(alarm.observed - alarm.expected, alarm.unit, alarm.expected, scatter)
    if alarm.traits.is_shift and alarm.bias is not None:
        return Departure(alarm.bias, alarm.unit, sensor.level if sensor else None, scatter)
    return None


def most_telling(alarms: Iterable[Alarm]) -> Alarm:
    """An active one before one that has cleared, a shift before other kinds, and then the latest."""
    return max(alarms, key=lambda one: (one.active, one.traits.is_shift, one.traits.gravity, one.raised_us))


def typical_departures(
    db: Db, again: Recomputation, stretches: Sequence[Stretch], parts: int, long_list: bool = False
) -> list[pd.DataFrame]:
    """As in store/series.py. In a long list, some short stretches may have only their stored medians at first."""
    spans = {
        one.watch: Span(start_us=one.start_us, end_us=max(one.start_us, one.end_us))
        for one in stretches
        if one.level is None
    }
    within_s = _RECOMPUTING_IN_A_LONG_LIST_S if long_list else _RECOMPUTING_S
    detail = again.detail(db, "expectations", spans, _ENOUGH_SAMPLES, latest=False, within_s=within_s)
    return series.typical_departures(db, stretches, parts, detail)


def compared(
    db: Db, again: Recomputation, sensors: Sequence[Sensor], alarms: Sequence[Alarm], over: Span | None = None
) -> list[Sensor]:
    """With what these alarms say of each. The others' departures are those `over` that span, or else the latest."""
    stretches, typical = {}, {}
    for one in sensors:
        last_us = one.status.last_us
        is_angle = one.model and one.level is not None and one.model.fitted.sensors[0].turn
        if one.band and last_us is not None and not is_angle and (over or one.status.state in _JUDGING):
            ends_us = (over.start_us, over.end_us) if over else (last_us - LATEST_SAMPLES * one.period_us, last_us)
            stretches[one.channel] = one.stretch(*ends_us)
    for channel, found in zip(stretches, typical_departures(db, again, list(stretches.values()), 1), strict=True):
        if len(found):
            typical[channel] = float(found["residual"].iloc[0]), float(found["expected"].iloc[0])
    result = []
    for one in sensors:
        own = [alarm for alarm in alarms if alarm.channel == one.channel]
        alarm = most_telling(own) if own else None
        departure = departure_of(alarm, one) if alarm and (alarm.active or over) else None
        if is_typical := not departure and one.channel in typical:
            size, expected = typical[one.channel]
            departure = Departure(size, one.unit, expected, _scatter(one))
        moved_us, alarmed_us = (min(a.changed_us for a in own), min(a.raised_us for a in own)) if own else (None, None)
        result.append(Sensor(one.status, one.model, alarm, moved_us, alarmed_us, departure, is_typical))
    return result


def in_order_of_moving(sensors: Iterable[Sensor], suspect: str | None) -> list[Sensor]:
    """The suspect, then those that alarmed by their onsets, then the rest as given."""
    return sorted(sensors, key=lambda s: (s.channel != suspect, s.moved_us is None, s.moved_us or 0, s.alarmed_us or 0))


def _scatter(sensor: Sensor) -> float:
    return sensor.band.high - sensor.band.low if sensor.band else 0.0
