"""A stretch of rows of many assets, and the tables in which each step keeps what it knows of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from monitor.core.arrays import Bools, Floats, Ints, Rows, kernel
from monitor.core.by_key import RecordsByKey, restore_fields
from monitor.core.loops import total_of
from monitor.core.readings import Readings
from monitor.core.state_parts import pack, part_of, unpack


@dataclass(frozen=True)
class AssetRows:
    """Asset `keys[n]` has the rows `starts[n]:starts[n + 1]`: at least one, in time order.

    What has a value at each row, such as a channel or a view, is a *series*. The values of all series lie in one flat
    array of *cells*: asset after asset, and within an asset series after series.
    """

    keys: Ints
    starts: Ints
    time_us: Ints

    def series(self, table: RecordsByKey) -> Ints:
        """For each of these assets' records in the table: its slot, first cell, first row, rows and asset's key."""
        return _series(self.keys, self.starts, table.firsts(self.keys), table.counts(self.keys))

    def spans(self, series: Ints, cells: Floats, present: Bools) -> tuple[Ints, Readings, Ints]:
        """The `present` cells as a check takes them, in spans (slot, start, stop); and which cells those are."""
        spans, time_us, places = _gather(series, self.time_us, present)
        values = cells[places]
        return spans, Readings(time_us, values, np.isfinite(values)), places


class AssetTables:
    """Records of many assets in named tables, so that one kernel call serves them all. Those of `state` are saved.

    Tables in which every asset has equally many records grow in step, so that a series has one slot in all of them.
    """

    def __init__(self, fixed: Mapping[str, DTypeLike], state: Mapping[str, DTypeLike]) -> None:
        self.tables = {name: RecordsByKey(dtype) for name, dtype in {**fixed, **state}.items()}
        self._saved = tuple(state)

    def put(self, key: int, **records: Rows | int) -> None:
        """Gives the asset its records in each table: those given, or so many of zeros."""
        for name, given in records.items():
            if isinstance(given, int):
                self.tables[name].put(key, given)
            else:
                self.tables[name].put(key, len(given))[:] = given

    def records(self, *names: str) -> list[Rows]:
        return [self.tables[name].records for name in names]

    def runs(self, keys: Ints, *names: str) -> Ints:
        """For each asset and each of those tables, where its records start and stop."""
        firsts = np.column_stack([self.tables[name].firsts(keys) for name in names])
        return np.stack([firsts, firsts + np.column_stack([self.tables[name].counts(keys) for name in names])], axis=2)

    def remove(self, key: int) -> None:
        for table in self.tables.values():
            table.remove(key)

    def save(self, key: int) -> bytes:
        return pack({name: (1, self.tables[name][key].tobytes()) for name in self._saved})

    def restore(self, key: int, state: bytes | None) -> None:
        parts = unpack(state)
        for name in self._saved:
            if (saved := part_of(parts, name)) is not None:
                restore_fields(self.tables[name][key], self.tables[name].records.dtype, saved)


@kernel
def _series(keys: Ints, starts: Ints, firsts: Ints, counts: Ints) -> Ints:
    series, place, cell = np.empty((total_of(counts), 5), np.int64), 0, 0
    for n in range(len(keys)):
        rows = starts[n + 1] - starts[n]
        for slot in range(firsts[n], firsts[n] + counts[n]):
            own = series[place]
            own[0], own[1], own[2], own[3], own[4] = slot, cell, starts[n], rows, keys[n]
            place, cell = place + 1, cell + rows
    return series


@kernel
def _gather(series: Ints, time_us: Ints, present: Bools) -> tuple[Ints, Ints, Ints]:
    spans, count = np.empty((len(series), 3), np.int64), 0
    own_us, places = np.empty(len(present), np.int64), np.empty(len(present), np.int64)
    for n, (slot, cell, row, rows, _) in enumerate(series):
        spans[n, 0], spans[n, 1] = slot, count
        for k in range(rows):
            if present[cell + k]:
                own_us[count], places[count] = time_us[row + k], cell + k
                count += 1
        spans[n, 2] = count
    return spans, own_us[:count], places[:count]
