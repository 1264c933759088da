"""A file's samples as stretches of time, each split by channel."""

from collections.abc import Iterable, Iterator

import numpy as np

from monitor.core.readings import Readings
from monitor.sources.batch import Batch
from monitor.sources.files import FileReading
from monitor.store.samples import EARLIEST_US, split_by_channel

Chunk = dict[str, Readings]


def chunks_of(reading: FileReading) -> Iterator[Chunk]:
    return without_repeats(map(_by_channel, filter(len, reading.batches())))


def without_repeats(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Of two samples with one channel and time, the first is kept."""
    last_us: dict[str, int] = {}
    for chunk in chunks:
        yield {
            name: own[np.diff(own.time_us, prepend=last_us.get(name, EARLIEST_US)) > 0] for name, own in chunk.items()
        }
        last_us |= {name: int(own.time_us[-1]) for name, own in chunk.items()}


def through(readings: Readings, end_us: int) -> Readings:
    return readings[readings.time_us <= end_us]


def _by_channel(batch: Batch) -> Chunk:
    order = np.argsort(batch.channel, kind="stable")
    columns = {name: getattr(batch, name)[order] for name in ("channel", "time_us", "value", "good")}
    return {batch.names[place]: readings for place, readings in split_by_channel(columns).items()}
