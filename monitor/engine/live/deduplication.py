"""Sorting what senders offer into new, repeated and refused samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, kernel
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US, duration_in_words, iso
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.units import in_channel_units
from monitor.sources.batch import Batch, Receipt, Rejection
from monitor.store import samples
from monitor.store.database import Db

SKEW_US = 5 * SECOND_US  # a sample that is no further ahead of the clock is judged at once. Chosen.


@dataclass(frozen=True)
class SampleColumns:
    """The samples of several batches. `place` counts through the rows of all of them."""

    channel: Ints
    time_us: Ints
    value: Floats
    good: Bools
    place: Ints

    def __getitem__(self, rows: Bools | Ints) -> "SampleColumns":
        if rows.dtype == np.bool_ and rows.all():
            return self
        return SampleColumns(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Intake:
    accepted: SampleColumns  # sorted by channel and time
    part: Ints  # the batch that each came in
    receipts: list[Receipt]


def deduplicate(
    db: Db, live_channels: LiveChannels, batches: Sequence[Batch], now_us: int, ahead_us: int, most_channels: int
) -> Intake:
    """Sorts the batches' samples, and drops repeated and refused ones. Registers new channels; stores nothing."""
    rejected = [list(batch.rejected) for batch in batches]
    firsts = np.cumsum([0, *map(len, batches)])
    parts = [
        _admitted(db, live_channels, batch, firsts[part], now_us, ahead_us, most_channels, rejected[part])
        for part, batch in enumerate(batches)
    ]
    offered = _sorted(parts)

    # Any other sample lies between its channel's latest and those that wait for their time, and so is not stored yet.
    old = _before(offered.channel, offered.time_us, live_channels.last_us + 1) | (offered.time_us > now_us + SKEW_US)
    repeats, earlier_value = _repeats(db, offered, old)
    value, repeat_part = offered.value[repeats], np.searchsorted(firsts, offered.place[repeats], side="right") - 1
    same = (value == earlier_value) | (np.isnan(value) & np.isnan(earlier_value))
    for row, part, earlier in zip(repeats[~same], repeat_part[~same], earlier_value[~same], strict=True):
        name = live_channels.names[offered.channel[row]]
        reason = f'"{name}" already has the value {earlier} at {iso(offered.time_us[row])}, not {offered.value[row]}'
        rejected[part].append(Rejection(int(batches[part].index[offered.place[row] - firsts[part]]), reason, name))

    stored = [len(part.place) for part in parts] - np.bincount(repeat_part, minlength=len(batches))
    duplicates = np.bincount(repeat_part[same], minlength=len(batches))
    receipts = [
        Receipt(int(stored[part]), int(duplicates[part]), tuple(sorted(refused, key=lambda one: one.index)))
        for part, refused in enumerate(rejected)
    ]
    new = np.ones(len(old), np.bool_)
    new[repeats] = False
    accepted = offered[new]
    return Intake(accepted, np.searchsorted(firsts, accepted.place, side="right") - 1, receipts)


