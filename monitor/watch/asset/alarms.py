"""An asset's alarms: one for each channel and kind, however many of the channel's views see the fault."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import Field

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import Kind
from monitor.core.records import Record
from monitor.watch.asset.history import History

_PLATEAU = 16  # samples that a second shift has lasted, at least, when the episode rules report it


class AssetAlarm(Record):
    """Channel, kind and `raised_us` identify it. Numbers that its kind lacks are NaN."""

    channel: int
    kind: Kind
    raised_us: int
    changed_us: int
    cleared_us: int | None = None
    bias: float = math.nan
    statistic: float = math.nan
    threshold: float = math.nan
    beta: float = math.nan
    observed: float = math.nan  # the value; for `noise`, the spread
    expected: float = math.nan
    view: int | None = None  # the one that those two are from
    incident_us: int = 0

    @staticmethod
    def of(episode: Episode, channel: int, **fields: float | None) -> "AssetAlarm":
        shared = ("kind", "raised_us", "changed_us", "cleared_us", "bias", "statistic", "threshold", "beta")
        return AssetAlarm(**{name: getattr(episode, name) for name in shared} | fields, channel=channel)

    @property
    def key(self) -> tuple[int, int, str]:
        return self.raised_us, self.channel, self.kind


class ViewEpisode(Record):
    """What is kept of an active episode of the shift check."""

    raised_us: int
    changed_us: int
    bias: float  # in the levels that the check saw


class BiasState(Record):
    episodes: dict[int, ViewEpisode] = Field(default_factory=dict)  # by view
    alarms: dict[int, AssetAlarm] = Field(default_factory=dict)  # by channel


class BiasAlarms:
    """A channel's alarm is raised with the first of its views' episodes, and cleared with the last."""

    def __init__(self, owners: Sequence[int], state: BiasState) -> None:
        """`owners` gives each view's channel."""
        self._owners = owners
        self._episodes, self._alarms = dict(state.episodes), dict(state.alarms)

    def save(self) -> BiasState:
        return BiasState(episodes=self._episodes, alarms=self._alarms)

    def advance(self, episodes: Iterable[Episode], history: History, first_us: int, last_us: int) -> list[AssetAlarm]:
        """Takes what the shift check made of the rows between those times. Returns the alarms that ended or go on."""
        events = []
        for episode in episodes:
            if episode.raised_us >= first_us:
                events.append((episode.raised_us, False, episode.watch, episode))
            else:
                self._episodes[episode.watch] = _kept(episode)
            if episode.cleared_us is not None:
                events.append((episode.cleared_us, True, episode.watch, episode))
        ended = []
        for time_us, clears, view, episode in sorted(events, key=lambda event: event[:3]):
            ended += self._clear(history, view, episode) if clears else self._raise(history, view, episode, time_us)
        self._alarms = {channel: self._measured(history, alarm, last_us) for channel, alarm in self._alarms.items()}
        return [*ended, *self._alarms.values()]

    def _raise(self, history: History, view: int, episode: Episode, time_us: int) -> list[AssetAlarm]:
        channel, ended = self._owners[view], []
        alarm = self._alarms.get(channel)
        if (
            alarm
            and alarm.view == view
            and alarm.raised_us < time_us
            and self._has_shifted(history, view, alarm, time_us)
        ):
            ended.append(
                self._measured(history, self._alarms.pop(channel), time_us - 1, ended=True).changed(cleared_us=time_us)
            )
        self._episodes[view] = _kept(episode)
        self._alarms.setdefault(channel, AssetAlarm.of(episode, channel, cleared_us=None, view=view))
        return ended

    def _has_shifted(self, history: History, view: int, alarm: AssetAlarm, now_us: int) -> bool:
        """Whether a second shift is one of the residual itself, and not only of how it is scaled."""
        residuals = history.between(view, alarm.raised_us, now_us)["residual"]
        later, earlier = residuals[:_PLATEAU].mean(), np.median(residuals[len(residuals) // 2 :])
        return bool(abs(later - earlier) > min(abs(later), abs(earlier)) / 3)

    def _clear(self, history: History, view: int, episode: Episode) -> list[AssetAlarm]:
        channel = self._owners[view]
        if self._episodes[view].raised_us != episode.raised_us:  # a second shift has taken its place
            return []
        assert episode.cleared_us is not None
        alarm = self._measured(history, self._alarms[channel], episode.cleared_us, ended=True)
        del self._episodes[view]
        if others := [other for other in self._episodes if self._owners[other] == channel]:
            self._alarms[channel] = alarm.changed(view=others[0])
            return []
        del self._alarms[channel]
        return [alarm.changed(cleared_us=episode.cleared_us)]

    def _measured(self, history: History, alarm: AssetAlarm, now_us: int, ended: bool = False) -> AssetAlarm:
        """With its bias in the channel's unit, also where the check saw residuals that were scaled."""
        assert alarm.view is not None
        episode = self._episodes[alarm.view]
        samples = history.between(alarm.view, min(episode.changed_us, episode.raised_us), now_us)[::-1]
        bias = episode.bias
        if ended:  # without the samples that showed it to be over
            samples = samples[: 1 + np.argmax(np.cumsum(np.sign(bias) * (samples["level"] - bias / 2)))]
        if not np.array_equal(samples["level"], residuals := samples["residual"]):
            bias = float(residuals.clip(*np.quantile(residuals, [0.05, 0.95])).mean())
        expected = float(samples["expected"].mean())
        changed_us = episode.changed_us if episode.raised_us == alarm.raised_us else alarm.changed_us
        figures = {"bias": bias, "expected": expected, "observed": expected + bias, "changed_us": changed_us}
        return alarm.model_copy(update=figures)


def _kept(episode: Episode) -> ViewEpisode:
    return ViewEpisode(raised_us=episode.raised_us, changed_us=episode.changed_us, bias=episode.bias)
