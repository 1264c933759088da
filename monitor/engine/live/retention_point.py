"""The time from which retention counts back: a channel's latest sample, unless that came by a jump.

A jump may be a misdated file or sample. After one, the point moves only as fast as the clock, until it has caught up.
"""

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.block import run_starts
from monitor.core.times import SECOND_US
from monitor.engine.live.channels import LiveChannels

_JUMP_PERIODS = 10  # chosen: a gap that is wrongly taken for a jump only makes history last longer
_HARMLESS_US = 3600 * SECOND_US  # chosen: within a channel's first file or batch, a shorter gap is no jump
_FIRST_STEPS = 2  # a gap after a channel's very first sample ends no history


def counted_from_us(channels: LiveChannels, ids: Ints, now_us: int) -> Ints:
    held_us = channels.jumped_from_us[ids] + np.maximum(now_us - channels.jumped_at_us[ids], 0)
    return np.where(channels.jumped_at_us[ids] > 0, np.minimum(held_us, channels.last_us[ids]), channels.last_us[ids])


def note_jumps(
    channels: LiveChannels, channel: Ints, time_us: Ints, imported: bool, now_us: int, silences_us: Floats
) -> None:
    """Takes samples that are newer than their channels' latest, sorted by channel and time, before they are counted.

    `silences_us` is the longest silence that each channel's model takes for usual.
    """
    if not len(channel):
        return
    bounds = run_starts(channel)
    starts, ids = bounds[:-1], channel[bounds[:-1]]
    counts, last_us = channels.samples[ids], channels.last_us[ids]
    steps_us = np.diff(time_us, prepend=0)
    steps_us[starts] = time_us[starts] - np.where(counts > 0, last_us, time_us[starts])
    longest_us = np.maximum.reduceat(steps_us, starts)
    period_us = (last_us - channels.first_us[ids].clip(max=last_us)) / np.maximum(counts - 1, 1)
    # One sample that is misdated into the past lengthens the mean period.
    period_us = np.minimum(period_us, silences_us[ids])
    jumped, from_us = (counts > 1) & (longest_us > _JUMP_PERIODS * period_us), last_us.copy()
    if imported:  # the file that brings a channel its first samples endangers only its own
        later = np.array([channels.names[one] not in channels.first_import for one in ids.tolist()])
        jumped = np.where(later, counts > 1, jumped & (longest_us > _HARMLESS_US))
    for n in np.flatnonzero((counts <= 1) & (np.diff(bounds) > _FIRST_STEPS)).tolist():
        own_us = steps_us[starts[n] + _FIRST_STEPS : bounds[n + 1]]
        usual_us = float(np.median(steps_us[starts[n] + 1 : bounds[n + 1]]))
        if (gaps := own_us > max(_JUMP_PERIODS * usual_us, _HARMLESS_US)).any():
            jumped[n], from_us[n] = True, time_us[starts[n] + _FIRST_STEPS + gaps.argmax() - 1]
    following = counted_from_us(channels, ids, now_us) == last_us
    ids, jumped = ids[following], jumped[following]
    channels.jumped_from_us[ids], channels.jumped_at_us[ids] = from_us[following] * jumped, now_us * jumped
