"""Batches and files as plain Python values that a test can compare."""

import numpy as np

from monitor.core.times import iso
from monitor.sources.batch import Receipt
from monitor.sources.files import FileOptions, read_file


def samples_of(*batches):
    """(channel, ISO time, value) of each good sample."""
    return [
        (batch.names[batch.channel[at]], iso(batch.time_us[at]), float(batch.value[at]))
        for batch in batches
        for at in np.flatnonzero(batch.good)
    ]


class Loaded:
    """Everything that reading a file gave. Times with no zone are in UTC unless the options say otherwise."""

    def __init__(self, path, **options):
        with read_file(path, FileOptions.parse({"timezone": "UTC", **options})) as reading:
            self.batches = list(reading.batches())
        self.reading = reading
        self.notes = "\n".join(reading.notes)
        self.samples = samples_of(*self.batches)
        self.rejected = [(r.index, r.reason) for batch in self.batches for r in batch.rejected]
        self.channels = {channel.name: channel for channel in reading.channels}
        self.units = {channel.name: channel.unit for channel in reading.channels}
        self.values = {name: [] for name in self.channels}
        for name, _, value in self.samples:
            self.values[name].append(value)
        self.times = list(dict.fromkeys(time for _, time, _ in self.samples))


class Recorder:
    """A sink that keeps what it is given."""

    def __init__(self):
        self.batches = []

    def __call__(self, batch):
        self.batches.append(batch)
        return Receipt(stored=len(batch), rejected=batch.rejected)

    @property
    def samples(self):
        return samples_of(*self.batches)

    @property
    def values(self):
        return [value for _, _, value in self.samples]
