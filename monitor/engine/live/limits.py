"""The plain limits of a home. They need no model, so they judge a channel's samples beside whatever watches it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode
from monitor.alarms.kinds import HIGH, LOW
from monitor.core.arrays import Ints, Rows
from monitor.core.block import Block
from monitor.core.readings import Readings
from monitor.engine.actor import SYSTEM, Actor
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.watches import LiveWatches
from monitor.store import limits, samples
from monitor.store.database import Db
from monitor.store.limits import Limit
from monitor.store.watches import Watch
from monitor.watch.asset.model import FittedAsset, Limits
from monitor.watch.asset.screening import compile_codes
from monitor.watch.limits import LIMIT, ChannelLimits, Crossing, LimitStates, judge_limits, memory_samples


def split_limits(fitted: FittedAsset) -> tuple[FittedAsset, dict[str, Limits]]:
    """An asset model without its limits, and those by channel."""
    brought = {own.name: own.limits for own in fitted.channels if own.limits != Limits()}
    channels = tuple(own.model_copy(update={"limits": Limits()}) for own in fitted.channels)
    return fitted.model_copy(update={"channels": channels}), brought


class LiveLimits:
    """A limit's id is its slot in the tables."""

    def __init__(self, db: Db, live_channels: LiveChannels, live_watches: LiveWatches, live_alarms: LiveAlarms) -> None:
        self._channels, self._watches, self._alarms = live_channels, live_watches, live_alarms
        self._by_id: dict[int, Limit] = {}
        self._of_channel: defaultdict[int, list[int]] = defaultdict(list)  # all that it has ever had
        self._rules, self._states = np.zeros(0, LIMIT), LimitStates.fresh(0)
        self._judged = np.zeros(0, np.int64)  # the channel of each limit that is in force, else -1
        self._unsaved_limits: set[int] = set()
        self._unsaved_states: set[int] = set()
        for limit in limits.load_limits(db):
            self._index(limit)
        stored = limits.load_states(db)
        for name, column in self._state_columns().items():
            column[stored["id"]] = stored[name]

    def judge(self, block: Block, channels: Ints, recorded_us: int | None) -> None:
        """`channels` are the ids of the block's names, in ascending order."""
        if not len(self._judged) or not len(channels):
            return
        places = channels.searchsorted(self._judged).clip(max=len(channels) - 1)
        slots = np.flatnonzero(channels[places] == self._judged)
        for slot in slots[self._states.spells["active"][slots] > 0].tolist():
            if not self._active_alarms(self._by_id[slot]):  # a person has ended it, so it may be raised anew
                self._states.spells[slot] = 0
        firsts, ends = block.starts[places[slots]], block.starts[places[slots] + 1]
        spans = np.column_stack([slots, firsts, firsts, ends - firsts])
        self._record(self._advance(spans, block.readings), recorded_us)

    def set(self, db: Db, wanted: Mapping[int, ChannelLimits], by: Actor, now_us: int) -> None:
        """A side that changes has its alarm cleared. It begins with the latest samples, and so may alarm at once."""
        latest = limits.latest_good(db, wanted, max((own.delay for own in wanted.values()), default=0) + 1)
        for channel, own in wanted.items():
            self._set(channel, own, latest.get(channel, Readings.empty()), by, now_us)

    def _set(self, channel: int, wanted: ChannelLimits, latest: Readings, by: Actor, now_us: int) -> None:
        last_us, name = int(self._channels.last_us[channel]), self._channels.names[channel]
        present = {one.kind: one for one in self._limits_of(channel) if one.until_us is None}
        for kind, value in ((HIGH.name, wanted.high), (LOW.name, wanted.low)):
            if old := present.get(kind):
                if (old.value, old.delay, old.dead_band) == (value, wanted.delay, wanted.dead_band):
                    continue
                self._put(replace(old, until_us=last_us))
                for alarm in self._active_alarms(old):
                    self._alarms.close(alarm, by, last_us, now_us)
                    why = f"its limit was {'removed' if value is None else 'changed'}"
                    self._alarms.log(now_us, by, "clear", name, why, alarm.id)
            if value is not None:
                after_us = int(latest.time_us[-wanted.delay - 1]) if len(latest) > wanted.delay else samples.EARLIEST_US
                self._put(
                    new := Limit(len(self._judged), channel, kind, value, wanted.delay, wanted.dead_band, after_us)
                )
                crossings = self._start(new, [latest[-wanted.delay :]])
                self._record(crossings, now_us if self._channels.arrived_us[channel] else None)

    def take_over(self, db: Db, name: str, brought: Limits, now_us: int) -> None:
        """Make the limits that came with an asset model the home's, unless the channel has ever had any here."""
        channel, wanted = self._channels.ids[name], ChannelLimits(**dict(brought))
        if not self._limits_of(channel):
            self.set(db, {channel: wanted}, SYSTEM, now_us)
            self._alarms.log(now_us, SYSTEM, "set limits", name, f"{wanted.in_words()}, from its asset model")

    def judges(self, channel: int) -> bool:
        """Whether the channel has ever had a limit."""
        return bool(self._of_channel.get(channel))

    def judge_again(self, db: Db, channel: int, after_us: int) -> list[Episode]:
        """Go over a channel's stored samples, each by the limits of its time, and put the state right.

        Nothing is recorded. Returns each episode that was active after `after_us`, as it last stood.
        """
        episodes: dict[tuple[int, int], Episode] = {}
        for limit in self._limits_of(channel):
            if limit.until_us is None or limit.until_us > after_us:
                for one in self._replay(db, limit, after_us):
                    cleared_us = limit.until_us if one.cleared_us is None else one.cleared_us
                    episodes[limit.id, one.raised_us] = self._episode(one._replace(cleared_us=cleared_us))
        found = [one for one in episodes.values() if one.cleared_us is None or one.cleared_us > after_us]
        return found if found and self._watch_of(channel).phase != "off" else []

    def _replay(self, db: Db, limit: Limit, after_us: int) -> list[Crossing]:
        name, count = self._channels.names[limit.channel], memory_samples(limit.delay)
        start_us = limits.run_up_us(db, limit, name, after_us, count)
        last_us = int(self._channels.last_us[limit.channel]) if limit.until_us is None else limit.until_us
        chunks = samples.read_in_chunks(db, {limit.channel: start_us}, last_us)
        return self._start(limit, (own for chunk in chunks for own in chunk.values()))

    def _start(self, limit: Limit, parts: Iterable[Readings]) -> list[Crossing]:
        """Run a limit afresh over these samples."""
        for table in self._states:
            table[limit.id] = 0
        self._unsaved_states.add(limit.id)
        return [one for own in parts for one in self._advance(np.array([[limit.id, 0, 0, len(own)]]), own)]

    def _advance(self, spans: Ints, readings: Readings) -> list[Crossing]:
        if not len(spans):
            return []
        self._unsaved_states.update(spans[:, 0].tolist())
        values = np.where(readings.good, readings.value, np.nan)
        return judge_limits(self._rules, self._states, spans, np.array(readings.time_us), values)

    def _record(self, crossings: Iterable[Crossing], recorded_us: int | None) -> None:
        for episode in map(self._episode, crossings):
            if (watch := self._watches.by_id[episode.watch]).phase != "off":
                self._alarms.record(episode, watch, recorded_us)

    def _episode(self, crossing: Crossing) -> Episode:
        limit, times = self._by_id[crossing.slot], (crossing.raised_us, crossing.changed_us, crossing.cleared_us)
        whose = self._watch_of(limit.channel).id, limit.kind, self._channels.names[limit.channel]
        return replace(Episode(*whose, *times), **crossing.figures(limit.value))  # type: ignore[arg-type]

    def _watch_of(self, channel: int) -> Watch:
        """The one that the channel was given when it appeared."""
        watch = self._watches.named(self._channels.names[channel])
        if watch.lead == channel:
            return watch
        return min((one for one in self._watches.by_id.values() if one.lead == channel), key=lambda one: one.id)

    def _active_alarms(self, limit: Limit) -> Sequence[Alarm]:
        return [alarm for alarm in self._alarms.active(self._watch_of(limit.channel).name) if alarm.kind == limit.kind]

    def _limits_of(self, channel: int) -> list[Limit]:
        return [self._by_id[key] for key in self._of_channel.get(channel, ())]

    def _put(self, limit: Limit) -> None:
        self._index(limit)
        self._unsaved_limits.add(limit.id)

    def _index(self, limit: Limit) -> None:
        if limit.id not in self._by_id:
            self._of_channel[limit.channel].append(limit.id)
        if (more := limit.id + 1 - len(self._judged)) > 0:
            self._judged = np.append(self._judged, np.full(more, -1))
            self._rules = np.append(self._rules, np.zeros(more, LIMIT))
            self._states = LimitStates(*map(np.append, self._states, LimitStates.fresh(more)))
        self._by_id[limit.id] = limit
        self._judged[limit.id] = limit.channel if limit.until_us is None else -1
        side, band = 1 if limit.kind == HIGH.name else -1, np.nan if limit.dead_band is None else limit.dead_band
        self._rules[limit.id] = (side, limit.value, limit.delay, band, *compile_codes(None))

    def _state_columns(self) -> dict[str, Rows]:
        spells, values, noises = self._states
        return {"value": values} | {name: own[name] for own in (spells, noises) for name in own.dtype.names or ()}

    @property
    def changed(self) -> bool:
        return bool(self._unsaved_limits or self._unsaved_states)

    def flush(self, db: Db) -> None:
        limits.save_limits(db, [self._by_id[key] for key in sorted(self._unsaved_limits)])
        if self._unsaved_states:
            ids = np.array(sorted(self._unsaved_states))
            limits.save_states(db, {"id": ids} | {name: own[ids] for name, own in self._state_columns().items()})
        self._unsaved_limits.clear()
        self._unsaved_states.clear()
