"""The stretch of a file that is taken as healthy until somebody chooses another."""

from collections.abc import Collection

from monitor.engine.settings import FEWEST_NOMINAL_SAMPLES
from monitor.sources.files import FileReading
from monitor.watch.selection import Span

_FIRST_SHARE = 0.3  # of the rows; chosen


def first_stretch(reading: FileReading, names: Collection[str], largest_nominal: int) -> Span:
    """For the asset that has these channels. It goes by the channel with the most samples."""
    channels = [channel for channel in reading.channels if channel.name in names]
    fastest = max(channels, key=lambda channel: channel.samples)
    rows = min(max(round(_FIRST_SHARE * fastest.samples), FEWEST_NOMINAL_SAMPLES), largest_nominal // 2)
    end_us = reading.nominal_end_us(rows).get(fastest.name, max(channel.end_us for channel in channels))
    return Span(start_us=min(channel.start_us for channel in channels), end_us=end_us)
