"""The writer's view of all channels, in arrays indexed by channel id."""

from collections.abc import Mapping, Sequence

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.block import run_starts
from monitor.core.errors import NotFoundError
from monitor.store import samples
from monitor.store.database import Db

_STORED = {
    "samples": 0,
    "first_us": samples.LATEST_US,
    "last_us": samples.EARLIEST_US,
    "last_value": np.nan,
    "arrived_us": 0,
    "usual_silence_us": 0,
    "last_silence_us": 0,
    "expired": 0,
    "samples_from_us": samples.EARLIEST_US,
    "scores_from_us": samples.EARLIEST_US,
    "jumped_from_us": 0,
    "jumped_at_us": 0,
}


class LiveChannels:
    samples: Ints  # ever stored
    first_us: Ints
    last_us: Ints
    last_value: Floats  # the latest good one
    arrived_us: Ints
    usual_silence_us: Ints
    last_silence_us: Ints
    expired: Ints
    samples_from_us: Ints
    scores_from_us: Ints
    jumped_from_us: Ints  # its latest sample before a jump
    jumped_at_us: Ints  # by the clock; 0 if retention counts from its latest sample

    def __init__(self, db: Db) -> None:
        stored = samples.load_channels(db)
        self.ids: dict[str, int] = dict(zip(stored["name"], stored["id"].tolist(), strict=True))
        # A deleted channel leaves a gap, with no name and no samples.
        count = max(self.ids.values(), default=-1) + 1
        self.names, self.units = [""] * count, [""] * count
        for (name, channel), unit in zip(self.ids.items(), stored["unit"], strict=True):
            self.names[channel], self.units[channel] = name, unit
        for column, start in _STORED.items():
            setattr(self, column, np.full(count, start))
            getattr(self, column)[stored["id"]] = stored[column]
        self.first_import: set[str] = set()  # those that had no samples before the import that is under way
        self._changed: set[int] = set()

    def __contains__(self, channel: int) -> bool:
        return channel < len(self.names) and bool(self.names[channel])

    def id_of(self, name: str) -> int:
        if name not in self.ids:
            raise NotFoundError(f'there is no channel named "{name}"')
        return self.ids[name]

    def register(self, names: Sequence[str]) -> None:
        for name in names:
            self.ids[name] = len(self.names)
            self._changed.add(len(self.names))
            self.names.append(name)
            self.units.append("")
        for column, start in _STORED.items():
            setattr(self, column, np.append(getattr(self, column), np.full(len(names), start)))

    def offer_units(self, units: Mapping[str, str]) -> None:
        """A sender's unit fills a blank, and never replaces one that is set."""
        for name, unit in units.items():
            if name in self.ids and not self.units[self.ids[name]]:
                self.set_unit(self.ids[name], unit)

    def set_unit(self, channel: int, unit: str) -> None:
        self.units[channel] = unit
        self._changed.add(channel)

    def count(self, channel: Ints, time_us: Ints, value: Floats, good: Bools) -> None:
        """Take note of newly stored samples, sorted by channel and time."""
        starts = run_starts(channel)
        firsts, lasts = starts[:-1], starts[1:] - 1
        touched = channel[firsts]
        newest = lasts if good[lasts].all() else (rows := np.flatnonzero(good))[run_starts(channel[rows])[1:] - 1]
        newest = newest[time_us[newest] > self.last_us[channel[newest]]]
        self.last_value[channel[newest]] = value[newest]
        self.samples[touched] += lasts - firsts + 1
        self.first_us[touched] = np.minimum(self.first_us[touched], time_us[firsts])
        self.last_us[touched] = np.maximum(self.last_us[touched], time_us[lasts])
        self.touch(touched.tolist())

    def note_latest(self, values: Mapping[int, float]) -> None:
        """For channels whose stored samples have been given other values."""
        self.last_value[list(values)] = list(values.values())
        self.touch(list(values))

    def touch(self, channels: list[int]) -> None:
        """Have these stored with the transaction."""
        self._changed.update(channels)

    @property
    def changed(self) -> bool:
        return bool(self._changed)

    def flush(self, db: Db) -> None:
        if self._changed:
            changed = sorted(self._changed)
            texts = {"name": [self.names[n] for n in changed], "unit": [self.units[n] for n in changed]}
            rows = np.array(changed)
            samples.save_channels(db, {"id": rows, **texts, **{name: getattr(self, name)[rows] for name in _STORED}})
            self._changed.clear()
