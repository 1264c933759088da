"""When a live channel has been silent for longer than is its habit.

Habit is judged on arrivals as well as on sample times: a gateway may pass on a minute of samples at once.
"""

from collections.abc import Mapping

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.times import SECOND_US
from monitor.engine.live.channels import LiveChannels
from monitor.nominal.sensor.profile import SensorProfile
from monitor.watch.fitted import CompiledWatch, FittedWatch

FEWEST_SAMPLES = 10  # fewer show no habit
SILENCES_ALLOWED = 3
PERIODS_ALLOWED = 5
# A silence is forgotten once the channel has gone this many times as long without another.
MEMORY = 20


def note_arrivals(
    live_channels: LiveChannels, channels: Ints, now_us: int, started_us: int, covered_us: Ints | None
) -> None:
    """Updates each channel's usual silence: one that has occurred twice, or the time that a dropped file covers."""
    before_us = live_channels.arrived_us[channels]
    silence_us = np.where(before_us >= started_us, now_us - before_us, 0).clip(0)
    usual_us, last_us = live_channels.usual_silence_us[channels], live_channels.last_silence_us[channels]
    usual_us = np.maximum(usual_us - silence_us // MEMORY, np.minimum(silence_us, last_us))
    live_channels.usual_silence_us[channels] = usual_us if covered_us is None else np.maximum(usual_us, covered_us)
    live_channels.last_silence_us[channels] = np.maximum(last_us - silence_us // MEMORY, silence_us)
    live_channels.arrived_us[channels] = now_us


def stale_after_us(fitted: FittedWatch | CompiledWatch | SensorProfile) -> int:
    return int(max(2 * fitted.longest_gap_s, PERIODS_ALLOWED * fitted.period_s) * SECOND_US)


def silent_channels(
    live_channels: LiveChannels,
    learned_us: Floats,
    now_us: int,
    started_us: int,
    least_us: int,
    confirmed_us: Mapping[str, int] | None = None,
) -> list[int]:
    """`confirmed_us` says when the channels that are sent only on change were last known to be current.

    Their habit does not count: they are silent once nothing has confirmed them for `least_us`.
    """
    ids = live_channels.ids
    on_change = {ids[name]: time_us for name, time_us in (confirmed_us or {}).items() if name in ids}
    # While the server was down, nobody could have been heard.
    silence_us = now_us - np.maximum(live_channels.arrived_us, started_us)
    overdue = silence_us > np.maximum(least_us, SILENCES_ALLOWED * live_channels.usual_silence_us)
    channels = np.flatnonzero(overdue & (live_channels.arrived_us > 0) & (live_channels.samples >= FEWEST_SAMPLES))
    mean_period_us = (live_channels.last_us[channels] - live_channels.first_us[channels]) // (
        live_channels.samples[channels] - 1
    )
    allowed_us = np.where(np.isfinite(learned_us[channels]), learned_us[channels], PERIODS_ALLOWED * mean_period_us)
    by_habit = [channel for channel in channels[silence_us[channels] > allowed_us].tolist() if channel not in on_change]
    lost = (channel for channel, time_us in on_change.items() if now_us - time_us > least_us)
    return by_habit + [channel for channel in lost if silence_us[channel] > least_us and live_channels.samples[channel]]