def _admitted(
    db: Db,
    live_channels: LiveChannels,
    batch: Batch,
    first_place: int,
    now_us: int,
    ahead_us: int,
    most_channels: int,
    rejected: list[Rejection],
) -> SampleColumns:
    """The samples whose channel, time and unit can be stored. The others are added to `rejected`."""
    future = batch.time_us > now_us + ahead_us
    ids = np.fromiter(map(live_channels.ids.get, batch.names, repeat(-1)), np.int64, len(batch.names))
    if (ids < 0).any():
        # A name whose every sample is refused does not become a channel.
        new = np.flatnonzero((ids < 0) & (np.bincount(batch.channel[~future], minlength=len(ids)) > 0))
        new = new[: max(most_channels - len(live_channels.ids), 0)]
        ids[new] = len(live_channels.names) + np.arange(len(new))
        if len(new):
            live_channels.register([batch.names[position] for position in new])
    live_channels.offer_units(batch.units)
    channel, (value, wrong_unit) = ids[batch.channel], in_channel_units(db, live_channels, batch)
    # Whether a sample from before the retention is a repeat can no longer be told.
    from_us = np.full(len(ids), samples.EARLIEST_US)
    from_us[ids >= 0] = live_channels.samples_from_us[ids[ids >= 0]]
    expired = _before(batch.channel, batch.time_us, from_us)
    refused = future | (channel < 0) | expired
    refused[list(wrong_unit)] = True
    for row in np.flatnonzero(refused).tolist():
        if future[row]:
            reason = (
                f"the time {iso(batch.time_us[row])} is more than {duration_in_words(ahead_us / 1e6)} ahead; "
                "check the sender's clock and time zone"
            )
        elif expired[row]:
            reason = f"the time {iso(batch.time_us[row])} lies in history that retention has already deleted"
        elif row in wrong_unit:
            reason = wrong_unit[row]
        else:
            reason = f"this would be a new channel, and the limit (most_channels) is {most_channels:,}"
        rejected.append(Rejection(int(batch.index[row]), reason, batch.names[batch.channel[row]]))
    place = np.arange(first_place, first_place + len(batch))
    return SampleColumns(channel, batch.time_us, value, batch.good, place)[~refused]


def _before(channel: Ints, time_us: Ints, limits_us: Ints) -> Bools:
    """Which samples lie before their channel's limit. Mostly none do, and that is quick to see."""
    if not len(time_us) or time_us.min() >= limits_us.max():
        return np.zeros(len(time_us), np.bool_)
    return time_us < limits_us[channel]


def _sorted(parts: Sequence[SampleColumns]) -> SampleColumns:
    """By channel and time; of two samples at one time, the one that was sent first comes first."""
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    offered = parts[0] if len(parts) == 1 else SampleColumns(*map(np.concatenate, columns))
    # Most senders keep time order, and then sorting by channel is enough.
    readings = Readings(offered.time_us, offered.value, offered.good).packed()
    by_channel = SampleColumns(
        *_by_channel(offered.channel, readings.time_us, readings.value, readings.good, offered.place)
    )
    channel, time_us = by_channel.channel, by_channel.time_us
    if np.all((time_us[1:] >= time_us[:-1]) | (channel[1:] > channel[:-1])):
        return by_channel
    return by_channel[np.lexsort((time_us, channel))]


@kernel
def _by_channel(
    channel: Ints, time_us: Ints, value: Floats, good: Bools, place: Ints
) -> tuple[Ints, Ints, Floats, Bools, Ints]:
    """A stable counting sort."""
    last = -1
    for key in channel:  # `channel.max()` takes a second to compile, and half a second to load
        last = max(last, key)
    ends = np.zeros(last + 1, np.int64)
    for key in channel:
        ends[key] += 1
    for key in range(1, len(ends)):
        ends[key] += ends[key - 1]
    out = (
        np.empty_like(channel),
        np.empty_like(time_us),
        np.empty_like(value),
        np.empty_like(good),
        np.empty_like(place),
    )
    for row in range(len(channel) - 1, -1, -1):
        to = ends[channel[row]] = ends[channel[row]] - 1
        out[0][to], out[1][to], out[2][to] = channel[row], time_us[row], value[row]
        out[3][to], out[4][to] = good[row], place[row]
    return out


def _repeats(db: Db, offered: SampleColumns, old: Bools) -> tuple[Ints, Floats]:
    """The rows that have the channel and time of a stored or an earlier sample, and that one's value."""
    channel, time_us = offered.channel, offered.time_us
    rows = np.flatnonzero((time_us[1:] == time_us[:-1]) & (channel[1:] == channel[:-1])) + 1
    originals = np.maximum.accumulate(np.where(np.diff(rows, prepend=-1) > 1, rows - 1, 0))
    value = offered.value[originals]
    if len(suspects := np.flatnonzero(old)):
        found, stored_value = samples.stored_values(db, channel[suspects], time_us[suspects])
        # The stored value goes first, and so wins.
        rows, first = np.unique(np.concatenate([suspects[found], rows]), return_index=True)
        value = np.concatenate([stored_value, value])[first]
    return rows, value
