"""The time from which retention counts back: a channel's latest sample, unless that came by a jump.

A jump may be a misdated file or sample. After one, the point moves only as fast as the clock, until it has caught up.
"""

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.block import run_starts
from monitor.engine.live.channels import LiveChannels

_JUMP_PERIODS = 10  # chosen: a gap that is wrongly taken for a jump only makes history last longer


def counted_from_us(channels: LiveChannels, ids: Ints, now_us: int) -> Ints:
    held_us = channels.jumped_from_us[ids] + np.maximum(now_us - channels.jumped_at_us[ids], 0)
    return np.where(channels.jumped_at_us[ids] > 0, np.minimum(held_us, channels.last_us[ids]), channels.last_us[ids])


def note_jumps(channels: LiveChannels, channel: Ints, time_us: Ints, imported: bool, now_us: int) -> None:
    """Takes samples that are newer than their channels' latest, sorted by channel and time, before they are counted."""
    if not len(channel):
        return
    starts = run_starts(channel)[:-1]
    ids, steps_us = channel[starts], np.diff(time_us, prepend=0)
    following = (channels.samples[ids] > 1) & (counted_from_us(channels, ids, now_us) == channels.last_us[ids])
    if imported:  # the file that brings a channel its first samples has no history to endanger
        jumped = np.array([channels.names[one] not in channels.first_import for one in ids.tolist()])
    else:
        steps_us[starts] = time_us[starts] - channels.last_us[ids]
        period_us = (channels.last_us[ids] - channels.first_us[ids]) / np.maximum(channels.samples[ids] - 1, 1)
        jumped = np.maximum.reduceat(steps_us, starts) > _JUMP_PERIODS * period_us
    ids, jumped = ids[following], jumped[following]
    channels.jumped_from_us[ids], channels.jumped_at_us[ids] = channels.last_us[ids] * jumped, now_us * jumped
