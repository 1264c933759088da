"""The writer's view of all channels, in arrays indexed by channel id."""

from collections.abc import Mapping, Sequence

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.block import run_starts
from monitor.core.errors import NotFoundError
from monitor.core.times import SECOND_US
from monitor.store import samples
from monitor.store.database import Columns, Db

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
# These waver with each arrival, only a restart reads them, and silence is judged once a second.
_ROUGH = ("usual_silence_us", "last_silence_us")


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
        self._saved = {column: getattr(self, column).copy() for column in _STORED}  # as the store has them
        self._touched = np.zeros(count, np.bool_)
        self._described: set[int] = set()  # those that are new, or have a new unit
        self.changed = False

    def __contains__(self, channel: int) -> bool:
        return channel < len(self.names) and bool(self.names[channel])

    def id_of(self, name: str) -> int:
        if name not in self.ids:
            raise NotFoundError(f'there is no channel named "{name}"')
        return self.ids[name]

    def register(self, names: Sequence[str]) -> None:
        for name in names:
            self.ids[name] = len(self.names)
            self._described.add(len(self.names))
            self.changed = True
            self.names.append(name)
            self.units.append("")
        for column, start in _STORED.items():
            setattr(self, column, np.append(getattr(self, column), np.full(len(names), start)))
            self._saved[column] = np.append(self._saved[column], np.full(len(names), start))
        self._touched = np.pad(self._touched, (0, len(names)))

    def offer_units(self, units: Mapping[str, str]) -> None:
        """A sender's unit fills a blank, and never replaces one that is set."""
        for name, unit in units.items():
            if name in self.ids and not self.units[self.ids[name]]:
                self.set_unit(self.ids[name], unit)

    def set_unit(self, channel: int, unit: str) -> None:
        self.units[channel] = unit
        self._described.add(channel)
        self.changed = True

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
        self.touch(touched)

    def note_latest(self, values: Mapping[int, float]) -> None:
        """For channels whose stored samples have been given other values."""
        self.last_value[list(values)] = list(values.values())
        self.touch(list(values))

    def touch(self, channels: list[int] | Ints) -> None:
        """Have these stored with the transaction."""
        self._touched[channels] = True
        self.changed |= bool(len(channels))

    def write(self, db: Db) -> None:
        """Begin to store the changes so far. Each column costs as much as a sample, so only those that differ go."""
        if self._described:
            new = sorted(self._described)
            texts = {"name": [self.names[n] for n in new], "unit": [self.units[n] for n in new]}
            self._save(db, np.array(new), list(_STORED), texts)
            self._described.clear()
        rows = np.flatnonzero(self._touched)
        if differing := [name for name in _STORED if self._differs(name, rows)]:
            self._save(db, rows, differing, {})

    def _differs(self, name: str, rows: Ints) -> bool:
        now, saved = getattr(self, name)[rows], self._saved[name][rows]
        if name in _ROUGH:
            return bool((abs(now - saved) >= SECOND_US).any())
        return bool(now.tobytes() != saved.tobytes())

    def _save(self, db: Db, rows: Ints, names: list[str], texts: Columns) -> None:
        columns = {name: getattr(self, name)[rows] for name in names}
        for name, column in columns.items():
            self._saved[name][rows] = column
        samples.save_channels(db, {"id": rows, **texts, **columns})

    def flush(self, db: Db) -> None:
        if self.changed:
            self.write(db)
            self._touched[:] = self.changed = False
