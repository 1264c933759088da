"""Incidents: the alarms of an asset that overlap or follow closely, with one onset and one suspect."""

import math
from collections.abc import Sequence

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.records import Record
from monitor.watch.asset.alarms import AssetAlarm
from monitor.watch.asset.history import History
from monitor.watch.asset.model import MIDDLE, MOST_EXPECTATIONS, FittedAsset
from monitor.watch.asset.suspect import Blame, Signatures

# An incident waits for another alarm for a share of the time that it has lasted, as a fault that has stood for long
# may only have dipped under its limit. Chosen on the tuning sets of the asset benchmark.
_WAIT_SHARE = 0.5
_SHORTEST_WAIT, _LONGEST_WAIT = 16, 128  # periods
_BLAME_PERIODS = 64  # after so long the suspect stays, so that what a failure spreads to does not take its place


class Incident(Record):
    raised_us: int
    changed_us: int
    cleared_us: int | None = None
    blame: Blame
    channels: tuple[int, ...]  # the suspect, and then those that alarmed, in that order
    first: AssetAlarm
    telling: AssetAlarm  # the one that describes it best: the suspect's, if it has one


class IncidentState(Record):
    open: Incident | None = None
    active: int = 0  # of its alarms
    ends_us: int = 0  # when it ends, if none is active and none comes
    early: tuple[int, ...] = ()  # the channels that alarmed in time to be the suspect
    noisy: AssetAlarm | None = None  # the first noise alarm among those
    latest: tuple[AssetAlarm, ...] = ()  # of each channel and kind


class Incidents:
    """Those of one asset."""

    def __init__(self, asset: FittedAsset, signatures: Signatures, state: IncidentState) -> None:
        self._envelopes, self._signatures = [(v.envelope.middle, v.envelope.long) for v in asset.views], signatures
        self._open, self._active, self._ends_us = state.open, state.active, state.ends_us
        self._early, self._noisy = list(state.early), state.noisy
        self._latest = {(alarm.channel, alarm.kind): alarm for alarm in state.latest}
        periods_us = [channel.profile.basis.period_us for channel in asset.channels if channel.profile]
        self._periods_us = [c.profile.basis.period_us if c.profile else min(periods_us) for c in asset.channels]

    @property
    def is_open(self) -> bool:
        return self._open is not None

    def save(self) -> IncidentState:
        return IncidentState(
            open=self._open,
            active=self._active,
            ends_us=self._ends_us,
            early=tuple(self._early),
            noisy=self._noisy,
            latest=tuple(self._latest.values()),
        )

    def advance(
        self, time_us: Ints, alarms: Sequence[AssetAlarm], history: History
    ) -> tuple[list[AssetAlarm], list[Incident]]:
        """Takes the alarms that changed in these rows. Returns them with their incident's time, and the incidents."""
        raises = [(alarm.raised_us, False, alarm.key, alarm) for alarm in alarms]
        clears = [(alarm.cleared_us, True, alarm.key, alarm) for alarm in alarms if alarm.cleared_us is not None]
        joined, incidents = [], []
        for now_us, ends, _, alarm in sorted(raises + clears, key=lambda event: event[:3]):
            if now_us >= time_us[0]:
                incidents += self._close(history, time_us, now_us)
            if ends:
                self._end(alarm, now_us)
            else:
                joined.append(self._take(alarm, is_new=now_us >= time_us[0]))
        incidents += self._close(history, time_us, int(time_us[-1]))
        if self._open:
            self._open = self._described(history, self._open, int(time_us[0]), int(time_us[-1]))
            incidents.append(self._open)
        return joined, incidents

    def _take(self, alarm: AssetAlarm, is_new: bool) -> AssetAlarm:
        alarm = alarm.model_copy(update={"incident_us": (self._open or alarm).raised_us})
        if self._open is None:
            self._early, self._noisy, self._latest = [], None, {}
            times = {"raised_us": alarm.raised_us, "changed_us": alarm.changed_us}
            self._open = Incident(**times, blame=Blame(suspect=alarm.channel), channels=(), first=alarm, telling=alarm)
        if alarm.key == self._open.first.key:
            self._open = self._open.model_copy(update={"first": alarm, "changed_us": alarm.changed_us})
        if is_new and alarm.raised_us <= self._blame_until_us(self._open):
            self._early.append(alarm.channel)
            if self._noisy is None and alarm.kind == "noise" and self._open.first.view is not None:
                self._noisy = alarm
        self._active += is_new
        self._latest[alarm.channel, alarm.kind] = alarm
        return alarm

    def _end(self, alarm: AssetAlarm, now_us: int) -> None:
        assert self._open
        self._active -= 1
        period_us, lasted_us = self._periods_us[alarm.channel], now_us - self._open.raised_us
        wait_us = min(max(int(_WAIT_SHARE * lasted_us), _SHORTEST_WAIT * period_us), _LONGEST_WAIT * period_us)
        self._ends_us = max(self._ends_us, now_us + wait_us)

    def _close(self, history: History, time_us: Ints, now_us: int) -> list[Incident]:
        if self._open is None or self._active or now_us < self._ends_us:
            return []
        cleared_us = int(time_us[time_us.searchsorted(self._ends_us)])
        incident, self._open = self._described(history, self._open, int(time_us[0]), cleared_us), None
        return [incident.model_copy(update={"cleared_us": cleared_us})]

    def _blame_until_us(self, incident: Incident) -> int:
        return incident.raised_us + _BLAME_PERIODS * self._periods_us[incident.first.channel]

    def _described(self, history: History, incident: Incident, first_us: int, now_us: int) -> Incident:
        """As it stands at `now_us`, within the block that starts at `first_us`."""
        blame, until_us = incident.blame, self._blame_until_us(incident)
        if first_us <= until_us:
            blame = self._blame(history, incident, min(now_us, until_us))
        # A shift says more than the noise that comes with it, and the figures of either more than a sensor's alarm.
        telling = max(
            self._latest.values(),
            key=lambda a: (a.channel == blame.suspect, a.cleared_us is None, a.kind == "bias", a.kind == "noise"),
        )
        channels = tuple(dict.fromkeys([blame.suspect, *(channel for channel, _ in self._latest)]))
        return incident.model_copy(update={"blame": blame, "channels": channels, "telling": telling})

    def _blame(self, history: History, incident: Incident, end_us: int) -> Blame:
        lead = self._noisy or incident.first
        if lead.view is None or (lead.kind == "noise" and lead.observed < lead.expected):
            return Blame(suspect=lead.channel)
        views = self._envelopes
        samples = [history.between(view, incident.changed_us, end_us)[::-1] for view in range(len(views))]
        pattern, shares = np.zeros(len(views)), np.zeros((len(views), MOST_EXPECTATIONS))
        led = samples[lead.view]
        for n, own in enumerate(samples):
            if len(own) and len(led):
                # Noise has a mean of 0, so each of its swings is turned to the same side.
                sides = np.interp(own["time_us"], led["time_us"], np.sign(led["level"])) if lead.kind == "noise" else 1
                middle, long = views[n]
                gain = min(math.sqrt(max(len(own) / MIDDLE, 1)), middle / long)  # from a longer mean
                pattern[n] = gain * np.mean(own["level"] * sides) / middle
                scaling = gain * np.abs(own["level"]).sum() / (np.abs(own["residual"]).sum() or 1.0)
                shares[n] = np.bincount(own["using"], minlength=MOST_EXPECTATIONS) / len(own) * scaling
        count = 1 if lead.kind == "noise" else max(len(led), 1)
        return self._signatures.name(pattern.clip(-1e12, 1e12), count, shares, self._early)
